"""What every fit offers, and the file that it comes back from."""
