"""The commands. Each imports what it needs when it runs, which keeps --help quick."""

import atexit
import gc
import io
import json
import sys
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from testroll._errors import InputError, RunError, blame
from testroll._terminal import Terminal
from testroll._version import __version__
from testroll.cli import _flags
from testroll.cli._flags import Text, spelled_as_flags, with_flags
from testroll.cli._interrupts import INTERRUPTED
from testroll.runs._files import new_file

FAILED, BAD_INPUT, DISAGREES = 1, 2, 3

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)

Scenario = Annotated[Path, Argument(help="A YAML or JSON scenario.", show_default=False)]
Folder = Annotated[Path, Argument(metavar="RUN", help="A run folder.", show_default=False)]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
_RESULTS = "Each variant as NAME=SUCCESSES/UNITS or NAME=MEAN/SD/UNITS, control first. Or a log."


def flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(50_000)  # imports and sweeps make many small objects, and few cycles
    atexit.register(gc.freeze)  # spares the exit a last search for garbage, of up to half a second
    try:
        app(prog_name="testroll")
    except (InputError, RunError) as error:
        Terminal().say(f"error: {error}", "red")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except MemoryError:
        Terminal().say("error: out of memory. Free some, then run the same command again.", "red")
        sys.exit(FAILED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"testroll {__version__}")
        raise typer.Exit


