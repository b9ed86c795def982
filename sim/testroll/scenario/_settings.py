"""The top-level keys of a scenario."""

from typing import Annotated, Literal

from testroll import _limits
from testroll.inputs._options import Count, OpenShare, Options, Text, Whole, one_of, requires


class Settings(Options):
    """A testroll scenario."""

    sibling_keys = ("populations", "rules")

    name: Text | None = None
    seed: Count = 0
    episodes: Annotated[
        Whole,
        requires(
            lambda count: 1 <= count <= _limits.EPISODES,
            f"from 1 to the limit of {_limits.EPISODES:,}",
        ),
    ] = 100_000
    precision: OpenShare | None = None
    ties: Annotated[Literal["split", "coin"], one_of("split", "coin")] = "split"
