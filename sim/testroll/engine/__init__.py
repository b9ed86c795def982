"""The simulator: a block of episodes in, a small mergeable tally out.

Start at `Cell.batches` in _cell.py. It draws the true states, _arrivals.py draws the outcomes,
_play.py plays each design on them, and _tally.py keeps the statistics.
"""
