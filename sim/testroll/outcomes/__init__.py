"""Private. How outcomes scatter around an arm's mean: one family a file, and the samplers."""
