"""Which true means an episode has, and how they change over time.

Start at `Population` in _population.py. _spec.py reads a scenario's keys, and _registry.py lists
the kinds of population, each with a module of its own.
"""
