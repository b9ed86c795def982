"""Every rule, by its name in a scenario."""

from testroll.rules._bayes import Bayes
from testroll.rules._clairvoyant import Clairvoyant
from testroll.rules._custom import Custom
from testroll.rules._feit_berman import FeitBerman
from testroll.rules._fixed import FixedSize
from testroll.rules._fraction import FixedFraction
from testroll.rules._mmr import MinimaxRegret
from testroll.rules._policy import RegisteredPolicy
from testroll.rules._power import Power
from testroll.rules._relative_mmr import MinimaxRelativeRegret
from testroll.rules._rule import Rule
from testroll.rules._sequential import Sequential
from testroll.rules._thirds import Thirds
from testroll.rules._thompson import Thompson
from testroll.rules._wmb import WorstCaseMarginalBenefit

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
    Power,
    Clairvoyant,
    Thompson,
    RegisteredPolicy,
    Custom,
)
RULES = {rule.key: rule for rule in _RULES}
