"""Private. Tables in, past experiments and logs out, with their noise and the priors that fit them."""
