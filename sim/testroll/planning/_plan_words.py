"""A plan in words, for the terminal, Python and the page alike."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from testroll._errors import is_warning, spelled
from testroll._format import (
    Section,
    Table,
    Words,
    amount,
    chance,
    counted,
    listed,
    percent,
    plain,
    rounded_inward,
)
from testroll.planning._plan import NEARLY, Planner

ASSUMED = "What was assumed"
_TINY_GAIN = 0.001  # of the outcome's expected total
_LONG_WEEKS, _SHORTER_WEEKS = 12, 6
_FEW_EVENTS = 5  # expected in each arm of the test
_FEW_EXPERIMENTS = 100
_ROUGH = 0.05  # a relative error in the gain that is worth a caution
_WIDE = 0.4  # a typical lift at which rates are no longer nearly normal
_CLEARLY = 3  # standard errors
# A second look is worth a sentence if it saves this share of the regret, and adds this to the gain.
_OF_REGRET, _OF_GAIN = 0.05, 0.01
_MOST_LOOKS_LISTED = 5
_NAMES = {"thirds": "A third", "power": "Usual A/B size", "today": "Today"}


class Steps(NamedTuple):
    """What the reader types or clicks, where they are."""

    two_looks: str = ""  # to make two looks the plan
    decide: str = ""  # once there are results
    save: str = ""  # a sentence, if deciding needs a step now


def plan_words(planner: Planner, steps: Steps | None = None) -> Words:
    steps, option, sections = steps or Steps(), planner.recommended, []
    notes = planner.history.notes if planner.history else ()
    if offer := _two_looks_offer(planner):
        title = "If results come in quickly, test in two waves"
        sections.append(Section(title, [offer], command=steps.two_looks))
    if planner.prior:
        sections.append(_comparison(planner, has_two_looks=bool(offer)))
    sections.append(Section(ASSUMED, _assumptions(planner)))
    if read := [note for note in notes if not is_warning(note)]:
        sections.append(Section("What was read from the past tests", read))
    if steps.decide and option.looks:
        when = "At each look" if len(option.looks) > 1 else "When the results are in"
        title = f"{steps.save} {when}, fill in the totals".strip()
        sections.append(Section(title, command=steps.decide))
    return Words(
        headline=_headline(planner),
        summary=" ".join(_summary(planner)),
        cautions=list(_cautions(planner)),
        sections=sections,
        warnings=list(filter(is_warning, notes)),
    )


def curve_caption(planner: Planner) -> str:
    costs = ", with the costs" if planner.setting.costs else ""
    caption = (
        f"Regret is what you lose, in {_unit(planner)}, by not knowing the best variant from the "
        f"start{costs}. A small test often picks the wrong one, and a large one leaves few people "
        "to get the winner."
    )
    if planner.nearly_as_good:
        return f"{caption} Sizes in the shaded band keep {NEARLY:.0%} of the gain."
    return f"{caption} The line is for tests with one look."


def _headline(planner: Planner) -> str:
    option, size, arms = planner.recommended, planner.setting.size, planner.setting.arms
    if option.untested == "control":
        return "Do not test: keep control."
    if option.untested:
        return f"Do not test: roll out {'the' if arms == 2 else 'any'} new variant."
    share = f"{option.test_size:,} of {size:,} ({percent(option.share)})"
    if len(option.looks) > 1:
        looks = [f"{units:,}" for units in option.looks]
        when = listed(looks, "; ")
        if len(looks) > _MOST_LOOKS_LISTED:
            when = f"{looks[0]}, then {looks[1]}, and so on up to {looks[-1]}"
        return (
            f"Test up to {share} in {len(option.looks)} waves. Look when each of the {arms} "
            f"variants has reached {when}."
        )
    return f"Test {share}: {option.per_arm:,} for each of {arms} variants. {_then(planner)}"


def _then(planner: Planner) -> str:
    """A single look's boundary, as the lead that it comes to at the planned size."""
    option, prior = planner.recommended, planner.prior
    z = option.upper[-1] or 0
    if not prior or abs(z) < 0.005:
        return "Then give the rest the one that did best."
    gap = abs(z) * prior.noise_sd(planner.setting.seen) * math.sqrt(2 / option.per_arm)
    margin = percent(gap / abs(float(prior.mean))) if prior.typical_lift else amount(gap, 2)
    new = "the new variant" if planner.setting.arms == 2 else "the best new variant"
    if z > 0:
        return f"Then keep control, unless {new} beats it by about {margin} or more."
    return f"Then roll out {new}, unless control beats it by about {margin} or more."


