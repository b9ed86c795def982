"""The rollout decision: the one place that turns a test's result into who gets which arm."""

from typing import NamedTuple

from testroll._arrays import Array


class Rollout(NamedTuple):
    """Masks over rules and episodes. Where neither arm takes all, the pairs go on alternating."""

    all_treatment: Array
    all_control: Array
    last_unit_treated: Array | None  # the odd unit out
    tie: Array


def decide(lead: Array, coin: Array | None, ties: str) -> Rollout:
    """`lead` is by how much treatment did better in the test. `coin` is True for treatment."""
    ahead, behind, tie = lead > 0, lead < 0, lead == 0
    if coin is None:
        return Rollout(ahead, behind, None, tie)
    treated = ahead | (tie & coin)
    if ties == "coin":
        return Rollout(treated, ~treated, treated, tie)
    return Rollout(ahead, behind, treated, tie)
