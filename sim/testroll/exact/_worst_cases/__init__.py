"""The state at which a design does worst, and the test sizes that guard against it."""
