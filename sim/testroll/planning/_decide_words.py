"""A decision in words, for the terminal, Python and the page alike."""

import math
from collections.abc import Iterator
from itertools import compress

import numpy as np

from testroll._errors import is_warning, spelled, warning
from testroll._format import (
    Section,
    Table,
    Words,
    amount,
    chance,
    digits_apart,
    listed,
    percent,
    plain,
)
from testroll.planning._decide import OFF_PLAN, Arm, Verdict
from testroll.planning._posterior import pooled

_MISMATCH = 0.001  # the p-value below which the arms' sizes are too unequal
_FEW_UNITS = 30
_FEW_EVENTS = 2  # expected in an arm, to which a flat prior adds one more
_OTHER_LEVEL = 3  # the factor by which a rate may differ from the plan's without a word
_NEGLIGIBLE = 0.001  # events, or units at the largest gap between two means


def decision_words(verdict: Verdict) -> Words:
    observed, sections = verdict.observed, [_table(verdict)]
    if read := [note for note in observed.notes if not is_warning(note)]:
        sections.append(Section("What was read from the log", read))
    return Words(
        headline=_headline(verdict),
        summary=" ".join([*_reason(verdict), *_outlook(verdict)]),
        cautions=list(_cautions(verdict)),
        sections=sections,
        warnings=[*filter(is_warning, observed.notes), *map(warning, _warnings(verdict))],
    )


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
    if verdict.boundaries is None:
        yield from _reason_off_looks(verdict)
    elif not design.drops_arms and (design.stop or design.rollout.threshold(len(arms))):
        yield from _significance(verdict, verdict.boundaries.upper)
    elif verdict.has_ended and design.drops_arms and progress.next_look is not None:
        yield "No other variant is worth testing further, so the test stops early."
    elif not verdict.has_ended and design.stop:
        yield (
            "A variant is dropped once it trails the leader by "
            f"{verdict.boundaries.upper:.2f} standard errors at this point."
        )
    elif not verdict.has_ended:
        look = f"look {progress.nearest + 1} of {len(design.looks)}"
        yield f"At {look}, {'the rest' if verdict.dropped else 'they'} are too close to call."
    elif math.isinf(verdict.boundaries.upper):
        yield "The design settles this whatever the results."
    elif verdict.boundaries.upper and 0 in verdict.alive[:-1]:
        best = max(verdict.alive[1:], key=lambda k: verdict.setting.sign * arms[k].mean)
        lead = verdict.evidence.z_against(0)[best, 0]
        yield (
            f"{_named(arms[best].name)} is {_lead(lead)} the control, "
            f"{_named(arms[0].name)}. It takes over if it is better than "
            f"{_lead(verdict.boundaries.upper)} it."
        )
    else:
        yield _tie(verdict) or design.rollout.reason(_named(arms[0].name))


def _lead(z: float) -> str:
    return f"{abs(z):.2f} standard errors {'behind' if z < 0 else 'ahead of'}"


def _tie(verdict: Verdict) -> str:
    arms, first = verdict.arms, verdict.kept[0]
    is_by_mean = verdict.boundaries and not verdict.design.rollout.favours_control
    level = [k for k in verdict.alive if is_by_mean and arms[k].mean == arms[first].mean]
    tied = [arms[k].name for k in sorted({*verdict.kept, *level} - {first})]
    if not tied:
        return ""
    return f"It is tied with {_named(*tied)} and only listed first, so you may take any of them."


def _reason_off_looks(verdict: Verdict) -> Iterator[str]:
    if not verdict.has_ended:
        yield "These counts are short of the next planned look, so nothing is decided yet."
        return
    design, sign, winner = verdict.design, verdict.setting.sign, verdict.kept[0]
    after_costs = ", after the cost of switching" if verdict.setting.costs.switch else ""
    if tie := _tie(verdict):
        yield tie
    elif verdict.request.worth:
        yield f"It is expected to do best in money{after_costs}."
    elif winner == max(verdict.alive, key=lambda k: sign * verdict.arms[k].mean):
        yield "It did best in the test."
    else:
        yield f"It did not lead the test, but it is expected to do best{after_costs}."
    if verdict.plan and not verdict.request.worth and len(verdict.alive) > 1:
        planned = f"{design.units[0]:,} for each variant" if design.test_size else "no test"
        yield f"The plan was for {planned}, so this goes by the counts as they are."


