"""Rules: what a team knows and believes in, a design out.

Start at `Rule` in _rule.py, then _sizes.py for the simplest. _registry.py lists them all.
"""
