"""A plain significance test at every look, which finds more false winners than alpha says."""

from testroll.designs.rollouts._significant import critical_z
from testroll.designs.stops._significance import SignificanceStop
from testroll.designs.stops._stop import Looks


class Peeking(SignificanceStop):
    key = "peeking"
    purpose = "the test ends at the first look with an uncorrected significant result"

    def boundaries(self, looks: Looks, size: int) -> tuple[float, ...]:
        return (critical_z(self.alpha, len(looks[0])),) * len(looks)
