"""For each population the answer in words, and the evidence and limits that stand behind it."""

import math

from testroll._format import (
    Table,
    amount,
    counted,
    listed,
    percent,
    plain,
    rounded,
    rounded_inward,
    span,
    with_error,
)
from testroll.results import _comparison
from testroll.results._cells import Cells
from testroll.results._comparison import EQUALLY_GOOD, SAME, Excess, Lead, NoTest, no_test

_UNIT_CHANGING = ("outcome", "log_value")
_MOST_PARTS = 8
_HINDSIGHT = "hindsight: before a test you would not know the arms' true means."


def answer(cells: Cells) -> str:
    sentences = [no_contest(cells) or _advice(cells)]
    if (cells["verdict"] == "disagrees").any():
        sentences.insert(0, "Simulation and exact engine disagree, so do not rely on this.")
    if _your_plan(cells) is None and any(_differs(cells, each) for each in _parts(cells).values()):
        sentences.append(f"The best choice changes with {listed(_part_columns(cells), most=4)}.")
    if (factor := cells.population["error_factor"]) > 1:
        sentences.append(
            "With tails this heavy, regret has no variance: simulated means usually fall short, "
            f"their standard errors are multiplied by {plain(factor, 2)} to allow for that, and "
            "the self-check notices only large faults."
        )
    return " ".join(sentences)


def answers_by_part(cells: Cells) -> dict[str, str]:
    """The answer again for each size or outcome, since regrets at these do not compare."""
    return {name: no_contest(part) or _advice(part) for name, part in _parts(cells).items()}


def no_contest(cells: Cells) -> str | None:
    if cells.has_no_regret():
        text = "The arms are equally good, so every rule's regret is 0, with a test or without."
        return f"{text} Testing and shipping only add their costs." if cells.has_costs else text
    if not cells.grid.candidates:
        return "Only benchmarks were run, so there is no rule to recommend."
    return None


def how_plan_holds_up(groups: list[Cells]) -> Table | None:
    """A row for each case of a plan's stress test, with the verdict as its caption."""
    if (yours := _your_plan(groups[0])) is None:
        return None
    cases: dict[str, Cells] = {}
    for cells in groups:
        if 1 < len(cells) <= _MOST_PARTS:
            parts = zip(cells.names(), cells.numbers, strict=True)
            cases |= {f"{cells.name}, {name}": cells.only([number]) for name, number in parts}
        else:
            cases[cells.name] = cells
    labels = groups[0].grid.short_labels
    rows, beats_no_test, is_beaten = [], [], []
    for name, case in cases.items():
        untested, regrets = no_test(case), case.regrets().mean(axis=0)
        # One who tests has no hindsight, so at a fixed state not testing is picking by lot.
        line = case.setting("random_regret").mean()
        line = untested.regret if untested and not untested.is_hindsight else line
        beats_no_test.append(_comparison.any_beats(case, [yours], line) == "yes")
        rival, gap = _strongest_rival(case, yours)
        is_beaten.append(gap.matters == "yes")
        other = "" if rival is None else f"{amount(regrets[rival])} ({labels[rival]})"
        rows.append([name, amount(regrets[yours]), amount(line), other])
    opening = f"Your plan clearly beats not testing in {_how_many(beats_no_test)}."
    if not any(cells["test_size"][:, yours].any() for cells in groups):
        opening = "Your plan is not to test."
    caption = (
        f"{opening} Another rule does better by enough to matter in {_how_many(is_beaten)}. "
        f"Each figure is a {case.measure} in {case.unit}, so lower is better."
    )
    return Table(["Case", "Your plan", "No test", "Best other rule"], rows, caption)


def _how_many(holds: list[bool]) -> str:
    if all(holds) or not any(holds):
        return "every case" if all(holds) else "no case"
    return f"{sum(holds)} of the {len(holds)} cases"


def _your_plan(cells: Cells) -> int | None:
    rules = cells.grid.candidates
    return next((rule for rule in rules if cells.grid.labels[rule] == _comparison.YOUR_PLAN), None)


def _strongest_rival(cells: Cells, yours: int) -> tuple[int | None, Excess]:
    """The rule that gains most on this one, among those whose gains are clearest."""
    gaps = {
        rule: _comparison.excess(cells, yours, rule)
        for rule in cells.grid.candidates
        if rule != yours
    }
    order = ("no", "undecided", "yes")
    rival = max(gaps, key=lambda k: (order.index(gaps[k].matters), gaps[k].size), default=None)
    return rival, Excess(0, True, "no") if rival is None else gaps[rival]


