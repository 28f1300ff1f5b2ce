"""What serves only the talks and our own leagues: published values, claims and notebooks."""
