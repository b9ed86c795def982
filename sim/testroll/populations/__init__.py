"""Which true means an episode has, and how they change over time.

Start at `Population` in _population.py. _spec.py reads a scenario's keys, and _kinds.py lists the
kinds of population.
"""
