"""The rule of thirds (Kawato and Sakaguchi)."""

from testroll.exact._worst_cases._sizes import thirds_per_arm
from testroll.rules._rule import Rule, Setting


class Thirds(Rule):
    """The smallest test of equal arms that takes at least a third of the population."""

    key = "thirds"
    purpose = "Tests a third, which is never too few unless events are very rare."

    def per_arm(self, setting: Setting) -> int:
        return thirds_per_arm(setting.size, setting.arms)
