"""The commands that give advice: `plan` and `decide`."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from testroll._errors import InputError, is_warning
from testroll._format import Words
from testroll._terminal import Terminal, width
from testroll.cli import _fit
from testroll.cli._fit import Json, Text, flag, spelled_as_flags, with_flags
from testroll.runs._files import write_new

if TYPE_CHECKING:
    from testroll.planning._plan import Planner
    from testroll.planning._plan_words import Steps

_EVERYONE = "Everyone who gets a variant, in the test or after it."
_LIFT = "How much two variants typically differ: 10% is 4% to 4.4%."
_AVERAGE_LIFT = "How much higher new variants are than control on average, such as -1%."
_RESULTS = "Each variant as NAME=SUCCESSES/UNITS or NAME=MEAN/SD/UNITS, control first. Or a log."
_TIMING, _COSTS = "Waves and late results", "Costs: money with --value, or else outcomes"


@with_flags(_fit.ARCHIVE_FLAGS)
def plan(
    size: Annotated[str, Argument(metavar="N", help=_EVERYONE, show_default=False)],
    rate: Annotated[Text, flag("P", "The usual rate, such as 4%.")] = None,
    mean: Annotated[Text, flag("M", "An amount's usual mean, or its column in --history.")] = None,
    sd: Annotated[Text, flag("S", "One unit's standard deviation, or its column.")] = None,
    lift: Annotated[Text, flag("L", _LIFT)] = None,
    average_lift: Annotated[Text, flag("A", _AVERAGE_LIFT)] = None,
    history: Annotated[Path | None, flag("FILE", "Past tests. Name their columns.")] = None,
    arms: Annotated[Text, flag("K", "The variants. If unset, 2 or as in the past tests.")] = None,
    per_week: Annotated[Text, flag("U", "The units that arrive in a week.")] = None,
    value: Annotated[Text, flag("V", "What one event is worth.")] = None,
    better: Annotated[str, flag("higher|lower", "Which is good.")] = "higher",
    today: Annotated[Text, flag("RULE", "What you do now, such as 'fraction: 20%'.")] = None,
    save: Annotated[Path | None, flag("FILE", "Save the plan, for decide --plan.")] = None,
    scenario: Annotated[Path | None, flag("FILE", "Save a scenario that stress-tests it.")] = None,
    as_json: Json = False,
    looks: Annotated[Text, flag("L", "The most times that you can look.", _TIMING)] = None,
    every: Annotated[Text, flag("U", "Look only at multiples of U units.", _TIMING)] = None,
    delay: Annotated[Text, flag("U", "Units that arrive before a result is in.", _TIMING)] = None,
    seen: Annotated[Text, flag("P", "The share of events known at a look.", _TIMING)] = None,
    test_cost: Annotated[Text, flag("C", "Of running any test at all.", _COSTS)] = None,
    unit_cost: Annotated[Text, flag("C", "Of each unit tested.", _COSTS)] = None,
    switch_cost: Annotated[Text, flag("C", "Of rolling out any but control.", _COSTS)] = None,
    **columns: Any,
) -> None:
    """Say how many to test, and what that buys."""
    given = dict(locals())

    from testroll.planning._plan_words import plan_words
    from testroll.planning._public import json_text

    with spelled_as_flags(size="N"):
        if scenario and scenario.suffix.lower() == ".json":
            raise InputError(f"{scenario}: the scenario is YAML. End the name in .yaml.")
        if save and save == scenario:
            raise InputError("--save and --scenario name the same file. Give each its own.")
        planner = _planner(given, history, columns)
        words = plan_words(planner, _steps(planner, save))
        text = json_text(planner.fields()) if save or as_json else ""
        files = {save: text} if save else {}
        if scenario:
            from testroll.planning._stress import replay_note, scenario_text

            files[scenario] = scenario_text(planner, scenario.parent)
        write_new(files)
    _show(words, text if as_json else "", planner.history.notes if planner.history else ())
    if save:
        Terminal().say(f"Wrote {save}.")
    if scenario:
        if note := replay_note(planner):
            Terminal().note(note)
        run = shlex.join(["testroll", "run", str(scenario)])
        Terminal().say(f"Wrote {scenario}. To stress-test the plan: {run}")


def _planner(given: dict[str, Any], history: Path | None, columns: dict[str, Any]) -> "Planner":
    from testroll.data._fit import read_history
    from testroll.planning._plan import Planner
    from testroll.planning._question import Question

    asked = {key: given[key] for key in Question.model_fields}
    if history is None:
        _fit.refuse_flags(columns, "describes a file of past tests. Name the file with --history")
        return Planner(Question.parse(asked))

    # These describe the file: its columns or, for estimates, the level that they are of.
    for key in ("mean", "sd", "rate") if columns.get("estimate") else ("mean", "sd"):
        columns[key] = asked.pop(key)
    return Planner(Question.parse(asked), read_history(_fit.archive_file(history, columns)))


def _steps(planner: "Planner", save: Path | None) -> "Steps":
    """Commands that work as they are printed, once the totals are filled in."""
    from testroll.planning._plan_words import Steps
    from testroll.planning._public import variant_names

    again, words = ["testroll"], iter(sys.argv[1:])
    for word in words:
        if word in ("--save", "--scenario"):
            next(words, None)
        elif word.partition("=")[0] not in ("--save", "--scenario", "--json"):
            again.append(word)
    form = "SUCCESSES/UNITS" if planner.is_rate else "MEAN/SD/UNITS"
    command = ["testroll", "decide", *(f"{name}={form}" for name in variant_names(planner))]
    question, first = planner.question, ""
    if save or planner.recommended.rule == "optimal":
        command += ["--plan", str(save or "plan.json")]
        first = "" if save else "Run this again with --save plan.json."
    else:
        command += ["--size", str(question.size)]
        if planner.prior and question.lift:
            command += ["--lift", f"{float(100 * question.lift):.12g}%"]
        if question.better == "lower":
            command += ["--better", "lower"]
    return Steps(f"{shlex.join(again)} --looks 2 --save waves.json", shlex.join(command), first)


@with_flags(_fit.LOG_FLAGS)
def decide(
    results: Annotated[
        list[str], Argument(metavar="RESULTS...", help=_RESULTS, show_default=False)
    ],
    plan: Annotated[Path | None, flag("FILE", "A saved plan, which settles the rest.")] = None,
    size: Annotated[Text, flag("N", _EVERYONE)] = None,
    lift: Annotated[Text, flag("L", _LIFT)] = None,
    average_lift: Annotated[Text, flag("A", _AVERAGE_LIFT)] = None,
    rule: Annotated[
        Text,
        Option("--rule", metavar="RULE", help="Such as sequential. If unset, the test is over."),
    ] = None,
    better: Annotated[Text, flag("higher|lower", "Which is good; higher if unset.")] = None,
    dropped: Annotated[
        list[str] | None, flag("NAME", "A variant that an earlier look dropped. Repeatable.")
    ] = None,
    worth: Annotated[
        list[str] | None, flag("NAME=V", "What one event is worth under a variant. Repeatable.")
    ] = None,
    as_json: Json = False,
    **columns: Any,
) -> None:
    """Say which variant to roll out, or whether to keep testing."""
    from testroll.planning._decide import Verdict
    from testroll.planning._public import Decision, json_text
    from testroll.planning._question import SavedPlan

    with spelled_as_flags():
        saved = SavedPlan.read(plan) if plan else None
        observed = _fit.read_results(results, columns)
        asked = {"size": size, "rule": rule, "better": better, "worth": _worth(worth)}
        verdict = Verdict(observed, saved, dropped, lift=lift, average_lift=average_lift, **asked)
        result = Decision._of(verdict)
    _show(result._words, json_text(vars(result)) if as_json else "", observed.notes)


def _worth(given: list[str] | None) -> dict[str, str] | None:
    prices: dict[str, str] = {}
    for name, _, price in (each.rpartition("=") for each in given or ()):
        if not name or name in prices:
            raise InputError("--worth: write NAME=V once for each variant, as in --worth B=45.")
        prices[name] = price
    return prices or None


def _show(words: Words, json: str, notes: tuple[str, ...]) -> None:
    """The words hold the warnings, the cautions and a file's `notes`. Beside JSON, stderr does."""
    if not json:
        print(words.as_text(width()))
        return
    read = [note for note in notes if not is_warning(note)]
    Terminal().notes([*read, *words.cautions, *words.warnings])
    print(json, end="")
