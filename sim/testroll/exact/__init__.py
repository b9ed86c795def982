"""The exact engine: error, regret and worst cases, with no randomness.

Every formula broadcasts over its arguments. `test_size` is the total over all arms. Outcomes are
Bernoulli unless `sd` is given, which makes them Gaussian; `treatment_sd` defaults to `sd`.

For more than two arms, give `treatments`, a list or mapping of each treatment's mean, or give
`arms`, which makes every treatment equal to `treatment`. The best test mean wins, and ties go by
lot. Every figure then depends on `better`, which is "higher" or "lower".

To read the code, start at `_expectation.py`, which scores any design in any population. It takes
the chances at each state from `_endings.py`, and that from the sums in `_two_arms.py`, `_exits.py`
and `_many_arms/`. The formulas here, and plain tests' worst cases, rest on `_criteria.py`.
"""

from testroll.exact._public import (
    error,
    exploration_cost,
    marginal_ratio,
    normal_marginal_ratio,
    regret,
    relative_regret,
    rollout_risk,
    superpopulation_regret,
    tie_probability,
    welfare,
    worst_case,
)
from testroll.exact._worst_cases import WorstCase
from testroll.populations._states import States

__all__ = [
    "States",
    "WorstCase",
    "error",
    "exploration_cost",
    "marginal_ratio",
    "normal_marginal_ratio",
    "regret",
    "relative_regret",
    "rollout_risk",
    "superpopulation_regret",
    "tie_probability",
    "welfare",
    "worst_case",
]
