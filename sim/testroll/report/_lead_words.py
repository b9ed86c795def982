"""A lead, as clauses of a sentence."""

import math

from testroll._format import plain, rounded, with_error
from testroll.results._cells import Cells, listed
from testroll.results._lead import SAME, Lead


def size_clause(cells: Cells, lead: Lead) -> list[str]:
    """A clause for the winner's test size, if it has only one."""
    winner = lead.winners[0]
    tests = set(cells["test_size"][:, winner].tolist())
    if len(tests) > 1 or "size" in cells.varying:
        return []
    size = cells.setting("size")[0]
    return [f"{cells.grid.labels[winner]} tests {int(tests.pop()):,} of the {size:,} units"]


def _value(cells: Cells, lead: Lead) -> str:
    """With the exact value where the standard error hides it: a rare error may not have come up."""
    score, error, exact = (each[lead.best[0]] for each in (lead.scores, lead.errors, lead.exact))
    text = f"{with_error(score, error)} {cells.unit}"
    if math.isnan(exact) or abs(score - exact) <= 3 * error + SAME * exact:
        return text
    return f"{text} simulated, {plain(exact)} exact"


def statement(cells: Cells, lead: Lead, score: str) -> str:
    best, value = lead.best[0], _value(cells, lead)
    if not lead.rivals:
        names = _names(cells, lead.best)
        if len(lead.best) == 1:
            return f"{names} is the only rule to choose from, and its {score} is {value}"
        return (
            f"{names} choose the same test size, so they differ by exactly 0, and their {score} is "
            f"{value}"
        )
    if lead.is_overturned:
        winner = lead.exact_best[0]
        gap = lead.exact[best] - lead.exact[winner]
        rival = next(rival for rival in lead.rivals if rival.rule == winner)
        return (
            f"by the exact values {_subject(cells, lead.exact_best)} the lowest {score} "
            f"({rounded(lead.exact[winner], gap)} {cells.unit}, against "
            f"{rounded(lead.exact[best], gap)} for {_names(cells, lead.best)}), although the "
            f"simulation put {_names(cells, lead.best)} first, by "
            f"{with_error(rival.margin, rival.error)}"
        )
    rival = lead.rivals[0]
    runner_up = cells.grid.labels[rival.rule]
    opening = f"{_subject(cells, lead.best)} the lowest {score} ({value})"
    if rival.margin == 0:
        return f"{opening}, level with {runner_up} in the simulation{_by_exact(cells, lead)}"
    margin = with_error(rival.margin, rival.error)
    return f"{opening}, {margin} below {runner_up}{_strength(cells, lead)}"


def _strength(cells: Cells, lead: Lead) -> str:
    if not lead.can_judge:
        return f", from too few episodes to judge Monte Carlo error{_by_exact(cells, lead)}"
    close = [rival.rule for rival in lead.rivals if not rival.is_beaten]
    if not close and len(lead.exact_best) <= len(lead.best):
        return ", a lead larger than Monte Carlo error"
    if not close:
        return _by_exact(cells, lead)
    if close[0] == lead.rivals[0].rule:
        return f", a lead within Monte Carlo error{_by_exact(cells, lead)}"
    others = _names(cells, close)
    return f", but its lead over {others} is within Monte Carlo error{_by_exact(cells, lead)}"


def _by_exact(cells: Cells, lead: Lead) -> str:
    if level := [rule for rule in lead.exact_best if rule not in lead.best]:
        return f" (by the exact values it ties with {_names(cells, level)})"
    return " (the exact values confirm the lead)" if lead.exact_best else ""


def worst_clause(cells: Cells, worst: Lead) -> str:
    doubt = "" if worst.is_settled else ", though that could be Monte Carlo error"
    source = " by the exact values" if worst.is_overturned else ""
    return f"{_subject(cells, worst.winners)} the lowest worst case{source}{doubt}"


def _subject(cells: Cells, rules: list[int]) -> str:
    sizes = cells["test_size"][:, rules]
    if len(rules) == 1:
        return f"{_names(cells, rules)} has"
    twins = ", which choose the same test size," if (sizes == sizes[:, :1]).all() else ""
    return f"{_names(cells, rules)}{twins} share"


def _names(cells: Cells, rules: list[int]) -> str:
    return listed([cells.grid.labels[rule] for rule in rules])
