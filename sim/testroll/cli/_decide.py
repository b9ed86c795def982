"""The `decide` command."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from testroll.cli._fit import FILE_FLAGS, file_keys, with_flags
from testroll.cli._plan import EVERYONE, Better, Json, refuse_flags, show, text_flag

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
