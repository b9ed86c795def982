"""What a run folder in format 1 lacks, filled in for the report.

Its populations all have two arms, and its rules equal arms, one look and the best mean's rollout.
"""

from typing import Any

import numpy as np
import pandas as pd

Details = dict[str, Any]

_ARMS = ["control", "treatment"]
_UNKNOWN = ("switch_rate", "exact_switch_rate", "control_regret", "random_regret")


def filled_in(summary: pd.DataFrame, details: Details) -> tuple[pd.DataFrame, Details]:
    """As the report reads them today. What was never recorded is blank."""
    if "designs" not in details:
        summary, details = _from_version_0_1(summary, details)
    return summary, details if "costs" in details else _from_version_0_2(details)


def _from_version_0_2(details: Details) -> Details:
    """It had no costs, no tails too heavy for a variance, and one z for both sides of a look."""

    def population(recorded: Details) -> Details:
        outcome = None if "outcome" in recorded["swept"] else recorded["outcome"]
        kinds = {
            "counts_events": outcome in ("bernoulli", "poisson"),
            "is_binary": outcome == "bernoulli",
        }
        return recorded | kinds | {"error_factor": 1}

    def looks(recorded: Details) -> Details:
        absent = [None] * len(recorded["units"])
        upper = (absent + recorded["boundaries"])[-len(absent) :]  # infinite ones were left out
        lower = [z and -z for z in upper[:-1]] + [None]
        return recorded | {"lower": lower, "upper": upper, "between": absent}

    def featured(recorded: Details) -> Details:
        curve = recorded["curve"] | {"costs": [0.0] * len(recorded["curve"]["test_size"])}
        return recorded | {
            "curve": curve,
            "looks": [each and looks(each) for each in recorded["looks"]],
        }

    return details | {
        "costs": None,
        "populations": list(map(population, details["populations"])),
        "featured": list(map(featured, details["featured"])),
    }


def _from_version_0_1(summary: pd.DataFrame, details: Details) -> tuple[pd.DataFrame, Details]:
    sizes = summary["test_size"].astype(float)
    columns = {
        "arms": 2,
        "control_test_size": sizes / 2,
        "test_size_mean": sizes,
        "exact_test_size_mean": sizes,
        **dict.fromkeys(_UNKNOWN, np.nan),
    }
    rules = len(details["rules"])
    return summary.assign(**columns), details | {
        "designs": sizes.fillna(-1).to_numpy().reshape(-1, rules),
        "populations": [_population(each) for each in details["populations"]],
        "featured": [_featured(each, summary, rules) for each in details["featured"]],
    }


def _population(recorded: Details) -> Details:
    better = "lower" if "lower is better" in recorded["description"] else "higher"
    return recorded | {
        "better": better,
        "arms": _ARMS,
        "arm_regrets": None,
        "interchangeable_arms": False,
        "longest_delay": 0,
    }


def _featured(recorded: Details, summary: pd.DataFrame, rules: int) -> Details:
    rows = summary[summary["cell"] == recorded["cell"]]
    return recorded | {
        "on_curve": rows["test_size"].notna().tolist(),
        "arms": _ARMS,
        "arm_means": rows[_ARMS].iloc[0].tolist(),
        "rollout_rates": [None] * rules,
        "looks": [None] * rules,
    }
