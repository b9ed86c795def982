"""For each population the answer in words, and the evidence and limits that stand behind it."""

import math
from collections.abc import Iterator

from testroll._format import Table, amount, listed, percent, plain, rounded, span, with_error
from testroll.results import _comparison
from testroll.results._cells import Cells, spread_evenly
from testroll.results._comparison import EQUALLY_GOOD, SAME, Excess, Lead, NoTest, no_test

_UNIT_CHANGING = ("outcome", "log_value")
_MOST_PARTS = 8
_HINDSIGHT = "hindsight: before a test you would not know the arms' true means."


def answer(cells: Cells) -> str:
    sentences = list(_advice(cells))
    if (cells["verdict"] == "disagrees").any():
        sentences.insert(0, "Simulation and exact engine disagree, so do not rely on this.")
    if _changes_by_part(cells):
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
    return {name: " ".join(_advice(part)) for name, part in _parts(cells).items()}


def _advice(cells: Cells) -> Iterator[str]:
    if cells.has_no_regret():
        yield "The arms are equally good, so every rule's regret is 0, with a test or without."
        if cells.has_costs:
            yield "Testing and shipping only add their costs."
    elif not cells.grid.candidates:
        yield "Only benchmarks were run, so there is no rule to recommend."
    elif (yours := cells.grid.your_plan) is not None:
        yield from _how_plan_did(cells, yours)
    elif (untested := no_test(cells)) and untested.is_advised:
        yield from _do_not_test(cells, Lead(cells), untested)
    else:
        yield from _do_test(cells, Lead(cells), untested)


def how_plan_holds_up(groups: list[Cells]) -> Table | None:
    """A row for each case of a plan's stress test, with the verdict as its caption."""
    if (yours := groups[0].grid.your_plan) is None:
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
        gap = _strongest_rival(case, yours)
        is_beaten.append(gap is not None and gap.matters == "yes")
        other = f"{amount(regrets[gap.over])} ({labels[gap.over]})" if gap else ""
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


def _strongest_rival(cells: Cells, yours: int) -> Excess | None:
    """Over the rule that gains most on this one, among those whose gains are clearest."""
    gaps = [_comparison.excess(cells, yours, k) for k in cells.grid.candidates if k != yours]
    order = ("no", "undecided", "yes")
    return max(gaps, key=lambda gap: (order.index(gap.matters), gap.size), default=None)


def _how_plan_did(cells: Cells, yours: int) -> Iterator[str]:
    untested, regret = no_test(cells, [yours]), max(cells.regrets()[:, yours].mean(), 0)
    gap = _strongest_rival(cells, yours)
    line = untested.regret if untested and untested.is_advised else math.inf
    if regret - line > _comparison.negligible(cells, line):
        yield "Your plan does worse than not testing."
    else:
        yield (
            "Your plan can be bettered." if gap and gap.matters == "yes" else "Your plan holds up."
        )
    yield from _gain(cells, regret, not math.isnan(cells.exact[:, yours].mean()), untested)
    if gap and gap.matters == "undecided":
        yield f"Only more episodes can tell whether {cells.named(gap.over)} does better."
    elif gap and gap.size > SAME * regret:
        text = f"The rule {cells.named(gap.over)} would gain {_size_of(gap)} {cells.unit} on it"
        yield f"{text}, which is too little to matter." if gap.matters == "no" else f"{text}."
    else:
        yield "No other rule tried does better."
    yield from _safer(cells, yours)


def _do_not_test(cells: Cells, lead: Lead, untested: NoTest) -> Iterator[str]:
    action = f"give everyone {_arm(untested)}" if untested.treatment else "keep control"
    yield f"Do not test: {action}."
    loses = f"{_on_average(cells, 'that')} loses {amount(untested.regret)} {cells.unit}"
    best, score = cells.named(lead.winner), _about(lead.is_exact) + amount(lead.score)
    if not cells["test_size"][:, lead.winner].any() and lead.score <= untested.regret * (1 + SAME):
        yield f"{loses} against perfect knowledge."
        yield f"It is what {best} does, and no test tried does better."
    else:
        yield f"{loses} against perfect knowledge, and the best rule tried, {best}, loses {score}."
        if lead.score < untested.regret:
            yield f"Regrets within {percent(EQUALLY_GOOD)} count as equal."
    yield from _other_sizes(cells, untested.regret)


def _do_test(cells: Cells, lead: Lead, untested: NoTest | None) -> Iterator[str]:
    yield _action(cells, lead.winner)
    # Test sizes count only the units whose outcomes a look uses.
    if (delay := cells.population["longest_delay"]) and cells["test_size"][:, lead.winner].any():
        yield f"Up to {delay:,} more units join the split while outcomes are awaited."
    yield from _gain(cells, lead.score, lead.is_exact, untested)
    yield from _other_rules(cells, lead)
    yield from _safer(cells, lead.winner)
    if lead.is_exact:
        yield from _other_sizes(cells, lead.score, lead.winner)
    else:  # the curve must then win by more than Monte Carlo error
        yield from _other_sizes(cells, lead.score - 3 * lead.errors[lead.winner])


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


