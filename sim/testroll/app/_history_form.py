"""The inputs for past tests: an upload, its layout, and a picker for each column."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from shiny import Inputs, Session, reactive, render, ui
from shiny.ui import tags

from testroll._errors import InputError
from testroll.app._background import Background
from testroll.app._upload import MOST_BYTES, SUFFIXES, Upload, accept, fitted
from testroll.data._columns import guess_columns
from testroll.data._spelling import Value, spelling
from testroll.planning._question import History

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
