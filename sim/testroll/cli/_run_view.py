"""What `testroll run` and `testroll report` print."""

from typing import Any

import numpy as np
import pandas as pd

from testroll._format import digits_apart, plain, rounded, with_error
from testroll.cli._output import say, table
from testroll.report._answer import headlines
from testroll.results._cells import SIMULATED, copies, counted, error_of_mean
from testroll.runs._folder import REPORT
from testroll.runs._results import Results

_MOST_ROWS = 30
_MOST_DIGESTS = 12
_ALWAYS_SHOWN = ("size", "control", "treatment")


def show_run(results: Results) -> bool:
    """Returns False if simulation and exact engine disagree."""
    summary, populations = results.summary, results.details["populations"]
    benchmarks = {rule["label"] for rule in results.details["rules"] if rule["benchmark"]}
    marked = {label: f"{label} (benchmark)" for label in benchmarks}
    summary = summary.assign(rule=summary["rule"].replace(marked))
    if len(populations) > _MOST_DIGESTS:
        _show_digest(f"All {len(populations):,} populations", summary)
    else:
        for population in populations:
            rows = summary[summary["population"] == population["name"]]
            if len(summary) > _MOST_ROWS and population["cells"] > 1:
                _show_digest(population["name"], rows)
            else:
                for _, cell in rows.groupby("cell"):
                    _show_cell(population, cell)

    if len(populations) <= _MOST_DIGESTS:
        for line in headlines(results):
            say(line)
    counts = summary["verdict"].value_counts()
    agreeing, disagreeing = counts.get("agrees", 0), counts.get("disagrees", 0)
    if disagreeing:
        cells = summary.loc[summary["verdict"] == "disagrees", "cell"].unique()
        say(
            f"Simulation and exact engine DISAGREE in {disagreeing:,} of {len(summary):,} rows, "
            f"first in cell {cells[0]}. Do not rely on these numbers. Chance does this in one run "
            "in 1,000: if another seed repeats it, it is a fault in testroll.",
            "bold red",
        )
    elif np.isinf(summary["detectable"]).any():
        say("There are too few episodes to check the simulation against the exact engine.")
    elif agreeing:
        rows = f"all {agreeing:,} rows that have" if agreeing > 1 else "the one row that has"
        say(f"Simulation and exact engine agree in {rows} an exact value.")
    page = results.folder / REPORT
    say(f"Report: {page}" if page.exists() else f"Run folder: {results.folder}", wrap=False)
    return not disagreeing


def _show_cell(population: dict[str, Any], rows: pd.DataFrame) -> None:
    first = rows.iloc[0]
    names = list(_ALWAYS_SHOWN if population["fixed_state"] else _ALWAYS_SHOWN[:1])
    names += [name for name in population["swept"] if name not in names]
    digits = digits_apart([first["control"], first["treatment"]], 4)
    values = (each if isinstance(each, str) else plain(each, digits) for each in first[names])
    state = ", ".join(f"{name} {value}" for name, value in zip(names, values, strict=True))
    say(f"{population['name']}: {state} ({counted(first['episodes'], 'episode')})", "bold")
    table(
        ("rule", "test size", "simulated regret", "exact regret", "verdict", "detectable"),
        (
            (
                row.rule,
                _sizes(pd.Series([row.test_size])),
                with_error(row.regret_mean, row.regret_se),
                _exact(row.exact_regret, row.regret_se),
                row.verdict,
                plain(float(f"{row.detectable:.2g}"), 2),
            )
            for row in rows.itertuples()
        ),
    )
    say()


def _show_digest(name: str, summary: pd.DataFrame) -> None:
    cells = summary["cell"].nunique()
    say(f"{name}: regret over {cells:,} cells", "bold")
    repeats = copies(summary[SIMULATED].to_numpy().reshape(cells, -1))
    rows = []
    for rule, each in summary.groupby("rule", sort=False):
        error = float(error_of_mean(each["regret_se"].to_numpy(), repeats))
        worst = each.loc[each["regret_mean"].idxmax()]
        verdicts = set(each["verdict"])
        rows.append(
            (
                rule,
                _sizes(each["test_size"]),
                with_error(each["regret_mean"].mean(), error),
                _exact(each["exact_regret"].mean(skipna=False), error),
                with_error(worst["regret_mean"], worst["regret_se"]),
                next(word for word in ("disagrees", "agrees", "no_exact") if word in verdicts),
            )
        )
    table(("rule", "test size", "simulated mean", "exact mean", "worst cell", "verdict"), rows)
    say()


def _exact(value: float, error: float) -> str:
    """It has no error of its own, so it keeps about five digits at least."""
    return rounded(value, min(error, abs(value) / 2000) or error)


def _sizes(sizes: pd.Series) -> str:
    if sizes.isna().all():
        return "adaptive"
    low, high = int(sizes.min()), int(sizes.max())
    if low == high:
        return f"{low:,}"
    return f"{low:,} to {high:,}" if high < 10**7 else f"{low:.3g} to {high:.3g}"
