"""What `testroll plan` and `testroll decide` do with their flags, and what they print."""

import shlex
import sys
from pathlib import Path
from typing import Any

from testroll._errors import InputError, is_warning
from testroll._format import Words
from testroll._terminal import Terminal, width
from testroll.cli._files import archive_file, read_results, refuse_flags
from testroll.cli._flags import DECIDE_FLAGS, PLAN_FLAGS
from testroll.data._fit import read_history
from testroll.planning._decide import Verdict
from testroll.planning._plan import Planner
from testroll.planning._plan_words import Steps, plan_words
from testroll.planning._public import Decision, json_text, variant_names
from testroll.planning._question import Question, SavedPlan
from testroll.runs._files import write_new


def planner_for(size: str, history: Path | None, flags: dict[str, Any]) -> Planner:
    # With a file, these name its columns or, for estimates, the level that they are of.
    of_file = {"mean", "sd", "rate"} if flags["estimate"] else {"mean", "sd"}
    own = PLAN_FLAGS.keys() - of_file if history else PLAN_FLAGS.keys()
    asked = {key: value for key in own if (value := flags.pop(key)) is not None}
    if not history:
        refuse_flags(flags, "describes a file of past tests. Name the file with --history")
    question = Question.parse({"size": size, **asked})
    return Planner(question, read_history(archive_file(history, flags)) if history else None)


def show_plan(planner: Planner, save: Path | None, scenario: Path | None, *, as_json: bool) -> None:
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


def _steps(planner: Planner, save: Path | None) -> Steps:
    """Commands that work as they are printed, once the totals are filled in."""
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


def show_decision(
    results: list[str], plan: Path | None, flags: dict[str, Any], *, as_json: bool
) -> None:
    asked = {key: flags.pop(key) for key in DECIDE_FLAGS}
    saved = SavedPlan.read(plan) if plan else None
    observed = read_results(results, flags)
    asked["worth"] = _worth(asked["worth"])
    result = Decision._of(Verdict(observed, saved, **asked))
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