def _summary(planner: Planner) -> Iterator[str]:
    option, history = planner.recommended, planner.history
    if option.weeks and len(option.looks) == 1:
        yield f"The test takes {_duration(option.weeks)}."
    if option.net_gain is None or option.chance_best is None:
        yield "This size needs no guess at how much the variants differ, so no gain is claimed."
        lift, guess, past = spelled("lift"), spelled("rate", "lift"), spelled("history")
        if history:
            yield f"{history.table().caption} To plan on a guess, give {lift}."
        else:
            yield f"For a size that fits your case, give {guess}, or {past}."
        return
    if not option.looks:
        yield _why_no_test(planner)
    else:
        yield _gain(planner, option.net_gain)
        yield f"The chance of picking the best variant is {chance(option.chance_best)}."
    if len(option.looks) > 1:
        average, per_week = option.test_size_mean or 0, planner.question.per_week
        takes = f" and takes {_duration(average / per_week)}" if per_week else ""
        yield f"Looks drop weak variants, so the average test uses {amount(average, 2)}{takes}."
    elif band := planner.nearly_as_good:
        low, high = rounded_inward(*band)
        low, high = min(low, option.test_size), max(high, option.test_size)
        if low < high:
            yield f"Any test size from {low:,} to {high:,} keeps {NEARLY:.0%} of the gain."
    for today in (each for each in planner.others if each.rule == "today"):
        extra = option.net_gain - (today.net_gain or 0)
        if abs(extra) <= max(_CLEARLY * planner.noise(option, today), 0.005 * option.net_gain):
            yield "Today's rule does about as well."
        elif extra > 0:
            yield f"Changing from today's rule gains about {_with_worth(planner, extra)}."
        else:
            yield f"Today's rule does better still, by about {_with_worth(planner, -extra)}."


def _why_no_test(planner: Planner) -> str:
    costs, prior = planner.setting.costs, planner.prior
    reasons = []
    if prior and prior.average:
        better = prior.average * planner.setting.sign > 0
        if better == planner.ships_untested:
            reasons.append(f"new variants usually do {'better' if better else 'worse'}")
    if costs.test or costs.per_unit or (costs.switch and not planner.ships_untested):
        reasons.append("the variants differ too little to repay the costs")
    because = f", because {listed(reasons)}" if reasons else ""
    test = "A test"
    if every := planner.question.every:
        test += f" with looks {every:,} units apart"
    elif not planner.question.looks and planner.two_looks and planner.two_looks.looks:
        test += " with one look"
    return f"{test} would lose more than it gains{because}."


def _gain(planner: Planner, gain: float) -> str:
    prior, history, value = planner.prior, planner.source, planner.question.value
    assert prior
    more = "more" if planner.setting.sign > 0 else "less" if prior.sd else "fewer"
    share = f" ({percent(gain / _total(planner))} {more})" if prior.typical_lift else ""
    worth = f", worth about {amount(gain * float(value))}" if value else ""
    text = (
        f"{'After costs, expect' if planner.setting.costs else 'Expect'} about {amount(gain)} "
        f"{more} {_noun(planner)} than from {_instead(planner)}{share}{worth}."
    )
    if history and history.experiments < _FEW_EXPERIMENTS:
        low, high = (amount(end, 2) for end in planner.gain_range(history, prior))
        tests = counted(history.experiments, "past test")
        return f"{text} Going by {tests}, it could well be anywhere from {low} to {high}."
    return text


def _instead(planner: Planner) -> str:
    if not planner.has_control:
        return "picking a variant without a test"
    return "switching without a test" if planner.ships_untested else "keeping control"


