"""Past tests on the page: the upload and its limits, the controls for its layout, and its prior.

The browser sends a file's bytes (see page.js), so nothing here takes a path from a client. The
bytes stay in memory, and are on disk only while a reader needs them.
"""

import base64
import io
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import reduce
from operator import or_
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from shiny import Inputs, Session, reactive, ui
from shiny.ui import tags

from testroll._errors import InputError
from testroll.app._background import Background
from testroll.app._form import Box, Choice, Condition, Control, Group, Tick, naming, sent
from testroll.data._fit import History, read_history
from testroll.data._layouts import ArchiveFile, column_names, guess_columns

MOST_BYTES = 5_000_000
_SUFFIXES = [".csv", ".tsv", ".txt", ".xlsx"]
_MOST_UNPACKED_BYTES = 25_000_000
_MOST_COLUMNS = 500
_PACKED = (b"\x1f\x8b", b"PAR1")  # gzip and Parquet, which can unpack to any size

OUTCOME = Choice(
    "outcome",
    "What do you measure?",
    {"rate": "A rate, such as clicks", "mean": "An amount, such as revenue"},
)
_LAYOUT = Choice(
    "layout",
    "Each row holds",
    {
        "variant": "One variant of a test",
        "pair": "An A/B test",
        "rates": "An A/B test, with rates or means",
        "error": "A lift and its standard error",
        "interval": "A lift and its 95% interval",
    },
    is_list=True,
)


def _both(**measures: str) -> dict[str, str]:
    return {
        f"{side}_{key}".removesuffix("_mean"): f"{label} of {name}"
        for side, name in (("control", "the current variant"), ("treatment", "the challenger"))
        for key, label in measures.items()
    }


_VARIANT = {"experiment": "Test or campaign", "units": "People"}
_ERROR = {"estimate": "Lift or difference", "se": "Its standard error"}
_INTERVAL = {"estimate": "Lift or difference", "ci_low": "Lower end", "ci_high": "Upper end"}
# For each layout and outcome, the columns to pick: their labels by key.
_COLUMNS = {
    ("variant", "rate"): _VARIANT | {"successes": "Clicks or other events"},
    ("variant", "mean"): _VARIANT | {"mean": "Mean", "sd": "Standard deviation"},
    ("pair", "rate"): _both(units="People", successes="Events"),
    ("pair", "mean"): _both(units="People", mean="Rate or mean", sd="Standard deviation"),
    ("rates", "rate"): _both(units="People", mean="Rate or mean"),
    ("rates", "mean"): _both(units="People", mean="Rate or mean", sd="Standard deviation"),
    **{("error", outcome): _ERROR for outcome in OUTCOME.options},
    **{("interval", outcome): _INTERVAL for outcome in OUTCOME.options},
}
_PER_VARIANT, ESTIMATES = _LAYOUT.is_("variant"), _LAYOUT.is_("error", "interval")
_HAS_FILE = Condition("input.upload", lambda inputs: sent(inputs, "upload") is not None)


class Upload(NamedTuple):
    name: str
    content: bytes
    columns: tuple[str, ...]


@dataclass(frozen=True)
class _Picker(Control):
    """One of the upload's columns. Only `archive_keys` knows them, so it ends the check."""

    is_optional: bool = False

    def html(self) -> ui.Tag:
        return tags.div(ui.input_select(self.key, self.label, []), class_="of-upload")

    def read(self, inputs: Inputs) -> str:
        value = sent(inputs, self.key)
        return value if isinstance(value, str) else ""


def _needed_pickers() -> Iterator[Group]:
    """One for each key, shown in every layout that needs it."""
    labels = {key: label for columns in _COLUMNS.values() for key, label in columns.items()}
    for key in sorted(labels, key=lambda key: key.startswith("treatment")):
        places = [place for place, columns in _COLUMNS.items() if key in columns]
        shown = reduce(or_, (_LAYOUT.is_(layout) & OUTCOME.is_(kind) for layout, kind in places))
        yield Group(_Picker(f"column_{key}", labels[key], sets=key), shown=shown)


def _optional(key: str, label: str) -> _Picker:
    return _Picker(f"optional_{key}", label, sets=key, is_optional=True)


def _row_filter(key: str, label: str) -> Group:
    text = Box(f"{key}_text", f"{label}: its value", is_optional=True, short_label="is")
    return Group(_optional(key, label), text, attributes={"class": "of-upload filter"})


_SCALES = {"true": "Lifts, as shares of the usual level", "false": "Plain differences"}
_CURRENT = Box("control_arm", "The current variant's name", is_optional=True)
_BEFORE = Box(
    "experiment_before", "A test's name ends before this text", is_optional=True, keeps_spaces=True
)
_VARIANCES = Tick("variances", "The columns hold variances, not standard deviations")
PAST_TESTS = Group(
    tags.div(
        tags.label("File of past tests", for_="upload"),
        tags.input(
            {"data-shiny-no-bind-input": "", "data-most-bytes": MOST_BYTES},
            {"class": "form-control", "type": "file", "accept": ",".join(_SUFFIXES)},
            id="upload",
        ),
        tags.p(f"CSV or Excel, up to {MOST_BYTES // 10**6} MB, with a header row.", class_="hint"),
        class_="field of-upload",
    ),
    _LAYOUT,
    Group(
        *_needed_pickers(),
        Group(Choice("relative", "The estimates are", _SCALES), shown=ESTIMATES),
        Group(
            _optional("arm", "Column that names the variant"),
            Group(_CURRENT, shown=_PER_VARIANT),
            attributes={"class": "of-upload"},
            folded_under="Variants, and the current one",
        ),
        Group(
            _row_filter("where", "Keep only rows where"),
            _row_filter("exclude", "Leave out rows where"),
            _optional("latest", "Running totals: column of times"),
            Group(_optional("experiment", "Running totals: column of tests"), shown=~_PER_VARIANT),
            _BEFORE,
            Group(_VARIANCES, shown=OUTCOME.is_("mean")),
            Tick("blank", "Read blank cells as 0"),
            Tick("skip_invalid", "Leave out impossible rows"),
            folded_under="Filter and clean the rows",
        ),
        shown=_HAS_FILE,
    ),
)
_PICKERS = [control for control in PAST_TESTS.controls() if isinstance(control, _Picker)]


