"""Applies a design's own decision to a real test's results."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from testroll._arrays import Array
from testroll._errors import InputError
from testroll._format import amount, chance, digits_apart, listed, percent, plain
from testroll.designs._design import Design, Protocol
from testroll.designs._evidence import Evidence
from testroll.inputs._options import Options, Size, blame
from testroll.outcomes._outcome import Bernoulli, Gaussian
from testroll.planning._design import read_rule
from testroll.planning._observed import Observed
from testroll.planning._posterior import chances_and_gaps
from testroll.planning._question import Better
from testroll.planning._sections import Section, Words
from testroll.populations._arms import FixedState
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
    boundary, shares = design.upper[progress.nearest], np.array(design.shares, float)
    # A dropped arm counts as if it had kept pace, as it does in the planned looks.
    kept_pace = np.rint(shares * units[alive].sum() / shares[alive].sum()).astype(np.int64)
    look = tuple(np.where(alive, units, kept_pace).tolist())
    if design.stop.drops_arms:
        (boundary,) = design.stop.critical_values((look,), size) if progress.next_look else (0.0,)
    later = slice(len(design.looks) if progress.next_look is None else progress.next_look, None)
    if design.stop.drops_arms and progress.next_look == 0:
        (boundary,) = design.stop.critical_values((look,), size)
    return replace(
        design,
        looks=(look, *design.looks[later]),
        lower=(-boundary, *design.lower[later]),
        upper=(boundary, *design.upper[later]),
        between=(boundary, *design.between[later]),
    )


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


_MISMATCH = 0.001  # the p-value below which the arms' sizes are too unequal
_OFF_PLAN = 0.1  # of a planned look's units
_FEW_UNITS = 30
_NEGLIGIBLE = 0.001  # events, or units at the largest gap between two means


def decision_words(verdict: Verdict) -> Words:
    sections = [_table(verdict)]
    if verdict.observed.notes:
        sections.append(Section("What was read from the log", verdict.observed.notes))
    summary = " ".join([*_reason(verdict), *_outlook(verdict)])
    return Words(_headline(verdict), summary, list(_cautions(verdict)), sections)


def _named(*names: str) -> str:
    """In a sentence, quotes show where a name of several words ends."""
    return listed([f'"{name}"' if len(name.split()) > 1 else name for name in names])


def _headline(verdict: Verdict) -> str:
    names = [_named(verdict.arms[arm].name) for arm in verdict.kept]
    if units := verdict.next_units:
        drop = f"Drop {_named(*verdict.dropped)}. " if verdict.dropped else ""
        until = f"each has reached {units[-1]:,}"
        if verdict.kept[0] == 0 and units[0] != units[-1]:
            until = f"{names[0]} has reached {units[0]:,} and each other variant {units[-1]:,}"
        return f"{drop}Keep testing {listed(names)}, and look again when {until}."
    if not verdict.remaining:
        return f"Choose {names[0]}, though the test has left nobody to roll it out to."
    return f"Roll out {names[0]} to the remaining {verdict.remaining:,}."


def _reason(verdict: Verdict) -> Iterator[str]:
    design, progress, arms = verdict.design, verdict.progress, verdict.arms
    first = arms[verdict.kept[0]]
    if design.is_gated and design.uses_z:
        control = f"the control, {_named(arms[0].name)}"
        if not verdict.has_ended:
            yield f"No variant is significantly better than {control}, so far."
        elif verdict.kept[0] == 0:
            yield "It is the control, and no other variant is significantly better."
        else:
            yield f"It is significantly better than {control}."
    elif design.is_gated:
        yield f"It has the best posterior mean, with {_named(arms[0].name)} as the control."
    elif not verdict.has_ended:
        some = "A variant is dropped once it trails"
        yield f"{some} the leader by {verdict.boundary:.2f} standard errors at this point."
    elif design.stop and progress.next_look is not None:
        yield "Every other variant has fallen clearly behind, so the test can stop early."
    elif tied := [arms[k].name for k in verdict.alive if arms[k].mean == first.mean][1:]:
        yield f"It is tied with {_named(*tied)} and only listed first, so you may take any of them."
    else:
        yield "It did best in the test."
    if design.stop and design.is_gated and math.isfinite(verdict.boundary or 0):
        yield (
            f"This uses the boundary of the nearest planned look, number {progress.nearest + 1} of "
            f"{len(design.looks)}, which is z = {verdict.boundary:.2f}."
        )


def _outlook(verdict: Verdict) -> Iterator[str]:
    if not verdict.has_ended:
        return
    winner = verdict.arms[verdict.kept[0]]
    yield f"The chance that it is the best variant is {chance(winner.chance_best)}."
    if verdict.remaining:
        unit = "events" if verdict.observed.is_rate else "in total"
        loss = _loss(verdict, winner.expected_loss)
        cost = "next to nothing" if loss == "0" else f"{loss} {unit}"
        yield f"Averaged over being right and being wrong, this choice costs {cost}."


def _cautions(verdict: Verdict) -> Iterator[str]:
    design, observed, ratio = verdict.design, verdict.observed, verdict.progress.ratio
    if verdict.split_p_value < _MISMATCH:
        split = "an equal split"
        if len(set(design.shares)) > 1:
            split = f"a split that gives control {percent(float(design.shares[0]), 3)}"
        forgotten = (
            " If a variant was dropped earlier, mark it." if design.goes_on_without_arms else ""
        )
        yield (
            f"The variants' sizes are too unequal for {split}. Unless you meant them to be, the "
            f"assignment or the counting may be broken, and the result with it.{forgotten}"
        )
    if observed.is_rate and not any(arm.successes for arm in observed.arms):
        yield "No variant has had a success, so the test says next to nothing about which is best."
    if not observed.is_rate:
        if constant := [arm.name for arm in observed.arms if not arm.variance > 0]:
            yield (
                f"The outcomes of {_named(*constant)} do not vary, so the chances take the largest "
                "standard deviation of the other variants for theirs."
            )
        if min(arm.units for arm in observed.arms) < _FEW_UNITS:
            yield f"With fewer than {_FEW_UNITS} units in a variant, the chances are too confident."
    if verdict.has_rule and not design.stop and ratio < 1 - _OFF_PLAN:
        yield (
            f"The rule plans a test of {design.test_size:,}, and this one has had only "
            f"{percent(ratio)} of that. It is decided as if it were over."
        )
    if design.stop and design.is_gated and abs(ratio - 1) > _OFF_PLAN:
        yield (
            f"These counts are {percent(ratio)} of those of the nearest planned look. Looking at "
            "other times than planned changes the chance of a false winner."
        )


def _table(verdict: Verdict) -> Section:
    is_rate = verdict.observed.is_rate
    digits = min(digits_apart([arm.mean for arm in verdict.arms], 3 if is_rate else 4), 12)
    rows = [
        [
            arm.name + " (dropped)" * (place not in verdict.alive),
            f"{arm.units:,}",
            percent(arm.mean, digits) if is_rate else plain(arm.mean, digits),
            chance(arm.chance_best),
            _loss(verdict, arm.expected_loss),
        ]
        for place, arm in enumerate(verdict.arms)
    ]
    header = ["Variant", "Tested", "Rate" if is_rate else "Mean", "Chance best", "Expected loss"]
    approximate = "" if is_rate else ", and take each mean to be normal, which is approximate"
    caption = (
        f"The loss is in {'events' if is_rate else 'the outcome'}, from giving the remaining "
        f"{verdict.remaining:,} that variant in place of the truly best one. Chances and losses "
        f"use this test alone (flat priors){approximate}."
    )
    return Section("The variants", (), [header, *rows], caption)


def _loss(verdict: Verdict, loss: float) -> str:
    means = [arm.mean for arm in verdict.arms]
    scale = 1 if verdict.observed.is_rate else max(means) - min(means)
    return "0" if loss < _NEGLIGIBLE * scale else amount(loss)