def _with_worth(planner: Planner, gain: float) -> str:
    value = planner.question.value
    worth = f", worth {amount(gain * float(value), 2)}" if value else ""
    return f"{amount(gain, 2)} {_noun(planner)}{worth}"


def _two_looks_offer(planner: Planner) -> str:
    """Empty unless a second look gains enough to be worth its trouble."""
    one = planner.recommended
    if planner.question.looks or planner.question.every or not (two := planner.two_looks):
        return ""
    extra = (two.net_gain or 0) - (one.net_gain or 0)
    least = max(
        _OF_REGRET * ((one.regret or 0) + (one.cost or 0)),
        _OF_GAIN * (one.net_gain or 0),
        _CLEARLY * planner.noise(one, two),
        1 if planner.is_rate else 0,
    )
    if len(two.looks) < 2 or extra <= least:
        return ""
    first, second = two.looks
    return (
        f"Look at {first:,} for each variant, and go on to {second:,} only with those still in "
        f"doubt. That adds about {_with_worth(planner, extra)} to the gain."
    )


def _cautions(planner: Planner) -> Iterator[str]:
    question, option, prior = planner.question, planner.recommended, planner.prior
    gain, costs = option.net_gain or 0, planner.setting.costs
    if prior and option.looks:
        is_tiny = gain < max(_TINY_GAIN * _total(planner), 1 if planner.is_rate else 0)
        if is_tiny and not (costs.test or costs.per_unit):
            yield (
                "The gain is tiny. Unless the test costs you next to nothing, skip it, or try "
                "variants that differ more."
            )
        if (noise := 2 * planner.noise(option)) > _ROUGH * gain:
            yield f"The gain is simulated, and may be off by {amount(noise, 2)}."
    rate = planner.level.get("mean", 0) if planner.is_rate else 0
    rarer, seen = min(rate, 1 - rate), rate * planner.setting.seen
    if 0 < (events := option.per_arm * min(seen, 1 - seen)) < _FEW_EVENTS:
        yield (
            f"Each variant's test will have only about {amount(events, 2)} "
            f"{'events' if rate <= 0.5 else 'units without the event'}, so ties are likely, "
            "and this size and its figures are rough."
        )
    if prior and 0 < _WIDE * rarer < planner.typical_gap:
        yield "These figures are rough, because the variants differ a lot beside the rate."
    if len(option.looks) == 1 and (option.weeks or 0) > _LONG_WEEKS:
        yield _too_long(planner, option.weeks or 0)
    if planner.source and question.lift:
        yield f"The past tests take the place of {spelled('lift')}."
    history, given = planner.source, question.average_lift
    if given is not None and history and history.has_control and prior and prior.mean:
        low, _, high = history.average_effect.times(prior.unit_sd / abs(float(prior.mean)))
        if not low <= given <= high:
            yield (
                f"{spelled('average_lift')} is outside what the past tests suggest, which is "
                f"{percent(low)} to {percent(high)}. The plan goes by yours."
            )
    unused = [key for key in ("lift", "today") if getattr(question, key)] + question.for_optimal
    if unused and not prior:
        level = f"{spelled('rate')}, or {spelled('mean', 'sd')}"
        needs = level if question.lift else spelled("lift")
        yield f"Without {needs}, the plan cannot use {listed([spelled(key) for key in unused])}."


def _too_long(planner: Planner, weeks: float) -> str:
    text = f"At this pace the test takes {_duration(weeks)}, and much can change in that time."
    arms, best = planner.setting.arms, planner.recommended.per_arm
    per_arm = _SHORTER_WEEKS * (planner.question.per_week or 0) // arms
    if not (planner.prior and per_arm and (gain := planner.one_look_gain(per_arm)) > 0):
        return f"{text} Check the number that the winner will really reach."
    kept = percent(gain / planner.one_look_gain(best))
    return f"{text} A test of {_SHORTER_WEEKS} weeks ({per_arm * arms:,}) keeps {kept} of the gain."


