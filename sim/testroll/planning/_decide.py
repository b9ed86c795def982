"""Applies a design's own decision, and a prior, to a real test's results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np
import scipy
from pydantic import model_validator

from testroll._arrays import Array, Floats
from testroll._errors import InputError, OptionError, blame, quoted, spelled
from testroll._format import percent
from testroll.designs._design import Design, Protocol
from testroll.designs._evidence import Evidence, highest
from testroll.designs._rollouts import Posterior as PosteriorRollout
from testroll.designs._stops import Boundaries
from testroll.inputs._options import Better, Options, Positive, Size, Text, sign_of
from testroll.outcomes._outcome import Bernoulli, Gaussian
from testroll.planning._design import design_of
from testroll.planning._observed import Observed
from testroll.planning._posterior import Posterior, independent_posterior, mixture_posterior, pooled
from testroll.planning._question import AverageLift, Lift, SavedPlan
from testroll.populations._arms import FixedState
from testroll.populations._population import Population
from testroll.populations._prior import Prior
from testroll.rules._rule import Setting

OFF_PLAN = 0.1  # counts further than this from a planned look's are not at that look
_REACHED = 0.98  # of a named stop's look, since real counts fall a little short


class _Request(Options):
    size: Size | None = None
    rule: Any = None
    better: Better | None = None
    prior: Prior | None = None
    lift: Lift | None = None
    average_lift: AverageLift | None = None
    worth: dict[Text, Positive] | None = None

    @model_validator(mode="after")
    def _has_one_prior(self) -> Self:
        if self.prior and self.lift:
            raise OptionError(f"{spelled('prior')} gives a prior too. Keep one of the two.", "lift")
        if self.average_lift is not None and not self.lift:
            raise OptionError(f"needs {spelled('lift')} beside it.", "average_lift")
        return self


@dataclass(frozen=True)
class Arm:
    name: str
    units: int
    mean: float
    chance_best: float
    expected_loss: float  # of giving it to all the units that remain
    # These need a prior. A lift is against the first arm, and has a 95% interval.
    posterior_mean: float | None = None
    lift: float | None = None
    lift_low: float | None = None
    lift_high: float | None = None


class Progress(NamedTuple):
    """Where the results stand among a design's planned looks."""

    nearest: int
    ratio: float  # of the units so far to those of the nearest look
    next_look: int | None  # None once the last is reached

    @property
    def is_at_look(self) -> bool:
        return 1 - OFF_PLAN <= self.ratio <= 1 + OFF_PLAN


