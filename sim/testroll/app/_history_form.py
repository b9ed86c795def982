"""The inputs for past tests: an upload, its layout, and a picker for each column."""

import asyncio
import re
from collections.abc import AsyncGenerator, Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from shiny import Inputs, Session, reactive, render, ui
from shiny.ui import tags

from testroll._errors import InputError
from testroll.app._background import Background
from testroll.app._upload import MOST_BYTES, SUFFIXES, Upload, accept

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
# A picker starts on the first free column whose name matches.
_USUAL_NAMES = {
    "experiment": "campaign|experiment|test",
    "units": "^(sent|sends|delivered|recipients|impressions|visitors|users|units|n)$",
    "successes": "^(unique.)?(clicks|conversions|orders|successes|opens)$",
    "mean": "^(mean|average|avg)$",
    "sd": "^(sd|std|stdev)$",
}

Picked = tuple[Upload, dict[str, object]]


def history_form() -> list[ui.TagChild]:
    hint = f"A CSV file or Excel workbook of up to {MOST_BYTES // 10**6} MB, with a header row."
    return [
        ui.input_file("upload", "File of past tests", accept=SUFFIXES, button_label="Choose"),
        tags.p(hint, class_="hint upload-hint"),
        ui.input_select("layout", "Each row holds", list(_LAYOUTS)),
        ui.output_ui("pickers"),
        ui.input_checkbox("blank", "Read blank cells as 0"),
        ui.input_checkbox("skip_invalid", "Leave out impossible rows"),
    ]


def history_server(inputs: Inputs, session: Session) -> Callable[[], Picked]:
    """Returns a reactive function that gives the file and its keys, or says what is missing."""
    folder = TemporaryDirectory(prefix="testroll-", ignore_cleanup_errors=True)
    session.on_ended(folder.cleanup)
    upload = Background[Upload](session)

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
        free, selects = list(file.columns), []
        for key, label in _LAYOUTS[inputs.layout()].items():
            usual = _USUAL_NAMES.get(key, "^$")
            guess = next((name for name in free if re.search(usual, name.lower())), "")
            free = [name for name in free if name != guess]
            choices = {"": "None" if key in _OPTIONAL else "Choose a column"}
            choices |= {name: name for name in file.columns}
            selects.append(ui.input_select(f"column_{key}", label, choices, selected=guess))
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
