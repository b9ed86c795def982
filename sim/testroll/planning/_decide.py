"""Applies a design's own decision, and a prior, to a real test's results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array, Floats
from testroll._errors import InputError
from testroll._format import percent
from testroll.designs._design import Design, Protocol
from testroll.designs._evidence import Evidence, highest
from testroll.designs._rollouts import Posterior as PosteriorRollout
from testroll.designs._stops import Boundaries
from testroll.inputs._options import (
    OptionError,
    Options,
    Positive,
    Size,
    Text,
    blame,
    requires,
    spelled,
)
from testroll.inputs._text import quoted
from testroll.outcomes._outcome import Bernoulli, Gaussian
from testroll.planning._design import design_of
from testroll.planning._observed import Observed
from testroll.planning._posterior import Posterior, independent_posterior, mixture_posterior, pooled
from testroll.planning._question import AverageLift, Better, Lift, SavedPlan
from testroll.populations._arms import FixedState
from testroll.populations._population import Population
from testroll.populations._prior import Prior
from testroll.rules._rule import Setting

OFF_PLAN = 0.1  # counts further than this from a planned look's are not at that look
_REACHED = 0.98  # of a named stop's look, since real counts fall a little short


class _Request(Options):
    size: Size | None
    better: Better | None
    prior: Prior | None
    lift: Lift | None
    average_lift: AverageLift | None
    worth: Annotated[dict[Text, Positive], requires(bool, "given for each variant")] | None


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
        return abs(self.ratio - 1) <= OFF_PLAN + 1e-12


@dataclass(frozen=True)
class Verdict:
    observed: Observed
    arms: tuple[Arm, ...]
    remaining: int
    design: Design
    plan: SavedPlan | None
    has_rule: bool
    prior: str | None  # in a few words; None for flat priors
    worth: Floats | None  # of one event, by arm
    values: Floats  # the expected outcome of the remaining units, or its worth, by arm
    progress: Progress
    # Those that decided. None between looks, and where the best expected value has won.
    boundaries: Boundaries | None
    leads: Floats  # each arm's z against control
    alive: tuple[int, ...]  # the arms that were in the test
    kept: tuple[int, ...]  # those that stay in it or, once it has ended, the winners
    has_ended: bool
    split_p_value: float  # of the arms' sizes, under the design's split

    @property
    def dropped(self) -> list[str]:
        """At this look, from a test that goes on."""
        out = () if self.has_ended else (arm for arm in self.alive if arm not in self.kept)
        return [self.arms[arm].name for arm in out]

    @property
    def next_units(self) -> tuple[int, ...] | None:
        look = self.progress.next_look
        return None if self.has_ended or look is None else self.design.looks[look]


def judge(
    observed: Observed,
    size: object = None,
    rule: object = None,
    better: object = None,
    dropped: Sequence[object] = (),
    *,
    plan: SavedPlan | None = None,
    prior: object = None,
    lift: object = None,
    average_lift: object = None,
    worth: Mapping[str, object] | None = None,
) -> Verdict:
    """The design is the plan's or the rule's. With neither, the test is over."""
    priors = {"prior": prior, "lift": lift, "average_lift": average_lift}
    request = _Request.parse({"size": size, "better": better, "worth": worth} | priors)
    units = np.array([arm.units for arm in observed.arms])
    setting = _planned(plan, request, rule, observed) if plan else _stated(request, observed)
    population = _population(observed, setting)
    design = plan.design if plan else _design(rule, population, int(units.sum()))
    posterior, prior_name = _posterior(observed, request, plan, design, population)
    is_symmetric = design.is_even and not design.favours_control
    if (plan or rule) and not (observed.knows_control or is_symmetric):
        raise InputError(_control_needed("this plan" if plan else "this rule"))

    prices = _prices(observed, request, plan)
    remaining = max(setting.size - int(units.sum()) - setting.delay, 0)
    rollout = remaining / setting.seen  # the counts, and so the means, leave out unseen events
    means = posterior.means if prior_name else np.array([arm.mean for arm in observed.arms])
    alive, evidence = _alive(observed, design, dropped), _evidence(observed, population)
    progress = _progress(design, units, alive)

    if request.worth or _is_past_design(design, progress, units[alive], plan, rule, prior_name):
        # A plan's costs are in events, which its own value turns into money.
        price = float(plan.value or prices[0]) if plan and request.worth else 1.0
        net = setting.sign * max(rollout, 1) * prices * means
        net[1:] -= price * float(setting.costs.switch)
        boundaries, kept = None, highest(net, None if request.worth else alive, 1e-15)
        has_ended = True
    else:
        boundaries, kept, has_ended = _follow(design, progress, evidence, alive, setting.size)

    chances, gaps = posterior.chances_and_gaps(setting.sign, prices)
    beliefs = _lifts(observed, posterior) if prior_name else [()] * len(units)
    arms = zip(observed.arms, chances.tolist(), (rollout * gaps).tolist(), beliefs, strict=True)
    return Verdict(
        observed=observed,
        arms=tuple(
            Arm(arm.name, arm.units, arm.mean, chance, loss, *belief)
            for arm, chance, loss, belief in arms
        ),
        remaining=remaining,
        design=design,
        plan=plan,
        has_rule=rule is not None,
        prior=prior_name,
        worth=prices if request.worth else None,
        values=rollout * prices * means,
        progress=progress,
        boundaries=boundaries,
        leads=evidence.z_against(0)[:, 0],
        alive=tuple(np.flatnonzero(alive).tolist()),
        kept=tuple(np.flatnonzero(kept).tolist()),
        has_ended=has_ended,
        split_p_value=_split_p_value(units[alive], np.array(design.shares, float)[alive]),
    )


def _stated(request: _Request, observed: Observed) -> Setting:
    with blame("size"):
        if request.size is None:
            raise InputError(
                "is missing. Give everyone who gets a variant, in the test or after it, or give "
                f"{spelled('plan')}."
            )
        _check_size(observed, request.size, "Give the whole population: those tested and the rest.")
    return Setting(request.size, sign=-1 if request.better == "lower" else 1)


def _planned(plan: SavedPlan, request: _Request, rule: object, observed: Observed) -> Setting:
    """Refuses whatever contradicts the plan."""
    with blame():
        for key, given in (*request, ("rule", rule)):
            agrees = key in ("size", "better") and given == getattr(plan, key)
            if given is not None and key != "worth" and not agrees:
                raise OptionError(f"the plan settles this. Remove it, or {spelled('plan')}.", key)
    with blame("plan"):
        if len(observed.arms) != plan.arms:
            raise InputError(
                f"it is for {plan.arms} variants, and the results have {len(observed.arms)}. Give "
                f"every variant that began the test, or plan again with {spelled('arms')}."
            )
        _check_size(observed, plan.size, "Check that these are its results.")
    return plan.setting


def _check_size(observed: Observed, size: int, fix: str) -> None:
    if (tested := sum(arm.units for arm in observed.arms)) > size:
        raise InputError(f"the test has {tested:,} units, more than the {size:,} there are. {fix}")


def _control_needed(what: str) -> str:
    return f"{what} treats control apart from the rest. Name it with {spelled('control')}."


def _population(observed: Observed, setting: Setting) -> Population:
    """A design needs only its size, direction and family. The variances come with the evidence."""
    names = tuple(arm.name for arm in observed.arms)
    outcome = Bernoulli() if observed.is_rate else Gaussian((1.0,) * len(names))
    return Population(setting.size, setting.sign, outcome, FixedState((0.0,) * len(names)), names)


def _design(rule: object, population: Population, tested: int) -> Design:
    if rule is None:
        return Protocol().design(tested, population.size, population.arms)
    return design_of(rule, Setting.of(population), population)


def _posterior(
    observed: Observed,
    request: _Request,
    plan: SavedPlan | None,
    design: Design,
    population: Population,
) -> tuple[Posterior, str | None]:
    """Under the one prior that was given, which the text names."""
    prior, rollout = plan.prior if plan else request.prior, design.rollout
    sources = [spelled(key) for key in ("prior", "lift") if getattr(request, key)]
    if isinstance(rollout, PosteriorRollout):
        sources.append("the rule's rollout")
    if len(sources) > 1:
        raise InputError(f"{sources[0]} and {sources[1]} both give a prior. Keep one.")
    if request.average_lift is not None and not request.lift:
        with blame("average_lift"):
            raise InputError(f"needs {spelled('lift')} beside it.")

    if isinstance(rollout, PosteriorRollout):
        priors = [rollout.control, *[rollout.treatment] * (population.arms - 1)]
        distributions = [each.distribution(population.outcome) for each in priors]
        return independent_posterior(observed, distributions), "the rollout's priors"
    if request.lift:
        mean, sd = pooled(observed)
        if not abs(mean) > 1e-9 * sd:
            with blame("lift"):
                raise InputError("is a share of the mean, and the mean of these results is 0.")
        name = f"a typical lift of {percent(float(request.lift), 3)}"
        effects, weights = np.array([float(request.lift) * abs(mean) / sd]), np.ones(1)
        average = float(request.average_lift or 0) * abs(mean) / sd
    elif prior:
        if observed.is_rate != (prior.sd is None):
            form = "successes and units" if prior.sd is None else "a mean, an sd and units"
            with blame("plan" if plan else "prior"):
                kind = "a rate" if prior.sd is None else "an amount"
                raise InputError(f"it is for {kind}, so give each variant's result as {form}.")
        name, sd = (
            "the plan's prior" if plan else "your prior",
            prior.noise_sd(plan.seen if plan else 1),
        )
        effects, weights, average = prior.effects / sd, prior.weights, prior.average / sd
    else:
        return independent_posterior(observed), None
    if average and not observed.knows_control:
        raise InputError(_control_needed("a prior with an average lift"))
    return mixture_posterior(observed, effects, weights, average), name


def _lifts(observed: Observed, posterior: Posterior) -> list[tuple[float, ...]]:
    """Each arm's posterior mean and, unless the first arm's is 0, its lift with the interval."""
    least, most = (0, 1) if observed.is_rate else (-math.inf, math.inf)
    means = posterior.means.clip(least, most)
    if not abs(means[0]) > 1e-9 * pooled(observed)[1] / observed.arms[0].units:
        return [(mean,) for mean in means.tolist()]
    intervals = np.vstack([[0, 0], posterior.lift_intervals()]).clip(min=least - 1)
    rows = np.column_stack([means, (means - means[0]) / abs(means[0]), intervals])
    return list(map(tuple, rows.tolist()))


def _prices(observed: Observed, request: _Request, plan: SavedPlan | None) -> Floats:
    """What one event is worth under each arm: 1 without `worth`, which a plan's value completes."""
    if not request.worth:
        return np.ones(len(observed.arms))
    with blame("worth"):
        given = {observed.place_of(name): price for name, price in request.worth.items()}
        if len(given) < len(request.worth):
            raise InputError("a variant is named twice. Keep one.")
        prices: list[Fraction] = []
        for place, arm in enumerate(observed.arms):
            if (price := given.get(place, plan and plan.value)) is None:
                raise InputError(f"is missing for {quoted(arm.name)}. Give it for every variant.")
            prices.append(price)
    return np.array(prices, float)


