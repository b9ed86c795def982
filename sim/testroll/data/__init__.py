"""Private. Reads past experiments and logs from tables, and fits priors to them.

Start with `_layouts.py`, which has the keys. `_archive.py` and `_log.py` read by them, `_checks.py`
doubts what they read, and `_fit.py` learns a prior from the `Experiments` of an archive.
"""
