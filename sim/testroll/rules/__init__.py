"""Private. A population size and stated beliefs in, a test size out."""
