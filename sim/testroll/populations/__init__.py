"""Private. Which true means an episode has: one kind a file."""