def _alive(observed: Observed, design: Design, dropped: Sequence[object]) -> Array:
    alive = np.ones(len(observed.arms), bool)
    with blame("dropped"):
        alive[[observed.place_of(name) for name in dropped]] = False
        if not alive.all() and not design.drops_arms:
            raise InputError(
                "only a test in stages drops variants. Give a plan with several looks, or "
                f"{spelled('rule', value='sequential')}."
            )
        if not alive.any():
            raise InputError("no variant is left. Mark only those that an earlier look dropped.")
    return alive


def _progress(design: Design, units: Array, alive: Array) -> Progress:
    planned, so_far = np.array(design.looks)[:, alive].sum(axis=1).clip(min=1), units[alive].sum()
    # A named stop acts at any count. Stated boundaries hold only within a share of their look.
    distances = np.abs(planned - so_far) / (1 if design.stop else planned)
    nearest = int(distances.argmin())
    ratio = float(so_far / planned[nearest])
    following = nearest + (ratio >= (_REACHED if design.stop else 1 - OFF_PLAN - 1e-12))
    return Progress(nearest, ratio, following if following < len(planned) else None)


def _is_past_design(
    design: Design,
    progress: Progress,
    units: Array,
    plan: SavedPlan | None,
    rule: object,
    prior: str | None,
) -> bool:
    """Whether the test is over and no boundary applies, so that the best expected value wins."""
    if plan is None:
        return rule is None and prior is not None
    is_over = progress.next_look is None or len(design.looks) == 1
    planned = design.units[0]
    return is_over and bool((np.abs(units - planned) > OFF_PLAN * planned + 1e-9).any())