def _gain(cells: Cells, regret: float, is_exact: bool, untested: NoTest | None) -> Iterator[str]:
    more, fewer = "more", "fewer"
    if "better" in cells.population["swept"]:
        more, fewer = "more favourable", "fewer favourable"
    elif cells.population["better"] == "lower":
        more, fewer = fewer, more
        yield f"Here fewer {cells.unit} are better."  # or a gain would read as a loss
    expect = f"{_on_average(cells, 'expect')} {_about(is_exact)}"
    shortfall = f"{expect}{amount(regret)} {fewer} {cells.unit} than with perfect knowledge."
    if untested is None:
        yield f"{shortfall} This run has no value for keeping control, which could be better."
        return
    action = f"giving everyone {_arm(untested)}" if untested.treatment else "keeping control"
    loses = f"loses {amount(untested.regret) if untested.regret else 'nothing'}"
    if untested.beaten == "yes" and untested.regret > regret:
        gain = f"{amount(untested.regret - regret)} {more} {cells.unit} than by {action}"
        yield f"{expect}{gain}, and {amount(regret)} {fewer} than with perfect knowledge."
    elif untested.is_advised:
        yield f"{shortfall} {action[0].upper()}{action[1:]} {loses}."
    elif untested.beaten == "no":
        subject = "No rule beats" if cells.grid.your_plan is None else "It does not beat"
        yield f"{shortfall} {subject} {action}, which {loses} here, but that is {_HINDSIGHT}"
    else:
        yield f"{shortfall} Only more episodes can tell whether that beats {action}, which {loses}."


def _other_rules(cells: Cells, lead: Lead) -> Iterator[str]:
    if equals := lead.equally_good:
        names = cells.named(*equals)
        subject = f"The rule {names} does" if len(equals) == 1 else f"The rules {names} do"
        yield f"{subject} as well, to within {percent(EQUALLY_GOOD)}."
    others = [rule for rule in cells.grid.candidates if rule not in (lead.winner, *equals)]
    gaps = {rule: _comparison.excess(cells, rule, lead.winner) for rule in others}
    if slight := [rule for rule in others if gaps[rule].matters == "no"]:
        size = ("up to " if slight[1:] else "") + _size_of(max(gaps[rule] for rule in slight))
        yield f"Its lead over {cells.named(*slight)} is too small to matter: {size} {cells.unit}."
    if undecided := [rule for rule in lead.undecided if rule not in slight]:
        yield f"Only more episodes can tell it from {cells.named(*undecided)}."


def _safer(cells: Cells, rule: int) -> Iterator[str]:
    if len(cells) > 1 and not (worst := Lead(cells, worst_case=True)).may_be(rule):
        yield f"In the worst case, {cells.named(worst.winner)} is safer."


def _size_of(gap: Excess) -> str:
    return _about(gap.is_exact) + amount(max(gap.size, 0), 2)


def _other_sizes(cells: Cells, regret: float, rule: int | None = None) -> Iterator[str]:
    """A size that beats this regret, or else those that come near it if it is the `rule`'s."""
    if better := _comparison.better_size(cells, regret):
        yield (
            f"A size that no rule chose is better: about {amount(better[0], 2)} units, split "
            f"evenly with the best mean rolled out, would lose only {amount(better[1])}."
        )
    elif rule is not None and (near := _comparison.nearly_as_good(cells, rule, regret)):
        yield (
            f"Any test of {near[0]:,} to {near[1]:,} units does nearly as well: its shortfall "
            f"from perfect knowledge is at most {percent(_comparison.NEARLY_AS_GOOD)} larger."
        )


def _part_columns(cells: Cells) -> list[str]:
    return [name for name in cells.varying if name in ("size", *_UNIT_CHANGING)]


def _parts(cells: Cells) -> dict[str, Cells]:
    """All of them if they are few, and otherwise an even spread from the first to the last."""
    columns = _part_columns(cells)
    parts = list(cells.split(columns).items()) if columns else []
    return dict(parts[place] for place in spread_evenly(len(parts), _MOST_PARTS))


def _changes_by_part(cells: Cells) -> bool:
    """Whether the advice for all the cells is wrong for some part of them."""
    parts = [part for part in _parts(cells).values() if not part.has_no_regret()]
    if not (parts and cells.grid.candidates) or cells.grid.your_plan is not None:
        return False
    skips = [bool(each and each.is_advised) for each in map(no_test, [cells, *parts])]
    if any(skips):
        return not all(skips)
    winner = Lead(cells).winner
    return not all(Lead(part).may_be(winner) for part in parts)


