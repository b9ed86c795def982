"""Chances for two arms: equal or not, with one look or several."""
