"""Every kind of population. The first that claims a scenario's entry reads it."""

from testroll.populations._archive import Archive
from testroll.populations._arms import Fixed, RandomArms
from testroll.populations._least_favourable import LeastFavourable
from testroll.populations._log import Log
from testroll.populations._prior import FromPrior
from testroll.populations._spec import PopulationSpec

SPECS: tuple[type[PopulationSpec], ...] = (
    FromPrior,
    Archive,
    Log,
    LeastFavourable,
    RandomArms,
    Fixed,
)
