"""The keys that say how a file is laid out, and guesses at the columns that they should name.

Scenarios import this module, so it imports pandas only when a file is read.
"""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, GetPydanticSchema, model_validator
from pydantic_core import core_schema

from testroll import _limits
from testroll._errors import InputError, OptionError, missing, quoted, spelled
from testroll.data._experiments import Experiments
from testroll.inputs._options import (
    Flag,
    Number,
    OpenShare,
    Options,
    PlainOrKeys,
    Positive,
    Text,
    one_of,
    parse_text,
    parsed_by,
    requires,
)
from testroll.inputs._text import check_encoding, fold
from testroll.inputs.tables._data_file import DataFile, DataFiles

if TYPE_CHECKING:
    from testroll.inputs.tables._table import DataTable

SIDES = ("control", "treatment")
LABELS = ("experiment", "arm", "latest")  # the columns of an archive that measure nothing
_MEASURES = ("units", "successes", "failures", "mean", "sd", "variance")
_ESTIMATE_KEYS = ("estimate", "se", "ci_low", "ci_high")
# The measures that make a whole arm. Two arms in one row must have forms of the same group.
_MEANS = ({"units", "mean", "sd"}, {"units", "mean", "variance"})
_ONE_ARM_FORMS = ({"units", "successes"}, *_MEANS)
_COUNTS = ({"successes", "units"}, {"successes", "failures"})
_TWO_ARM_FORMS = (({"mean"},), ({"mean", "units"},), _MEANS, _COUNTS)
_FORMS = """name the columns in one of three ways.
With a row per arm: {experiment} and {units}, then either {successes}, or {mean} and {sd}. If an \
arm has several rows, add {arm}.
With a row per experiment, for both control and treatment: the rates ({control}, and optionally \
{control_units}), the means ({control}, {control_sd} and {control_units}), or the counts \
({control_successes}, and {control_units} or {control_failures}). Add {experiment} only with \
{latest}.
With a row per estimate: {estimate}, then either {se}, or {ci_low} and {ci_high}."""
_NEEDS = {
    "control_arm": ("arm", "this is a label in the column of arms"),
    "latest": ("experiment", "this keeps each experiment's last row, so it needs their column"),
    "experiment_before": ("experiment", "this cuts the cells of the column of experiments"),
    "relative": ("estimate", "this says that a column of estimates holds lifts"),
    "rate": ("estimate", "this describes the coming test, beside a column of estimates"),
    "per_unit": ("id", "this needs the column of the units' ids"),
}
_CLASHES = {
    ("units", "count"): "a row holds either totals or one value many times.",
    ("units", "success"): "a row of totals holds a count, not a label.",
    ("id", "units"): "a row that stands for many units has no id.",
    ("id", "count"): "a row that stands for many units has no id.",
    ("treatment", "treatments"): "give either treatment or treatments.",
}
# The two arms of a row may share one column of sizes, or of spreads.
_SHARED = ("units", "sd", "variance")
_MAY_SHARE = {(f"control_{one}", f"treatment_{other}") for one in _SHARED for other in _SHARED}
_NAMED = "( ?(id|name|label))?"
# What a column with such a header usually holds, with the surest first. See `headed`.
_HEADERS = {
    "experiment": [
        f"(.* )?(campaign|experiment|test|study){_NAMED}",
        "(.* )?(campaign|experiment|test)( .*)?|title",
    ],
    "arm": [
        f"(.* )?(arm|variante?|variation|version|group|treatment|cell|bucket|ad){_NAMED}",
        f"(.* )?(creative|ad ?set){_NAMED}",
    ],
    "units": [
        "(total |successful )?(sent|sends|delivered|deliveries|recipients|impressions|visitors"
        "|users|units|n)"
    ],
    "successes": [
        "unique (clicks|conversions|orders|successes)",
        "(total |link )?(clicks|conversions|orders|purchases|successes|events)",
        "(unique )?opens",
    ],
    "mean": ["mean|average|avg"],
    "sd": ["(.* )?(sd|std|st?d?dev|deviation|sigma) ?[0-9]?(?! err)( .*)?"],
    "variance": ["(.* )?(var|variance) ?[0-9]?( .*)?"],
    "estimate": ["(.* )?(estimate|effect|(up)?lift|difference|delta)"],
    "se": ["(.* )?(sem?|std ?err(or)?|standard error) ?[0-9]?( .*)?"],
    "ci_low": ["(.* )?(low|lower|lcl)( .*)?"],
    "ci_high": ["(.* )?(high|upper|ucl)( .*)?"],
    "id": [
        "(.* )?(user|visitor|customer|client|member|player|patient|subject|participant|recipient"
        "|subscriber|account|cookie|person|unit|anonymous|distinct)( pseudo)?"
        "( ?(id|uuid|key|name))?|u?u?id|e ?mail( address)?|device ?id"
    ],
    "count": [
        "(.* )?(visitors|visits|users|sessions|impressions|impr|views|pageviews|reach|sent|sends"
        "|delivered|recipients|people|customers|patients|units|trials|n|count|freq|frequency)"
        "|(sample )?size|total"
    ],
    "day": ["(.* )?(day|date|week|month|hour|dt|datum|fecha)( .*)?"],
    "metric": [f"(.* )?(metric|goal|kpi|measure|outcome|endpoint|event){_NAMED}"],
    "lift": ["(?!.*abs)(.* )?((up)?lift|relative|rel)( .*)?"],
    "money": [
        "(?!.*(with|has|paying|users|count|num))(.* )?(revenue|turnover|profit|income|earnings|gmv"
        "|umsatz|(order|conversions?|purchases?) value)( total| sum)?( usd| eur| gbp)?"
    ],
    "maybe money": ["(.* )?(sales|spend|spent|amount|cost|usd|eur|gbp)"],
}
_HEADERS["latest"] = [*_HEADERS["day"], "(.* )?(time|timestamp|checkpoint)( .*)?"]
_HEADERS["value"] = [
    *_HEADERS["successes"],
    "(is )?(converted|conversion|clicked|purchased|paid|retention|retained|outcome|value)( .*)?",
    *_HEADERS["money"],
    *_HEADERS["maybe money"],
]


