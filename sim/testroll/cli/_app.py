"""The commands. Each imports what it needs when it runs, which keeps --help quick."""

import atexit
import gc
import io
import json
import sys
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from testroll._errors import InputError, RunError, blame
from testroll._terminal import Terminal
from testroll._version import __version__
from testroll.cli._advice import decide, plan
from testroll.cli._fit import Json, Text, fit, flag
from testroll.cli._interrupts import INTERRUPTED
from testroll.runs._files import new_file

FAILED, BAD_INPUT, DISAGREES = 1, 2, 3

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)

Scenario = Annotated[Path, Argument(help="A YAML or JSON scenario.", show_default=False)]
Folder = Annotated[Path, Argument(metavar="RUN", help="A run folder.", show_default=False)]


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


app.command()(plan)
app.command()(decide)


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


app.command()(fit)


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
