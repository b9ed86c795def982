"""The `fit` command, and the flags that describe an archive to any command."""

import inspect
import os
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from testroll._errors import InputError

if TYPE_CHECKING:
    from testroll.data._layouts import ArchiveFile
    from testroll.inputs._options import Value
    from testroll.planning._observed import Observed

_LOG = "A log"
_PER_ARM, _PER_EXPERIMENT, _ANY = "A row per arm", "A row per experiment", "Any file"
_MOST_LISTED = 30


def _flag(panel: str, text: str, metavar: str = "COLUMN", kind: Any = str | None) -> Any:
    return Annotated[kind, Option(metavar=metavar, help=text, rich_help_panel=panel)]


FILE_FLAGS = {
    "where": _flag(_ANY, "Keep only such rows. Repeatable.", "COLUMN=VALUE", list[str] | None),
    "blank": _flag(_ANY, "Read blank outcomes as zeros.", "0"),
    "skip_invalid": Annotated[
        bool | None,
        Option("--skip-invalid", help="Leave out impossible rows.", rich_help_panel=_ANY),
    ],
    "encoding": _flag(_ANY, "The code page, such as cp1251.", "NAME"),
    "sheet": _flag(_ANY, "The sheet of a workbook.", "NAME"),
}
ARCHIVE_FLAGS = {
    "experiment": _flag(_PER_ARM, "The experiments' ids."),
    "units": _flag(_PER_ARM, "Each arm's units."),
    "successes": _flag(_PER_ARM, "Each arm's successes."),
    "mean": _flag(_PER_ARM, "Each arm's mean, in place of successes."),
    "sd": _flag(_PER_ARM, "The standard deviation of one unit, beside the mean."),
    "arm": _flag(_PER_ARM, "The arms' labels. An arm's days or segments are pooled."),
    "control_arm": _flag(_PER_ARM, "The label of the control.", "LABEL"),
    **{
        f"{side}{ending}": _flag(_PER_EXPERIMENT, f"The {side}'s {holds}.")
        for ending, holds in {
            "": "rate or mean",
            "_units": "units",
            "_successes": "successes, in place of its rate",
            "_failures": "failures, in place of its units",
            "_sd": "standard deviation of one unit, beside its mean",
        }.items()
        for side in ("control", "treatment")
    },
    **FILE_FLAGS,
}
_LABELS = list[str] | None
LOG_FLAGS = {
    "arm": _flag(_LOG, "Each row's variant."),
    "value": _flag(_LOG, "Each row's outcome."),
    "units": _flag(_LOG, "The units that a row stands for, whose successes are in --value."),
    "count": _flag(_LOG, "The units that a row stands for, all with the same value."),
    "success": _flag(_LOG, "A label that counts as 1, or any. Repeatable.", "LABEL", _LABELS),
    "id": _flag(_LOG, "The units' ids, if a unit can have several rows."),
    "per_unit": _flag(_LOG, "How a unit's rows are combined.", "any|sum"),
    "control": _flag(_LOG, "The control.", "LABEL"),
    "treatment": _flag(_LOG, "Take only these beside control. Repeatable.", "LABEL", _LABELS),
    **FILE_FLAGS,
}

Command = Callable[..., None]


def with_flags(flags: Mapping[str, Any]) -> Callable[[Command], Command]:
    """Offers `flags` in place of a command's `**` parameter, but for those it declares itself."""

    def offer(command: Command) -> Command:
        *own, rest = inspect.signature(command).parameters.values()
        added = [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
            for key, flag in flags.items()
            if key not in command.__annotations__
        ]
        assert rest.kind is rest.VAR_KEYWORD
        command.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
        return command

    return offer


