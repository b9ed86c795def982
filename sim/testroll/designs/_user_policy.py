"""A user's function as a policy: its way to the workers, and its shares checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import cloudpickle
import numpy as np

from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll.designs._code_identity import code_identity
from testroll.designs._evidence import Evidence
from testroll.designs._policy import Policy, assign


@dataclass(frozen=True)
class UserPolicy(Policy):
    name: str
    batches: int
    size: int
    content: str  # a hash of its code and options, so that an edited policy starts a new run
    bytecode: str = field(compare=False)  # that hash as version 0.2 took it, for its folders
    pickled: bytes = field(compare=False, repr=False)

    @classmethod
    def of(
        cls,
        name: str,
        function: Callable[..., Any],
        options: dict[str, Any],
        batches: int,
        size: int,
    ) -> Self:
        try:
            pickled = cloudpickle.dumps(partial(function, **options))
        except Exception as error:
            raise InputError(
                f"the policy '{name}' cannot be sent to workers ({error}). Keep open files, locks "
                "and connections out of it."
            ) from None
        bytecode = code_identity(function, options, by_source=False)
        return cls(name, batches, size, code_identity(function, options), bytecode, pickled)

    def allocate(
        self, rng: np.random.Generator, evidence: Evidence, parts: Sequence[int]
    ) -> list[Array]:
        outcome, units = evidence.outcome, evidence.units
        totals = evidence.sign * (evidence.totals / outcome.scale + outcome.baseline * units)
        try:
            returned = self._function(self.size, units.copy(), totals, rng)
        except Exception as error:
            raise self._fault(f"failed with {type(error).__name__}: {error}") from error
        shares = self._checked(returned, units.shape)
        return [assign(rng, count, shares) for count in parts]

    @cached_property
    def _function(self) -> Callable[..., Any]:
        return cloudpickle.loads(self.pickled)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_function"}

    def _checked(self, returned: Any, shape: tuple[int, ...]) -> Floats:
        try:
            shares = np.asarray(returned, float)
        except (TypeError, ValueError):
            raise self._fault(f"returned a {type(returned).__name__}, not numbers") from None
        if shares.shape != shape:
            what = "None" if returned is None else f"the shape {shares.shape}"
            raise self._fault(f"returned {what}, where (arms, episodes) is {shape}")
        is_possible = (shares >= 0).all(axis=0) & (np.abs(shares.sum(axis=0) - 1) <= 1e-6)
        if not is_possible.all():
            example = ", ".join(f"{share:g}" for share in shares[:, is_possible.argmin()])
            raise self._fault(
                f"returned the shares {example} in one episode. Shares are 0 or more, and sum to 1"
            )
        return shares

    def _fault(self, what: str) -> InputError:
        return InputError(f"the policy '{self.name}' {what}. Fix the policy or its options.")
