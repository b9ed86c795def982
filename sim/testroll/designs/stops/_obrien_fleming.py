"""O'Brien and Fleming's (1979) group-sequential test: strict early, and nearly plain at the end."""

import math

from testroll.designs.stops._significance import SignificanceStop
from testroll.designs.stops._stop import Looks


class OBrienFleming(SignificanceStop):
    key = "obrien_fleming"
    purpose = "the test ends once a result is significant by O'Brien and Fleming's boundary"

    def boundaries(self, looks: Looks, size: int) -> tuple[float, ...]:
        shape = tuple(math.sqrt(sum(looks[-1]) / sum(look)) for look in looks)
        return self.scaled_to_alpha(looks, shape)
