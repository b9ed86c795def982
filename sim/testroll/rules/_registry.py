"""Every rule, by its name in a scenario."""

from testroll.rules._bayesian import Bayes, FeitBerman
from testroll.rules._benchmarks import Clairvoyant, Thompson
from testroll.rules._optimal import Optimal
from testroll.rules._rule import Rule
from testroll.rules._sizes import (
    FixedFraction,
    FixedSize,
    MinimaxRegret,
    MinimaxRelativeRegret,
    Power,
    Sequential,
    Thirds,
    WorstCaseMarginalBenefit,
)
from testroll.rules._user_rules import Custom, RegisteredPolicy, StatedBoundaries

_RULES: tuple[type[Rule], ...] = (
    MinimaxRegret,
    WorstCaseMarginalBenefit,
    Thirds,
    Sequential,
    FixedFraction,
    FixedSize,
    MinimaxRelativeRegret,
    FeitBerman,
    Bayes,
    Optimal,
    StatedBoundaries,
    Power,
    Clairvoyant,
    Thompson,
    RegisteredPolicy,
    Custom,
)
RULES = {rule.key: rule for rule in _RULES}
