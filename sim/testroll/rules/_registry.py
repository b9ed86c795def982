"""Every rule, by its name in a scenario."""

from testroll.rules import _bayesian, _benchmarks, _optimal, _sizes, _user_rules
from testroll.rules._rule import Rule

_RULES: tuple[type[Rule], ...] = (
    _sizes.MinimaxRegret,
    _sizes.WorstCaseMarginalBenefit,
    _sizes.Thirds,
    _sizes.Sequential,
    _sizes.FixedFraction,
    _sizes.FixedSize,
    _sizes.MinimaxRelativeRegret,
    _bayesian.FeitBerman,
    _bayesian.Bayes,
    _optimal.Optimal,
    _user_rules.StatedBoundaries,
    _sizes.Power,
    _benchmarks.Clairvoyant,
    _benchmarks.Thompson,
    _user_rules.RegisteredPolicy,
    _user_rules.Custom,
)
RULES = {rule.key: rule for rule in _RULES}