def _significance(verdict: Verdict, boundary: float) -> Iterator[str]:
    design, control = verdict.design, f"the control, {_named(verdict.arms[0].name)}"
    if not verdict.has_ended:
        yield f"No variant is significantly better than {control}, so far."
    elif verdict.kept[0] == 0:
        yield "It is the control, and no other variant is significantly better."
    else:
        yield f"It is significantly better than {control}."
    if design.stop and math.isfinite(boundary):
        yield (
            "This uses the boundary of the nearest planned look, number "
            f"{verdict.progress.nearest + 1} of {len(design.looks)}, which is z = {boundary:.2f}."
        )


def _outlook(verdict: Verdict) -> Iterator[str]:
    if not verdict.has_ended:
        return
    winner = verdict.arms[verdict.kept[0]]
    if verdict.prior or verdict.request.worth:
        yield from _gain(verdict)
    best = "does best in money" if verdict.request.worth else "is the best variant"
    yield f"The chance that {_named(winner.name)} {best} is {chance(winner.chance_best)}."
    if not verdict.prior:
        if verdict.remaining and not verdict.request.worth:
            loss = _loss(verdict, winner.expected_loss)
            cost = "next to nothing" if loss == "0" else f"{loss} {_unit(verdict)}"
            yield f"Averaged over being right and being wrong, this choice costs {cost}."
        yield (
            "A winner's lead in a test is likely overstated. For the lift to expect, give the "
            f"typical difference between variants with {spelled('lift')}."
        )


def _gain(verdict: Verdict) -> Iterator[str]:
    """Of the winner over the first arm or, if that has won, of its closest rival."""
    arms, values, plan = verdict.arms, verdict.values, verdict.plan
    place = verdict.kept[0] or min(range(1, len(arms)), key=lambda k: arms[k].expected_loss)
    first, other = arms[0], arms[place]
    names = _named(other.name), _named(first.name)
    if other.lift is not None:
        observed = _signed((other.mean - first.mean) / abs(first.mean)) if first.mean else ""
        shown = f", where the test showed {observed}" if observed else ""
        yield (
            f"Expect a lift of {_signed(other.lift)} from {names[0]} over {names[1]} (95% "
            f"interval {_interval(other)}){shown}."
        )
    if verdict.remaining:
        gain = float(values[place] - values[0])
        is_events = verdict.observed.is_rate and not verdict.request.worth
        more = "more" if gain >= 0 else "fewer" if is_events else "less"
        value = plan.value if plan and not verdict.request.worth else None
        money = f", worth about {amount(abs(gain) * float(value), 2)}" if value else ""
        yield (
            f"On the rest, {names[0]} {'should' if verdict.kept[0] else 'would'} bring about "
            f"{amount(abs(gain), 2)} {more} {_unit(verdict)} than {names[1]}{money}."
        )


def _signed(lift: float) -> str:
    return f"{'+' if lift > 0 else ''}{percent(lift)}"


def _interval(arm: Arm) -> str:
    return f"{_signed(arm.lift_low or 0)} to {_signed(arm.lift_high or 0)}"


def _unit(verdict: Verdict) -> str:
    if verdict.request.worth:
        return "in money"
    return "events" if verdict.observed.is_rate else "in total"


