"""Size test-and-roll experiments, and check the size by simulation."""
