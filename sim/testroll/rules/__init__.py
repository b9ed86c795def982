"""Rules: what a team knows and believes in, a design out.

Start at `Rule` in _rule.py, then _rules_of_thumb.py for the simplest. _registry.py lists them all.
"""
