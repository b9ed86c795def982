"""`testroll.plan` and `testroll.decide`, and their results."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from string import ascii_uppercase
from typing import Any, Self

from testroll._errors import InputError, as_arguments, blame, spelling
from testroll._format import ShownAsTable, Table, Words
from testroll.data._fit import read_history
from testroll.data._layouts import ArchiveFile
from testroll.inputs._options import parse_path
from testroll.inputs.yaml._document import python_keys
from testroll.planning._decide import Arm, Request, Verdict
from testroll.planning._decide_words import decision_words
from testroll.planning._observed import read_figures, read_log_file
from testroll.planning._plan import Option, Planner
from testroll.planning._plan_words import Steps, plan_words
from testroll.planning._question import Question, SavedPlan
from testroll.runs._files import write_new

_Number = float | str
_Path = str | os.PathLike[str]


class _Default(str):
    """An argument that was not given, which so cannot contradict a plan."""


_HIGHER = _Default("higher")


class _Answer(ShownAsTable):
    _words: Words

    def __str__(self) -> str:
        return self._words.as_text()

    def _table(self) -> Table:
        return self._words.as_table()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return dict(json.loads(json_text(vars(self))))


@dataclass(frozen=True)
class Plan(_Answer):
    """Prints as the words of `testroll plan`, and has the fields of its JSON."""

    basis: str
    recommended: Option
    staged: Option
    others: tuple[Option, ...]
    size: int
    arms: int
    better: str
    value: float | None
    prior: dict[str, Any] | None = field(hash=False)
    costs: dict[str, float] = field(hash=False)
    delay: int
    seen: float
    two_looks: Option | None
    _words: Words = field(repr=False, compare=False)


@dataclass(frozen=True)
class Decision(_Answer):
    """Prints as the words of `testroll decide`, and has the fields of its JSON."""

    action: str
    winner: str | None
    drop: tuple[str, ...]
    next_look: int | None  # units an arm; under an uneven split, each treatment's
    arms: tuple[Arm, ...]
    _words: Words = field(repr=False, compare=False)

    @classmethod
    def _of(cls, verdict: Verdict) -> Self:
        return cls(
            "roll_out" if verdict.has_ended else "continue",
            verdict.arms[verdict.kept[0]].name if verdict.has_ended else None,
            tuple(verdict.dropped),
            verdict.next_units[-1] if verdict.next_units else None,
            verdict.arms,
            decision_words(verdict),
        )


def plan(
    size: int | str,
    *,
    rate: _Number | None = None,
    mean: _Number | None = None,
    sd: _Number | None = None,
    lift: _Number | None = None,
    history: Mapping[str, Any] | None = None,
    arms: int | None = None,
    per_week: int | str | None = None,
    value: _Number | None = None,
    better: str = "higher",
    average_lift: _Number | None = None,
    looks: int | str | None = None,
    every: int | str | None = None,
    delay: int | str | None = None,
    seen: _Number | None = None,
    test_cost: _Number | None = None,
    unit_cost: _Number | None = None,
    switch_cost: _Number | None = None,
    today: str | Mapping[str, Any] | None = None,
    save: _Path | None = None,
) -> Plan:
    """How many of `size` units to test, and what that buys.

    Args:
        size: Everyone who gets a variant, in the test or after it.
        rate: The usual rate of a yes-or-no outcome, as 0.04 or "4%".
        mean: The usual mean of any other outcome.
        sd: One unit's standard deviation, beside `mean`.
        lift: The typical difference between two variants, as a share of the rate or mean.
        history: Past tests: `file`, a path or DataFrame, and its columns as in an `archive`.
        arms: The number of variants. It defaults to 2, or to the past tests' usual number.
        per_week: The units that arrive in a week.
        value: What one event, or one unit of the outcome, is worth. With it, costs are money.
        better: "higher" or "lower".
        average_lift: How much higher a new variant is than control, the first, on average.
        looks: The most times that you can look at the results.
        every: Looks fall on multiples of so many units in all.
        delay: The units that arrive before an outcome is known.
        seen: The share of the events that is known at a look.
        test_cost: The cost of running any test at all.
        unit_cost: The cost of each unit tested.
        switch_cost: The cost of rolling out any variant but control.
        today: The rule that you follow now, as in a scenario, to compare with.
        save: A new file for the plan's JSON, which `decide` takes as its `plan`.
    """
    asked = {key: given for key, given in locals().items() if key in Question.model_fields}
    with spelling(as_arguments(plan)):
        question, past = Question.parse(asked), None
        if history is not None:
            with blame("history"):
                keys = python_keys(history)
                if "estimate" in keys and not keys.keys() & {"rate", "mean", "sd"}:
                    keys |= question.level if question.sd else {"rate": question.rate}
                past = read_history(ArchiveFile.parse(keys))
        planner = Planner(question, past)
        form = "successes, units" if planner.is_rate else "mean, sd, units"
        results = ", ".join(f'"{name}": ({form})' for name in variant_names(planner))
        steps = Steps("testroll.plan(..., looks=2)", f"testroll.decide({{{results}}}, plan=plan)")
        result = Plan(**planner.fields(), _words=plan_words(planner, steps))
        if save is not None:
            path = parse_path(save, "save")
            with blame("save"):
                write_new({path: json_text(vars(result))})
    return result


def decide(
    results: Mapping[str, str | Sequence[_Number]] | None = None,
    *,
    size: int | str | None = None,
    log: Mapping[str, Any] | None = None,
    rule: str | Mapping[str, Any] | None = None,
    dropped: str | Iterable[str] = (),
    better: str = _HIGHER,
    plan: Plan | _Path | None = None,
    prior: Mapping[str, Any] | None = None,
    lift: _Number | None = None,
    average_lift: _Number | None = None,
    worth: Mapping[str, _Number] | None = None,
) -> Decision:
    """Which variant to roll out or, in a test with several looks, whether to go on.

    Args:
        results: By name, with control first: (successes, units) or (mean, sd, units).
        size: Everyone who gets a variant, in the test or after it.
        log: In place of `results`: `file`, a path or DataFrame, and its columns as in a `log`.
        rule: As in a scenario, such as "sequential". Without a rule or a plan, the test is over.
        dropped: The variants that earlier looks dropped.
        better: "higher" or "lower".
        plan: A result of `testroll.plan`, or the path of a saved one. It settles the size, the
            direction, the design and the prior.
        prior: As in a scenario, such as the `prior` of `testroll.fit`.
        lift: In place of `prior`: the typical difference between two variants, as a share.
        average_lift: Beside `lift`: how much higher a new variant is than control, on average.
        worth: By name, what one event is worth. The test is then over, and the most money wins.
    """
    asked = {key: given for key, given in locals().items() if key in Request.model_fields}
    asked["better"] = None if better is _HIGHER else better
    asked["prior"] = dict(prior) if isinstance(prior, Mapping) else prior
    with spelling(as_arguments(decide)):
        if log is not None and results is None:
            with blame("log"):
                observed = read_log_file(python_keys(log))
        elif log is None and isinstance(results, Mapping):
            observed = read_figures(results.items())
        else:
            raise InputError(
                'give either results, as in {"A": (212, 5300), "B": (251, 5300)}, or log.'
            )
        saved = None
        if isinstance(plan, Plan):
            saved = SavedPlan.parse(plan.to_dict())
        elif plan is not None:
            saved = SavedPlan.read(parse_path(plan, "plan"))
        names = [dropped] if isinstance(dropped, str) else list(dropped or ())
        return Decision._of(Verdict(observed, saved, names, **asked))


def variant_names(planner: Planner) -> list[str]:
    """Stand-ins for a command that the reader fills in."""
    first = "control" if planner.prior and planner.has_control else "A"
    return [first, *ascii_uppercase[1 : planner.setting.arms]]


def json_text(fields: Mapping[str, Any]) -> str:
    public = {key: value for key, value in fields.items() if not key.startswith("_")}
    return json.dumps(public, indent=2, default=asdict) + "\n"
