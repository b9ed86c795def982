"""Applies a design's own decision, and a prior, to a real test's results."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np
import scipy
from pydantic import model_validator

from testroll._arrays import Array, Floats
from testroll._errors import InputError, OptionError, blame, quoted, spelled
from testroll._format import percent
from testroll.designs._design import Design, Protocol
from testroll.designs._evidence import highest
from testroll.designs._rollouts import Posterior as PosteriorRollout
from testroll.designs._stops import Boundaries
from testroll.inputs._options import Better, Options, Positive, Size, Text, sign_of
from testroll.planning._design import design_of
from testroll.planning._observed import Observed
from testroll.planning._posterior import Posterior, independent_posterior, mixture_posterior, pooled
from testroll.planning._question import AverageLift, Lift, SavedPlan
from testroll.populations._prior import Prior
from testroll.rules._rule import Setting

OFF_PLAN = 0.1  # counts further than this from a planned look's are not at that look
_REACHED = 0.98  # of a named stop's look, since real counts fall a little short


class Request(Options):
    """The arguments of `decide`, but for the results, the plan and the dropped variants."""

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
        **asked: object,  # the fields of `Request`, as the user wrote them
    ) -> None:
        self.observed, self.plan = observed, plan
        self.request = request = Request.parse(asked)
        self.setting = setting = self._setting()
        self.design = self._design()
        posterior, self.prior = self._posterior()  # the prior in a few words, if any
        self._alive, self.evidence = self._still_in(dropped or ()), observed.evidence(setting.sign)
        self.alive = np.flatnonzero(self._alive).tolist()
        self.progress = _progress(self.design, observed.units, self._alive)

        self.remaining = max(setting.size - int(observed.units.sum()) - setting.delay, 0)
        rollout = self.remaining / setting.seen  # the counts leave out the events not yet seen
        means = posterior.means if self.prior else observed.means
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
        columns = [observed.units, observed.means, chances, rollout * gaps]
        columns += _lifts(observed, posterior) if self.prior else []
        self.arms = tuple(map(Arm, observed.names, *(column.tolist() for column in columns)))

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
        first, *others = self.observed.names
        named = [name for name in others if "control" in name.casefold()]
        if "control" in first.casefold() or not named:
            return ""
        fix = f"Put {quoted(named[0])} first, or rename it."
        return f"Control is the first variant, {quoted(first)}. {fix}"

    @property
    def split_p_value(self) -> float:
        """Pearson's test of the arms' sizes against the design's split."""
        alive = self._alive
        units, shares = self.observed.units[alive], np.array(self.design.shares, float)[alive]
        expected = units.sum() * shares / shares.sum()
        statistic = ((units - expected) ** 2 / expected).sum()
        return float(scipy.special.chdtrc(len(units) - 1, statistic)) if len(units) > 1 else 1.0

    def _setting(self) -> Setting:
        """Refuses whatever contradicts the plan or the results."""
        plan, request, units = self.plan, self.request, self.observed.units
        for key, given in request if plan else ():
            agrees = key in ("size", "better") and given == getattr(plan, key)
            if given is not None and key != "worth" and not agrees:
                raise OptionError(f"the plan settles this. Remove it, or {spelled('plan')}.", key)
        size = plan.size if plan else request.size
        with blame("plan" if plan else "size"):
            if size is None:
                everyone = "everyone who gets a variant, in the test or after it"
                raise InputError(f"is missing. Give {everyone}, or give {spelled('plan')}.")
            if plan and len(units) != plan.arms:
                raise InputError(
                    f"it is for {plan.arms} variants, and the results have {len(units)}. "
                    f"Give every variant that began the test, or plan again with {spelled('arms')}."
                )
            if (tested := sum(units.tolist())) > size:  # which could overflow as an array
                raise InputError(
                    f"the test has {tested:,} units, more than the {size:,} in all. Check the "
                    "results, and that the size counts those tested and those still to come."
                )
        family, sign = type(self.observed.outcome), sign_of(request.better or "higher")
        return plan.setting if plan else Setting(size, family, sign, len(units))

    def _design(self) -> Design:
        setting, rule = self.setting, self.request.rule
        if self.plan:
            return self.plan.design
        if rule is None:
            return Protocol().design(int(self.observed.units.sum()), setting.size, setting.arms)
        return design_of(rule, setting, setting.population(self.observed.outcome))

    def _check_control(self, prior: Prior | None) -> None:
        """Under a rule alone, a control that seems misplaced only gets a warning."""
        plan, design = self.plan, self.design
        by_plan = plan and (design.favours_control or self.setting.costs.switch)
        insists = by_plan or (prior and prior.average)
        what = "this plan" if plan else "a prior with an average lift" if insists else "this rule"
        fix = insists and self.misplaced_control
        if not self.observed.knows_control and (insists or not design.is_symmetric):
            fix = f"Name it with {spelled('control')}."
        if fix:
            raise InputError(f"{what} treats control apart from the rest. {fix}")

    def _posterior(self) -> tuple[Posterior, str | None]:
        observed, request, rollout = self.observed, self.request, self.design.rollout
        key = "plan" if self.plan else "lift" if request.lift else "prior"
        prior = self.plan.prior if self.plan else request.prior
        name = "the plan's prior" if self.plan else "your prior"
        if request.lift:
            prior = _guess(observed, request.lift, request.average_lift)
            name = f"a typical lift of {percent(float(request.lift), 3)}"
        self._check_control(prior)
        if isinstance(rollout, PosteriorRollout):
            if prior:
                message = "the rule's rollout has its own priors. Keep one of the two."
                raise OptionError(message, key)
            priors = [rollout.control, *[rollout.treatment] * (self.setting.arms - 1)]
            distributions = [each.distribution(observed.outcome) for each in priors]
            return independent_posterior(observed, distributions), "the rollout's priors"
        if prior is None:
            return independent_posterior(observed), None
        if observed.is_rate != (prior.sd is None):
            kind = "an amount: a mean, an sd" if prior.sd else "a rate: successes"
            raise OptionError(f"it is for {kind} and units. Give the results in that form.", key)
        return mixture_posterior(observed, prior, self.setting.seen), name

    @blame("worth")
    def _prices(self) -> Floats:
        """What one event is worth under each arm: 1 without `worth`, which a plan completes."""
        worth, names = self.request.worth, self.observed.names
        if not worth:
            return np.ones(len(names))
        given = {self.observed.place_of(name): price for name, price in worth.items()}
        if len(given) < len(worth):
            raise InputError("a variant is named twice. Keep one.")
        prices = [given.get(k, self.plan and self.plan.value) for k in range(len(names))]
        if None in prices:
            name = quoted(names[prices.index(None)])
            raise InputError(f"is missing for {name}. Give it for every variant.")
        return np.array(prices, float)

    @blame("dropped")
    def _still_in(self, dropped: Sequence[object]) -> Array:
        alive = np.ones(self.setting.arms, bool)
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
        planned, units = self.design.units[0], self.observed.units[self._alive]
        return is_over and np.abs(units - planned).max() > OFF_PLAN * planned

    def _follow_design(self) -> tuple[Array, bool]:
        """The arms that the design's own decision keeps, and whether the test has ended."""
        design, progress, alive = self.design, self.progress, self._alive
        boundaries = design.boundaries_at(progress.nearest)
        if design.stop and progress.next_look is not None:
            z = boundaries.upper
            if design.drops_arms and progress.ratio != 1:
                # A dropped arm counts as if it had kept pace, as it does in the planned looks.
                shares, units = np.array(design.shares, float), self.observed.units
                kept_pace = np.rint(shares * units[alive].sum() / shares[alive].sum())
                look = tuple(np.where(alive, units, kept_pace).astype(int).tolist())
                (z,) = design.stop.critical_values((look,), self.setting.size)
            boundaries = Boundaries(-z, z, z)
            decision = design.stop.decide(self.evidence, alive[:, None], boundaries)
        elif progress.is_at_look or progress.next_look is None or len(design.looks) == 1:
            decision = design.decide(progress.nearest, self.evidence, alive[:, None])
        else:
            return alive, len(self.alive) == 1
        self.boundaries = boundaries
        return decision.arms, bool(decision.has_ended[0])


