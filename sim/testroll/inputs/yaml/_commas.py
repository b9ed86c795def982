"""Tells the commas that separate a list's items from those that may be part of a number."""

import re
from dataclasses import replace
from itertools import pairwise

from testroll.inputs._numerals import read_numeral
from testroll.inputs.yaml._nodes import Node

_PAIR_KEYS = {"beta", "rates"}
# No decimal comma is expected under these keys, so [20,50] has one reading.
_WHOLE_KEYS = {"size", "fixed", "episodes", "batches", "units", "successes", "seed", "where"}
_LEADING_ZERO = re.compile(r"0[0-9]")
_THOUSANDS = re.compile(r"[^0-9.,]*[1-9][0-9]{0,2},[0-9]{3}(?![0-9])")
_UNGROUPED = re.compile(r"[^0-9.,]*[0-9]{4}")
_SPACED = re.compile(r"[1-9][0-9]{0,2}(?: [0-9]{3})+")
_MOST_SHOWN = 12


def settle(items: list[Node], path: tuple[str | int, ...]) -> tuple[list[Node], str | None]:
    """The items of the list at `path`, and a message if it can be read in two ways."""
    keys = [step for step in path if isinstance(step, str)]
    spaced = [item.text for item in items if item.plain and _SPACED.fullmatch(item.text)]
    if spaced and not any(" 0" in text for text in spaced) and "where" not in keys:
        text = spaced[0][:80]
        return items, (
            f"[{text}] can be read in two ways. If it is one number, write "
            f"[{text.replace(' ', '')}]. If they are several, write [{text.replace(' ', ', ')}]."
        )
    if not any(item.glued for item in items):
        return items, None
    runs: list[list[Node]] = []
    for item in items:
        if item.glued and runs:
            runs[-1].append(item)
        else:
            runs.append([item])
    texts = [[item.text for item in run] for run in runs]
    if _PAIR_KEYS.intersection(keys[-1:]):
        if len(items) == 2 and not _LEADING_ZERO.match(items[1].text):
            return items, None
        if len(runs) == 2:
            return [replace(run[0], text=",".join(item.text for item in run)) for run in runs], None
    whole = bool(_WHOLE_KEYS.intersection(keys[-1:])) or "where" in keys
    if any(_is_ambiguous(run, whole) for run in texts if len(run) > 1):
        return items, _message(texts)
    return items, None


def _is_ambiguous(run: list[str], whole: bool) -> bool:
    if any(_LEADING_ZERO.match(text) for text in run[1:]):
        return True
    # Whoever writes 1000 does not group thousands.
    grouping = not any(_UNGROUPED.match(text) for text in run)
    if grouping and any(_THOUSANDS.match(f"{left},{right}") for left, right in pairwise(run)):
        return True
    lefts, rights = run[::2], run[1::2]
    if len(lefts) != len(rights) or _UNGROUPED.match(run[0]):
        return False
    if not all(read_numeral(f"{left},{right}") for left, right in zip(lefts, rights, strict=True)):
        return False
    with_units = not any(right.isdigit() for right in rights)
    return with_units or (not whole and (len(run) == 2 or set(lefts) == {"0"}))


def _message(runs: list[list[str]]) -> str:
    more = ", ..." if len(runs) > _MOST_SHOWN or any(len(run) > _MOST_SHOWN for run in runs) else ""
    runs = [[text[:40] for text in run[:_MOST_SHOWN]] for run in runs[:_MOST_SHOWN]]
    written = [",".join(run) for run in runs]
    apart = ", ".join(re.sub(r"^0+(?=[0-9])", "", text) for run in runs for text in run)
    joined = ", ".join(map(_as_one_number, written))
    return (
        f"[{', '.join(written)}{more}] can be read in two ways. If the comma is part of a number, "
        f"write [{joined}{more}]. If it separates values, add a space: [{apart}{more}]."
    )


def _as_one_number(text: str) -> str:
    numeral = read_numeral(text)
    if numeral is None and "," in text:
        # Several numbers in a row, as in 10,000,20,000 or 0,05,0,1.
        if text.startswith("0,"):
            return re.sub(r"\b0,(?=[0-9])", "0.", text).replace(",", ", ")
        return re.sub(r",(?=[0-9]{3}\b)", "", text).replace(",", ", ")
    return text.replace(",", "" if numeral and numeral.point else ".")
