"""Private. Tallies in; tables, verdicts, plots and the page out."""