def _on_average(cells: Cells, word: str) -> str:
    """The word as it opens a sentence of figures, after what they are taken over and net of."""
    words = [f"on average over {len(cells):,} cells"] if len(cells) > 1 else []
    words += ["after costs", word] if cells.has_costs else [word]
    return ", ".join(words).capitalize()


def _arm(untested: NoTest) -> str:
    return "the treatment" if untested.treatment == "treatment" else str(untested.treatment)


def _about(is_exact: bool) -> str:
    return "" if is_exact else "about "


def findings(cells: Cells) -> Iterator[str]:
    """The simulation's evidence for the answer, and what the answer does not say."""
    if cells.has_no_regret():
        return
    if not cells.grid.candidates:
        yield from (_benchmark(cells, rule, None) for rule in cells.grid.benchmarks)
        return
    mean = Lead(cells)
    yield " ".join(_evidence(cells, mean, f"mean {cells.measure}"))
    if len(cells) > 1:
        yield " ".join(_evidence(cells, Lead(cells, worst_case=True), "worst case"))
    yield from (_benchmark(cells, rule, mean.winner) for rule in cells.grid.benchmarks)
    if len(cells) > 1:
        yield (
            f"The mean weights the {len(cells):,} cells equally. The worst case is the highest "
            "expected regret among them: a state not tried can be worse."
        )
    elif cells.is_fixed:
        yield (
            "At other gaps between the arms another rule can win. Run several states to see which "
            "rule holds up."
        )
    else:
        yield "This is an average over the states drawn, and holds if yours are like them."
    if "size" in cells.varying:
        yield "Regret tends to grow with size, so the largest sizes dominate both."
    if set(cells.varying) & set(_UNIT_CHANGING):
        yield "Both mix different outcomes, whose units may differ. Read each by itself."


def _evidence(cells: Cells, lead: Lead, score: str) -> Iterator[str]:
    names, best = cells.named(*lead.best), lead.best[0]
    simulated, error, exact = lead.scores[best], lead.errors[best], lead.exact[best]
    value = f"{with_error(simulated, error)} {cells.unit}"
    # A rare error may not have come up, and one episode has no standard error at all.
    if not (math.isnan(exact) or abs(simulated - exact) <= 3 * error + SAME * exact):
        value += f" simulated, {plain(exact)} exact"
    if not lead.rivals:
        if len(lead.best) == 1:
            yield f"The only rule to choose from is {names}, and its {score} is {value}."
        else:
            yield f"The rules {names} play the same design, and their {score} is {value}."
        return
    has = "has" if len(lead.best) == 1 else "play the same design and share"
    rival = lead.rivals[0]
    margin = f"{with_error(rival.margin, rival.error)} below" if rival.margin else "level with"
    margin += f" {cells.named(rival.rule)}"
    yield f"In the simulation, {names} {has} the lowest {score} ({value}), {margin}."
    if cells.setting("episodes").min() < _comparison.FEWEST_EPISODES:
        yield "There are too few episodes to judge Monte Carlo error."
    elif close := [rival.rule for rival in lead.rivals if not rival.is_beaten]:
        yield f"Its lead over {cells.named(*close)} is within Monte Carlo error."
    else:
        yield "Its lead is larger than Monte Carlo error."
    if lead.is_overturned:
        least, gap = lead.exact[lead.winner], exact - lead.exact[lead.winner]
        yield (
            f"The exact values put {cells.named(*lead.exact_best)} first ({rounded(least, gap)} "
            f"against {rounded(exact, gap)}), and the answer goes by them."
        )
    elif level := [rule for rule in lead.exact_best if rule not in lead.best]:
        yield f"By the exact values it ties with {cells.named(*level)}."
    elif lead.exact_best:
        yield "The exact values confirm it."


def _benchmark(cells: Cells, rule: int, winner: int | None) -> str:
    name, means, errors = cells.named(rule), cells.mean(), cells.mean_error()
    text = f"The benchmark {name}, which is not a test-and-roll design that you can choose, has"
    if math.isnan(means[rule]):
        regret = amount(cells["regret_mean"][:, rule].mean())
        return f"{text} no test or rollout to price. Before costs it loses about {regret}."
    text += f" a mean {cells.measure} of {with_error(means[rule], errors[rule])} {cells.unit}"
    if winner is None:
        return f"{text}."
    gap = means[rule] - means[winner]
    margin = with_error(abs(gap), _comparison.mean_gap_error(cells, rule, winner))
    side = f"{margin} {'above' if gap > 0 else 'below'}" if gap else "the same as"
    return f"{text}, {side} {cells.named(winner)}."
