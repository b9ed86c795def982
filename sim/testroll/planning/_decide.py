"""Applies a design's own decision to a real test's results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array
from testroll._errors import InputError
from testroll.designs._design import Design, Protocol
from testroll.designs._evidence import Evidence
from testroll.inputs._options import Options, Size, blame
from testroll.outcomes._families import Bernoulli, Gaussian
from testroll.planning._design import read_rule
from testroll.planning._observed import Observed
from testroll.planning._posterior import chances_and_gaps
from testroll.planning._question import Better
from testroll.populations._fixed import FixedState
from testroll.populations._population import Population
from testroll.rules._rule import Setting

_REACHED = 0.98  # of a planned look's units, since real counts fall a little short


class _Request(Options):
    size: Size
    better: Better


@dataclass(frozen=True)
class Arm:
    name: str
    units: int
    mean: float
    chance_best: float
    expected_loss: float  # of giving it to all the units that remain


class Progress(NamedTuple):
    """Where the results stand among a design's planned looks."""

    nearest: int
    ratio: float  # of the units so far to those of the nearest look
    next_look: int | None  # None once the last is reached


@dataclass(frozen=True)
class Verdict:
    observed: Observed
    arms: tuple[Arm, ...]
    remaining: int
    design: Design
    has_rule: bool
    progress: Progress
    boundary: float | None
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
    observed: Observed, size: object, rule: object, better: object, dropped: Sequence[object]
) -> Verdict:
    request = _Request.parse({"size": size, "better": better})
    tested = sum(arm.units for arm in observed.arms)
    if tested > request.size:
        with blame("size"):
            raise InputError(
                f"the test has {tested:,} units, more than the {request.size:,} there are. Give "
                "the whole population: those tested and those still to come."
            )
    population = _population(observed, request)
    design = _design(rule, population, tested)
    if rule is not None and not observed.knows_control and (design.is_gated or not design.is_even):
        raise InputError("this rule treats control apart from the rest. Name it with control.")
    alive = _alive(observed, design, dropped)
    units = np.array([arm.units for arm in observed.arms])
    progress = _progress(design, units, alive)
    now = _as_of_now(design, progress, units, alive, request.size)
    kept, has_ended = now.decide(0, _evidence(observed, population), alive[:, None])

    remaining = request.size - tested
    chances, gaps = chances_and_gaps(observed, population.sign)
    arms = tuple(
        Arm(arm.name, arm.units, arm.mean, float(chance), float(remaining * gap))
        for arm, chance, gap in zip(observed.arms, chances, gaps, strict=True)
    )
    return Verdict(
        observed=observed,
        arms=arms,
        remaining=remaining,
        design=design,
        has_rule=rule is not None,
        progress=progress,
        boundary=now.boundaries[0] if now.stop else None,
        alive=tuple(np.flatnonzero(alive).tolist()),
        kept=tuple(np.flatnonzero(kept).tolist()),
        has_ended=bool(has_ended[0]),
        split_p_value=_split_p_value(units[alive], np.array(design.shares, float)[alive]),
    )


def _population(observed: Observed, request: _Request) -> Population:
    """A design needs only its size, direction and family. The variances come with the evidence."""
    names = tuple(arm.name for arm in observed.arms)
    outcome = Bernoulli() if observed.is_rate else Gaussian((1.0,) * len(names))
    sign = 1 if request.better == "higher" else -1
    return Population(request.size, sign, outcome, FixedState((0.0,) * len(names)), names)


def _design(rule: object, population: Population, tested: int) -> Design:
    if rule is None:
        return Protocol().design(tested, population.size, population.arms)
    (named, problems), *more = read_rule(rule)
    if more:
        raise InputError(f"this rule stands for {len(more) + 1} rules. Give each option one value.")
    with problems.at(*named.path):
        design, _ = named.rule.design(Setting.of(population), named.protocol)
        assert isinstance(design, Design)
        design.check(population)
    problems.raise_any()
    assert isinstance(design, Design)
    return design


def _alive(observed: Observed, design: Design, dropped: Sequence[object]) -> Array:
    alive = np.ones(len(observed.arms), bool)
    with blame("dropped"):
        alive[[observed.place_of(name) for name in dropped]] = False
        if not alive.all() and not (design.stop and design.stop.drops_arms):
            raise InputError("only a test in stages drops variants. Use the rule sequential.")
        if not alive.any():
            raise InputError("no variant is left. Mark only those that an earlier look dropped.")
    return alive


def _progress(design: Design, units: Array, alive: Array) -> Progress:
    planned, so_far = np.array(design.looks)[:, alive].sum(axis=1), units[alive].sum()
    nearest = int(np.abs(planned - so_far).argmin())
    ratio = float(so_far / max(planned[nearest], 1))
    following = nearest + (ratio >= _REACHED)
    return Progress(nearest, ratio, following if following < len(planned) else None)


def _as_of_now(design: Design, progress: Progress, units: Array, alive: Array, size: int) -> Design:
    """The rest of the design, with these results as its first look."""
    if design.stop is None:
        return design
    boundary, shares = design.boundaries[progress.nearest], np.array(design.shares, float)
    # A dropped arm counts as if it had kept pace, as it does in the planned looks.
    kept_pace = np.rint(shares * units[alive].sum() / shares[alive].sum()).astype(np.int64)
    look = tuple(np.where(alive, units, kept_pace).tolist())
    if design.stop.drops_arms and progress.ratio != 1:
        (boundary,) = design.stop.boundaries((look,), size)
    later = slice(len(design.looks) if progress.next_look is None else progress.next_look, None)
    looks, boundaries = (look, *design.looks[later]), (boundary, *design.boundaries[later])
    return replace(design, looks=looks, boundaries=boundaries)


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
