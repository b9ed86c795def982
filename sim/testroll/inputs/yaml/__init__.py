"""Private. Reads YAML and JSON as data that remembers its lines. Start with `_document.py`."""
