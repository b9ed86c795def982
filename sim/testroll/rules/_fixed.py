"""A fixed test size."""

from typing import Annotated

from pydantic import AfterValidator

from testroll._errors import InputError
from testroll.inputs._options import Count
from testroll.rules._rule import Rule, Setting


def _even(total: int) -> int:
    if total % 2:
        raise InputError(
            f"a test size is the total over both arms, so it must be even. Use {total - 1} or "
            f"{total + 1} in place of {total}."
        )
    return total


class FixedSize(Rule):
    """The total test size, as given."""

    key = "fixed"
    purpose = "Tests a set number of units; it guards against nothing in particular."
    shorthand = "test_size"

    test_size: Annotated[Count, AfterValidator(_even)]

    def pairs(self, setting: Setting) -> int:
        return self.test_size // 2
