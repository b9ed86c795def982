"""`testroll.plan` and `testroll.decide`, and their results."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from testroll._errors import InputError
from testroll.inputs._options import blame
from testroll.inputs.tables._data_file import DataFiles
from testroll.inputs.yaml._document import python_document
from testroll.planning._decide import Arm, Verdict, decision_words, judge
from testroll.planning._observed import read_figures, read_log_file
from testroll.planning._plan import Option, Planner
from testroll.planning._plan_words import plan_words
from testroll.planning._question import Question, read_history
from testroll.planning._sections import Words

_Number = float | str


@dataclass(frozen=True)
class Plan:
    """Prints as the words of `testroll plan`."""

    basis: str
    recommended: Option
    staged: Option
    others: tuple[Option, ...]
    _words: Words = field(repr=False, compare=False)

    @classmethod
    def _of(cls, planner: Planner) -> Self:
        staged, words = planner.staged(planner.simulated), plan_words(planner, planner.simulated)
        return cls(planner.basis, planner.recommended, staged, planner.others, words)

    def __str__(self) -> str:
        return self._words.as_text()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        options = (self.recommended, self.staged, *self.others)
        first, staged, *others = (asdict(each) | {"looks": list(each.looks)} for each in options)
        return {"basis": self.basis, "recommended": first, "staged": staged, "others": others}


@dataclass(frozen=True)
class Decision:
    """Prints as the words of `testroll decide`."""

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

    def __str__(self) -> str:
        return self._words.as_text()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "action": self.action,
            "winner": self.winner,
            "drop": list(self.drop),
            "next_look": self.next_look,
            "arms": [asdict(arm) for arm in self.arms],
        }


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
        value: What one event, or one unit of the outcome, is worth.
        better: "higher" or "lower".
    """
    outcome = {"rate": rate, "mean": mean, "sd": sd, "lift": lift, "better": better}
    others = {"size": size, "arms": arms, "per_week": per_week, "value": value}
    question, past = Question.parse(outcome | others), None
    if history is not None:
        from testroll.data._layouts import ArchiveFile

        with blame("history"):
            past = read_history(ArchiveFile.parse(_keys(history), DataFiles(Path())))
    return Plan._of(Planner.of(question, past))


def decide(
    results: Mapping[str, str | Sequence[_Number]] | None = None,
    *,
    size: int | str,
    log: Mapping[str, Any] | None = None,
    rule: str | Mapping[str, Any] | None = None,
    dropped: str | Iterable[str] = (),
    better: str = "higher",
) -> Decision:
    """Which variant to roll out or, under a rule that stops early, whether to go on.

    Args:
        results: By name, with control first: (successes, units) or (mean, sd, units).
        size: Everyone who gets a variant, in the test or after it.
        log: In place of `results`: `file`, a path or DataFrame, and its columns as in a `log`.
        rule: As in a scenario, such as "sequential". Without one, the test is over.
        dropped: The variants that earlier looks dropped.
        better: "higher" or "lower".
    """
    if log is not None and results is None:
        with blame("log"):
            observed = read_log_file(_keys(log), DataFiles(Path()))
    elif log is None and isinstance(results, Mapping):
        observed = read_figures(zip(results, map(_figures, results.values()), strict=True))
    else:
        raise InputError('give either results, as in {"A": (212, 5300), "B": (251, 5300)}, or log.')
    names = [dropped] if isinstance(dropped, str) else list(dropped or ())
    return Decision._of(judge(observed, size, rule, better, names))


def _figures(given: object) -> object:
    """A row of an array or a DataFrame serves as well as a tuple."""
    return given.tolist() if hasattr(given, "tolist") else given


def _keys(given: object) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError('expected the file and its columns, as in {"file": "tests.csv", ...}.')
    keys = python_document(given, "file").data
    assert isinstance(keys, dict)
    return keys