def _comparison(planner: Planner, *, has_two_looks: bool) -> Section:
    question, options = planner.question, {"Recommended": planner.recommended}
    if has_two_looks and planner.two_looks:
        options["Two waves"] = planner.two_looks
    options |= {_NAMES[option.rule]: option for option in planner.others}
    columns = defaultdict(list, {"Plan": list(options)})
    for option in options.values():
        most, gain = "up to " if len(option.looks) > 1 else "", option.net_gain or 0
        columns["Test size"].append(f"{most}{option.test_size:,}")
        if option.weeks is not None:
            columns["Weeks"].append(most + plain(option.weeks, 2))
        columns["Gain"].append(amount(gain))
        if question.value:
            columns["Worth"].append(amount(gain * float(question.value)))
        columns["Regret"].append(amount(option.regret or 0))
        columns["Picks the best"].append(chance(option.chance_best or 0))
    after_costs = ", after costs" if planner.setting.costs else ""
    needs = ""
    if planner.power_size > planner.setting.size:
        needs = f", and needs {planner.power_size:,}, more than you have"
    caption = (
        f"Gain is over {_instead(planner)}{after_costs}, and "
        f"regret is the shortfall from always picking the best, both in {_unit(planner)}. The "
        f"usual A/B size has 80% power at the 5% level{needs}."
    )
    return Section("How the plans compare", table=Table.of(columns, caption))


def _assumptions(planner: Planner) -> list[str]:
    question, history, setting = planner.question, planner.history, planner.setting
    said = []
    if not question.arms:
        usual = ", as is typical of the past tests" if history else ""
        if history and history.usual_arms > setting.arms:
            usual = f", the most a plan takes; the past tests typically have {history.usual_arms}"
        said.append(f"There are {setting.arms} variants{usual}. If not, give {spelled('arms')}.")
    if planner.prior:
        said.append(_prior_in_words(planner))
    said += [f"This plan {note}" for note in planner.notes]
    prices = {"any test": question.test_cost, "each unit tested": question.unit_cost}
    prices["switching"] = question.switch_cost
    if planner.prior and setting.costs:
        costs = [f"{what} costs {plain(float(x))}" for what, x in prices.items() if x]
        unit = "money" if question.value else _unit(planner)
        said.append(f"In {unit}, {listed(costs)}.")
    facts = [f"{question.better.capitalize()} is better"]
    is_favoured = planner.prior and planner.has_control
    facts.append("the first variant is control" if is_favoured else "no variant is the favourite")
    if planner.prior and setting.delay:
        facts.append(f"results are known {setting.delay:,} units late")
    if planner.prior and setting.seen < 1:
        facts.append(f"{percent(setting.seen, 3)} of the outcome is seen in time")
    facts += ["the test is a random sample", "and differences do not fade after it."]
    return [*said, ", ".join(facts)]


def _prior_in_words(planner: Planner) -> str:
    prior, history = planner.prior, planner.source
    assert prior
    mean = float(prior.mean)

    def sized(gap: float) -> str:
        return percent(gap / abs(mean)) if prior.typical_lift else plain(gap, 3)

    level = f"rate is about {percent(mean, 3)}"
    if prior.sd:
        level = f"mean is about {plain(mean)} with an sd of {plain(prior.unit_sd)}"
    gap = sized(planner.typical_gap)
    apart = f"two variants typically differ by {'a lift of ' if prior.typical_lift else ''}{gap}"
    if prior.average:
        average = f"{sized(abs(prior.average))} {'above' if prior.average > 0 else 'below'}"
        apart = f"new variants average {average} control, give or take {gap}"
    if history:
        apart += f", going by {counted(history.experiments, 'past test')}"
        if planner.question.average_lift:
            apart += f" for the spread and by {spelled('average_lift')} for the average"
    return f"The {level}, and {apart}. The figures are averages over many such tests."


def _noun(planner: Planner) -> str:
    return "events" if planner.is_rate else "in total"


def _unit(planner: Planner) -> str:
    return "events" if planner.is_rate else "the outcome's total"


def _total(planner: Planner) -> float:
    return planner.setting.size * abs(float(planner.prior.mean)) if planner.prior else 0.0


def _duration(weeks: float) -> str:
    if weeks >= 2:
        return f"about {plain(weeks, 2)} weeks"
    return f"about {counted(round(7 * weeks), 'day')}" if 7 * weeks >= 1 else "less than a day"
