"""What a run of the workflow and each of its jobs run inside."""
