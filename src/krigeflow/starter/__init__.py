"""What ``krigeflow init`` writes: the example, or a first config for a table of one's own."""
