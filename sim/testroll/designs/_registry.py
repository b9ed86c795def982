"""Every rollout and stop, by its name in a scenario."""

from testroll.designs.rollouts._best import Best
from testroll.designs.rollouts._posterior import Posterior
from testroll.designs.rollouts._rollout import Rollout
from testroll.designs.rollouts._significant import Significant
from testroll.designs.stops._always_valid import AlwaysValid
from testroll.designs.stops._anscombe import Anscombe
from testroll.designs.stops._obrien_fleming import OBrienFleming
from testroll.designs.stops._peeking import Peeking
from testroll.designs.stops._pocock import Pocock
from testroll.designs.stops._stop import Stop

_ROLLOUTS: list[type[Rollout]] = [Best, Significant, Posterior]
_STOPS: list[type[Stop]] = [Anscombe, Peeking, Pocock, OBrienFleming, AlwaysValid]
ROLLOUTS = {each.key: each for each in _ROLLOUTS}
STOPS = {each.key: each for each in _STOPS}
