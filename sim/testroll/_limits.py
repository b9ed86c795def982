"""Past these, input is refused before the time or memory is spent. See docs/scenarios.md."""

SIZE = 10**12
EPISODES = 10**12
CELLS = 100_000
RULES = 64
SCENARIO_BYTES = 1_000_000
SCENARIO_DEPTH = 20
SCENARIO_NODES = 200_000
DATA_BYTES = 2_000_000_000
GRID_LEVELS = 2_001
BETA_SHAPES = (0.05, 1e9)
BATCHES = 100_000
# NumPy's Poisson sampler compares log-densities in doubles, which lose their digits past this.
POISSON_TOTAL = 10**12
# Keeps squared totals far from overflow.
MAGNITUDE = 10**100
ARMS = 20
LOOKS = 1_000
PRIOR_PARTS = 40
OPTIMAL_LOOKS = 100
