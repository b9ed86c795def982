"""Private. How each kind of population is drawn, and its exact expectation."""