def _warnings(verdict: Verdict) -> Iterator[str]:
    design, observed, plan = verdict.design, verdict.observed, verdict.plan
    if verdict.misplaced_control and not design.is_symmetric:
        yield verdict.misplaced_control
    if verdict.split_p_value < _MISMATCH:
        split = "an equal split"
        if len(set(design.shares)) > 1:
            split = f"a split that gives control {percent(float(design.shares[0]), 3)}"
        forgotten = f" If a variant was dropped earlier, mark it with {spelled('dropped')}."
        hint = forgotten if design.goes_on_without_arms else ""
        yield (
            f"The variants' sizes are too unequal for {split}. Unless you meant them to be, the "
            f"assignment or the counting may be broken, and the result with it.{hint}"
        )
    is_one_look = verdict.request.rule is not None and len(design.looks) == 1 and not design.stop
    if is_one_look and verdict.progress.ratio < 1 - OFF_PLAN:
        yield (
            f"The rule plans a test of {design.test_size:,}, and this one has had only "
            f"{percent(verdict.progress.ratio)} of that. It is decided as if it were over."
        )
    if plan and plan.prior and observed.is_rate:
        rate, planned = pooled(observed)[0], float(plan.prior.mean * plan.seen)
        events = max(rate, planned) * observed.units.sum()
        if events > _FEW_UNITS and not 1 / _OTHER_LEVEL < rate / planned < _OTHER_LEVEL:
            yield (
                f"The plan expected a rate of about {percent(planned)}, and these results have "
                f"{percent(rate)}. Check that they are its test's, and count the same event."
            )


def _cautions(verdict: Verdict) -> Iterator[str]:
    design, observed, progress = verdict.design, verdict.observed, verdict.progress
    if observed.variances is not None:
        if constant := list(compress(observed.names, ~(observed.variances > 0))):
            yield (
                f"The outcomes of {_named(*constant)} do not vary, so the chances take the largest "
                "standard deviation of the other variants for theirs."
            )
        if observed.units.min() < _FEW_UNITS:
            yield f"With fewer than {_FEW_UNITS} units in a variant, the chances are too confident."
    elif not observed.means.any():
        yield "No variant has had a success, so the test says next to nothing about which is best."
    elif not verdict.prior:
        rate, _ = pooled(observed)
        if thin := [a.name for a in verdict.arms if a.units * min(rate, 1 - rate) < _FEW_EVENTS]:
            yield (
                f"{_named(*thin)} had too few units to show a rate, so the chances and losses "
                "come largely from the flat prior, to which any rate from 0% to 100% is as likely "
                f"as another. {spelled('lift')} replaces it with a realistic one."
            )
    if design.stop and not design.drops_arms and not progress.is_at_look:
        yield (
            f"These counts are {percent(progress.ratio)} of those of the nearest planned look. "
            "Looking at other times than planned changes the chance of a false winner."
        )


def _table(verdict: Verdict) -> Section:
    arms, alive, is_rate = verdict.arms, verdict.alive, verdict.observed.is_rate
    digits = min(digits_apart([arm.mean for arm in arms], 3 if is_rate else 4), 12)
    level = percent if is_rate else plain
    columns = {
        "Variant": [a.name if k in alive else f"{a.name} (dropped)" for k, a in enumerate(arms)],
        "Tested": [f"{arm.units:,}" for arm in arms],
        "Rate" if is_rate else "Mean": [level(arm.mean, digits) for arm in arms],
    }
    if arms[0].lift is not None:
        columns["Expected lift"] = ["", *(_signed(arm.lift or 0) for arm in arms[1:])]
        columns["95% interval"] = ["", *map(_interval, arms[1:])]
    columns["Chance best"] = [chance(arm.chance_best) for arm in arms]
    columns["Expected loss"] = [_loss(verdict, arm.expected_loss) for arm in arms]
    unit = "money" if verdict.request.worth else "events" if is_rate else "the outcome"
    approximate = "" if is_rate else ", and take each mean to be normal, which is approximate"
    caption = (
        f"The loss is in {unit}, from giving the remaining {verdict.remaining:,} that variant in "
        "place of the truly best one. Chances and losses use "
        f"{verdict.prior or 'this test alone (flat priors)'}{approximate}."
    )
    return Section("The variants", table=Table.of(columns, caption))


def _loss(verdict: Verdict, loss: float) -> str:
    scale = 1 if verdict.observed.is_rate else np.ptp(verdict.observed.means)
    return "0" if loss < _NEGLIGIBLE * scale else amount(loss)
