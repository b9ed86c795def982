"""A plan in words, for the terminal, Python and the page alike."""

import math
from collections.abc import Iterator

from testroll._format import amount, chance, counted, listed, percent, plain
from testroll.planning._plan import NEARLY, Option, Planner
from testroll.planning._sections import Section, Words
from testroll.planning._staged import Simulated

_TINY_GAIN = 0.001  # of the outcome's expected total
_LONG_WEEKS, _SHORTER_WEEKS = 12, 6
_FEW_EVENTS = 5  # expected in each arm of the test
_FEW_EXPERIMENTS = 20
_ROUGH = 0.05  # the normal approximation's relative error in the gain
_NAMES = {"sequential": "In stages", "thirds": "A third", "power": "Usual A/B size"}


def plan_words(planner: Planner, simulated: Simulated | None) -> Words:
    """Without `simulated`, the figures of the test in stages are left for later."""
    option, (size, _, _, arms) = planner.recommended, planner.setting
    headline = (
        f"Test {option.test_size:,} of {size:,} ({percent(option.share)}): {option.per_arm:,} for "
        f"each of {arms} variants. Then give the rest the one that did best."
    )
    sections = [_stages(planner, simulated)]
    if planner.prior:
        sections.append(_comparison(planner, simulated))
    sections.append(Section("What was assumed", list(_assumptions(planner))))
    if planner.history:
        sections.append(Section("What was read from the past tests", planner.history.fit.notes))
    return Words(headline, " ".join(_summary(planner)), list(_cautions(planner)), sections)


def curve_caption(planner: Planner) -> str:
    return (
        f"Regret is what you lose, in {unit_of(planner)}, by not knowing the best variant from the "
        "start. A small test often picks the wrong one, and a large one leaves few people to get "
        f"the winner. Sizes in the shaded band keep {NEARLY:.0%} of the gain."
    )


def _summary(planner: Planner) -> Iterator[str]:
    option, prior, value = planner.recommended, planner.prior, planner.question.value
    if option.weeks is not None:
        yield f"The test takes {_duration(option.weeks)}."
    if prior is None or option.gain is None or option.chance_best is None:
        yield (
            "This size needs no guess at how much the variants differ, so nothing is claimed about "
            "its gain. For a size that fits your case, give the usual rate and a typical lift, or "
            "your past tests."
        )
        return
    more = "more" if planner.setting.sign > 0 else "fewer" if prior.sd is None else "less"
    share = f" ({percent(option.gain / _total(planner))} {more})" if prior.mean else ""
    worth = f", worth about {amount(option.gain * value)}" if value else ""
    yield (
        f"Expect about {amount(option.gain)} {more} {'events' if prior.sd is None else 'in total'} "
        f"than from picking a variant without a test{share}{worth}."
    )
    yield f"The chance of picking the best variant is {chance(option.chance_best)}."
    low, high = _rounded_inward(*planner.nearly_as_good, option.test_size)
    if low < high:
        yield f"Any test size from {low:,} to {high:,} does nearly as well."


def _cautions(planner: Planner) -> Iterator[str]:
    question, option, prior = planner.question, planner.recommended, planner.prior
    if prior and option.gain is not None:
        if (prior.sd is None and option.gain < 1) or option.gain < _TINY_GAIN * _total(planner):
            yield (
                "The gain is tiny. Unless the test costs you next to nothing, just pick a variant, "
                "or try variants that differ more."
            )
        exact = planner.gain_in_whole_events
        if exact is not None and abs(exact - option.gain) > _ROUGH * option.gain:
            yield (
                "These figures are rough, because the variants differ a lot beside the rate or "
                f"events are few. Counted in whole events, the gain is {amount(exact)}."
            )
    if rate := (prior.sd is None and prior.mean) if prior else float(question.rate or 0):
        events = option.per_arm * min(rate, 1 - rate)
        if events < _FEW_EVENTS:
            yield (
                f"Each variant's test will have only about {amount(events, 2)} "
                f"{'events' if rate <= 0.5 else 'units without the event'}, so ties are likely, "
                "and this size and its figures are rough."
            )
    if option.weeks is not None and option.weeks > _LONG_WEEKS:
        yield _too_long(planner, option.weeks)
    if planner.history:
        fit = planner.history.fit
        if unused := [key for key in ("rate", "mean", "sd", "lift") if getattr(question, key)]:
            yield f"The past tests take the place of the {listed(unused)} that you gave."
        if fit.experiments < _FEW_EXPERIMENTS:
            yield (
                f"With only {counted(fit.experiments, 'past test')}, the typical difference is a "
                "rough estimate, and so is the gain. The test in stages does not depend on it."
            )
        if fit.noise_share is None:
            yield (
                "The past tests' sizes are not given, so chance differences count as real ones. "
                "That makes this test too small and its gain too large."
            )
    elif question.lift and not prior:
        yield "The lift is not used, since it needs the usual rate, or a mean and sd, beside it."


def _too_long(planner: Planner, weeks: float) -> str:
    text = f"At this pace the test takes {_duration(weeks)}, and much can change in that time."
    arms, best = planner.setting.arms, planner.recommended.per_arm
    per_arm = _SHORTER_WEEKS * (planner.question.per_week or 0) // arms
    if not (planner.prior and per_arm):
        return f"{text} Check the number that the winner will really reach."
    kept = percent(planner.gain(per_arm) / planner.gain(best))
    return f"{text} A test of {_SHORTER_WEEKS} weeks ({per_arm * arms:,}) keeps {kept} of the gain."


