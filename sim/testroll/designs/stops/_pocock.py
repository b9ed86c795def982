"""Pocock's (1977) group-sequential test: the same corrected boundary at every look."""

from testroll.designs.stops._significance import SignificanceStop
from testroll.designs.stops._stop import Looks


class Pocock(SignificanceStop):
    key = "pocock"
    purpose = "the test ends once a result is significant by Pocock's level boundary"

    def boundaries(self, looks: Looks, size: int) -> tuple[float, ...]:
        return self.scaled_to_alpha(looks, (1.0,) * len(looks))
