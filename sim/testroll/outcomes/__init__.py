"""Private. How a unit's outcome scatters around its arm's mean: one family a file, and the samplers."""
