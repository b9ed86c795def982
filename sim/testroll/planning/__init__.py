"""Advice before and after one real test: `design`, `plan` and `decide`.

Start at `_public.py`. A `_question` gives a prior, `_plan` has rules scored under it, and `_decide`
follows the saved design and updates the same prior in `_posterior`. The words stand apart.
"""
