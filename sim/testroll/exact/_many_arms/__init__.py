"""One look at more than two arms: at given states in `_selection.py`, and averaged in the rest."""
