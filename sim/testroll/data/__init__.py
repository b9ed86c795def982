"""Private. Tables in; past experiments and logs out, with their noise and fitted priors."""
