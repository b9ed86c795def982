"""The answer for each population: what to do, what it buys, and what else does as well."""

import math
from collections.abc import Callable

from testroll._format import counted, listed, percent, plain, rounded, with_error
from testroll.report._labels import named
from testroll.report._tables import span
from testroll.results._cells import Cells
from testroll.results._comparison import (
    EQUALLY_GOOD,
    NEARLY_AS_GOOD,
    SAME,
    Lead,
    NoTest,
    better_size,
    lowest_mean,
    lowest_worst,
    mean_gap_error,
    nearly_as_good,
    no_test,
)

UNIT_CHANGING = ("outcome", "log_value")
_MOST_PARTS = 8


def answer(cells: Cells) -> str:
    sentences = [no_contest(cells) or _advice(cells)]
    if (cells["verdict"] == "disagrees").any():
        sentences.insert(0, "Simulation and exact engine disagree, so do not rely on this.")
    if any(_differs(cells, part) for part in _parts(cells).values()):
        sentences.append(f"The best choice changes with {listed(_part_columns(cells), most=4)}.")
    return " ".join(sentences)


def answers_by_part(cells: Cells) -> dict[str, str]:
    """The answer again for each size or outcome, since regrets at these do not compare."""
    return {name: no_contest(part) or _advice(part) for name, part in _parts(cells).items()}


def no_contest(cells: Cells) -> str | None:
    if cells.has_no_regret():
        return "The arms are equally good, so every rule's regret is 0, with a test or without."
    if not cells.grid.candidates:
        return "Only benchmarks were run, so there is no rule to recommend."
    return None


def _advice(cells: Cells) -> str:
    lead, untested = lowest_mean(cells), no_test(cells)
    if untested and untested.is_advised:
        sentences = [_do_not_test(cells, lead, untested), _better_size(cells, untested.regret)]
    else:
        sentences = [
            _action(cells, lead.winner),
            _awaited(cells, lead.winner),
            _direction(cells),
            _gain(cells, lead, untested),
            *_other_rules(cells, lead),
            _other_sizes(cells, lead),
        ]
    return " ".join(filter(None, sentences))


def _do_not_test(cells: Cells, lead: Lead, untested: NoTest) -> str:
    action = f"give everyone {_arm(untested)}" if untested.treatment else "keep control"
    text = (
        f"Do not test: {action}. {_on_average(cells, 'that')} loses "
        f"{_amount(untested.regret)} {cells.unit} against perfect knowledge, and the best rule "
        f"tried, {named(cells, lead.winner)}, loses {_about(lead)}{_amount(lead.score)}."
    )
    if lead.score < untested.regret:
        text += f" Regrets within {percent(EQUALLY_GOOD)} count as equal."
    return text


def _action(cells: Cells, rule: int) -> str:
    name, sizes = named(cells, rule), cells["test_size"][:, rule]
    opening = "If these are the true means, test" if cells.is_fixed and len(cells) == 1 else "Test"
    if "size" in cells.varying or sizes.min() < sizes.max():
        in_stages = "in stages, at most " * bool(cells.is_staged()[rule])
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


def _gain(cells: Cells, lead: Lead, untested: NoTest | None) -> str:
    expect = f"{_on_average(cells, 'expect')} {_about(lead)}"
    more, fewer = _comparatives(cells)
    perfect = "than with perfect knowledge"
    shortfall = f"{expect}{_amount(lead.score)} {fewer} {cells.unit} {perfect}."
    if untested is None:
        return f"{shortfall} This run has no value for keeping control, which could be better."
    action = f"giving everyone {_arm(untested)}" if untested.treatment else "keeping control"
    if untested.beaten == "yes" and untested.regret > lead.score:
        return (
            f"{expect}{_amount(untested.regret - lead.score)} {more} {cells.unit} than by "
            f"{action}, and {_amount(lead.score)} {fewer} {perfect}."
        )
    loses = f"loses {_amount(untested.regret) if untested.regret else 'nothing'}"
    if untested.beaten == "no":
        return (
            f"{shortfall} No rule beats {action}, which {loses} here, but that is hindsight: "
            "before a test you would not know the arms' true means."
        )
    return f"{shortfall} Only more episodes can tell whether that beats {action}, which {loses}."


def _other_rules(cells: Cells, lead: Lead) -> list[str]:
    sentences = []
    if equals := lead.equally_good:
        verb = "does" if len(equals) == 1 else "do"
        sentences.append(
            f"The {_rules(cells, equals)} {verb} as well, to within {percent(EQUALLY_GOOD)}."
        )
    if lead.undecided:
        sentences.append(f"Only more episodes can tell it from {named(cells, *lead.undecided)}.")
    if len(cells) > 1 and lead.rivals:
        worst = lowest_worst(cells)
        if lead.winner not in (worst.winner, *worst.equally_good, *worst.undecided):
            sentences.append(f"In the worst case, {named(cells, worst.winner)} is safer.")
    return sentences