def _follow(
    design: Design, progress: Progress, evidence: Evidence, alive: Array, size: int
) -> tuple[Boundaries | None, Array, bool]:
    """The design's own decision: the boundaries, the arms kept, and whether the test has ended."""
    look, stop = progress.nearest, design.stop
    boundaries = design.boundaries_at(look)
    if progress.next_look is None or (stop is None and len(design.looks) == 1):
        decision = design.decide(look, evidence, alive[:, None])
    elif stop:
        z = boundaries.upper
        if stop.drops_arms and progress.ratio != 1:
            # A dropped arm counts as if it had kept pace, as it does in the planned looks.
            shares, units = np.array(design.shares, float), evidence.units[:, 0]
            kept_pace = np.rint(shares * units[alive].sum() / shares[alive].sum()).astype(np.int64)
            (z,) = stop.critical_values((tuple(np.where(alive, units, kept_pace).tolist()),), size)
        boundaries = Boundaries(-z, z, z)
        decision = stop.decide(evidence, alive[:, None], boundaries)
    elif progress.is_at_look:
        decision = design.decide(look, evidence, alive[:, None])
    else:
        return None, alive, bool(alive.sum() == 1)
    return boundaries, decision.arms, bool(decision.has_ended[0])


def _evidence(observed: Observed, population: Population) -> Evidence:
    def column(values: Sequence[object]) -> Array:
        return np.array(values)[:, None]

    arms = observed.arms
    units = column([arm.units for arm in arms])
    if observed.is_rate:
        totals, variances = column([arm.successes for arm in arms]), None
    else:
        totals = units * column([arm.mean for arm in arms])
        variances = column([arm.variance for arm in arms])
    return Evidence(population.outcome, population.sign, units, totals, variances)


def _split_p_value(units: Array, shares: Array) -> float:
    """Pearson's test of a sample ratio mismatch."""
    expected = units.sum() * shares / shares.sum()
    statistic = ((units - expected) ** 2 / expected).sum()
    return float(scipy.special.chdtrc(len(units) - 1, statistic)) if len(units) > 1 else 1.0