def _guess(observed: Observed, lift: Fraction, average_lift: Fraction | None) -> Prior:
    """At the results' own level."""
    mean, sd = pooled(observed)
    level = {"mean": mean, "sd": None if observed.is_rate else sd, "typical_lift": lift}
    with blame("lift"):
        if not abs(mean) > 1e-9 * sd:
            raise InputError("is a share of the mean, and the mean of these results is 0.")
        Prior.parse(level)  # first alone, so that its faults are placed at the lift
    return Prior.parse(level | {"average_lift": average_lift})


def _lifts(observed: Observed, posterior: Posterior) -> list[Floats]:
    """The posterior means and, unless the first arm's is 0, the lifts and their intervals' ends."""
    least, most = observed.outcome.bounds
    means = posterior.means.clip(least, most)
    if not abs(means[0]) > 1e-9 * pooled(observed)[1] / observed.units[0]:
        return [means]
    intervals = np.vstack([[0, 0], posterior.lift_intervals()]).clip(min=least - 1)
    return [means, (means - means[0]) / abs(means[0]), *intervals.T]


def _progress(design: Design, units: Array, alive: Array) -> Progress:
    planned, so_far = np.array(design.looks)[:, alive].sum(axis=1).clip(min=1), units[alive].sum()
    # A named stop acts at any count. Stated boundaries hold only within a share of their look.
    distances = np.abs(planned - so_far) / (1 if design.stop else planned)
    nearest = int(distances.argmin())
    ratio = float(so_far / planned[nearest])
    following = nearest + (ratio >= (_REACHED if design.stop else 1 - OFF_PLAN))
    return Progress(nearest, ratio, following if following < len(planned) else None)
