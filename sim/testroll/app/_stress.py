"""The button that stress-tests a plan, in a process of its own so that the page stays alive.

That process runs this module. It prints its progress, and last the table that it found, as lines
of JSON.
"""

import asyncio
import json
import os
import sys
from asyncio.subprocess import PIPE
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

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
_ONE_AT_A_TIME = asyncio.Lock()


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


def stress_server(inputs: Inputs, session: Session, plan: Background[Answer]) -> None:
    test = reactive.Value[_StressTest]()  # while it is unset, all that reads it waits
    found = Background[Section](session)
    found.follow(lambda: test().play())

    @reactive.effect
    def _forget() -> None:
        ui.update_action_button("stress", disabled=plan.current() is None)
        test.unset()

    @reactive.effect
    @reactive.event(inputs.stress)
    def _start() -> None:
        has_failed = found.error() and not found.is_pending()
        if (answer := plan.current()) and (has_failed or not test.is_set()):
            test.set(_StressTest(answer))

    @render.ui
    def stress_state() -> ui.TagChild:
        said = test().said
        if found.is_pending():
            reactive.invalidate_later(1)
            return tags.label(said["stage"], tags.progress(value=said["done"]))
        if found.error():
            return tags.p(found.error(), class_="caution")
        beside = "To run the scenario again, keep the file of past tests beside it."
        return ui.TagList(
            _display.section(found.result()),
            ui.download_button("report", "Download the report"),
            ui.download_button("scenario", "Download its scenario"),
            tags.p(beside, class_="hint") if test().plan.upload else None,
        )

    @render.download_button(filename="report.html")
    def report() -> Iterator[bytes]:
        yield test().report if found.current() else b""

    @render.download_button(filename="scenario.yaml")
    def scenario() -> Iterator[str]:
        yield test().scenario if found.current() else ""


class _StressTest:
    def __init__(self, plan: Answer) -> None:
        stage = "Waiting for another stress test" if _ONE_AT_A_TIME.locked() else "Starting"
        self.said: dict[str, Any] = {"stage": stage, "done": None}  # by the worker, lately
        self.plan, self.scenario, self.report = plan, "", b""

    async def play(self) -> Section:
        planner, upload = self.plan.planner, self.plan.upload
        assert planner
        async with _ONE_AT_A_TIME:
            with TemporaryDirectory(prefix="testroll-", ignore_cleanup_errors=True) as name:
                folder = data_folder = Path(name)
                if planner.history and upload:
                    (folder / upload.name).write_bytes(upload.content)
                    data_folder = planner.history.file.file.source.parent
                self.scenario = scenario_text(planner, data_folder)
                (folder / "scenario.yaml").write_text(self.scenario, encoding="utf-8")
                await self._run(folder / "scenario.yaml", folder / "run")
                self.report = (folder / "run" / "report.html").read_bytes()
        header, rows, verdict = self.said["table"]
        table = Table(header, rows, replay_note(planner))
        return Section("How your plan holds up", [verdict], table)

    async def _run(self, scenario: Path, out: Path) -> None:
        command = sys.executable, "-m", __name__, scenario, out
        # Without this, Python would take modules from the launch folder. Its children inherit it.
        safe = os.environ | {"PYTHONSAFEPATH": "1"}
        worker = await asyncio.create_subprocess_exec(*command, env=safe, stdout=PIPE)
        assert worker.stdout
        try:
            async with asyncio.timeout(MOST_SECONDS):
                async for line in worker.stdout:
                    self.said |= json.loads(line)
            if await worker.wait():
                raise RunError("The stress test failed. The terminal that runs this page says why.")
        except TimeoutError:
            raise RunError(
                f"The stress test was stopped at its limit of {MOST_SECONDS} seconds. In a "
                "terminal, testroll plan --scenario saves it, and testroll run has no limit."
            ) from None
        finally:
            with suppress(ProcessLookupError):
                worker.kill()
            await worker.wait()


def _tell(**fields: object) -> None:
    print(json.dumps(fields), flush=True)


class _Progress(Terminal):
    @contextmanager
    def progress(self, stage: str, total: float) -> Iterator[Callable[[float], None]]:
        done = 0.0

        def advance(more: float) -> None:
            nonlocal done
            done += more
            _tell(stage=stage, done=round(done / (total or 1), 2))

        advance(0)
        yield advance


def _work(scenario: Path, out: Path) -> None:
    from testroll._job import run_job
    from testroll.report._answer import how_plan_holds_up
    from testroll.report._page import write_report
    from testroll.results._cells import populations
    from testroll.scenario._load import load

    results = run_job(load(scenario), _Progress(quiet=True), out=out, jobs=1)
    _tell(stage="Drawing the report", done=None)
    write_report(results)
    _tell(table=how_plan_holds_up(populations(results)))


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):  # Ctrl-C reaches the page's children too
        _work(*map(Path, sys.argv[1:]))