class Verdict:
    """What to do with a test's results. With neither a plan nor a rule, the test is over."""

    def __init__(
        self,
        observed: Observed,
        plan: SavedPlan | None,
        dropped: Sequence[object] | None,
        **asked: object,  # the fields of `_Request`, as the user wrote them
    ) -> None:
        self.observed, self.plan = observed, plan
        self.request = request = _Request.parse(asked)
        self._units = np.array([arm.units for arm in observed.arms])
        self.setting = setting = self._planned(plan) if plan else self._stated()
        population = _population(observed, setting)
        self.design = self._design(population)
        posterior, self.prior = self._posterior(population)  # the prior in a few words, if any
        self._alive, self._evidence = self._still_in(dropped or ()), _evidence(observed, population)
        self.alive = np.flatnonzero(self._alive).tolist()
        self.progress = _progress(self.design, self._units, self._alive)

        self.remaining = max(setting.size - int(self._units.sum()) - setting.delay, 0)
        rollout = self.remaining / setting.seen  # the counts leave out the events not yet seen
        means = posterior.means if self.prior else np.array([arm.mean for arm in observed.arms])
        prices = self._prices()
        self.values = rollout * prices * means  # of giving each arm to the remaining units

        # None between looks, and where the best expected value wins.
        self.boundaries: Boundaries | None = None
        if request.worth or self._is_past_design():
            # A plan's costs are in events, which its own value turns into money.
            price = float(plan.value or prices[0]) if plan and request.worth else 1.0
            net = setting.sign * max(rollout, 1) * prices * means
            net[1:] -= price * float(setting.costs.switch)
            kept, self.has_ended = highest(net, None if request.worth else self._alive, 1e-15), True
        else:
            kept, self.has_ended = self._follow_design()
        self.kept = np.flatnonzero(kept).tolist()  # in the test or, once it has ended, the winners

        chances, gaps = posterior.chances_and_gaps(setting.sign, prices)
        beliefs = _lifts(observed, posterior) if self.prior else [()] * len(prices)
        self.arms = tuple(
            Arm(arm.name, arm.units, arm.mean, float(chance), float(rollout * gap), *belief)
            for arm, chance, gap, belief in zip(observed.arms, chances, gaps, beliefs, strict=True)
        )

    @property
    def dropped(self) -> list[str]:
        """At this look, from a test that goes on."""
        out = () if self.has_ended else (arm for arm in self.alive if arm not in self.kept)
        return [self.arms[arm].name for arm in out]

    @property
    def next_units(self) -> tuple[int, ...] | None:
        look = self.progress.next_look
        return None if self.has_ended or look is None else self.design.looks[look]

    @property
    def misplaced_control(self) -> str:
        """What to say if, going by the names, control is not the first arm."""
        first, *others = (arm.name for arm in self.observed.arms)
        named = [name for name in others if "control" in name.casefold()]
        if "control" in first.casefold() or not named:
            return ""
        fix = f"Put {quoted(named[0])} first, or rename it."
        return f"Control is the first variant, {quoted(first)}. {fix}"

    @property
    def leads(self) -> Floats:
        """Each arm's z against control."""
        return self._evidence.z_against(0)[:, 0]

    @property
    def split_p_value(self) -> float:
        """Pearson's test of the arms' sizes against the design's split."""
        units, shares = self._units[self._alive], np.array(self.design.shares, float)[self._alive]
        expected = units.sum() * shares / shares.sum()
        statistic = ((units - expected) ** 2 / expected).sum()
        return float(scipy.special.chdtrc(len(units) - 1, statistic)) if len(units) > 1 else 1.0

    @blame("size")
    def _stated(self) -> Setting:
        if self.request.size is None:
            everyone = "everyone who gets a variant, in the test or after it"
            raise InputError(f"is missing. Give {everyone}, or give {spelled('plan')}.")
        self._check_size(self.request.size, "Count those tested and those still to come.")
        return Setting(self.request.size, sign=sign_of(self.request.better or "higher"))

    def _planned(self, plan: SavedPlan) -> Setting:
        """Refuses whatever contradicts the plan."""
        for key, given in self.request:
            agrees = key in ("size", "better") and given == getattr(plan, key)
            if given is not None and key != "worth" and not agrees:
                raise OptionError(f"the plan settles this. Remove it, or {spelled('plan')}.", key)
        with blame("plan"):
            if len(self._units) != plan.arms:
                raise InputError(
                    f"it is for {plan.arms} variants, and the results have {len(self._units)}. "
                    f"Give every variant that began the test, or plan again with {spelled('arms')}."
                )
            self._check_size(plan.size, "Check that these are its results.")
        return plan.setting

    def _check_size(self, size: int, fix: str) -> None:
        if (tested := self._units.sum()) > size:
            raise InputError(f"the test has {tested:,} units, more than the {size:,} in all. {fix}")

    def _design(self, population: Population) -> Design:
        plan, rule = self.plan, self.request.rule
        if not plan and rule is None:
            return Protocol().design(int(self._units.sum()), population.size, population.arms)
        design = plan.design if plan else design_of(rule, Setting.of(population), population)
        if plan and (design.favours_control or self.setting.costs.switch):
            self._require_control("this plan")
        elif not design.is_symmetric:
            self._require_control("this rule", checks_names=False)  # it gets a warning
        return design

    def _require_control(self, what: str, *, checks_names: bool = True) -> None:
        if not self.observed.knows_control:
            fix = f"Name it with {spelled('control')}."
            raise InputError(f"{what} treats control apart from the rest. {fix}")
        if checks_names and self.misplaced_control:
            raise InputError(f"{what} treats control apart from the rest. {self.misplaced_control}")

    def _posterior(self, population: Population) -> tuple[Posterior, str | None]:
        observed, request, rollout = self.observed, self.request, self.design.rollout
        prior = self.plan.prior if self.plan else request.prior
        if isinstance(rollout, PosteriorRollout):
            if prior or request.lift:
                message = "the rule's rollout has its own priors. Keep one of the two."
                raise OptionError(message, "prior" if prior else "lift")
            priors = [rollout.control, *[rollout.treatment] * (population.arms - 1)]
            distributions = [each.distribution(population.outcome) for each in priors]
            return independent_posterior(observed, distributions), "the rollout's priors"
        name = "the plan's prior" if self.plan else "your prior"
        if request.lift:
            prior = _guess(observed, request.lift, request.average_lift)
            name = f"a typical lift of {percent(float(request.lift), 3)}"
        if prior is None:
            return independent_posterior(observed), None
        if observed.is_rate != (prior.sd is None):
            kind = "an amount: a mean, an sd" if prior.sd else "a rate: successes"
            with blame("plan" if self.plan else "prior"):
                raise InputError(f"it is for {kind} and units. Give the results in that form.")
        if prior.average:
            self._require_control("a prior with an average lift")
        sd = prior.noise_sd(self.setting.seen)
        effects, average = prior.effects / sd, prior.average / sd
        return mixture_posterior(observed, effects, prior.weights, average), name

    @blame("worth")
    def _prices(self) -> Floats:
        """What one event is worth under each arm: 1 without `worth`, which a plan completes."""
        worth, arms = self.request.worth, self.observed.arms
        if not worth:
            return np.ones(len(arms))
        given = {self.observed.place_of(name): price for name, price in worth.items()}
        if len(given) < len(worth):
            raise InputError("a variant is named twice. Keep one.")
        prices = [given.get(k, self.plan and self.plan.value) for k in range(len(arms))]
        if None in prices:
            name = quoted(arms[prices.index(None)].name)
            raise InputError(f"is missing for {name}. Give it for every variant.")
        return np.array(prices, float)

    @blame("dropped")
    def _still_in(self, dropped: Sequence[object]) -> Array:
        alive = np.ones(len(self._units), bool)
        alive[[self.observed.place_of(name) for name in dropped]] = False
        if not alive.all() and not self.design.drops_arms:
            raise InputError(
                "only a test in stages drops variants. Give a plan with several looks, or "
                f"{spelled('rule', value='sequential')}."
            )
        if not alive.any():
            raise InputError("no variant is left. Mark only those that an earlier look dropped.")
        return alive

    def _is_past_design(self) -> bool:
        """Whether the test is over with no boundary to apply, so that the best value wins."""
        if self.plan is None:
            return self.request.rule is None and self.prior is not None
        is_over = self.progress.next_look is None or len(self.design.looks) == 1
        planned = self.design.units[0]
        return is_over and np.abs(self._units[self._alive] - planned).max() > OFF_PLAN * planned

    def _follow_design(self) -> tuple[Array, bool]:
        """The arms that the design's own decision keeps, and whether the test has ended."""
        design, progress, alive = self.design, self.progress, self._alive
        boundaries = design.boundaries_at(progress.nearest)
        if design.stop and progress.next_look is not None:
            z = boundaries.upper
            if design.drops_arms and progress.ratio != 1:
                # A dropped arm counts as if it had kept pace, as it does in the planned looks.
                shares = np.array(design.shares, float)
                kept_pace = np.rint(shares * self._units[alive].sum() / shares[alive].sum())
                look = tuple(np.where(alive, self._units, kept_pace).astype(int).tolist())
                (z,) = design.stop.critical_values((look,), self.setting.size)
            boundaries = Boundaries(-z, z, z)
            decision = design.stop.decide(self._evidence, alive[:, None], boundaries)
        elif progress.is_at_look or progress.next_look is None or len(design.looks) == 1:
            decision = design.decide(progress.nearest, self._evidence, alive[:, None])
        else:
            return alive, len(self.alive) == 1
        self.boundaries = boundaries
        return decision.arms, bool(decision.has_ended[0])


