"""From the flags that describe an archive or a log to what they name."""

import os
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from testroll._errors import InputError, quoted
from testroll._format import listed
from testroll.cli._flags import as_flag
from testroll.data._layouts import SIDES, ArchiveFile, column_names, spelled_guesses
from testroll.inputs.tables._data_file import DataFiles
from testroll.planning._observed import Observed, read_figures, read_log_file, split_argument


def _file_keys(file: Path | None, flags: Mapping[str, Any]) -> dict[str, Any]:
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


def archive_file(file: Path, flags: Mapping[str, Any]) -> ArchiveFile:
    keys = _file_keys(file, flags)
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


def read_results(results: Sequence[str], flags: Mapping[str, Any]) -> Observed:
    """The arguments of `decide`: typed figures, or the files that the `LOG_FLAGS` describe."""
    expects_files = len(results) == 1 or flags["value"]
    if not all(os.path.lexists(each) or (expects_files and "=" not in each) for each in results):
        refuse_flags(flags, "describes a log file. With typed results, remove it")
        return read_figures(map(split_argument, results))
    files, sheets = list(map(Path, results)), flags["sheet"] or [None]
    keys = _file_keys(files[0], {**flags, "sheet": sheets[0], "treatment": None})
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
        raise InputError(f"{as_flag(given[0])} {reason}.")
