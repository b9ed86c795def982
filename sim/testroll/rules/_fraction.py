"""A fixed share of the population."""

from testroll.inputs._options import Share
from testroll.rules._rule import Rule, Setting


class FixedFraction(Rule):
    """The even number nearest a share of the population, halves up."""

    key = "fraction"
    purpose = "Tests a set share of the population; it guards against nothing in particular."
    shorthand = "share"

    share: Share

    def pairs(self, setting: Setting) -> int:
        return (self.share * setting.size + 1) // 2
