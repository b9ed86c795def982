"""A normal-mixture boundary, which holds alpha however often one looks."""

import math
from typing import Annotated

from testroll.designs.stops._anscombe import Anscombe
from testroll.designs.stops._obrien_fleming import OBrienFleming
from testroll.designs.stops._peeking import Peeking
from testroll.designs.stops._pocock import Pocock
from testroll.designs.stops._significance import SignificanceStop
from testroll.designs.stops._stop import Looks, Stop
from testroll.inputs._options import Whole, requires


class AlwaysValid(SignificanceStop):
    key = "always_valid"
    purpose = "the test ends once a result is significant by an always-valid boundary"

    # The number of units at which the boundary is tightest. It defaults to the test size.
    tuning: Annotated[Whole, requires(lambda units: units > 0, "above 0")] | None = None

    def boundaries(self, looks: Looks, size: int) -> tuple[float, ...]:
        alpha = self.alpha_each(looks)
        strictness = -2 * math.log(alpha)
        precision = (strictness + math.log1p(strictness)) / (self.tuning or sum(looks[-1]))
        weights = ((look[0] + look[1]) * precision for look in looks)
        return tuple(math.sqrt((1 + 1 / w) * (math.log1p(w) + strictness)) for w in weights)


_STOPS: list[type[Stop]] = [Anscombe, Peeking, Pocock, OBrienFleming, AlwaysValid]
STOPS = {each.key: each for each in _STOPS}
