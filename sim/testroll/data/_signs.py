"""What the tell-tale signs of archives and logs share: the words in headers, and growing totals."""

import re

import pandas as pd

from testroll._arrays import Floats
from testroll.data._spelling import spelled
from testroll.inputs._text import fold

# Each is matched against a whole header, with its words set apart by single spaces.
_NAMED = r"( ?(id|name|label))?"
ARM = re.compile(
    rf"(.* )?(arm|variante?|variation|version|group|treatment|cell|bucket|ad|creative){_NAMED}"
)
METRIC = re.compile(rf"(.* )?(metric|goal|kpi|measure|outcome|endpoint|event){_NAMED}")
DATE = re.compile(r"(.* )?(day|date|week|month|hour|dt|datum|fecha)( .*)?")
SPREAD = re.compile(r"(.* )?(sd|std|st?d?dev|deviation|sigma|var|variance) ?[0-9]?( .*)?")
UNIT_ID = re.compile(
    r"(.* )?(user|visitor|customer|client|member|player|patient|subject|participant|recipient"
    r"|subscriber|account|cookie|person|unit|anonymous|distinct)( pseudo)?( ?(id|uuid|key|name))?"
    r"|u?u?id|e ?mail( address)?|device ?id"
)
UNIT_COUNT = re.compile(
    r"(.* )?(visitors|visits|users|sessions|impressions|impr|views|pageviews|reach|sent|sends"
    r"|delivered|recipients|people|customers|patients|units|trials|n|count|freq|frequency)"
    r"|(sample )?size|total"
)


def headed(others: pd.DataFrame, words: re.Pattern[str]) -> list[str]:
    """The columns with such a header, be it written user_id, UserID or User id."""
    spaced = {name: re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name) for name in others}
    return [name for name, text in spaced.items() if words.fullmatch(fold(text)) and len(others)]


def rough_numbers(column: pd.Series) -> Floats:
    """A rough reading that never refuses: a mark before three last digits groups thousands."""
    plain = column.str.replace(r"(?<!^0)[,.\s'](?=[0-9]{3}(?![0-9]))", "", regex=True)
    return pd.to_numeric(plain.str.replace(",", "."), errors="coerce").to_numpy(float)


def only_grow(counts: pd.DataFrame, arm: pd.Series) -> bool:
    """Whether units and successes rise from row to row in each arm, read up or down."""
    steps = counts.groupby(arm).diff()[arm.groupby(arm).transform("size") > 2].dropna().to_numpy()
    return len(steps) >= 4 and any(
        ((way[:, 0] > 0) & (way[:, 1] >= 0)).mean() > 0.9 for way in (steps, -steps)
    )


def running_totals(column: str) -> str:
    return (
        f"column {column} grows from row to row, as running totals do, and then the same units "
        f"count many times. If so, keep only the last date with {spelled('where')}."
    )


def several_metrics(column: str) -> str:
    return (
        f"column {column} repeats its values, as if the rows were several metrics of the same "
        f"units. If so, keep one metric with {spelled('where')}."
    )