def _how_plan_did(cells: Cells, yours: int) -> str:
    untested, regret = no_test(cells, [yours]), max(cells.regrets()[:, yours].mean(), 0)
    rival, gap = _strongest_rival(cells, yours)
    opening = "Your plan can be bettered." if gap.matters == "yes" else "Your plan holds up."
    line = untested.regret if untested and untested.is_advised else math.inf
    if regret - line > _comparison.negligible(cells, line):
        opening = "Your plan does worse than not testing."
    others = "No other rule tried does better."
    if rival is not None and gap.matters == "undecided":
        others = f"Only more episodes can tell whether {cells.named(rival)} does better."
    elif rival is not None and gap.size > SAME * regret:
        others = f"The rule {cells.named(rival)} would gain {_size_of(gap)} {cells.unit} on it"
        others += ", which is too little to matter." if gap.matters == "no" else "."
    is_exact = not math.isnan(cells.exact[:, yours].mean())
    sentences = [opening, _direction(cells), _gain(cells, regret, is_exact, untested), others]
    return " ".join(filter(None, sentences + _safer(cells, yours)))


def _advice(cells: Cells) -> str:
    if (yours := _your_plan(cells)) is not None:
        return _how_plan_did(cells, yours)
    lead, untested = _comparison.lowest_mean(cells), no_test(cells)
    if untested and untested.is_advised:
        sentences = [_do_not_test(cells, lead, untested), _better_size(cells, untested.regret)]
    else:
        sentences = [
            _action(cells, lead.winner),
            _awaited(cells, lead.winner),
            _direction(cells),
            _gain(cells, lead.score, lead.is_exact, untested),
            *_other_rules(cells, lead),
            *_safer(cells, lead.winner),
            _other_sizes(cells, lead),
        ]
    return " ".join(filter(None, sentences))


def _do_not_test(cells: Cells, lead: Lead, untested: NoTest) -> str:
    action = f"give everyone {_arm(untested)}" if untested.treatment else "keep control"
    text = (
        f"Do not test: {action}. {_on_average(cells, 'that')} loses "
        f"{amount(untested.regret)} {cells.unit} against perfect knowledge"
    )
    if not cells["test_size"][:, lead.winner].any() and lead.score <= untested.regret * (1 + SAME):
        return f"{text}. It is what {cells.named(lead.winner)} does, and no test tried does better."
    text += (
        f", and the best rule tried, {cells.named(lead.winner)}, loses "
        f"{_about(lead.is_exact)}{amount(lead.score)}."
    )
    if lead.score < untested.regret:
        text += f" Regrets within {percent(EQUALLY_GOOD)} count as equal."
    return text


def _action(cells: Cells, rule: int) -> str:
    name, sizes = cells.named(rule), cells["test_size"][:, rule]
    is_one_state = cells.is_fixed and len(cells) == 1
    opening = "If these are the true means, test" if is_one_state else "Test"
    if not sizes.any():
        shipped = cells.best_known("switch_rate")[:, rule].mean()
        arm = {0: "keeps control", 1: "ships a treatment"}.get(shipped, "picks an arm by lot")
        text = f"{opening} no units, following {name}, which {arm}."
        untested = no_test(cells)
        is_hindsight = untested and untested.beaten == "yes" and untested.is_hindsight
        return f"{text} That is {_HINDSIGHT}" if is_hindsight else text
    if "size" in cells.varying or sizes.min() < sizes.max():
        in_stages = "in stages, at most " if cells.is_staged()[rule] else ""
        return f"Follow {name}, which tests {in_stages}{span(sizes)} units."
    tested, size = int(sizes[0]), cells.setting("size")[0]
    if cells.is_staged()[rule]:
        mean = cells.best_known("test_size_mean")[:, rule].mean()
        return (
            f"{opening} in stages (rule {name}): {mean:,.0f} of {size:,} units on average, "
            f"and {tested:,} at most."
        )
    details, controls = [percent(tested / size)], cells["control_test_size"][:, rule]
    if (controls == controls[0]).all():
        is_even = (controls * cells.setting("arms") == tested).all()
        details.append(f"{controls[0]:,.0f} {'an arm' if is_even else 'on control'}")
    return f"{opening} {tested:,} of {size:,} units ({', '.join(details)}), following {name}."


def _awaited(cells: Cells, rule: int) -> str:
    """Test sizes count only the units whose outcomes a look uses."""
    delay = cells.population["longest_delay"]
    if not delay or not cells["test_size"][:, rule].any():
        return ""
    return f"Up to {delay:,} more units join the split while outcomes are awaited."


def _direction(cells: Cells) -> str:
    """Without it, a gain of "fewer events" reads as a loss."""
    return f"Here fewer {cells.unit} are better." if _comparatives(cells)[0] == "fewer" else ""


