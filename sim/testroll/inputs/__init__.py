"""Private. Text, numbers, YAML and tables, read as people write them."""