@app.callback()
def _testroll(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Size test-and-roll experiments, and check the size by simulation."""


@app.command()
@with_flags(_flags.PLAN_FLAGS, _flags.ARCHIVE_FLAGS)
def plan(
    size: Annotated[str, Argument(metavar="N", help=_flags.EVERYONE, show_default=False)],
    history: Annotated[Path | None, flag("FILE", "Past tests. Name their columns.")] = None,
    save: Annotated[Path | None, flag("FILE", "Save the plan, for decide --plan.")] = None,
    scenario: Annotated[Path | None, flag("FILE", "Save a scenario that stress-tests it.")] = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Say how many to test, and what that buys."""
    from testroll.cli._advice import planner_for, show_plan

    if scenario and scenario.suffix.lower() == ".json":
        raise InputError(f"{scenario}: the scenario is YAML. End the name in .yaml.")
    if save and save == scenario:
        raise InputError("--save and --scenario name the same file. Give each its own.")
    with spelled_as_flags(size="N"):
        show_plan(planner_for(size, history, flags), save, scenario, as_json=as_json)


@app.command()
@with_flags(_flags.DECIDE_FLAGS, _flags.LOG_FLAGS)
def decide(
    results: Annotated[list[str], Argument(metavar="RESULTS", help=_RESULTS, show_default=False)],
    plan: Annotated[Path | None, flag("FILE", "A saved plan, which settles the rest.")] = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Say which variant to roll out, or whether to keep testing."""
    from testroll.cli._advice import show_decision

    with spelled_as_flags():
        show_decision(results, plan, flags, as_json=as_json)


@app.command("app")
def page(
    port: Annotated[int, Option(metavar="P", min=0, max=65_535, help="0 takes a free one.")] = 8000,
    host: Annotated[str, flag("H", "The address to listen on.")] = "127.0.0.1",
) -> None:
    """Plan and decide on a page in your browser."""
    if find_spec("shiny") is None:
        raise InputError("the page needs Shiny. Run: pip install shiny openpyxl (the extra [app]).")
    from testroll.app._serve import serve

    serve(host, port)


@app.command()
def run(
    scenario: Scenario,
    out: Annotated[Path | None, flag("DIR", "The run folder.")] = None,
    episodes: Annotated[Text, flag("N", "Episodes per cell.")] = None,
    seed: Annotated[Text, flag("S", "The random seed.")] = None,
    jobs: Annotated[Text, flag("J", "Processes; all cores if unset.")] = None,
    scheduler: Annotated[Text, flag("ADDRESS", "A Dask scheduler.")] = None,
    no_report: Annotated[bool, Option("--no-report", help="Skip the page and figures.")] = False,
) -> None:
    """Simulate a scenario beside its exact regret. The same command again resumes."""
    from testroll.scenario._load import load

    terminal, loaded = Terminal(), load(scenario, episodes=episodes, seed=seed)

    from testroll._job import run_job
    from testroll.cli._run_view import show_run, write_report

    draw = None if no_report else write_report
    try:
        results = run_job(loaded, terminal, out=out, jobs=jobs, scheduler=scheduler, report=draw)
    except KeyboardInterrupt:
        terminal.say("Interrupted. The finished work is saved, and the same command carries on.")
        raise typer.Exit(INTERRUPTED) from None
    raise typer.Exit(0 if show_run(results) else DISAGREES)


@app.command()
def design(
    size: Annotated[str, Argument(metavar="N", help="The population size.", show_default=False)],
    rule: Annotated[
        list[str] | None,
        Option("--rule", metavar="RULE", help="As in a scenario: 'wmb: {grid: 0.01}'. Repeatable."),
    ] = None,
    rates: Annotated[
        tuple[str, str] | None, flag("LOW HIGH", "The rates that you find plausible for any arm.")
    ] = None,
    arms: Annotated[str, flag("K", "The number of arms, with control.")] = "2",
    as_json: Json = False,
) -> None:
    """Show each rule's test size and worst-case regret."""
    from testroll.cli._design_view import show_designs
    from testroll.planning._design import design

    show_designs(design(size, rule, rates, arms), as_json=as_json)


@app.command()
def exact(
    size: Annotated[str, flag("N", "The population size.")],
    test_size: Annotated[str, flag("M", "Test units over all arms.")],
    control: Annotated[str, flag("P", "The control arm's mean.")],
    treatment: Annotated[list[str], flag("Q", "A treatment's mean. Repeat it for more arms.")],
    arms: Annotated[Text, flag("K", "Arms in all, if the treatments are equal.")] = None,
    sd: Annotated[Text, flag("S", "Makes the outcomes Gaussian.")] = None,
    better: Annotated[str, flag("higher|lower", "Which is good.")] = "higher",
    as_json: Json = False,
) -> None:
    """Show the exact figures for one state."""
    from testroll.cli._design_view import show_exact

    test = {"test_size": test_size, "control": control, "arms": arms, "better": better}
    given = {"treatment": treatment[0]} if len(treatment) == 1 else {"treatments": treatment}
    show_exact(size, sd, test | given, as_json=as_json)


@app.command()
def check(scenario: Scenario) -> None:
    """Validate a scenario, and show its cells, test sizes and expected work."""
    from testroll.cli._check_view import show_check
    from testroll.scenario._load import load

    show_check(load(scenario))


@app.command()
@with_flags(_flags.ARCHIVE_FLAGS)
def fit(
    file: Annotated[Path, Argument(help="An archive of past experiments.", show_default=False)],
    **flags: Any,
) -> None:
    """Estimate the priors of feit_berman, bayes and optimal from an archive, as YAML."""
    from testroll.cli._fit_view import show_fit

    with spelled_as_flags():
        show_fit(file, flags)


@app.command()
def report(folder: Folder) -> None:
    """Redraw a run's report."""
    from testroll.runs._folder import REPORT, is_read_only, locked, read_results

    results = read_results(folder)

    from testroll.cli._run_view import show_run, write_report

    if (folder / REPORT).exists() and is_read_only(folder):
        Terminal().note(f"{folder} cannot be written to, so its report is not redrawn.")
    else:
        with locked(folder):
            write_report(results)
    raise typer.Exit(0 if show_run(results) else DISAGREES)


@app.command()
def episodes(
    folder: Folder,
    out: Annotated[Path, flag("FILE", "A new .csv or .parquet file.")],
    cell: Annotated[str, flag("K", "The cell, as in summary.csv.")] = "0",
) -> None:
    """Regenerate a cell's single episodes from the seed."""
    from testroll.inputs._numbers import parse_whole
    from testroll.runs._folder import read_results
    from testroll.runs._replay import write_episodes

    with blame("--cell"):
        index = parse_whole(cell)
    count = write_episodes(read_results(folder), index, out)
    Terminal().say(f"Wrote {count:,} episodes of cell {index} to {out}")


@app.command()
def init(
    file: Annotated[Path, Argument(help="The file to create.")] = Path("scenario.yaml"),
) -> None:
    """Write a commented starter scenario."""
    if file.suffix.lower() == ".json":
        raise InputError(f"{file}: the starter is YAML, for its comments. End the name in .yaml.")
    with new_file(file) as partial:
        partial.write_bytes((resources.files("testroll.scenario") / "starter.yaml").read_bytes())
    Terminal().say(f"Wrote {file}. Edit it, then: testroll run {file}")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a scenario, for editors."""
    from testroll.scenario._schema import schema

    print(json.dumps(schema(), indent=2))
