"""Private. What a test is: its units, its looks and its decisions. One rollout or stop a file."""
