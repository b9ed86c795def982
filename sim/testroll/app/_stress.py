"""The button that stress-tests a plan, in a process of its own so that the page stays alive.

That process runs this module, and prints its progress as a line of JSON at each step.
"""

import asyncio
import json
import os
import sys
from asyncio.subprocess import PIPE
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import aclosing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from shiny import Inputs, Session, reactive, render, ui
from shiny.ui import tags

from testroll._errors import RunError
from testroll._format import Section, Table
from testroll._terminal import Terminal
from testroll.app import _display
from testroll.app._background import Background
from testroll.app._display import Answer
from testroll.planning._stress import EPISODES, replay_note, scenario_text

MOST_SECONDS = 180
_FOUND = "found.json"  # the table that the worker leaves beside its report
_ONE_AT_A_TIME = asyncio.Lock()


class _Stress(NamedTuple):
    stage: str
    done: float | None = None  # the share of the stage, where it is known
    found: Table | None = None
    scenario: str = ""
    report: bytes = b""


def stress_section() -> ui.Tag:
    return tags.section(
        tags.h3("What if the assumptions are wrong?"),
        tags.p(
            f"A stress test plays each plan {EPISODES:,} times in each of several cases, such as "
            "smaller and larger differences, and writes a report. It takes about half a minute."
        ),
        ui.input_action_button(
            "stress", "Stress-test this plan", class_="btn-primary", disabled=True
        ),
        tags.div(ui.output_ui("stress_state"), {"role": "status", "class": "stress"}),
    )


def stress_server(inputs: Inputs, session: Session, current: Callable[[], Answer | None]) -> None:
    stress = Background[_Stress](session)

    @reactive.effect
    def _forget() -> None:
        ui.update_action_button("stress", disabled=current() is None)
        stress.clear()

    @reactive.effect
    @reactive.event(inputs.stress)
    def _start() -> None:
        if (chosen := current()) and (stress.error() or not stress.value()):
            stress.start(_play(chosen))

    @render.ui
    def stress_state() -> ui.TagChild:
        state, chosen = stress.value(), current()
        if error := stress.error():
            return tags.p(str(error), class_="caution")
        if state is None or chosen is None or chosen.planner is None:
            return None
        if not state.found:
            return tags.label(state.stage, tags.progress(value=state.done))
        beside = "To run the scenario again, keep the file of past tests beside it."
        table = state.found._replace(caption=replay_note(chosen.planner))
        return ui.TagList(
            _display.section(Section("How your plan holds up", [state.found.caption], table)),
            ui.download_button("report", "Download the report"),
            ui.download_button("scenario", "Download its scenario"),
            tags.p(beside, class_="hint") if chosen.upload else None,
        )

    @render.download_button(filename="report.html")
    def report() -> Iterator[bytes]:
        yield (stress.value() or _Stress("")).report

    @render.download_button(filename="scenario.yaml")
    def scenario() -> Iterator[str]:
        yield (stress.value() or _Stress("")).scenario


async def _play(plan: Answer) -> AsyncGenerator[_Stress, None]:
    planner = plan.planner
    assert planner
    yield _Stress("Waiting for another stress test" if _ONE_AT_A_TIME.locked() else "Starting")
    async with _ONE_AT_A_TIME:
        with TemporaryDirectory(prefix="testroll-", ignore_cleanup_errors=True) as name:
            folder = data_folder = Path(name)
            if planner.history and plan.upload:
                (folder / plan.upload.name).write_bytes(plan.upload.content)
                data_folder = planner.history.file.file.source.parent
            text = scenario_text(planner, data_folder)
            (folder / "scenario.yaml").write_text(text, encoding="utf-8")
            async with aclosing(_run(folder / "scenario.yaml", folder / "run")) as steps:
                async for step in steps:
                    yield step
            report = (folder / "run" / "report.html").read_bytes()
            found = Table(*json.loads((folder / "run" / _FOUND).read_bytes()))
    yield _Stress("Done", found=found, scenario=text, report=report)


async def _run(scenario: Path, out: Path) -> AsyncGenerator[_Stress, None]:
    command = sys.executable, "-m", __name__, scenario, out
    # Without this, Python would take modules from the launch folder. Its own children inherit it.
    safe = os.environ | {"PYTHONSAFEPATH": "1"}
    worker = await asyncio.create_subprocess_exec(*command, env=safe, stdout=PIPE)
    assert worker.stdout
    deadline = asyncio.get_running_loop().time() + MOST_SECONDS
    try:
        while True:
            async with asyncio.timeout_at(deadline):
                line = await worker.stdout.readline()
            if not line:
                break
            yield _Stress(*json.loads(line))
        if await worker.wait():
            raise RunError("The stress test failed. The terminal that runs this page says why.")
    except TimeoutError:
        raise RunError(
            f"The stress test was stopped at its limit of {MOST_SECONDS} seconds. In a terminal, "
            "testroll plan --scenario saves it, and testroll run has no limit."
        ) from None
    finally:
        with suppress(ProcessLookupError):
            worker.kill()
        await worker.wait()


def _tell(stage: str, done: float | None = None) -> None:
    print(json.dumps([stage, done]), flush=True)


class _Progress(Terminal):
    @contextmanager
    def progress(self, stage: str, total: float) -> Iterator[Callable[[float], None]]:
        done = 0.0

        def advance(more: float) -> None:
            nonlocal done
            done += more
            _tell(stage, round(done / (total or 1), 2))

        advance(0)
        yield advance


def _work(scenario: Path, out: Path) -> None:
    from testroll._job import run_job
    from testroll.report._answer import how_plan_holds_up
    from testroll.report._page import write_report
    from testroll.results._cells import populations
    from testroll.scenario._load import load

    results = run_job(load(scenario), _Progress(quiet=True), out=out, jobs=1)
    _tell("Drawing the report")
    write_report(results)
    (out / _FOUND).write_text(json.dumps(how_plan_holds_up(populations(results))), encoding="utf-8")


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):  # Ctrl-C reaches the page's children too
        _work(*map(Path, sys.argv[1:]))