def _parse_texts(value: object) -> tuple[str, ...]:
    """One text, or a list of them."""
    if isinstance(value, list) and not value:
        raise InputError("the list is empty. Give it at least one label.")
    return tuple(map(parse_text, value if isinstance(value, list) else [value]))


def _parse_filter(value: object) -> tuple[tuple[str, tuple[str, ...]], ...]:
    if not isinstance(value, dict):
        raise InputError("expected columns and their values, such as {channel: web}.")
    return tuple((column, _parse_texts(texts)) for column, texts in value.items())


def _check_treatments(value: Any) -> Any:
    if not isinstance(value, list) or not 0 < len(value) < _limits.ARMS:
        raise InputError(
            f"expected a list of 1 to {_limits.ARMS - 1} arms, such as [short, emoji]."
        )
    return value


_OPENED = core_schema.with_info_plain_validator_function(lambda path, info: info.context.open(path))
File = Annotated[DataFile, GetPydanticSchema(lambda *_: _OPENED, lambda *_: {"type": "string"})]
Filter = Annotated[tuple[tuple[str, tuple[str, ...]], ...], parsed_by(_parse_filter, type="object")]
Labels = Annotated[
    tuple[str, ...], parsed_by(_parse_texts, type=["string", "number", "boolean", "array"])
]
Zero = Annotated[Number, requires(lambda x: x == 0, "0, which reads blanks as zeros")]


class FileOptions(Options):
    """The keys of archives and logs alike."""

    file: File
    where: Filter = ()
    exclude: Filter = ()
    sheet: Text | None = None
    encoding: Annotated[Text, AfterValidator(check_encoding)] | None = None
    blank: Zero | None = None
    skip_invalid: Flag = False

    @classmethod
    def parse(cls, data: object, context: object = None) -> Self:
        """Outside a scenario, which brings its `DataFiles`, paths start at the working folder."""
        return super().parse(data, context or DataFiles(Path()))

    @abstractmethod
    def columns(self) -> dict[str, str]:
        """The keys that name a column to read, with its header."""

    def read(self) -> DataTable:
        """Those columns, in the rows that `where` and `exclude` leave."""
        from testroll.inputs.tables._table import read_table

        named, where, exclude = [*self.columns().values()], dict(self.where), dict(self.exclude)
        how, whole_rows = self.given("encoding", "sheet"), bool(self.given("drop_duplicates"))
        table = read_table(self.file.source, named, where, exclude, **how, whole_rows=whole_rows)
        if self.file.copy:
            self.file.copy.include([*named, *where, *exclude], *table.data_lines())
        return table

    def given(self, *keys: str) -> dict[str, Any]:
        """Those of `keys` that are set, with their values."""
        return {key: value for key in keys if (value := getattr(self, key, None))}

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for key, (needed, reason) in _NEEDS.items():
            if self.given(key) and not self.given(needed):
                raise OptionError(f"{reason}. Name that with {spelled(needed)}.", key)
        for (first, second), reason in _CLASHES.items():
            if self.given(first) and self.given(second):
                raise OptionError(f"{reason} Remove {spelled(first)} or {spelled(second)}.", second)
        for (first, header), (second, other) in combinations(self.columns().items(), 2):
            if fold(header) == fold(other) and (first, second) not in _MAY_SHARE:
                message = f"{spelled(first)} names the same column. Give each its own."
                raise OptionError(message, second)
        return self


