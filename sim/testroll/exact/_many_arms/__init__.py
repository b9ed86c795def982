"""Which of any number of equal arms wins one look, at a state or over priors and archives."""
