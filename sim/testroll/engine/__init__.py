"""Private. A block of episodes in, a small mergeable tally out."""
