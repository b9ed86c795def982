"""Private. Reads what people write: settings, scenarios and tables.

Start with `_options.py`, the base of every setting. `_numbers.py` and `_text.py` are the grammar
that settings and tables share. `yaml/` reads scenarios, and `tables/` reads data files.
"""
