"""What a run says of the exact engine, a researcher's formula and the normal formula."""

import numpy as np
import pandas as pd

from testroll._format import Table, counted, percent, plain, short, significant, with_error
from testroll.report._tables import exact_text
from testroll.results._cells import Cells
from testroll.results._verdict import FALSE_ALARM

_MOST_FAILURES = 10
_CHANCE = f"Chance alone does this in at most about one run in {round(1 / FALSE_ALARM):,}"
_DISTRUST = (
    f"Do not rely on these numbers. {_CHANCE}: if another seed repeats it, it is a "
    "fault in testroll."
)
_UNUSED = f"{_CHANCE}. The comparison of the rules does not use the formula."


class Check:
    """The simulation against one source of expected regrets.

    Args:
        kind: The name of its figure's file.
        name: The source, in words.
        summary: With the source's regret as `claimed`, and its `verdict`, `p_value` and `z_score`.
        advice: On a disagreement.
    """

    def __init__(self, kind: str, name: str, summary: pd.DataFrame, advice: str) -> None:
        self.kind, self.name = kind, name
        self.rows = judged = summary[summary["verdict"] != "no_exact"]
        self.failures = judged[judged["verdict"] == "disagrees"].sort_values("p_value")
        rows, wrong = counted(len(judged), "row"), len(self.failures)
        if judged.empty:
            self.verdict, self.detail = "no_exact", "It has no value for any row."
            self.headline = f"Nothing was checked against {name}."
        elif wrong:
            self.verdict, self.detail = "disagrees", advice
            self.headline = f"The simulation disagrees with {name} in {wrong:,} of {rows}."
        elif np.isinf(judged["detectable"]).all():
            self.verdict, self.detail = "no_exact", "No disagreement was found."
            self.headline = f"There are too few episodes to check regret against {name}."
        else:
            self.verdict, self.detail = "agrees", _sensitivity(judged)
            where = f"all {rows}" if len(judged) > 1 else "the one row"
            self.headline = f"The simulation agrees with {name} in {where} checked."
            if others := len(summary) - len(judged):
                self.detail += f" Not checked, for want of a value: {counted(others, 'other row')}."


def checks(summary: pd.DataFrame) -> list[Check]:
    engine = summary.assign(claimed=summary["exact_regret"])
    found = [Check("check", "the exact engine", engine, _DISTRUST)]
    if "formula_regret" in summary:
        own = {name: summary[f"formula_{name}"] for name in ("verdict", "p_value", "z_score")}
        formula = summary.assign(claimed=summary["formula_regret"], **own)
        found.append(Check("formula", "your formula", formula, _UNUSED))
    return found


def _sensitivity(judged: pd.DataFrame) -> str:
    """`detectable` is the engine's. A formula faces fewer tests, so it is a bound for that too."""
    least, exact = judged["detectable"], judged["exact_regret"]
    if least.isna().any():
        return "Agreement rules out only discrepancies of several standard errors."
    if np.isinf(least).any():
        return "Some rows have too few episodes for a discrepancy in regret to show."
    shares = (least / exact)[exact > 0]
    if shares.empty:
        return f"A regret of {plain(least.max(), 2)} would be flagged 9 times in 10."
    typical, largest = percent(shares.quantile(0.5, interpolation="higher")), percent(shares.max())
    text = f"A discrepancy of {typical} of the regret would be flagged 9 times in 10"
    if typical == largest:
        return f"{text}."
    return f"{text} in the median row, and one of {largest} in the least sensitive."


def normal_line(cells: Cells) -> str | None:
    """How far the textbook formula is from the exact regret, where it is furthest."""
    exact = cells["exact_regret"]
    shares = cells["normal_regret"] / np.where(exact > 0, exact, np.nan) - 1
    if np.isnan(shares).all():
        return None
    place, rule = divmod(int(np.nanargmax(np.abs(shares))), shares.shape[1])
    share = shares[place, rule]
    opening = "The textbook normal formula, which the exact engine does not use,"
    if abs(share) < 1e-4:
        return f"{opening} is within 0.01% of every exact regret here."
    where = f" at {cells.only(cells.numbers[[place]]).where()}" if len(cells) > 1 else ""
    return (
        f"{opening} is furthest off for {cells.named(rule)}{where}: "
        f"{percent(abs(share))} {'above' if share > 0 else 'below'} the exact regret."
    )


def failure_table(check: Check) -> Table:
    rows = [
        [
            f"{row['population']}, cell {row['cell']}, {row['rule']}",
            with_error(row["regret_mean"], row["regret_se"]),
            exact_text(row["claimed"], row["regret_se"]),
            short(significant(row["p_value"], 1)),
        ]
        for row in check.failures.head(_MOST_FAILURES).to_dict("records")
    ]
    caption = f"The rows that disagree with {check.name}"
    if (count := len(check.failures)) > _MOST_FAILURES:
        caption += f": the clearest {_MOST_FAILURES} of {count:,}"
    caption += ". The verdict tests more than mean regret, so a row can fail with these two close."
    return Table(["Row", "Simulated regret", "Claimed", "Self-check p-value"], rows, caption)