class _Amount(Options):
    mean: Number
    sd: Positive


class ArchiveFile(FileOptions):
    """Many past experiments, with a row for each arm, each experiment or each estimate."""

    experiment: Text | None = None
    experiment_before: str | None = None
    arm: Text | None = None
    control_arm: Text | None = None
    latest: Text | None = None
    units: Text | None = None
    successes: Text | None = None
    mean: Text | None = None  # beside `estimate` it is a number, and so is `sd`
    sd: Text | None = None
    variance: Text | None = None
    control: Text | None = None
    treatment: Text | None = None
    control_units: Text | None = None
    treatment_units: Text | None = None
    control_successes: Text | None = None
    treatment_successes: Text | None = None
    control_failures: Text | None = None
    treatment_failures: Text | None = None
    control_sd: Text | None = None
    treatment_sd: Text | None = None
    control_variance: Text | None = None
    treatment_variance: Text | None = None
    estimate: Text | None = None
    se: Text | None = None
    ci_low: Text | None = None
    ci_high: Text | None = None
    relative: Flag = False
    rate: OpenShare | None = None

    @property
    def has_row_per_arm(self) -> bool:
        return not (self.estimate or any(map(self._columns, SIDES)))

    def experiments(self) -> Experiments:
        from testroll.data._archive import read_archive

        return read_archive(self)

    def columns(self) -> dict[str, str]:
        measures = [_key(side, measure) for side in ("", *SIDES) for measure in _MEASURES]
        return self.given(*LABELS, *(_ESTIMATE_KEYS if self.estimate else measures))

    def layout(self) -> list[dict[str, str]]:
        """For each arm that a row holds, or for its estimate, the columns by what they measure."""
        if self.estimate:
            return [self.given(*_ESTIMATE_KEYS)]
        return [columns for side in ("", *SIDES) if (columns := self._columns(side))]

    def spell(self, measure: str) -> str:
        """The keys for this measure, in this file's layout."""
        sides = [""] if self.has_row_per_arm else SIDES
        return spelled(*(_key(side, measure) for side in sides))

    def level(self) -> tuple[float, float | None]:
        """Beside estimates: the coming test's mean, and one unit's sd unless that is a rate."""
        if list(self.given("rate", "mean", "sd")) not in (["rate"], ["mean", "sd"]):
            raise InputError(
                "estimates do not say how noisy the coming test's outcome is. Give either "
                f"{spelled('rate')}, its usual rate, or {spelled('mean', 'sd')} as numbers."
            )
        if self.rate:
            return float(self.rate), None
        amount = _Amount.parse(self.given("mean", "sd"))
        if self.relative and amount.mean == 0:
            raise OptionError("must not be 0, since a lift is a share of it.", "mean")
        return float(amount.mean), float(amount.sd)

    def outcome(self) -> str:
        """The wrong column gives a plausible answer, so the reader is told which was used."""

        def measure(columns: dict[str, str]) -> str:
            if "mean" in columns:
                return quoted(columns["mean"])
            if "units" in columns:
                return f"{quoted(columns['successes'])} out of {quoted(columns['units'])}"
            return f"{quoted(columns['successes'])} against {quoted(columns['failures'])}"

        if self.estimate:
            kind = "a lift over control" if self.relative else "a difference from control"
            return f"The outcome is {quoted(self.estimate)}, read as {kind}."
        return f"The outcome is {' and '.join(map(measure, self.layout()))}."

    def _columns(self, side: str) -> dict[str, str]:
        names = {measure: getattr(self, _key(side, measure), None) for measure in _MEASURES}
        return {measure: name for measure, name in names.items() if name}

    def _has_a_form(self) -> bool:
        per_arm, *sides = (set(self._columns(side)) for side in ("", *SIDES))
        if estimates := set(self.given(*_ESTIMATE_KEYS)):
            has_error = estimates in ({"estimate", "se"}, {"estimate", "ci_low", "ci_high"})
            return has_error and not (per_arm - {"mean", "sd"} or any(sides) or self.control_arm)
        if self.has_row_per_arm:
            return bool(self.experiment) and per_arm in _ONE_ARM_FORMS
        unused = (
            per_arm or self.control_arm or (self.given("experiment", "arm") and not self.latest)
        )
        return not unused and any(all(side in forms for side in sides) for forms in _TWO_ARM_FORMS)

    @model_validator(mode="after")
    def _names_its_columns(self) -> Self:
        if not self._has_a_form():
            raise InputError(_FORMS.format_map({key: spelled(key) for key in self.known_keys()}))
        if self.experiment_before == "":
            raise OptionError('give the text that ends the id, such as "|".', "experiment_before")
        if self.estimate:
            self.level()
        return self


