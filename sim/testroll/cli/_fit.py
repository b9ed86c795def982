"""The `fit` command, and the flags that describe an archive or a log to any command."""

import inspect
import os
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from testroll._errors import InputError, Value, quoted, spelling
from testroll._format import listed

if TYPE_CHECKING:
    from testroll.data._layouts import ArchiveFile
    from testroll.planning._observed import Observed

_PER_ARM, _PER_EXPERIMENT = "A row per arm", "A row per experiment"
_ESTIMATES, _ARCHIVE, _LOG, _ANY = "A row per estimate", "Any archive", "A log", "Any file"


Text = str | None  # numbers too, so that flags take 50k and 4% just as scenarios do
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def flag(metavar: str, text: str, panel: str | None = None) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel=panel)


def _flag(panel: str, text: str, metavar: str = "COLUMN") -> Any:
    return Annotated[Text, flag(metavar, text, panel)]


def _repeatable(panel: str, text: str, metavar: str) -> Any:
    return Annotated[list[str] | None, flag(metavar, f"{text} Repeatable.", panel)]


def _switch(panel: str, text: str, name: str) -> Any:
    return Annotated[bool | None, Option(name, help=text, rich_help_panel=panel)]


FILE_FLAGS = {
    "where": _repeatable(_ANY, "Keep only such rows.", "COLUMN=VALUE"),
    "exclude": _repeatable(_ANY, "Leave out such rows.", "COLUMN=VALUE"),
    "blank": _flag(_ANY, "Read blank outcomes as zeros.", "0"),
    "skip_invalid": _switch(_ANY, "Leave out impossible rows.", "--skip-invalid"),
    "encoding": _flag(_ANY, "The code page, such as cp1251.", "NAME"),
    "sheet": _flag(_ANY, "The sheet of a workbook.", "NAME"),
}
ARCHIVE_FLAGS = {
    "experiment": _flag(_PER_ARM, "The experiments' ids."),
    "units": _flag(_PER_ARM, "Each arm's units."),
    "successes": _flag(_PER_ARM, "Each arm's successes."),
    "mean": _flag(_PER_ARM, "Each arm's mean, in place of successes."),
    "sd": _flag(_PER_ARM, "The standard deviation of one unit, beside the mean."),
    "variance": _flag(_PER_ARM, "The variance of one unit, in place of --sd."),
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
            "_variance": "variance of one unit, in place of that",
        }.items()
        for side in ("control", "treatment")
    },
    "estimate": _flag(_ESTIMATES, "Each treatment's difference from control."),
    "se": _flag(_ESTIMATES, "Its standard error."),
    "ci_low": _flag(_ESTIMATES, "The low end of its 95% interval, in place of --se."),
    "ci_high": _flag(_ESTIMATES, "The high end."),
    "relative": _switch(_ESTIMATES, "These are lifts: shares of control's mean.", "--relative"),
    "rate": _flag(_ESTIMATES, "The coming test's rate. Or give numbers to --mean and --sd.", "P"),
    "latest": _flag(_ARCHIVE, "Times. Keep the last row of each --experiment and --arm."),
    "experiment_before": _flag(_ARCHIVE, "An experiment's id ends before this text.", "TEXT"),
    **FILE_FLAGS,
}
LOG_FLAGS = {
    "arm": _flag(_LOG, "Each row's variant. Or give a file or a sheet for each, control first."),
    "value": _flag(_LOG, "Each row's outcome."),
    "units": _flag(_LOG, "The units that a row stands for, whose successes are in --value."),
    "count": _flag(_LOG, "The units that a row stands for, all with the same value."),
    "success": _repeatable(_LOG, "A label that counts as 1, or any.", "LABEL"),
    "id": _flag(_LOG, "The units' ids, if a unit can have several rows."),
    "per_unit": _flag(_LOG, "How a unit's rows are combined.", "any|sum"),
    "drop_duplicates": _switch(_LOG, "Count wholly equal rows once.", "--drop-duplicates"),
    "control": _flag(_LOG, "The control.", "LABEL"),
    "treatment": _repeatable(_LOG, "Take only these beside control.", "LABEL"),
    **FILE_FLAGS,
    "sheet": _repeatable(_ANY, "The sheet of a workbook, or each variant's.", "NAME"),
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


def file_keys(file: Path | None, flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given, as a scenario would write them."""
    keys = {key: value for key, value in {"file": file, **flags}.items() if value not in (None, [])}
    for key in keys.keys() & {"where", "exclude"}:
        keys[key] = {}
        for condition in flags[key]:
            column, equals, value = condition.partition("=")
            if not equals:
                raise InputError(f"--{key}: '{condition}' has no '='. Write --{key} COLUMN=VALUE.")
            keys[key].setdefault(column, []).append(value)
    return keys


def archive_file(file: Path, flags: Mapping[str, Any]) -> "ArchiveFile":
    from testroll.data._layouts import SIDES, ArchiveFile

    keys = file_keys(file, flags)
    given = keys.keys()
    if given & {"estimate", "se", "ci_low", "ci_high", "relative"}:
        needed = ["estimate", *(["ci_low", "ci_high"] if given & {"ci_low", "ci_high"} else ["se"])]
        _require_columns(file, keys, needed, "a row for each comparison with control")
    elif not any(key.startswith(SIDES) for key in given - {"control_arm"}):
        spread = "variance" if "variance" in given else "sd"
        outcome = ["mean", spread] if given & {"mean", spread} else ["successes"]
        needed = ["experiment", "units", *outcome]
        _require_columns(file, keys, needed, "a row for each variant of each test")
    return ArchiveFile.parse(keys)


def read_results(results: Sequence[str], flags: Mapping[str, Any]) -> "Observed":
    """The arguments of `decide`: typed figures, or the files that the `LOG_FLAGS` describe."""
    from testroll.inputs.tables._data_file import DataFiles
    from testroll.planning._observed import read_figures, read_log_file, split_argument

    expects_files = len(results) == 1 or flags["value"]
    if not all(os.path.lexists(each) or (expects_files and "=" not in each) for each in results):
        refuse_flags(flags, "describes a log file. With typed results, remove it")
        return read_figures(map(split_argument, results))
    files, sheets = list(map(Path, results)), flags["sheet"] or [None]
    keys = file_keys(files[0], {**flags, "sheet": sheets[0], "treatment": None})
    opened = DataFiles(Path())
    for file in files:  # here, so that a missing one is not placed at a key
        opened.open(file)
    is_one_table = len(files) == len(sheets) == 1
    needed = ["arm", "value"] if is_one_table else ["value"]
    optional = [] if keys.keys() & {"value", "count", "id", "success"} else ["units"]
    shape = "the rows of every variant" if is_one_table else "the first variant's rows"
    _require_columns(files[0], keys, needed, shape, optional)
    if is_one_table:
        keys |= {"treatments": flags["treatment"]} if flags["treatment"] else {}
        return read_log_file(keys, opened)

    refuse_flags(
        {key: flags[key] for key in ("arm", "control", "treatment")},
        "is for a column of variants. Here each file or sheet is one, control first, so remove it",
    )
    tables = [{"file": file, "sheet": sheet} for file in files for sheet in sheets]
    names = sheets if len(sheets) > 1 else [file.stem for file in files]
    if len(set(names)) < len(tables):
        names = [f"{file} {sheet or ''}".strip() for file in files for sheet in sheets]
    keys |= {"file": None, "control": tables[0], "treatments": tables[1:]}
    return read_log_file(keys, opened, names)


def _require_columns(
    file: Path, keys: Mapping[str, Any], needed: list[str], shape: str, optional: Sequence[str] = ()
) -> None:
    """Offers the command again with guesses, which are too often wrong to be used unseen."""
    from testroll.data._layouts import column_names, spelled_guesses

    if keys.keys() >= set(needed):
        return
    columns = column_names(file, keys.get("encoding"), keys.get("sheet"))
    missing = [key for key in (*needed, *optional) if key not in keys]
    free = [name for name in columns if name not in keys.values()]
    added = spelled_guesses(missing, free, optional)
    named = listed([*map(quoted, columns)] or ["no header"], most=30)
    raise InputError(
        f"{file}: say which columns to read. It has {named}.\n"
        f"If it has {shape}, check the columns in this and run it:\n"
        f"  testroll {shlex.join(sys.argv[1:])} {' '.join(added)}\n"
        "For files of other shapes, see --help."
    )


def refuse_flags(flags: Mapping[str, Any], reason: str) -> None:
    if given := [key for key, value in flags.items() if value]:
        raise InputError(f"--{given[0].replace('_', '-')} {reason}.")


def spelled_as_flags(**arguments: str) -> AbstractContextManager[None]:
    """The command line's `spelling`. `arguments` names the keys that a command takes by place."""

    names = {"file": "", "treatments": "--treatment", **arguments}

    def as_flags(keys: Sequence[str], value: Value) -> str:
        flags = " and ".join(names.get(key, f"--{key.replace('_', '-')}") for key in keys)
        text = "=".join(value) if isinstance(value, tuple) else value
        return f"{flags} {shlex.quote(text)}" if text and isinstance(text, str) else flags

    return spelling(as_flags)


@with_flags(ARCHIVE_FLAGS)
def fit(
    file: Annotated[Path, Argument(help="An archive of past experiments.", show_default=False)],
    **flags: Any,
) -> None:
    """Estimate the priors of feit_berman, bayes and optimal from an archive, as YAML."""
    from testroll.cli._fit_view import show_fit

    with spelled_as_flags():
        show_fit(archive_file(file, flags))
