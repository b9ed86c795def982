"""The `plan` command."""

import json
import sys
from pathlib import Path
from shutil import get_terminal_size
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from testroll._errors import InputError
from testroll._terminal import Terminal
from testroll.cli._fit import ARCHIVE_FLAGS, archive_file, as_flags, with_flags

if TYPE_CHECKING:
    from testroll.planning._public import Decision, Plan

Json = Annotated[bool, Option("--json", help="Print JSON instead of words.")]
Better = Annotated[str, Option(metavar="higher|lower", help="Which is good.")]
_WIDTH = 100
EVERYONE = "Everyone who gets a variant, in the test or after it."


def text_flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


@with_flags(ARCHIVE_FLAGS)
def plan(
    size: Annotated[str, Argument(metavar="N", help=EVERYONE, show_default=False)],
    rate: Annotated[str | None, text_flag("P", "The usual rate, such as 4%.")] = None,
    mean: Annotated[
        str | None, text_flag("M", "The usual mean of an amount. With --history, its column.")
    ] = None,
    sd: Annotated[
        str | None, text_flag("S", "One unit's standard deviation. With --history, its column.")
    ] = None,
    lift: Annotated[
        str | None, text_flag("L", "How much two variants typically differ: 10% is 4% to 4.4%.")
    ] = None,
    history: Annotated[Path | None, text_flag("FILE", "Past tests. Name their columns.")] = None,
    arms: Annotated[
        str | None, text_flag("K", "The number of variants. If unset, 2 or as in the past tests.")
    ] = None,
    per_week: Annotated[str | None, text_flag("U", "The units that arrive in a week.")] = None,
    value: Annotated[str | None, text_flag("V", "What one event is worth.")] = None,
    better: Better = "higher",
    scenario: Annotated[
        Path | None, text_flag("FILE", "Save a scenario that stress-tests the plan.")
    ] = None,
    as_json: Json = False,
    **columns: Any,
) -> None:
    """Say how many to test, and what that buys."""
    from testroll.data._spelling import spelling
    from testroll.planning._plan import Planner
    from testroll.planning._public import Plan
    from testroll.planning._question import Question, read_history
    from testroll.planning._stress import replay_note, save_scenario

    amounts = {"mean": mean, "sd": sd}
    if history is None:
        refuse_flags(columns, "describes a file of past tests. Name the file with --history")
    asked = {"size": size, "rate": rate, "lift": lift, "arms": arms, "per_week": per_week}
    asked |= {"value": value, "better": better} | ({} if history else amounts)
    with spelling(as_flags):
        question = Question.parse(asked)
        past = read_history(archive_file(history, columns | amounts)) if history else None
        planner = Planner.of(question, past)
    result = Plan._of(planner)
    if scenario:
        save_scenario(planner, scenario)
    show(result, past.fit.notes if past else (), as_json=as_json)
    if scenario:
        if note := replay_note(planner):
            Terminal().note(note)
        Terminal().say(f"Wrote {scenario}. To stress-test the plan: testroll run {scenario}")


def refuse_flags(flags: dict[str, Any], reason: str) -> None:
    if given := [key for key, value in flags.items() if value]:
        raise InputError(f"--{given[0].replace('_', '-')} {reason}.")


def show(result: "Plan | Decision", notes: tuple[str, ...], *, as_json: bool) -> None:
    """The words hold the cautions and the `notes` on a file. Beside JSON they go to stderr."""
    if as_json:
        print(json.dumps(result.to_dict(), indent=2))
        for note in (*notes, *result._words.cautions):
            Terminal().note(note)
    elif sys.stdout.isatty():
        print(result._words.as_text(min(get_terminal_size().columns, _WIDTH)))
    else:
        print(result)
