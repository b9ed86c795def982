"""Private. Words, figures and the page. It computes no statistics."""
