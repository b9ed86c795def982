"""The answer for each population, in plain words."""

from dataclasses import dataclass

from testroll._format import with_error
from testroll.report._lead_words import size_clause, statement, worst_clause
from testroll.results._cells import Cells, counted, listed, populations
from testroll.results._lead import Lead, lowest_mean, lowest_worst, mean_gap_error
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
    clauses = [statement(cells, mean, f"mean regret {_over(cells)}"), *size_clause(cells, mean)]
    findings = _doubts(mean)
    if len(cells) > 1:
        worst = lowest_worst(cells)
        findings.append(f"Over the cells tried, {statement(cells, worst, 'worst case')}.")
        if mean.rivals:
            clauses.append(worst_clause(cells, worst))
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


def _over(cells: Cells) -> str:
    if len(cells) > 1:
        return f"over {len(cells):,} cells"
    return "at the one state tried" if cells.population["fixed_state"] else "over the states drawn"


def _doubts(mean: Lead) -> list[str]:
    findings = []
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
            "You would not know the state before a test, and at another gap between the arms "
            "another rule can win. Run several states to see which rule holds up."
        ]
    findings = [
        f"The mean weights the {counted(len(cells), 'cell')} equally. The worst case is the "
        "highest expected regret among them: a state not tried can be worse."
    ]
    if "size" in cells.varying:
        findings.append("Regret tends to grow with size, so the largest sizes dominate both.")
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
    clauses = [statement(part, mean, "mean regret"), *size_clause(part, mean)]
    if len(part) > 1 and mean.rivals:
        clauses.append(worst_clause(part, lowest_worst(part)))
    return f"{'; '.join(clauses)}."
