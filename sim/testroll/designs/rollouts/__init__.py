"""Private. Which arm the rest get once a test is over."""
