"""Private. YAML and JSON text in, plain data that remembers its lines out."""