def _other_sizes(cells: Cells, lead: Lead) -> str:
    if not lead.is_exact:  # the curve must then win by more than Monte Carlo error
        return _better_size(cells, lead.score - 3 * lead.errors[lead.winner])
    if better := _better_size(cells, lead.score):
        return better
    if not (ends := nearly_as_good(cells, lead)):
        return ""
    low, high = _two_digits(ends[0], math.ceil), _two_digits(ends[1], math.floor)
    if not low <= cells["test_size"][0, lead.winner] <= high or low == high:
        return ""
    return (
        f"Any test of {low:,} to {high:,} units does nearly as well: its shortfall from perfect "
        f"knowledge is at most {percent(NEARLY_AS_GOOD)} larger."
    )


def _better_size(cells: Cells, regret: float) -> str:
    if not (found := better_size(cells, regret)):
        return ""
    return (
        f"A size that no rule chose is better: about {_amount(found[0], 2)} units, split evenly "
        f"with the best mean rolled out, would lose only {_amount(found[1])}."
    )


def _part_columns(cells: Cells) -> list[str]:
    return [name for name in cells.varying if name in ("size", *UNIT_CHANGING)]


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
    lead = lowest_mean(part)
    return lowest_mean(cells).winner not in (lead.winner, *lead.equally_good, *lead.undecided)


def _comparatives(cells: Cells) -> tuple[str, str]:
    """For a better result, and for a worse one."""
    if "better" in cells.population["swept"]:
        return "more favourable", "fewer favourable"
    return ("more", "fewer") if cells.population["better"] == "higher" else ("fewer", "more")


def _on_average(cells: Cells, word: str) -> str:
    return f"On average over {len(cells):,} cells, {word}" if len(cells) > 1 else word.capitalize()


def _arm(untested: NoTest) -> str:
    return "the treatment" if untested.treatment == "treatment" else str(untested.treatment)


def _rules(cells: Cells, rules: list[int]) -> str:
    return f"rule{'s' * (len(rules) > 1)} {named(cells, *rules)}"


def _about(lead: Lead) -> str:
    return "" if lead.is_exact else "about "


def _amount(value: float, digits: int = 3) -> str:
    return plain(float(f"{value:.{digits}g}"), digits)


def _two_digits(size: float, to_whole: Callable[[float], int]) -> int:
    step = 10 ** max(len(str(int(size))) - 2, 0)
    return to_whole(size / step) * step


def findings(cells: Cells) -> list[str]:
    if no_contest(cells):
        return [] if cells.has_no_regret() else _benchmarks(cells, None)
    mean = lowest_mean(cells)
    found = [_evidence(cells, mean, "mean regret")]
    if len(cells) > 1:
        found.append(_evidence(cells, lowest_worst(cells), "worst case"))
    return [*found, *_benchmarks(cells, mean.winner), *_scope(cells)]


def _evidence(cells: Cells, lead: Lead, score: str) -> str:
    names, value = named(cells, *lead.best), _value(cells, lead)
    if not lead.rivals:
        if len(lead.best) == 1:
            return f"The only rule to choose from is {names}, and its {score} is {value}."
        return f"The rules {names} play the same design, and their {score} is {value}."
    has = "has" if len(lead.best) == 1 else "play the same design and share"
    rival = lead.rivals[0]
    margin = f"{with_error(rival.margin, rival.error)} below" if rival.margin else "level with"
    return (
        f"In the simulation, {names} {has} the lowest {score} ({value}), {margin} "
        f"{named(cells, rival.rule)}. {_strength(cells, lead)}{_by_exact(cells, lead)}"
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
        return f"Its lead over {named(cells, *close)} is within Monte Carlo error."
    return "Its lead is larger than Monte Carlo error."


def _by_exact(cells: Cells, lead: Lead) -> str:
    if lead.is_overturned:
        least, other = lead.exact[[lead.winner, lead.best[0]]]
        return (
            f" The exact values put {named(cells, *lead.exact_best)} first "
            f"({rounded(least, other - least)} against {rounded(other, other - least)}), and the "
            "answer goes by them."
        )
    if level := [rule for rule in lead.exact_best if rule not in lead.best]:
        return f" By the exact values it ties with {named(cells, *level)}."
    return " The exact values confirm it." if lead.exact_best else ""


def _benchmarks(cells: Cells, winner: int | None) -> list[str]:
    means, errors = cells.mean(), cells.mean_error()
    found = []
    for rule in cells.grid.benchmarks:
        text = (
            f"The benchmark {named(cells, rule)}, which is not a test-and-roll design that you can "
            f"choose, has a mean regret of {with_error(means[rule], errors[rule])} {cells.unit}"
        )
        if winner is not None:
            gap = means[rule] - means[winner]
            margin = with_error(abs(gap), mean_gap_error(cells, rule, winner))
            side = f"{margin} {'above' if gap > 0 else 'below'}" if gap else "the same as"
            text += f", {side} {named(cells, winner)}"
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
    if set(cells.varying) & set(UNIT_CHANGING):
        found.append("Both mix different outcomes, whose units may differ. Read each by itself.")
    return found
