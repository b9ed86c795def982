"""Private. Text, numbers and options, for files, flags and Python arguments alike."""
