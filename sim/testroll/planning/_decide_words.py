"""A decision in words, for the terminal, Python and the page alike."""

import math
from collections.abc import Iterator

from testroll._format import digits_apart, plain
from testroll.planning._decide import Verdict
from testroll.planning._sections import Section, Words, amount, chance, listed, percent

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
    if design.is_gated and (design.stop or design.rollout.uses_z):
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
