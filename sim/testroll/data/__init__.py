"""Private. Tables in; past experiments, logs and the priors that fit them out."""
