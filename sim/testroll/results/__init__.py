"""Turns tallies and exact values into a run's tables, and compares the rules in them. Private.

Start at `_tables`, which writes the files. `_summary` makes their rows, `_verdict` judges them, and
`_details` records what else the report needs. `_cells` reads a finished run back, and `_comparison`
ranks its rules.
"""
