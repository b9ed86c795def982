"""A scenario in, validated cells out. Past here, input is trusted.

Start at `build` in _load.py. _sweep.py expands lists and ranges, and _rules.py applies the rules.
"""
