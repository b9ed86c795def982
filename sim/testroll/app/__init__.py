"""Private. The page for planning and deciding, whose figures and words all come from `planning`.

Start at `_serve`, which puts the two tabs together. Each tab declares its controls with `_form`,
hands their values to `planning` through `_background`, and shows the answer with `_display`.
"""