def file_keys(file: Path, flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given, as a scenario would write them."""
    where: dict[str, list[str]] = {}
    for condition in flags.get("where") or ():
        column, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where: '{condition}' has no '='. Write --where COLUMN=VALUE.")
        where.setdefault(column, []).append(value)
    keys = {"file": file, **flags, "where": where or None}
    return {key: value for key, value in keys.items() if value is not None}


def archive_file(file: Path, flags: Mapping[str, Any]) -> "ArchiveFile":
    from testroll.data._layouts import ArchiveFile
    from testroll.inputs.tables._data_file import DataFiles

    keys = file_keys(file, flags)
    _require_columns(file, keys)
    return ArchiveFile.parse(keys, DataFiles(Path()))


def _require_columns(file: Path, keys: Mapping[str, Any]) -> None:
    """Offers the command again with guesses, which are too often wrong to be used unseen."""
    from testroll.data._layouts import column_names, guess_columns
    from testroll.inputs._text import check_encoding, quoted

    outcome = ["mean", "sd"] if keys.keys() & {"mean", "sd"} else ["successes"]
    missing = [key for key in ("experiment", "units", *outcome) if key not in keys]
    has_sides = any(
        key.startswith(("control", "treatment")) for key in keys.keys() - {"control_arm"}
    )
    if has_sides or not missing:
        return
    encoding = keys.get("encoding")
    columns = column_names(file, encoding and check_encoding(encoding), keys.get("sheet"))
    guesses = guess_columns(missing, [name for name in columns if name not in keys.values()])
    added = [as_flags([key], name or "COLUMN") for key, name in guesses.items()]
    listed = ", ".join(map(quoted, columns[:_MOST_LISTED]))
    more = " and more" * (len(columns) > _MOST_LISTED)
    raise InputError(
        f"{file}: say which columns to read. It has {listed}{more}.\n"
        "If it has a row for each variant of each test, check the columns in this and run it:\n"
        f"  testroll {shlex.join(sys.argv[1:])} {' '.join(added)}\n"
        "Columns are named in one of two ways. For a row per experiment, see --help."
    )


def read_results(results: Sequence[str], flags: Mapping[str, Any]) -> "Observed":
    """The arguments of `decide`: typed figures, or a log that the `LOG_FLAGS` describe."""
    from testroll.inputs.tables._data_file import DataFiles
    from testroll.planning._observed import read_figures, read_log_file, split_argument

    if len(results) == 1 and ("=" not in results[0] or os.path.lexists(results[0])):
        flags = {**flags, "treatment": None, "treatments": flags["treatment"] or None}
        return read_log_file(file_keys(Path(results[0]), flags), DataFiles(Path()))
    refuse_flags(flags, "describes a log file. With typed results, remove it")
    return read_figures(map(split_argument, results))


def refuse_flags(flags: Mapping[str, Any], reason: str) -> None:
    if given := [key for key, value in flags.items() if value]:
        raise InputError(f"{as_flags(given[:1])} {reason}.")


def spelled_as_flags(**arguments: str) -> AbstractContextManager[None]:
    """The command line's `spelling`. `arguments` names the keys that a command takes by place."""
    from testroll.inputs._options import spelling

    names = {"file": "", "size": "--size", "treatments": "--treatment", **arguments}
    return spelling(partial(as_flags, names=names))


def as_flags(
    keys: Sequence[str], value: "Value" = "", names: Mapping[str, str] = {"size": "N", "file": ""}
) -> str:
    flags = " and ".join(names.get(key, f"--{key.replace('_', '-')}") for key in keys)
    text = "=".join(value) if isinstance(value, tuple) else value
    return f"{flags} {shlex.quote(text)}" if text and isinstance(text, str) else flags


@with_flags(ARCHIVE_FLAGS)
def fit(
    file: Annotated[Path, Argument(help="An archive of past experiments.", show_default=False)],
    **flags: Any,
) -> None:
    """Estimate the priors of feit_berman and bayes from an archive, as YAML."""
    from testroll.cli._fit_view import show_fit

    with spelled_as_flags():
        show_fit(archive_file(file, flags))
