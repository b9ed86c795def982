"""Every rule, by its name in a scenario."""

from testroll.rules._bayesian import Bayes, FeitBerman
from testroll.rules._benchmarks import Clairvoyant, Thompson
from testroll.rules._boundaries import StatedBoundaries
from testroll.rules._minimax import MinimaxRegret, MinimaxRelativeRegret, WorstCaseMarginalBenefit
from testroll.rules._optimal import Optimal
from testroll.rules._plugins import Custom, RegisteredPolicy
from testroll.rules._power import Power
from testroll.rules._rule import Rule
from testroll.rules._rules_of_thumb import FixedFraction, FixedSize, Sequential, Thirds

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
