"""Every kind of population."""

from typing import Any

from testroll.populations._archive import Archive
from testroll.populations._arms import GivenArms
from testroll.populations._least_favourable import LeastFavourable
from testroll.populations._log import Log
from testroll.populations._prior import FromPrior
from testroll.populations._spec import PopulationSpec

SPECS: tuple[type[PopulationSpec], ...] = (FromPrior, Archive, Log, LeastFavourable, GivenArms)


def kind_of(options: dict[str, Any]) -> type[PopulationSpec]:
    return next((kind for kind in SPECS if kind.key in options), GivenArms)
