"""Turns tallies and exact values into a run's tables, and compares the rules in them. Private.

Start at `part_of_tables` in `_summary`, which makes the rows. `_tables` joins and writes them, with
any `_formula`'s claims. `_verdict` judges them, and `_details` records what else the report needs.
`_cells` reads a finished run back, and `_comparison` ranks its rules.
"""
