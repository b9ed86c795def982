"""Shorthands for the questions that several sections put to testroll."""

import testroll
from testroll import exact

# A supremum of 1 is a limit on the diagonal, where floats can land on either side of it.
ROUNDING = 1e-9


def rule_size(size: int, rule: str, **options: float) -> int:
    frame = testroll.design(size, {rule: options} if options else rule)
    return int(frame["test_size"].iloc[0])


def largest_ratio(size: int, test_size: int, states: exact.States | None = None) -> exact.WorstCase:
    return exact.worst_case(size, test_size, states, of="marginal_ratio")


def share_of(size: int, share: float) -> int:
    """The even test size nearest that share of the population."""
    return 2 * round(share * size / 2)
