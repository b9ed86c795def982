"""The flags that `plan`, `decide` and `fit` pass on by name, and how a message spells a flag."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, NamedTuple

from typer import Option

from testroll._errors import Value, spelling

_PER_ARM, _PER_EXPERIMENT = "A row per arm", "A row per experiment"
_ESTIMATES, _ARCHIVE, _LOG, _ANY = "A row per estimate", "Any archive", "A log", "Any file"
_TEST, _TIMING = "The test", "Waves and late results"
_COSTS = "Costs: money with --value, or else outcomes"
EVERYONE = "Everyone who gets a variant, in the test or after it."

Text = str | None  # numbers too, so that flags take 50k and 4% just as scenarios do
Texts = list[str] | None


class Flag(NamedTuple):
    panel: str  # of --help
    help: str
    metavar: str = "COLUMN"
    kind: Any = Text

    def as_parameter(self, key: str) -> Parameter:
        """As typer would find it in a command's signature."""
        text = self.help + (" Repeatable." if self.kind is Texts else "")
        metavar = None if self.kind is bool else self.metavar
        option = Option(as_flag(key), metavar=metavar, help=text, rich_help_panel=self.panel)
        annotation = Annotated[self.kind | None, option]  # type: ignore[name-defined]
        return Parameter(key, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


_EITHER_ADVICE = {
    "lift": Flag(_TEST, "How much two variants typically differ: 10% is 4% to 4.4%.", "L"),
    "average_lift": Flag(_TEST, "How much higher new variants tend to be, such as -1%.", "A"),
    "better": Flag(_TEST, "Which is good; higher if unset.", "higher|lower"),
}
PLAN_FLAGS = {
    "rate": Flag(_TEST, "The usual rate, such as 4%.", "P"),
    "mean": Flag(_TEST, "An amount's usual mean, or its column in --history.", "M"),
    "sd": Flag(_TEST, "One unit's standard deviation, or its column.", "S"),
    **_EITHER_ADVICE,
    "arms": Flag(_TEST, "The variants. If unset, 2 or as in the past tests.", "K"),
    "per_week": Flag(_TEST, "The units that arrive in a week.", "U"),
    "value": Flag(_TEST, "What one event is worth.", "V"),
    "today": Flag(_TEST, "What you do now, such as 'fraction: 20%'.", "RULE"),
    "looks": Flag(_TIMING, "The most times that you can look.", "L"),
    "every": Flag(_TIMING, "Look only at multiples of U units.", "U"),
    "delay": Flag(_TIMING, "Units that arrive before a result is in.", "U"),
    "seen": Flag(_TIMING, "The share of events known at a look.", "P"),
    "test_cost": Flag(_COSTS, "Of running any test at all.", "C"),
    "unit_cost": Flag(_COSTS, "Of each unit tested.", "C"),
    "switch_cost": Flag(_COSTS, "Of rolling out any but control.", "C"),
}
DECIDE_FLAGS = {
    "size": Flag(_TEST, EVERYONE, "N"),
    **_EITHER_ADVICE,
    "rule": Flag(_TEST, "Such as sequential. If unset, the test is over.", "RULE"),
    "dropped": Flag(_TEST, "A variant that an earlier look dropped.", "NAME", Texts),
    "worth": Flag(_TEST, "What one event is worth under a variant.", "NAME=V", Texts),
}
_FILE_FLAGS = {
    "where": Flag(_ANY, "Keep only such rows.", "COLUMN=VALUE", Texts),
    "exclude": Flag(_ANY, "Leave out such rows.", "COLUMN=VALUE", Texts),
    "blank": Flag(_ANY, "Read blank outcomes as zeros.", "0"),
    "skip_invalid": Flag(_ANY, "Leave out impossible rows.", kind=bool),
    "encoding": Flag(_ANY, "The code page, such as cp1251.", "NAME"),
    "sheet": Flag(_ANY, "The sheet of a workbook.", "NAME"),
}
ARCHIVE_FLAGS = {
    "experiment": Flag(_PER_ARM, "The experiments' ids."),
    "units": Flag(_PER_ARM, "Each arm's units."),
    "successes": Flag(_PER_ARM, "Each arm's successes."),
    "mean": Flag(_PER_ARM, "Each arm's mean, in place of successes."),
    "sd": Flag(_PER_ARM, "The standard deviation of one unit, beside the mean."),
    "variance": Flag(_PER_ARM, "The variance of one unit, in place of --sd."),
    "arm": Flag(_PER_ARM, "The arms' labels. An arm's days or segments are pooled."),
    "control_arm": Flag(_PER_ARM, "The label of the control.", "LABEL"),
    **{
        f"{side}{ending}": Flag(_PER_EXPERIMENT, f"The {side}'s {holds}.")
        for ending, holds in {
            "": "rate or mean",
            "_units": "units",
            "_successes": "successes, in place of its rate",
            "_failures": "failures, in place of its units",
            "_sd": "standard deviation of one unit, beside its mean",
            "_variance": "variance of one unit, in place of that",
        }.items()
        for side in ("control", "treatment")
    },
    "estimate": Flag(_ESTIMATES, "Each treatment's difference from control."),
    "se": Flag(_ESTIMATES, "Its standard error."),
    "ci_low": Flag(_ESTIMATES, "The low end of its 95% interval, in place of --se."),
    "ci_high": Flag(_ESTIMATES, "The high end."),
    "relative": Flag(_ESTIMATES, "These are lifts: shares of control's mean.", kind=bool),
    "rate": Flag(_ESTIMATES, "The coming test's rate. Or give numbers to --mean and --sd.", "P"),
    "latest": Flag(_ARCHIVE, "Times. Keep the last row of each --experiment and --arm."),
    "experiment_before": Flag(_ARCHIVE, "An experiment's id ends before this text.", "TEXT"),
    **_FILE_FLAGS,
}
LOG_FLAGS = {
    "arm": Flag(_LOG, "Each row's variant. Or give a file or a sheet for each, control first."),
    "value": Flag(_LOG, "Each row's outcome."),
    "units": Flag(_LOG, "The units that a row stands for, whose successes are in --value."),
    "count": Flag(_LOG, "The units that a row stands for, all with the same value."),
    "success": Flag(_LOG, "A label that counts as 1, or any.", "LABEL", Texts),
    "id": Flag(_LOG, "The units' ids, if a unit can have several rows."),
    "per_unit": Flag(_LOG, "How a unit's rows are combined.", "any|sum"),
    "drop_duplicates": Flag(_LOG, "Count wholly equal rows once.", kind=bool),
    "control": Flag(_LOG, "The control.", "LABEL"),
    "treatment": Flag(_LOG, "Take only these beside control.", "LABEL", Texts),
    **_FILE_FLAGS,
    "sheet": Flag(_ANY, "The sheet of a workbook, or each variant's.", "NAME", Texts),
}

Command = Callable[..., None]


def with_flags(*tables: Mapping[str, Flag]) -> Callable[[Command], Command]:
    """Offers the flags in place of a command's `**flags`. The first table with a key words it."""

    def offer(command: Command) -> Command:
        offered = dict(signature(command).parameters)
        del offered["flags"]
        for table in tables:
            for key, flag in table.items():
                offered.setdefault(key, flag.as_parameter(key))
        command.__signature__ = Signature(list(offered.values()))  # type: ignore[attr-defined]
        return command

    return offer


def as_flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def spelled_as_flags(**arguments: str) -> AbstractContextManager[None]:
    """The command line's `spelling`. `arguments` names the keys that a command takes by place."""
    names = {"file": "", "treatments": "--treatment", **arguments}

    def spell(keys: Sequence[str], value: Value) -> str:
        flags = " and ".join(names.get(key, as_flag(key)) for key in keys)
        text = "=".join(value) if isinstance(value, tuple) else value
        return f"{flags} {shlex.quote(text)}" if text and isinstance(text, str) else flags

    return spelling(spell)