def _stages(planner: Planner, simulated: Simulated | None) -> Section:
    looks = listed([f"{units:,}" for units in planner.staged(None).looks], "; ")
    form = "MEAN/SD/UNITS" if _is_amount(planner) else "SUCCESSES/UNITS"
    results = f"A={form} B={form}" + " ..." * (planner.setting.arms > 2)
    command = f"testroll decide {results} --size {planner.setting.size} --rule sequential"
    command += " --better lower" * (planner.setting.sign < 0)
    paragraphs = [
        f"If results come in quickly, look when each variant has reached {looks}. Each look drops "
        "the variants that clearly trail. The test ends when one is left, or at the last look."
    ]
    if simulated:
        extra = simulated.gain - (planner.recommended.gain or 0)
        verdict = f"about {amount(abs(extra), 2)} {'more' if extra > 0 else 'less'} than"
        if abs(extra) < 3 * simulated.standard_error:
            verdict = "about as much as"
        paragraphs.append(
            f"That tests about {amount(simulated.mean_test_size, 2)} on average, and gains "
            f"{verdict} the single test."
        )
    elif planner.prior:
        paragraphs.append("Its gain is being simulated.")
    return Section("Or test in stages", paragraphs, command=command)


def _comparison(planner: Planner, simulated: Simulated | None) -> Section:
    assert planner.prior
    value, has_weeks = planner.question.value, bool(planner.question.per_week)

    def row(option: Option) -> list[str]:
        most, about = ("up to ", "about ") if option.rule == "sequential" else ("", "")
        cells = [_NAMES.get(option.rule, "Recommended"), f"{most}{option.test_size:,}"]
        cells += [most + _weeks(option.weeks or 0)] * has_weeks
        if option.gain is None or option.regret is None or option.chance_best is None:
            return cells + ["..."] * (4 if value else 3)
        figures = [option.gain, *([option.gain * value] if value else []), option.regret]
        best = chance(option.chance_best)
        return [*cells, *(about + amount(x) for x in figures), about * best[0].isdigit() + best]

    header = ["Plan", "Test size", *["Weeks"] * has_weeks, "Gain", *["Worth"] * bool(value)]
    options = (planner.recommended, planner.staged(simulated), *planner.others)
    needs = ""
    if planner.power_size > planner.setting.size:
        needs = f" It would need {planner.power_size:,}, more than you have."
    caption = (
        f"Gain is over picking a variant without a test, and regret is the shortfall from always "
        f"picking the best, both in {unit_of(planner)}. The usual A/B size detects the typical "
        f"difference with 80% power at the 5% level.{needs}"
    )
    table = [[*header, "Regret", "Picks the best"], *map(row, options)]
    return Section("How the plans compare", (), table, caption)


def _assumptions(planner: Planner) -> Iterator[str]:
    prior, history = planner.prior, planner.history
    if not planner.question.arms:
        usual = ", as is typical of the past tests" if history else ""
        yield f"There are {planner.setting.arms} variants{usual}. Give their number if it differs."
    if prior:
        if prior.sd is None:
            level = f"The rate is about {percent(prior.mean, 3)}"
            gap = f"{plain(100 * prior.gap, 2)} percentage points"
        else:
            level = f"The mean is about {plain(prior.mean)} with an sd of {plain(prior.sd)}"
            gap = plain(prior.gap, 3)
        lift = f", a lift of {percent(prior.gap / abs(prior.mean))}" if prior.mean else ""
        source = f"Going by {counted(history.fit.experiments, 'past test')}: " if history else ""
        yield (
            f"{source}{level[0].lower() if source else level[0]}{level[1:]}, and two variants "
            f"typically differ by {gap}{lift}. About a third of the time, the difference is "
            "larger than that."
        )
        exact = planner.gain_in_whole_events
        check = f"; a more exact calculation gives a gain of {amount(exact)}" if exact else ""
        yield (
            f"The figures are averages over many such tests. They are approximate{check}. The "
            "staged figures are simulated, to about 1%."
        )
    yield (
        f"{planner.question.better.capitalize()} is better, no variant is the favourite, the test "
        "is a random sample, and the differences do not fade after the test."
    )


def unit_of(planner: Planner) -> str:
    return "the outcome's total" if _is_amount(planner) else "events"


def _is_amount(planner: Planner) -> bool:
    return bool(planner.prior.sd if planner.prior else planner.question.sd)


def _total(planner: Planner) -> float:
    return planner.setting.size * abs(planner.prior.mean) if planner.prior else 0.0


def _weeks(weeks: float) -> str:
    return amount(weeks, 2 if weeks < 100 else 3)


def _duration(weeks: float) -> str:
    if weeks >= 2:
        return f"about {_weeks(weeks)} weeks"
    return f"about {counted(round(7 * weeks), 'day')}" if 7 * weeks >= 1 else "less than a day"


def _rounded_inward(low: int, high: int, best: int) -> tuple[int, int]:
    """To two digits, so that the range stays true."""
    low_step, high_step = (10 ** max(len(str(end)) - 2, 0) for end in (low, high))
    rounded_low, rounded_high = math.ceil(low / low_step) * low_step, high // high_step * high_step
    return min(rounded_low, best), max(rounded_high, best)
