"""What stands behind an answer: the simulation's evidence, the benchmarks and the limits."""

import math

from testroll._format import counted, plain, rounded, with_error
from testroll.report._answer import UNIT_CHANGING, no_contest
from testroll.report._labels import named
from testroll.results._cells import Cells
from testroll.results._lead import SAME, Lead, lowest_mean, lowest_worst, mean_gap_error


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
