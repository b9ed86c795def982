"""Sizes that need no beliefs: a set number, a set share, a third, and a third stopped early."""

import math
from fractions import Fraction

from testroll._errors import InputError
from testroll.designs._design import Protocol
from testroll.designs._stops import Anscombe, LookCount, Spacing
from testroll.exact._best_sizes import thirds_per_arm
from testroll.inputs._options import Count, OptionError, Share
from testroll.rules._rule import Setting, Sized, SizeRule


class FixedSize(SizeRule):
    """The total test size, as given."""

    key = "fixed"
    purpose = "Tests a set number of units."
    shorthand = "test_size"

    test_size: Count

    def per_arm(self, setting: Setting) -> int:
        total = self.test_size
        if setting.arms == 2 and total % 2:
            raise OptionError(
                f"a test size is the total over both arms, so it must be even. Use {total - 1} or "
                f"{total + 1} in place of {total}.",
                "test_size",
            )
        return total // setting.arms

    def notes(self, setting: Setting) -> tuple[str, ...]:
        spare, arms = self.test_size % setting.arms, setting.arms
        note = f"is rounded down to {self.test_size - spare:,}, so that {arms} arms divide it."
        return (note,) if spare else ()


class FixedFraction(SizeRule):
    """The multiple of the number of arms that is nearest a share of the population, halves up."""

    key = "fraction"
    purpose = "Tests a set share of the population."
    shorthand = "share"

    share: Share

    def per_arm(self, setting: Setting) -> int:
        return math.floor(self.share * setting.size / setting.arms + Fraction(1, 2))


class Thirds(SizeRule):
    """The smallest test of equal arms that takes at least a third of the population."""

    key = "thirds"
    purpose = "Tests a third, which is never too few unless events are very rare."

    def per_arm(self, setting: Setting) -> int:
        return thirds_per_arm(setting.size, setting.arms)


class Sequential(Thirds):
    """Tests up to a third of the population, and drops an arm once it clearly trails."""

    key = "sequential"
    purpose = "Needs no prior: it tests up to a third, and drops an arm once it clearly trails."

    looks: LookCount | None = None
    spacing: Spacing = "doubling"

    def design(self, setting: Setting, protocol: Protocol) -> Sized:
        if protocol.stop:
            raise InputError("it is thirds with stop: anscombe. For another stop, write thirds.")
        stop = Anscombe(looks=self.looks, spacing=self.spacing)
        return super().design(setting, Protocol.parse(dict(protocol) | {"stop": stop}))
