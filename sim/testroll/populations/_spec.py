"""What every kind of population in a scenario has in common."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, ClassVar, Literal, get_args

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
from testroll.outcomes._outcome import Bernoulli, Gaussian, Outcome, Poisson, State
from testroll.populations._population import NO_COSTS, Costs, Novelty, Population, StateDistribution
from testroll.populations._states import States

# For a population like the one given, the means at which each of the scenario's rules does worst.
WorstStates = Callable[[Population, States], list[tuple[float, ...]]]
_Texts = tuple[str, ...]
_Family = Literal["bernoulli", "gaussian", "poisson"]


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
        self, outcome: Outcome, states: StateDistribution, names: _Texts, notes: _Texts = ()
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

    outcome: Annotated[_Family, one_of(*get_args(_Family))] = "bernoulli"
    sd: Sds | None = None
    correlation: Annotated[Number, requires(lambda x: abs(x) <= 1, "from -1 to 1")] | None = None
    novelty: NoveltySpec | None = None

    def family(self, arms: int) -> Outcome:
        correlation = float(self.correlation or 0)
        if self.outcome == "gaussian":
            if self.sd is None:
                message = "Gaussian outcomes need sd, that of one unit. Add it."
                raise OptionError(message, "outcome")
            control, treatment = map(float, control_and_treatment(self.sd))
            return Gaussian((control, *[treatment] * (arms - 1)), correlation)
        if self.sd is not None:
            raise OptionError("needs outcome: gaussian. Add that, or remove sd.", "sd")
        return Poisson() if self.outcome == "poisson" else Bernoulli(correlation)

    def own_family(self, arms: int, sd: Fraction | float | None) -> Outcome:
        """For a kind that says itself whether its states are rates, or means with this `sd`."""
        name, held = ("bernoulli", "rates") if sd is None else ("gaussian", "means")
        if "outcome" in self.model_fields_set and self.outcome != name:
            message = f"this {self.key} holds {name.title()} {held}. Remove this key."
            raise OptionError(message, "outcome")
        if self.sd is not None:
            raise OptionError(f"the {self.key} gives its arms' own spread. Remove this key.", "sd")
        return self.model_copy(update={"outcome": name, "sd": sd}).family(arms)

    def population(
        self, outcome: Outcome, states: StateDistribution, names: _Texts, notes: _Texts = ()
    ) -> Population:
        """With its novelty, and with means that are known to fit the family."""
        if isinstance(outcome, Gaussian):
            outcome = replace(outcome, baseline=states.means()[0])
        population = super().population(outcome, states, names, notes)
        if self.novelty:
            rounds = math.floor(self.novelty.share * self.size / population.arms)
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
                outcome.check_mean(means[-1], f"{name} plus the novelty effect", effect)
    if population.drift > 0:
        with blame("drift"):
            highest = round(max(means) * (1 + population.drift), 15)
            outcome.check_mean(highest, "after drift, the highest mean", population.drift)


def _check_correlation(population: Population) -> None:
    outcome, fix = population.outcome, "Remove it: it changes no mean."
    if population.arms > 2 or isinstance(outcome, Poisson):
        raise InputError(f"describes two arms only, of Bernoulli or Gaussian outcomes. {fix}")
    if isinstance(outcome, Bernoulli):
        if not population.states.is_fixed:
            raise InputError(f"may not fit rates that are drawn anew. {fix}")
        for phase in population.phases(State(population.states.means())):
            outcome.check_correlation(phase)