def upload_server(inputs: Inputs, session: Session) -> Background[Upload]:
    upload = Background[Upload](session)
    offered: set[str] = set()
    upload.follow(lambda: upload.in_thread(receive, sent(inputs, "upload")))

    @reactive.effect
    def _offer_columns() -> None:
        """A new file with the same columns keeps the choices."""
        if (file := upload.value()) is None or set(file.columns) == offered:
            return
        offered.clear()
        offered.update(file.columns)
        guesses: dict[str, str] = {}
        for columns in _COLUMNS.values():
            guesses |= guess_columns(columns, file.columns)
        for picker in _PICKERS:
            options = {"": "None" if picker.is_optional else "Choose a column"}
            guess = "" if picker.is_optional else guesses[picker.option]
            options |= {name: name for name in file.columns}
            ui.update_select(picker.key, choices=options, selected=guess)

    return upload


def history_labels(inputs: Inputs) -> dict[str, str]:
    """A picker that is hidden is named with the choice that shows it."""
    layout, outcome = _LAYOUT.read(inputs), OUTCOME.read(inputs)
    labels = {f"{side}variance": f'"{_VARIANCES.label}"' for side in ("", "control_", "treatment_")}
    labels["relative"] = f'"{_SCALES["true"]}"'
    for place in sorted(_COLUMNS, key=lambda place: (place[1] == outcome, place[0] == layout)):
        choice = _LAYOUT.options[place[0]] if place[1] == outcome else OUTCOME.options[place[1]]
        labels |= {key: f'"{label}" (under "{choice}")' for key, label in _COLUMNS[place].items()}
    shown = {key: label for key, label in PAST_TESTS.labels(inputs).items() if key != "relative"}
    return PAST_TESTS.labels() | labels | shown


def archive_keys(inputs: Inputs, file: Upload) -> dict[str, Any]:
    keys: dict[str, Any] = PAST_TESTS.read(inputs)
    del keys[_LAYOUT.key]
    missing = []
    for picker in PAST_TESTS.controls(inputs):
        if isinstance(picker, _Picker) and keys.get(picker.option) not in file.columns:
            keys.pop(picker.option, None)
            missing += [] if picker.is_optional else [picker.label]
    if missing:
        raise InputError(f"Choose the column for: {'; '.join(missing)}.")
    for key in ("where", "exclude"):
        column, text = keys.pop(key, None), keys.pop(f"{key}_text", None)
        if column and text:
            keys[key] = {column: text}
        elif column or text:
            raise InputError("A filter of rows needs both a column and a value.")
    if keys.pop(_VARIANCES.key, None):
        keys = {re.sub("sd$", "variance", key): value for key, value in keys.items()}
    return keys | ({"blank": 0} if "blank" in keys else {})


def receive(message: object) -> Upload:
    """Checks what page.js sent, or any other client. The name can never lead to another folder."""
    if message is None:
        raise InputError("Choose a file of past tests. It needs a row for each variant or test.")
    try:
        name = re.sub(r"[^\w .()-]", "_", message["name"])[-60:]  # type: ignore[index]
        content = base64.b64decode(message["content"], validate=True)  # type: ignore[index]
    except (LookupError, TypeError, ValueError):
        raise InputError("The file did not arrive. Choose it again.") from None
    name = name.strip(" .")
    _check(name, content)
    with _on_disk(name, content) as path:
        columns = column_names(path)
    if not 2 <= len(columns) <= _MOST_COLUMNS:
        raise InputError(f"{name} must have a header row that names 2 to {_MOST_COLUMNS} columns.")
    return Upload(name, content, tuple(columns))


def _check(name: str, content: bytes) -> None:
    if len(content) > MOST_BYTES:
        raise InputError(
            f"{name} is over the limit of {MOST_BYTES // 10**6} MB. Keep only the columns "
            "that you need, or use testroll plan --history in a terminal."
        )
    if Path(name).suffix.lower() not in _SUFFIXES or content.startswith(_PACKED):
        raise InputError(f"{name} is not a CSV file or an .xlsx workbook. Save it as one.")
    unpacked = 0
    with (
        suppress(zipfile.BadZipFile, NotImplementedError, ValueError),
        zipfile.ZipFile(io.BytesIO(content)) as book,
    ):
        unpacked = sum(entry.file_size for entry in book.infolist())
    if unpacked > _MOST_UNPACKED_BYTES:
        raise InputError(f"{name} holds too much. Save the sheet of past tests as CSV.")


def fitted(upload: Upload, keys: dict[str, Any], labels: dict[str, str]) -> History:
    with _on_disk(upload.name, upload.content) as path, naming(labels):
        history = read_history(ArchiveFile.parse({**keys, "file": path}))
    history.notes = tuple(note.replace(str(path), path.name) for note in history.notes)
    return history


@contextmanager
def _on_disk(name: str, content: bytes) -> Iterator[Path]:
    """A visitor knows the file by its name, so errors leave out the folder."""
    with TemporaryDirectory(prefix="testroll-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, name)
        path.write_bytes(content)
        try:
            yield path
        except InputError as error:
            raise InputError(str(error).replace(folder + os.sep, "")) from None
