"""All that exists only for the folders of earlier releases.

Version 0.1 wrote format 1, and version 0.2 format 2. Two traces of format 1 must stand elsewhere:
the draws of `stream == 1` in the engine, and its shorter rows in the checkpoint.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from testroll.inputs.tables._frames import as_csv
from testroll.runs import _versions

if TYPE_CHECKING:  # reading a folder needs neither pydantic nor the engine
    from testroll.inputs.tables._data_file import DataFile
    from testroll.runs._folder import Manifest
    from testroll.scenario._load import Scenario

Details = dict[str, Any]

_ARMS = ["control", "treatment"]
_UNKNOWN = ("switch_rate", "exact_switch_rate", "control_regret", "random_regret")
# What `_versions.probe` gives under each series of NumPy, for the folders that name only a version.
_PROBES = dict.fromkeys(("2.0", "2.1", "2.2", "2.3", "2.4"), "e885bbf2") | {"2.5": "ad738e6f"}


def probe_of(numpy: str) -> str | None:
    if numpy == np.__version__:
        return _versions.probe()
    return _PROBES.get(".".join(numpy.split(".")[:2]))


def earlier_forms(scenario: Scenario) -> Iterator[Scenario]:
    """The scenario as earlier releases knew it, each with the identity that it had there."""
    if _has_user_policy(scenario):
        cells = [
            replace(cell, rule_designs=tuple(map(_by_bytecode, cell.rule_designs)))
            for cell in scenario.cells
        ]
        yield replace(scenario, cells=cells)
    yield in_format_1(scenario)


def as_begun(scenario: Scenario, manifest: Manifest) -> Scenario:
    """In the form that the folder began with."""
    if str(manifest["stream"].get(_versions.SAMPLER)) == "1":
        return scenario if scenario.stream == 1 else in_format_1(scenario)
    if _has_user_policy(scenario) and scenario.identity != manifest["identity"]:
        earlier = next(earlier_forms(scenario))
        return earlier if earlier.identity == manifest["identity"] else scenario
    return scenario


def in_format_1(scenario: Scenario) -> Scenario:
    """It drew on stream 1, and knew a searched state by its digits and a DataFrame in full."""
    cells = [
        replace(cell, population=replace(cell.population, found_by=None), stream=1)
        for cell in scenario.cells
    ]
    files = [_known_in_full(file) if file.copy else file for file in scenario.files]
    return replace(scenario, cells=cells, files=files, stream=1)


def _known_in_full(frame: DataFile) -> DataFile:
    return replace(frame, fixed_sha256=hashlib.sha256(as_csv(frame.source)).hexdigest())


def _has_user_policy(scenario: Scenario) -> bool:
    return any(named.rule.key == "policy" for named in scenario.rules)


def _by_bytecode(design: Any) -> Any:
    return replace(design, content=design.bytecode) if hasattr(design, "bytecode") else design


def why_not_continued(manifest: Manifest, scenario: Scenario) -> str | None:
    """Why an earlier release's run of what may be this very scenario has another identity."""
    hashes = [each["sha256"] for each in manifest["data_files"]]
    is_alike = (manifest.get("seed"), manifest.get("cells")) == (scenario.seed, len(scenario.cells))
    if _versions.PROBE in manifest["stream"] or not is_alike:
        return None
    if _shrinks_with_control(scenario) and hashes == [file.sha256 for file in scenario.files]:
        return (
            "the release that wrote it shrank the average gap over a named control too, which was "
            "wrong. shrink now keeps that average, so the episodes cannot be mixed"
        )
    python, here = (
        str(each.get("python")).rpartition(".")[0]
        for each in (manifest["versions"], _versions.recorded())
    )
    if _has_user_policy(scenario) and python != here:
        return f"its release knew a policy by its bytecode, so it needs Python {python}"
    return None


def _shrinks_with_control(scenario: Scenario) -> bool:
    return any(
        written.get("archive", {}).get("shrink")
        and not scenario.cells[group.cells[0]].population.states.is_exchangeable
        for written, group in zip(scenario.resolved["populations"], scenario.groups, strict=True)
    )


def custom_sizes(summary: pd.DataFrame, details: Details) -> dict[str, int]:
    """The test size of each custom rule, by `choice_key`, before designs.json held it."""
    from testroll.scenario._rules import choice_key

    custom = [rule["label"] for rule in details["rules"] if rule["name"] == "custom"]
    rows = summary[summary["rule"].isin(custom)]
    rows = rows.assign(arms=rows.get("arms", 2))[["rule", "size", "arms", "test_size"]]
    # An uneven split can leave a few units unused, and a rule's own size is a multiple of the arms.
    return {choice_key(rule, n, k): m + -m % k for rule, n, k, m in rows.to_numpy().tolist()}


def filled_in(summary: pd.DataFrame, details: Details) -> tuple[pd.DataFrame, Details]:
    """As the report reads them today. What was never recorded is blank."""
    if "designs" not in details:
        summary, details = _from_version_0_1(summary, details)
    return summary, details if "costs" in details else _from_version_0_2(summary, details)


def _from_version_0_2(summary: pd.DataFrame, details: Details) -> Details:
    """It had no costs, no tails too heavy for a variance, and one z for both sides of a look."""

    def population(recorded: Details) -> Details:
        outcome = None if "outcome" in recorded["swept"] else recorded["outcome"]
        is_binary, is_count = outcome == "bernoulli", outcome in ("bernoulli", "poisson")
        return recorded | {"counts_events": is_count, "is_binary": is_binary, "error_factor": 1}

    def looks(recorded: Details) -> Details:
        absent = [None] * len(recorded["units"])
        upper = (absent + recorded["boundaries"])[-len(absent) :]  # infinite ones were left out
        lower = [z and -z for z in upper[:-1]] + [None]
        return recorded | {"lower": lower, "upper": upper, "between": absent}

    def featured(recorded: Details) -> Details:
        curve = recorded["curve"] | {"costs": [0.0] * len(recorded["curve"]["test_size"])}
        staged = [each and looks(each) for each in recorded["looks"]]
        return recorded | {"curve": curve, "looks": staged}

    # Cells that met the same draws have the same results.
    results = summary[["regret_mean", "regret_sd", "welfare_mean", "welfare_sd"]].to_numpy()
    by_cell = [row.tobytes() for row in results.reshape(len(details["designs"]), -1)]
    return details | {
        "streams": pd.factorize(np.array(by_cell, object))[0],
        "costs": None,
        "populations": list(map(population, details["populations"])),
        "featured": list(map(featured, details["featured"])),
    }


def _from_version_0_1(summary: pd.DataFrame, details: Details) -> tuple[pd.DataFrame, Details]:
    """Its populations all have two arms, and its rules equal arms, one look and the best mean."""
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
