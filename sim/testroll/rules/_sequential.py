"""The rule of thirds, stopped early by Anscombe's boundary."""

from testroll._errors import InputError
from testroll.designs._design import Protocol
from testroll.designs.stops._anscombe import Anscombe
from testroll.designs.stops._stop import LookCount, Spacing
from testroll.rules._rule import Setting, Sized
from testroll.rules._thirds import Thirds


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
