"""What every kind of population in a scenario has in common."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from testroll._errors import InputError, OptionError, blame
from testroll.inputs._options import (
    Arms,
    Better,
    Count,
    Number,
    Options,
    PlainOrKeys,
    Positive,
    Seen,
    Share,
    Size,
    Text,
    one_of,
    requires,
    sign_of,
)
from testroll.outcomes._outcome import FAMILIES, Bernoulli, Gaussian, Outcome, State
from testroll.populations._population import NO_COSTS, Costs, Novelty, Population, StateDistribution
from testroll.populations._states import States

# For a population like the one given, the means at which each of the scenario's rules does worst.
WorstStates = Callable[[Population, States], list[tuple[float, ...]]]


class PopulationSpec(Options):
    """The options of one cell. Lists and ranges are expanded before they get here."""

    key: ClassVar[str | None] = None  # whose presence selects this kind

    name: Text | None = None
    size: Size
    better: Better = "higher"
    arms: Arms | None = None
    delay: Count = 0
    seen: Seen = Fraction(1)
    drift: Annotated[Number, requires(lambda x: x > -1, "above -100%, such as -30%")] = Fraction(0)
    costs: Costs = Field(default_factory=lambda: NO_COSTS)  # older pydantic cannot list a default

    @abstractmethod
    def build(self, worst_states: WorstStates) -> list[Population]:
        """Raises OptionError for options that do not fit together."""

    def population(
        self,
        outcome: Outcome,
        states: StateDistribution,
        names: tuple[str, ...],
        notes: tuple[str, ...] = (),
    ) -> Population:
        if self.arms not in (None, len(names)):
            message = f"control and the treatments named make {len(names)} arms. Remove this key."
            raise OptionError(message, "arms")
        if self.size < len(names):
            raise OptionError(f"must be at least the number of arms, {len(names)}.", "size")
        if self.seen < 1 and not outcome.counts_events:
            message = f"only events can be missed, not {outcome.name} outcomes. Use delay."
            raise OptionError(message, "seen")
        return Population(
            size=self.size,
            sign=sign_of(self.better),
            outcome=outcome,
            states=states,
            names=names,
            notes=notes,
            drift=float(self.drift),
            delay=self.delay,
            seen=float(self.seen),
            costs=self.costs,
        )


class ArmSds(Options):
    control: Positive
    treatment: Positive


Sds = PlainOrKeys[Positive, ArmSds]


def control_and_treatment(sd: Fraction | ArmSds) -> tuple[Fraction, Fraction]:
    return (sd.control, sd.treatment) if isinstance(sd, ArmSds) else (sd, sd)


class NoveltySpec(Options):
    share: Share
    effect: Number


class ModelSpec(PopulationSpec):
    """A kind that gives true means, and leaves the outcomes around them to a family."""

    outcome: Annotated[Literal["bernoulli", "gaussian", "poisson"], one_of(*FAMILIES)] = "bernoulli"
    sd: Sds | None = None
    correlation: Annotated[Number, requires(lambda x: abs(x) <= 1, "from -1 to 1")] | None = None
    novelty: NoveltySpec | None = None

    def family(self, arms: int = 2, centre: float = 0.0) -> Outcome:
        family = FAMILIES[self.outcome]
        if family.knows_variance and self.sd is None:
            raise OptionError("Gaussian outcomes need sd, that of one unit. Add it.", "outcome")
        if self.sd is not None and not family.knows_variance:
            raise OptionError("needs outcome: gaussian. Add that, or remove sd.", "sd")
        control, treatment = map(float, control_and_treatment(self.sd or Fraction()))
        by_arm = control, *[treatment] * (arms - 1)
        return family.of(by_arm, float(self.correlation or 0), centre)

    def own_family(self, sds: tuple[float, ...] | None, centre: float, source: str) -> Outcome:
        """For a `source` of states that says itself whether they are rates, or means with `sds`."""
        family: type[Outcome] = Bernoulli if sds is None else Gaussian
        if "outcome" in self.model_fields_set and FAMILIES[self.outcome] is not family:
            held = "Bernoulli rates" if sds is None else "Gaussian means"
            raise OptionError(f"this {source} holds {held}. Remove this key.", "outcome")
        if self.sd is not None:
            raise OptionError(f"the {source} gives its arms' own spread. Remove this key.", "sd")
        return family.of(sds or (), float(self.correlation or 0), centre)

    def modelled(
        self,
        states: StateDistribution,
        names: tuple[str, ...],
        notes: tuple[str, ...] = (),
        outcome: Outcome | None = None,
    ) -> Population:
        """The population, with this spec's family unless another `outcome` is given."""
        outcome = outcome or self.family(len(names), centre=states.means()[0])
        population = self.population(outcome, states, names, notes)
        if self.novelty:
            rounds = math.floor(self.novelty.share * self.size / len(names))
            population = replace(population, novelty=Novelty(rounds, float(self.novelty.effect)))
        if self.correlation:
            with blame("correlation"):
                _check_correlation(population)
        if states.is_fixed:
            _check_changing_means(population)
        most = outcome.largest_total
        if most < math.inf and self.size * population.bounds(10_000).high > most:
            message = f"times the mean is past the limit of {most:,} events."
            raise OptionError(f"{message} Use outcome: gaussian, with sd the mean's root.", "size")
        return population


def _check_changing_means(population: Population) -> None:
    """A random mean is clipped to its range, but a fixed one must stay within it."""
    outcome, means = population.outcome, list(population.states.means())
    if population.novelty:
        effect = population.novelty.effect
        for name, mean in zip(population.names[1:], means[1:], strict=True):
            means.append(round(mean + effect, 15))
            with blame("novelty"):
                outcome.check_shifted(means[-1], f"{name} plus the novelty effect", effect)
    if population.drift > 0:
        with blame("drift"):
            highest = round(max(means) * (1 + population.drift), 15)
            outcome.check_shifted(highest, "after drift, the highest mean", population.drift)


def _check_correlation(population: Population) -> None:
    if population.arms > 2:
        raise InputError("describes two arms only. Remove it: it changes no mean.")
    if population.states.is_fixed:
        for phase in population.phases(State(population.states.means())):
            population.outcome.check_correlation(phase)
    elif population.outcome.is_binary:
        raise InputError("may not fit rates that are drawn anew. Remove it: it changes no mean.")
