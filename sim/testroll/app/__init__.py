"""Private. The page for planning and deciding. Its figures and words come from planning."""