def _population(observed: Observed, setting: Setting) -> Population:
    """A design needs only its size, direction and family. The variances come with the evidence."""
    arms = len(observed.arms)
    outcome = Bernoulli() if observed.is_rate else Gaussian((1.0,) * arms)
    return replace(setting, arms=arms).population(outcome, FixedState((0.0,) * arms))


def _guess(observed: Observed, lift: Fraction, average_lift: Fraction | None) -> Prior:
    """At the results' own level."""
    mean, sd = pooled(observed)
    level = {"mean": mean, "sd": None if observed.is_rate else sd, "typical_lift": lift}
    with blame("lift"):
        if not abs(mean) > 1e-9 * sd:
            raise InputError("is a share of the mean, and the mean of these results is 0.")
        Prior.parse(level)  # first alone, so that its faults are placed at the lift
    return Prior.parse(level | {"average_lift": average_lift})


def _lifts(observed: Observed, posterior: Posterior) -> list[tuple[float, ...]]:
    """Each arm's posterior mean and, unless the first arm's is 0, its lift with the interval."""
    least, most = (0, 1) if observed.is_rate else (-math.inf, math.inf)
    means = posterior.means.clip(least, most)
    if not abs(means[0]) > 1e-9 * pooled(observed)[1] / observed.arms[0].units:
        return [(mean,) for mean in means.tolist()]
    intervals = np.vstack([[0, 0], posterior.lift_intervals()]).clip(min=least - 1)
    rows = np.column_stack([means, (means - means[0]) / abs(means[0]), intervals])
    return list(map(tuple, rows.tolist()))


def _progress(design: Design, units: Array, alive: Array) -> Progress:
    planned, so_far = np.array(design.looks)[:, alive].sum(axis=1).clip(min=1), units[alive].sum()
    # A named stop acts at any count. Stated boundaries hold only within a share of their look.
    distances = np.abs(planned - so_far) / (1 if design.stop else planned)
    nearest = int(distances.argmin())
    ratio = float(so_far / planned[nearest])
    following = nearest + (ratio >= (_REACHED if design.stop else 1 - OFF_PLAN))
    return Progress(nearest, ratio, following if following < len(planned) else None)


def _evidence(observed: Observed, population: Population) -> Evidence:
    def column(name: str) -> Array:
        return np.array([[getattr(arm, name)] for arm in observed.arms])

    outcome, sign, units = population.outcome, population.sign, column("units")
    if observed.is_rate:
        return Evidence(outcome, sign, units, column("successes"))
    return Evidence(outcome, sign, units, units * column("mean"), column("variance"))
