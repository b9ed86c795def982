"""How units' outcomes scatter around an arm's mean, and how their totals are drawn.

Start at `Outcome` in _outcome.py. Its families draw through _sampler.py.
"""
