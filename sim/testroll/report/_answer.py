"""The answer for each population, in plain words."""

from dataclasses import dataclass

from testroll.report._cells import Cells, counted, listed, populations
from testroll.report._format import plain, rounded, with_error
from testroll.report._lead import Lead, lowest_mean, lowest_worst, mean_gap_error
from testroll.runs._results import Results

_MOST_PARTS = 8
_UNIT_CHANGING = ("outcome", "log_value")


@dataclass(frozen=True)
class Answer:
    headline: str  # one sentence, without the population's name
    findings: list[str]
    parts: dict[str, str]  # the answer again for each size or outcome


def headlines(results: Results) -> list[str]:
    """One sentence for each population."""
    return [f"{cells.name}: {answer(cells).headline}" for cells in populations(results)]


def answer(cells: Cells) -> Answer:
    disagrees = (cells["verdict"] == "disagrees").any()
    warning = "simulation and exact engine disagree, so do not rely on this: " if disagrees else ""
    if reason := _no_contest(cells):
        return Answer(f"{warning}{reason}.", _benchmarks(cells, None), {})

    mean = lowest_mean(cells)
    over = f" over {len(cells):,} cells" if len(cells) > 1 else ""
    clauses = [_statement(cells, mean, f"mean regret{over}")]
    findings = _doubts(cells, mean)
    if len(cells) > 1:
        worst = lowest_worst(cells)
        findings.append(f"Over the cells tried, {_statement(cells, worst, 'worst case')}.")
        if mean.rivals:
            clauses.append(_worst_clause(cells, worst))
    findings += [*_benchmarks(cells, mean.winners[0]), *_scope(cells)]

    columns = [name for name in cells.varying if name in ("size", *_UNIT_CHANGING)]
    parts = _parts(cells, columns)
    leads = [lowest_mean(part) for part in parts.values() if not _no_contest(part)]
    if any(lead.is_settled and not set(lead.winners) & set(mean.winners) for lead in leads):
        clauses.append(f"the best rule changes with {listed(columns)}")
    by_part = {name: _part_answer(part) for name, part in parts.items()}
    return Answer(f"{warning}{'; '.join(clauses)}.", findings, by_part)


def _no_contest(cells: Cells) -> str | None:
    if cells.has_no_regret():
        return (
            "the arms are equally good, so every rule's regret is 0, and any simulated difference "
            "is luck"
        )
    if not cells.grid.candidates:
        return "only benchmarks were run, so there is no rule to recommend"
    return None


def _statement(cells: Cells, lead: Lead, score: str) -> str:
    best = lead.best[0]
    value = f"{with_error(lead.scores[best], lead.errors[best])} {cells.unit}"
    if not lead.rivals:
        names = _names(cells, lead.best)
        if len(lead.best) == 1:
            return f"{names}, the only rule to choose from, has a {score} of {value}"
        return (
            f"{names} choose the same test size, so they differ by exactly 0, with a {score} of "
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


def _worst_clause(cells: Cells, worst: Lead) -> str:
    doubt = "" if worst.is_settled else ", though that could be Monte Carlo error"
    return f"{_subject(cells, worst.winners)} the lowest worst case{doubt}"


def _subject(cells: Cells, rules: list[int]) -> str:
    sizes = cells["test_size"][:, rules]
    if len(rules) == 1:
        return f"{_names(cells, rules)} has"
    twins = ", which choose the same test size," if (sizes == sizes[:, :1]).all() else ""
    return f"{_names(cells, rules)}{twins} share"


def _names(cells: Cells, rules: list[int]) -> str:
    return listed([cells.grid.labels[rule] for rule in rules])


def _doubts(cells: Cells, mean: Lead) -> list[str]:
    findings = []
    if len(cells) == 1:
        winner = mean.winners[0]
        findings.append(
            f"The test under {cells.grid.labels[winner]} takes "
            f"{plain(cells['test_size'][0, winner])} of the {cells['size'][0, 0]:,} units, half "
            "on each arm."
        )
    if mean.is_reordered and not mean.is_overturned:
        findings.append(
            "Below first place, the exact values rank the rules differently from the simulation."
        )
    if not mean.is_settled:
        findings.append("Without an exact value for every rule, only more episodes can settle it.")
    return findings


def _benchmarks(cells: Cells, winner: int | None) -> list[str]:
    means, errors, labels = cells.mean(), cells.mean_error(), cells.grid.labels
    findings = []
    for rule in [] if cells.has_no_regret() else cells.grid.benchmarks:
        text = (
            f"The benchmark {labels[rule]}, which is not a test-and-roll design that you can "
            f"choose, has a mean regret of {with_error(means[rule], errors[rule])} {cells.unit}"
        )
        if winner is not None:
            gap = means[rule] - means[winner]
            margin = with_error(abs(gap), mean_gap_error(cells, rule, winner))
            side = f"{margin} {'above' if gap > 0 else 'below'}" if gap else "the same as"
            text += f", {side} {labels[winner]}"
        findings.append(f"{text}.")
    return findings


def _scope(cells: Cells) -> list[str]:
    """What the answer does not say."""
    if len(cells) == 1:
        if not cells.population["fixed_state"]:
            return ["This is an average over the states drawn, and holds if yours are like them."]
        return [
            "This holds at the one state tried, which you would not know before a test. At "
            "another gap between the arms, another rule can win."
        ]
    findings = [
        f"The mean weights the {counted(len(cells), 'cell')} equally. The worst case is the "
        "highest expected regret among them: a state not tried can be worse."
    ]
    if "size" in cells.varying:
        findings.append("Regret grows with size, so the largest sizes dominate both.")
    if set(cells.varying) & set(_UNIT_CHANGING):
        findings.append("Both mix different outcomes, whose units may differ. Read each by itself.")
    return findings


def _parts(cells: Cells, columns: list[str]) -> dict[str, Cells]:
    """All of them if they are few, and otherwise an even spread from the first to the last."""
    parts = list(cells.split(columns).items()) if columns else []
    if len(parts) > _MOST_PARTS:
        step = (len(parts) - 1) / (_MOST_PARTS - 1)
        parts = [parts[round(place * step)] for place in range(_MOST_PARTS)]
    return dict(parts)


def _part_answer(part: Cells) -> str:
    if reason := _no_contest(part):
        return f"{reason}."
    mean = lowest_mean(part)
    clauses = [_statement(part, mean, "mean regret")]
    if len(part) > 1 and mean.rivals:
        clauses.append(_worst_clause(part, lowest_worst(part)))
    return f"{'; '.join(clauses)}."
