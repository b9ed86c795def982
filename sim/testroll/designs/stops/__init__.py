"""Private. When a test ends early."""
