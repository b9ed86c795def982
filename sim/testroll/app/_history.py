"""A visitor's file of past tests: its limits, its columns, and the prior fitted to it."""

import asyncio
import re
import shutil
import zipfile
from collections.abc import AsyncGenerator, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import NamedTuple

from shiny import Inputs, Session, reactive, render, ui
from shiny.ui import tags

from testroll._errors import InputError
from testroll.app._background import Background
from testroll.data._layouts import column_names, guess_columns
from testroll.inputs._options import OptionError, OptionErrors, Value, placed, spelling
from testroll.inputs.tables._data_file import DataFiles
from testroll.planning._question import History, read_history

MOST_BYTES = 5_000_000
SUFFIXES = [".csv", ".tsv", ".txt", ".xlsx"]
_MOST_UNPACKED_BYTES = 25_000_000
_MOST_COLUMNS = 500
_PACKED = (b"\x1f\x8b", b"PAR1")  # gzip and Parquet, which can unpack to any size


class Upload(NamedTuple):
    path: Path
    columns: list[str]


def accept(name: str, received: Path, folder: Path) -> Upload:
    """Moves the file into `folder`, in place of any earlier one. Its name never leads elsewhere."""
    for earlier in folder.iterdir():
        shutil.rmtree(earlier, ignore_errors=True)
    safe = Path("_" + re.sub(r"[^\w .()-]", "_", name)[-60:])
    path = Path(mkdtemp(dir=folder), f"{safe.stem[1:].strip() or 'past'}{safe.suffix}")
    shutil.move(received, path)
    _check(path)
    with _without_folder(path):
        columns = column_names(path)
    if not 2 <= len(columns) <= _MOST_COLUMNS:
        raise InputError(
            f"{path.name} must have a header row that names 2 to {_MOST_COLUMNS} columns."
        )
    return Upload(path, columns)


def fitted(upload: Upload, keys: Mapping[str, object]) -> History:
    from testroll.data._layouts import ArchiveFile

    with _without_folder(upload.path):
        history = read_history(ArchiveFile.parse({**keys, "file": upload.path}, DataFiles(Path())))
    notes = tuple(note.replace(str(upload.path), upload.path.name) for note in history.fit.notes)
    return replace(history, fit=replace(history.fit, notes=notes))


def _check(path: Path) -> None:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(
            f"{path.name} is over the limit of {MOST_BYTES // 10**6} MB. Keep only the columns "
            "that you need, or use testroll plan --history in a terminal."
        )
    if path.suffix.lower() not in SUFFIXES or path.read_bytes().startswith(_PACKED):
        raise InputError(f"{path.name} is not a CSV file or an .xlsx workbook. Save it as one.")
    unpacked = 0
    with (
        suppress(zipfile.BadZipFile, NotImplementedError, ValueError),
        zipfile.ZipFile(path) as book,
    ):
        unpacked = sum(entry.file_size for entry in book.infolist())
    if unpacked > _MOST_UNPACKED_BYTES:
        raise InputError(f"{path.name} holds too much. Save the sheet of past tests as CSV.")


@contextmanager
def _without_folder(path: Path) -> Iterator[None]:
    """A visitor knows the file by its name, and need not learn where it is kept."""
    try:
        yield
    except InputError as error:
        faults = [
            OptionError(str(each).replace(str(path), path.name), *each.path)
            for each in placed(error)
        ]
        raise OptionErrors(faults) from None


_SIDES = {"control": "A", "treatment": "B"}


def _both(**measures: str) -> dict[str, str]:
    return {
        f"{side}_{key}".removesuffix("_mean"): f"{label} of {letter}"
        for side, letter in _SIDES.items()
        for key, label in measures.items()
    }


