"""A fixed test size."""

from testroll.inputs._options import Count, OptionError
from testroll.rules._rule import Rule, Setting


class FixedSize(Rule):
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