class ArchiveOptions(ArchiveFile):
    shrink: Flag = False


def _key(side: str, measure: str) -> str:
    return f"{side}_{measure}".removesuffix("_mean") if side else measure


class LogColumns(FileOptions):
    """One experiment, with a row for each unit or group of units. It takes every arm."""

    arm: Text | None = None
    value: Text
    units: Text | None = None
    count: Text | None = None
    success: Labels | None = None
    id: Text | None = None
    per_unit: Annotated[Literal["any", "sum"], one_of("any", "sum")] | None = None
    drop_duplicates: Flag = False

    def columns(self) -> dict[str, str]:
        return self.given("arm", "value", "units", "count", "id")


class ArmTable(Options):
    """An arm in a file or sheet of its own."""

    file: File | None = None
    sheet: Text | None = None

    @model_validator(mode="after")
    def _names_a_table(self) -> Self:
        if not (self.file or self.sheet):
            raise InputError("expected a label, {file: ...} or {sheet: ...}.")
        return self


Arm = PlainOrKeys[Text, ArmTable]
ArmsByKeys = dict[tuple[str | int, ...], str | ArmTable]  # control first


class LogFile(LogColumns):
    """A log whose arms are chosen."""

    file: File | None = None  # type: ignore[assignment]
    control: Arm
    treatment: Arm | None = None
    treatments: Annotated[tuple[Arm, ...], BeforeValidator(_check_treatments)] | None = None

    def arms(self) -> ArmsByKeys:
        arms: ArmsByKeys = {("control",): self.control}
        if self.treatment:
            return arms | {("treatment",): self.treatment}
        return arms | {("treatments", k): arm for k, arm in enumerate(self.treatments or ())}

    @model_validator(mode="after")
    def _finds_each_arm(self) -> Self:
        if not (self.treatment or self.treatments):
            raise missing("treatment")
        needs_file = any(isinstance(arm, str) or not arm.file for arm in self.arms().values())
        if needs_file and not self.file:
            raise missing("file")
        if self.file and not needs_file:
            raise OptionError("every arm has a file of its own. Remove this key.", "file")
        return self


def column_names(path: Path, encoding: str | None = None, sheet: str | None = None) -> list[str]:
    from testroll.inputs.tables._sources import open_sheet

    with open_sheet(path, [], encoding and check_encoding(encoding), sheet) as opened:
        return list(dict.fromkeys(filter(None, map(str.strip, opened.header))))


def headed(columns: Iterable[str], role: str) -> list[str]:
    """The columns whose header suggests this role, be it written user_id, UserID or User id."""
    words = {name: fold(re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name)) for name in columns}
    patterns = _HEADERS.get(role, [])
    found = (name for usual in patterns for name in words if re.fullmatch(usual, words[name]))
    return list(dict.fromkeys(found))


def guess_columns(keys: Iterable[str], columns: Sequence[str]) -> dict[str, str]:
    """A column of its own for each key, or "" where none has a usual name."""
    guesses: dict[str, str] = {}
    for key in keys:
        free = [name for name in columns if name not in guesses.values()]
        guesses[key] = next(iter(headed(free, key)), "")
    return guesses


def spelled_guesses(keys: list[str], columns: Sequence[str], optional: Sequence[str]) -> list[str]:
    """Each key with its guess, as it is typed. An `optional` key without a guess is left out."""
    guesses = guess_columns(keys, columns).items()
    return [spelled(k, value=name or "COLUMN") for k, name in guesses if name or k not in optional]
