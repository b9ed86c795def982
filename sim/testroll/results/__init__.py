"""Turns tallies and exact values into a run's tables, and compares the rules in them. Private.

Start at `_summary`, which makes the rows and has `_verdict` judge them. `_details` records what
else the report needs. `_cells` reads a finished run back, and `_comparison` ranks its rules.
"""