_PER_ARM = {"experiment": "Test or campaign", "units": "People"}
_OPTIONAL = {"arm": "Variant, if one has several rows"}
_LAYOUTS = {
    "One variant, with counts": _PER_ARM | {"successes": "Clicks or other events"} | _OPTIONAL,
    "One variant, with a mean": _PER_ARM | {"mean": "Mean", "sd": "Standard deviation"} | _OPTIONAL,
    "An A/B test, with counts": _both(units="People", successes="Events"),
    "An A/B test, with rates": _both(units="People", mean="Rate"),
    "An A/B test, with means": _both(units="People", mean="Mean", sd="Standard deviation"),
}
_TICKS = {"blank": "Read blank cells as 0", "skip_invalid": "Leave out impossible rows"}
BASES = {"belief": "I can make a guess", "history": "I have past tests", "none": "Nothing yet"}

Picked = tuple[Upload, dict[str, object]]


def history_form() -> list[ui.TagChild]:
    hint = f"A CSV file or Excel workbook of up to {MOST_BYTES // 10**6} MB, with a header row."
    return [
        ui.input_file("upload", "File of past tests", accept=SUFFIXES, button_label="Choose"),
        tags.p(hint, class_="hint upload-hint"),
        ui.input_select("layout", "Each row holds", list(_LAYOUTS)),
        ui.output_ui("pickers"),
        *(ui.input_checkbox(key, label) for key, label in _TICKS.items()),
    ]


def fitted_in_own_words(upload: Upload, keys: dict[str, object]) -> History:
    with spelling(_as_controls):
        return fitted(upload, keys)


def _as_controls(keys: Sequence[str], _: Value) -> str:
    labels = _TICKS | {"rate": BASES["belief"], "history": BASES["history"]}
    for name, pickers in _LAYOUTS.items():
        if set(keys) <= pickers.keys():
            return f'"{pickers[keys[0]]}"' if len(keys) == 1 else f'"Each row holds: {name}"'
    return f'"{labels[keys[0]]}"' if keys[0] in labels else f"the terminal's --{keys[0]}"


def history_server(inputs: Inputs, session: Session) -> Callable[[], Picked]:
    """Returns a reactive function that gives the file and its keys, or says what is missing."""
    folder = TemporaryDirectory(prefix="testroll-", ignore_cleanup_errors=True)
    session.on_ended(folder.cleanup)
    upload = Background[Upload](session)
    earlier_columns: list[str] = []

    async def receive(name: str, path: str) -> AsyncGenerator[Upload, None]:
        yield await asyncio.to_thread(accept, name, Path(path), Path(folder.name))

    @reactive.effect
    @reactive.event(inputs.upload)
    def _receive() -> None:
        upload.value.set(None)
        upload.start(receive(inputs.upload()[0]["name"], inputs.upload()[0]["datapath"]))

    @render.ui
    def pickers() -> list[ui.Tag]:
        if (file := upload.value()) is None:
            return []
        layout, selects = _LAYOUTS[inputs.layout()], []
        chosen = guess_columns(layout, file.columns)
        if set(file.columns) == set(earlier_columns):
            with reactive.isolate():
                boxes = {key: inputs[f"column_{key}"] for key in layout}
                chosen |= {key: box() for key, box in boxes.items() if box.is_set() and box()}
        earlier_columns[:] = file.columns
        for key, label in layout.items():
            choices = {"": "None" if key in _OPTIONAL else "Choose a column"}
            choices |= {name: name for name in file.columns}
            selects.append(ui.input_select(f"column_{key}", label, choices, selected=chosen[key]))
        return selects

    def picked() -> Picked:
        if error := upload.error():
            raise InputError(str(error))
        if (file := upload.value()) is None:
            raise InputError(
                "Choose a file of past tests. It needs a row for each variant or test."
            )
        keys: dict[str, object] = {"skip_invalid": True} if inputs.skip_invalid() else {}
        keys |= {"blank": 0} if inputs.blank() else {}
        missing = []
        for key, label in _LAYOUTS[inputs.layout()].items():
            picker = inputs[f"column_{key}"]
            if picker.is_set() and picker() in file.columns:
                keys[key] = picker()
            elif key not in _OPTIONAL:
                missing.append(label)
        if missing:
            raise InputError(f"Choose the column for: {'; '.join(missing)}.")
        return file, keys

    return picked