def _gain(cells: Cells, regret: float, is_exact: bool, untested: NoTest | None) -> str:
    expect = f"{_on_average(cells, 'expect')} {_about(is_exact)}"
    more, fewer = _comparatives(cells)
    perfect = "than with perfect knowledge"
    shortfall = f"{expect}{amount(regret)} {fewer} {cells.unit} {perfect}."
    if untested is None:
        return f"{shortfall} This run has no value for keeping control, which could be better."
    action = f"giving everyone {_arm(untested)}" if untested.treatment else "keeping control"
    if untested.beaten == "yes" and untested.regret > regret:
        return (
            f"{expect}{amount(untested.regret - regret)} {more} {cells.unit} than by "
            f"{action}, and {amount(regret)} {fewer} {perfect}."
        )
    loses = f"loses {amount(untested.regret) if untested.regret else 'nothing'}"
    if untested.is_advised:
        return f"{shortfall} {action[0].upper()}{action[1:]} {loses}."
    if untested.beaten == "no":
        subject = "No rule beats" if _your_plan(cells) is None else "It does not beat"
        return f"{shortfall} {subject} {action}, which {loses} here, but that is {_HINDSIGHT}"
    return f"{shortfall} Only more episodes can tell whether that beats {action}, which {loses}."


def _other_rules(cells: Cells, lead: Lead) -> list[str]:
    sentences = []
    if equals := lead.equally_good:
        names = cells.named(*equals)
        subject = f"The rule {names} does" if len(equals) == 1 else f"The rules {names} do"
        sentences.append(f"{subject} as well, to within {percent(EQUALLY_GOOD)}.")
    others = [rule for rule in cells.grid.candidates if rule not in (lead.winner, *equals)]
    gaps = {rule: _comparison.excess(cells, rule, lead.winner) for rule in others}
    if slight := [rule for rule in others if gaps[rule].matters == "no"]:
        largest = max(gaps[rule] for rule in slight)
        sentences.append(
            f"Its lead over {cells.named(*slight)} is too small to matter: "
            f"{'up to ' if slight[1:] else ''}{_size_of(largest)} {cells.unit}."
        )
    if undecided := [rule for rule in lead.undecided if rule not in slight]:
        sentences.append(f"Only more episodes can tell it from {cells.named(*undecided)}.")
    return sentences


def _safer(cells: Cells, rule: int) -> list[str]:
    if len(cells) == 1:
        return []
    if (worst := _comparison.lowest_worst(cells)).may_be(rule):
        return []
    return [f"In the worst case, {cells.named(worst.winner)} is safer."]


def _size_of(gap: Excess) -> str:
    return _about(gap.is_exact) + amount(max(gap.size, 0), 2)


def _other_sizes(cells: Cells, lead: Lead) -> str:
    if not lead.is_exact:  # the curve must then win by more than Monte Carlo error
        return _better_size(cells, lead.score - 3 * lead.errors[lead.winner])
    if better := _better_size(cells, lead.score):
        return better
    if not (ends := _comparison.nearly_as_good(cells, lead)):
        return ""
    low, high = rounded_inward(*ends)
    if not low <= cells["test_size"][0, lead.winner] <= high or low == high:
        return ""
    return (
        f"Any test of {low:,} to {high:,} units does nearly as well: its shortfall from perfect "
        f"knowledge is at most {percent(_comparison.NEARLY_AS_GOOD)} larger."
    )


def _better_size(cells: Cells, regret: float) -> str:
    if not (found := _comparison.better_size(cells, regret)):
        return ""
    return (
        f"A size that no rule chose is better: about {amount(found[0], 2)} units, split evenly "
        f"with the best mean rolled out, would lose only {amount(found[1])}."
    )


def _part_columns(cells: Cells) -> list[str]:
    return [name for name in cells.varying if name in ("size", *_UNIT_CHANGING)]


def _parts(cells: Cells) -> dict[str, Cells]:
    """All of them if they are few, and otherwise an even spread from the first to the last."""
    columns = _part_columns(cells)
    parts = list(cells.split(columns).items()) if columns else []
    if len(parts) > _MOST_PARTS:
        step = (len(parts) - 1) / (_MOST_PARTS - 1)
        parts = [parts[round(place * step)] for place in range(_MOST_PARTS)]
    return dict(parts)


def _differs(cells: Cells, part: Cells) -> bool:
    """Whether the advice for all the cells is wrong for this part of them."""
    if no_contest(part):
        return False
    skip_all, skip_part = (bool(each and each.is_advised) for each in map(no_test, (cells, part)))
    if skip_all or skip_part:
        return skip_all != skip_part
    return not _comparison.lowest_mean(part).may_be(_comparison.lowest_mean(cells).winner)


def _comparatives(cells: Cells) -> tuple[str, str]:
    """For a better result, and for a worse one."""
    if "better" in cells.population["swept"]:
        return "more favourable", "fewer favourable"
    return ("more", "fewer") if cells.population["better"] == "higher" else ("fewer", "more")


