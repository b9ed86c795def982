"""What every kind of population in a scenario has in common."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Discriminator, Tag

from testroll import _limits
from testroll.inputs._options import (
    BRANCH,
    Number,
    OptionError,
    Options,
    Positive,
    Share,
    Size,
    Text,
    blame,
    one_of,
    requires,
)
from testroll.outcomes._outcome import Bernoulli, Gaussian, Outcome, Poisson
from testroll.populations._novelty import NoveltyPopulation
from testroll.populations._population import Population, StateDistribution

# The scenario's test sizes, as pairs, for a population size, an outcome family and a sign.
RulePairs = Callable[[int, str, int], list[int]]

# Tells a plain number from a mapping in a union of the two.
NUMBER_OR_KEYS = Discriminator(lambda value: BRANCH + ("keys" if isinstance(value, dict) else ""))
AsNumber, AsKeys = Tag(BRANCH), Tag(BRANCH + "keys")


class PopulationSpec(Options):
    """The options of one cell. Lists and ranges are expanded before they get here."""

    key: ClassVar[str | None] = None  # whose presence selects this kind

    name: Text | None = None
    size: Size
    better: Annotated[Literal["higher", "lower"], one_of("higher", "lower")] = "higher"

    @classmethod
    def claims(cls, options: dict[str, Any]) -> bool:
        return cls.key in options

    @abstractmethod
    def build(self, rule_pairs: RulePairs) -> list[Population]:
        """Raises OptionError for options that do not fit together."""

    @property
    def sign(self) -> int:
        return 1 if self.better == "higher" else -1


class ArmSds(Options):
    control: Positive
    treatment: Positive


class Novelty(Options):
    share: Share
    effect: Number


class ModelSpec(PopulationSpec):
    """A kind that gives true means, and leaves the outcomes around them to a family."""

    outcome: Annotated[
        Literal["bernoulli", "gaussian", "poisson"], one_of("bernoulli", "gaussian", "poisson")
    ] = "bernoulli"
    sd: (
        Annotated[Annotated[Positive, AsNumber] | Annotated[ArmSds, AsKeys], NUMBER_OR_KEYS] | None
    ) = None
    correlation: Annotated[Number, requires(lambda x: abs(x) <= 1, "from -1 to 1")] | None = None
    novelty: Novelty | None = None

    def family(self, centre: float = 0.0) -> Outcome:
        correlation = float(self.correlation or 0)
        if self.outcome == "gaussian":
            if self.sd is None:
                raise OptionError(
                    "Gaussian outcomes need sd, the standard deviation of one unit. Add it.",
                    "outcome",
                )
            if isinstance(self.sd, ArmSds):
                sds = float(self.sd.control), float(self.sd.treatment)
                return Gaussian(*sds, correlation, centre)
            return Gaussian(float(self.sd), float(self.sd), correlation, centre)
        if self.sd is not None:
            raise OptionError(
                f"{self.outcome} outcomes take their spread from their mean. Remove sd, or add "
                "outcome: gaussian.",
                "sd",
            )
        if self.outcome == "bernoulli":
            return Bernoulli(correlation)
        if correlation:
            raise OptionError(
                "only Bernoulli and Gaussian outcomes can be correlated. Remove it.", "correlation"
            )
        return Poisson()

    def population(self, truth: StateDistribution, notes: tuple[str, ...] = ()) -> Population:
        outcome = self.family(centre=truth.means()[0])
        population = Population(self.size, self.sign, outcome, truth, notes)
        treatments = [truth.means()[1]]
        if self.novelty:
            population = NoveltyPopulation(
                **vars(population),
                novel_pairs=math.floor(self.novelty.share * self.size / 2),
                effect=float(self.novelty.effect),
            )
            if truth.is_fixed:
                novel = round(treatments[0] + population.effect, 15)
                with blame("novelty"):
                    name = "treatment plus the novelty effect"
                    outcome.check_shifted(novel, name, population.effect)
                treatments.append(novel)
        if truth.is_fixed:
            with blame("correlation"):
                for treatment in treatments:
                    outcome.check_state(truth.means()[0], treatment)
        elif self.correlation and self.outcome == "bernoulli":
            raise OptionError(
                "which correlations are possible depends on the rates, and here they change from "
                "episode to episode. Remove it: it changes no mean.",
                "correlation",
            )
        total = self.size * population.reach(10_000).high
        if self.outcome == "poisson" and total > _limits.POISSON_TOTAL:
            raise OptionError(
                f"a Poisson population's expected total has a limit of {_limits.POISSON_TOTAL:,}. "
                "Use outcome: gaussian, with sd the square root of the mean.",
                "size",
            )
        return population
