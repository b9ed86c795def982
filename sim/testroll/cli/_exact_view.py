"""What `testroll exact` prints."""

import json
import math
from typing import Any

from testroll import exact
from testroll._format import plain
from testroll.cli._output import table

_MEANINGS = {
    "error": "chance of rolling out a worse arm, ties going by lot",
    "exploration_cost": "lost in the test, on worse arms",
    "rollout_risk": "expected loss in the rollout",
    "regret": "their sum",
    "relative_regret": "as a share of the best possible welfare",
    "welfare": "expected sum of all outcomes, negated if lower is better",
    "marginal_ratio": "above 1, one more unit on each arm would lower regret",
}


def show_exact(
    size: str,
    test_size: str,
    control: str,
    treatments: list[str],
    arms: str | None,
    sd: str | None,
    better: str,
    *,
    as_json: bool,
) -> None:
    state: dict[str, Any] = {"test_size": test_size, "control": control, "arms": arms}
    state |= {"treatment": treatments[0]} if len(treatments) == 1 else {"treatments": treatments}
    state["better"] = better
    figures = {
        "error": exact.error(**state, sd=sd),
        "exploration_cost": exact.exploration_cost(**state),
        "rollout_risk": exact.rollout_risk(size, **state, sd=sd),
        "regret": exact.regret(size, **state, sd=sd),
        "relative_regret": exact.relative_regret(size, **state, sd=sd),
        "welfare": exact.welfare(size, **state, sd=sd),
        "marginal_ratio": exact.marginal_ratio(size, **state, sd=sd),
    }
    if as_json:
        defined = {name: None if math.isnan(value) else value for name, value in figures.items()}
        print(json.dumps(defined, indent=2))
        return
    rows = (
        (name.replace("_", " "), plain(value, 7) or "undefined", _MEANINGS[name])
        for name, value in figures.items()
    )
    table(("figure", "value", "meaning"), rows, text=(0, 2))