def _on_average(cells: Cells, word: str) -> str:
    """The word as it opens a sentence of figures, after what they are taken over and net of."""
    words = [f"on average over {len(cells):,} cells"] if len(cells) > 1 else []
    words += ["after costs", word] if cells.has_costs else [word]
    return ", ".join(words).capitalize()


def _arm(untested: NoTest) -> str:
    return "the treatment" if untested.treatment == "treatment" else str(untested.treatment)


def _about(is_exact: bool) -> str:
    return "" if is_exact else "about "


def findings(cells: Cells) -> list[str]:
    if no_contest(cells):
        return [] if cells.has_no_regret() else _benchmarks(cells, None)
    mean = _comparison.lowest_mean(cells)
    found = [_evidence(cells, mean, f"mean {cells.measure}")]
    if len(cells) > 1:
        found.append(_evidence(cells, _comparison.lowest_worst(cells), "worst case"))
    return [*found, *_benchmarks(cells, mean.winner), *_scope(cells)]


def _evidence(cells: Cells, lead: Lead, score: str) -> str:
    names, value = cells.named(*lead.best), _value(cells, lead)
    if not lead.rivals:
        if len(lead.best) == 1:
            return f"The only rule to choose from is {names}, and its {score} is {value}."
        return f"The rules {names} play the same design, and their {score} is {value}."
    has = "has" if len(lead.best) == 1 else "play the same design and share"
    rival = lead.rivals[0]
    margin = f"{with_error(rival.margin, rival.error)} below" if rival.margin else "level with"
    return (
        f"In the simulation, {names} {has} the lowest {score} ({value}), {margin} "
        f"{cells.named(rival.rule)}. {_strength(cells, lead)}{_by_exact(cells, lead)}"
    )


def _value(cells: Cells, lead: Lead) -> str:
    """With the exact value where the standard error hides it: a rare error may not have come up."""
    score, error, exact = (each[lead.best[0]] for each in (lead.scores, lead.errors, lead.exact))
    text = f"{with_error(score, error)} {cells.unit}"
    if math.isnan(exact) or abs(score - exact) <= 3 * error + SAME * exact:
        return text
    return f"{text} simulated, {plain(exact)} exact"


def _strength(cells: Cells, lead: Lead) -> str:
    if not lead.can_judge:
        return "There are too few episodes to judge Monte Carlo error."
    if close := [rival.rule for rival in lead.rivals if not rival.is_beaten]:
        return f"Its lead over {cells.named(*close)} is within Monte Carlo error."
    return "Its lead is larger than Monte Carlo error."


def _by_exact(cells: Cells, lead: Lead) -> str:
    if lead.is_overturned:
        least, other = lead.exact[[lead.winner, lead.best[0]]]
        return (
            f" The exact values put {cells.named(*lead.exact_best)} first "
            f"({rounded(least, other - least)} against {rounded(other, other - least)}), and the "
            "answer goes by them."
        )
    if level := [rule for rule in lead.exact_best if rule not in lead.best]:
        return f" By the exact values it ties with {cells.named(*level)}."
    return " The exact values confirm it." if lead.exact_best else ""


def _benchmarks(cells: Cells, winner: int | None) -> list[str]:
    means, errors = cells.mean(), cells.mean_error()
    found = []
    for rule in cells.grid.benchmarks:
        text = (
            f"The benchmark {cells.named(rule)}, which is not a test-and-roll design that you can "
            f"choose, has "
        )
        if math.isnan(means[rule]):
            regret = amount(cells["regret_mean"][:, rule].mean())
            found.append(
                f"{text}no test or rollout to price. Before costs it loses about {regret}."
            )
            continue
        text += f"a mean {cells.measure} of {with_error(means[rule], errors[rule])} {cells.unit}"
        if winner is not None:
            gap = means[rule] - means[winner]
            margin = with_error(abs(gap), _comparison.mean_gap_error(cells, rule, winner))
            side = f"{margin} {'above' if gap > 0 else 'below'}" if gap else "the same as"
            text += f", {side} {cells.named(winner)}"
        found.append(f"{text}.")
    return found


def _scope(cells: Cells) -> list[str]:
    """What the answer does not say."""
    if len(cells) == 1:
        if not cells.is_fixed:
            return ["This is an average over the states drawn, and holds if yours are like them."]
        return [
            "At other gaps between the arms another rule can win. Run several states to see which "
            "rule holds up."
        ]
    found = [
        f"The mean weights the {counted(len(cells), 'cell')} equally. The worst case is the "
        "highest expected regret among them: a state not tried can be worse."
    ]
    if "size" in cells.varying:
        found.append("Regret tends to grow with size, so the largest sizes dominate both.")
    if set(cells.varying) & set(_UNIT_CHANGING):
        found.append("Both mix different outcomes, whose units may differ. Read each by itself.")
    return found
