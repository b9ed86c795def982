"""How units' outcomes scatter around an arm's mean, and how their totals are drawn.

Start at `Outcome` in _outcome.py, then _families.py. Those draw through _sampler.py.
"""
