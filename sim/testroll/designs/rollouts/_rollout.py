"""What every rollout is."""

from abc import abstractmethod
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

from testroll._arrays import Array
from testroll.designs._evidence import Evidence
from testroll.inputs._options import Options
from testroll.populations._population import Population


class Line(NamedTuple):
    """Two arms are level where treatment's total is `slope` times control's, plus `intercept`."""

    slope: Fraction | Any
    intercept: Fraction | Any


class Rollout(Options):
    """Its fields are its options."""

    key: ClassVar[str]  # its name in a scenario
    purpose: ClassVar[str]  # a clause that says who gets what
    uses_z: ClassVar[bool] = False
    is_gated: ClassVar[bool] = True  # whether it treats control and the treatments differently

    @abstractmethod
    def winners(self, evidence: Evidence) -> Array:
        """A mask of the arm that the rest get in each episode, or of several that tie."""

    def cut(self, units: tuple[int, ...], variances: Array | None) -> Line | float | None:
        """The same decision for two arms, stated apart so that the exact engine can check it.

        It is a line in the two totals, or the z at which treatment displaces control. None leaves
        the rollout without exact values. `variances` are those of Gaussian outcomes.
        """
        return None

    def check(self, population: Population) -> None:
        """Raises InputError for a population that it cannot serve."""
