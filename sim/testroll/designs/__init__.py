"""What a test is: its units, its looks, their boundaries and the rollout.

Start at `Design` in _design.py. _stops.py and _rollouts.py hold its decisions, which see only the
`Evidence`. _policy.py has the bandits, which have no test.
"""
