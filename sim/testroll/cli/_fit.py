"""The `fit` command, and the flags that describe an archive to any command."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from testroll._errors import InputError

if TYPE_CHECKING:
    from testroll.data._archive_file import ArchiveFile

_PER_ARM, _PER_EXPERIMENT, _ANY = "A row per arm", "A row per experiment", "Any file"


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
    from testroll.data._archive_file import ArchiveFile
    from testroll.inputs.tables._data_file import DataFiles

    return ArchiveFile.parse(file_keys(file, flags), DataFiles(Path()))


@with_flags(ARCHIVE_FLAGS)
def fit(
    file: Annotated[Path, Argument(help="An archive of past experiments.", show_default=False)],
    **flags: Any,
) -> None:
    """Estimate the priors of feit_berman and bayes from an archive, as YAML."""
    from testroll.cli._fit_view import show_fit

    show_fit(archive_file(file, flags))
