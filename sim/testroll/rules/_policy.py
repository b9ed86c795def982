"""A user's own adaptive policy."""

from collections.abc import Callable
from typing import Annotated

from pydantic import ConfigDict

from testroll import _limits
from testroll.designs._user_policy import UserPolicy
from testroll.inputs._options import Text, Whole, requires
from testroll.populations._population import Population
from testroll.rules._plugins import Function, Plugins, typed
from testroll.rules._rule import AdaptiveRule

_POLICIES = Plugins("policy", "register_policy", "testroll.policies")

Batches = Annotated[
    Whole,
    requires(lambda n: 1 <= n <= _limits.BATCHES, f"from 1 to the limit of {_limits.BATCHES:,}"),
]


def register_policy(name: str) -> Callable[[Function], Function]:
    """Decorates a function `f(size, units, totals, rng, **options)` that returns shares.

    Before each batch it gets each arm's units and totals so far, as (arms, episodes) arrays signed
    so that higher is better. Each unit of the batch then gets an arm with the chances returned, an
    array of the same shape. A scenario names it as `policy: {name: NAME, batches: 100}`.
    """
    return _POLICIES.register(name)


class RegisteredPolicy(AdaptiveRule):
    """A policy registered under this name. Any other key is passed to it as an option."""

    model_config = ConfigDict(extra="allow")
    key = "policy"
    purpose = "A benchmark: your own policy, which shifts units as results come in."
    shorthand = "name"

    name: Text
    batches: Batches = 100

    def policy(self, population: Population) -> UserPolicy:
        function, options = _POLICIES.find(self.name), typed(self.model_extra or {})
        batches = min(self.batches, population.size)
        return UserPolicy.of(self.name, function, options, batches, population.size)
