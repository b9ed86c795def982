"""Private. Advice before and after one real test."""
