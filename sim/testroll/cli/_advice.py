"""The `plan` command."""

import json
import os
import sys
from pathlib import Path
from shutil import get_terminal_size
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from testroll._errors import InputError
from testroll._terminal import Terminal
from testroll.cli._fit import (
    ARCHIVE_FLAGS,
    FILE_FLAGS,
    archive_file,
    as_flags,
    file_keys,
    with_flags,
)

if TYPE_CHECKING:
    from testroll.planning._public import Decision, Plan

Json = Annotated[bool, Option("--json", help="Print JSON instead of words.")]
Better = Annotated[str, Option(metavar="higher|lower", help="Which is good.")]
_WIDTH = 100
EVERYONE = "Everyone who gets a variant, in the test or after it."


def text_flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


@with_flags(ARCHIVE_FLAGS)
def plan(
    size: Annotated[str, Argument(metavar="N", help=EVERYONE, show_default=False)],
    rate: Annotated[str | None, text_flag("P", "The usual rate, such as 4%.")] = None,
    mean: Annotated[
        str | None, text_flag("M", "The usual mean of an amount. With --history, its column.")
    ] = None,
    sd: Annotated[
        str | None, text_flag("S", "One unit's standard deviation. With --history, its column.")
    ] = None,
    lift: Annotated[
        str | None, text_flag("L", "How much two variants typically differ: 10% is 4% to 4.4%.")
    ] = None,
    history: Annotated[Path | None, text_flag("FILE", "Past tests. Name their columns.")] = None,
    arms: Annotated[
        str | None, text_flag("K", "The number of variants. If unset, 2 or as in the past tests.")
    ] = None,
    per_week: Annotated[str | None, text_flag("U", "The units that arrive in a week.")] = None,
    value: Annotated[str | None, text_flag("V", "What one event is worth.")] = None,
    better: Better = "higher",
    scenario: Annotated[
        Path | None, text_flag("FILE", "Save a scenario that stress-tests the plan.")
    ] = None,
    as_json: Json = False,
    **columns: Any,
) -> None:
    """Say how many to test, and what that buys."""
    from testroll.inputs._options import spelling
    from testroll.planning._plan import Planner
    from testroll.planning._public import Plan
    from testroll.planning._question import Question, read_history
    from testroll.planning._stress import replay_note, save_scenario

    amounts = {"mean": mean, "sd": sd}
    if history is None:
        refuse_flags(columns, "describes a file of past tests. Name the file with --history")
    asked = {"size": size, "rate": rate, "lift": lift, "arms": arms, "per_week": per_week}
    asked |= {"value": value, "better": better} | ({} if history else amounts)
    with spelling(as_flags):
        question = Question.parse(asked)
        past = read_history(archive_file(history, columns | amounts)) if history else None
        planner = Planner.of(question, past)
    result = Plan._of(planner)
    if scenario:
        save_scenario(planner, scenario)
    show(result, past.fit.notes if past else (), as_json=as_json)
    if scenario:
        if note := replay_note(planner):
            Terminal().note(note)
        Terminal().say(f"Wrote {scenario}. To stress-test the plan: testroll run {scenario}")


def refuse_flags(flags: dict[str, Any], reason: str) -> None:
    if given := [key for key, value in flags.items() if value]:
        raise InputError(f"--{given[0].replace('_', '-')} {reason}.")


def show(result: "Plan | Decision", notes: tuple[str, ...], *, as_json: bool) -> None:
    """The words hold the cautions and the `notes` on a file. Beside JSON they go to stderr."""
    if as_json:
        print(json.dumps(result.to_dict(), indent=2))
        for note in (*notes, *result._words.cautions):
            Terminal().note(note)
    elif sys.stdout.isatty():
        print(result._words.as_text(min(get_terminal_size().columns, _WIDTH)))
    else:
        print(result)


_RESULTS = "Each variant as NAME=SUCCESSES/UNITS or NAME=MEAN/SD/UNITS, control first. Or a log."


def _flag(text: str, metavar: str = "COLUMN", kind: Any = str | None) -> Any:
    return Annotated[kind, Option(metavar=metavar, help=text, rich_help_panel="A log")]


_LOG_FLAGS = {
    "arm": _flag("Each row's variant."),
    "value": _flag("Each row's outcome."),
    "units": _flag("The units that a row stands for, whose successes are in --value."),
    "count": _flag("The units that a row stands for, all with the same value."),
    "success": _flag("A label that counts as 1, or any. Repeatable.", "LABEL", list[str] | None),
    "id": _flag("The units' ids, if a unit can have several rows."),
    "per_unit": _flag("How a unit's rows are combined.", "any|sum"),
    "control": _flag("The control.", "LABEL"),
    "treatment": _flag("Take only these beside control. Repeatable.", "LABEL", list[str] | None),
    **FILE_FLAGS,
}


@with_flags(_LOG_FLAGS)
def decide(
    results: Annotated[
        list[str], Argument(metavar="RESULTS...", help=_RESULTS, show_default=False)
    ],
    size: Annotated[str, text_flag("N", EVERYONE)],
    rule: Annotated[
        str | None,
        Option("--rule", metavar="RULE", help="Such as sequential. If unset, the test is over."),
    ] = None,
    dropped: Annotated[
        list[str] | None, text_flag("NAME", "A variant that an earlier look dropped. Repeatable.")
    ] = None,
    better: Better = "higher",
    as_json: Json = False,
    **columns: Any,
) -> None:
    """Say which variant to roll out, or whether to keep testing."""
    from testroll.inputs.tables._data_file import DataFiles
    from testroll.planning._decide import judge
    from testroll.planning._observed import read_figures, read_log_file, split_argument
    from testroll.planning._public import Decision

    if len(results) == 1 and ("=" not in results[0] or os.path.lexists(results[0])):
        columns["treatments"] = columns.pop("treatment") or None
        observed = read_log_file(file_keys(Path(results[0]), columns), DataFiles(Path()))
    else:
        refuse_flags(columns, "describes a log file. With typed results, remove it")
        observed = read_figures(map(split_argument, results))
    verdict = judge(observed, size, rule, better, dropped or ())
    show(Decision._of(verdict), observed.notes, as_json=as_json)
