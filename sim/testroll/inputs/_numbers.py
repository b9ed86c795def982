"""Numbers as people write them: 50k, 4 %, 1/3, 0,05.

`read_numeral` is the grammar, which data columns share. The `parse_` functions read a setting,
whose value is exact.
"""

import numbers
import operator
import re
import unicodedata
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, SupportsIndex

from testroll import _limits as limits
from testroll._errors import InputError, quoted
from testroll.inputs._text import INVISIBLE, fold

_LONGEST = 400
_LOOK_ALIKES = str.maketrans("−–‐‑’⁄", "----'/", INVISIBLE)
_CURRENCY = (
    r"(?:US|CA|AU|NZ|HK|MX|[ACRS])?\$|[¢-¥฿\u20a0-\u20bf]"
    r"|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|INR|CNY|BRL|MXN|SEK|NOK|DKK|PLN|CZK"
    r"|kr(?:\.(?![0-9]))?|zł|Kč"
)
_NUMERAL = re.compile(
    rf"(?P<sign>[-+]?) ?(?:(?P<before>{_CURRENCY}) ?(?P<late_sign>[-+]?))?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,_' ]*[0-9])?\.?)(?:[eE](?P<exponent>[-+]?[0-9]+))?"
    rf" ?(?P<suffix>[%‰kKMB]|bn)? ?(?P<after>{_CURRENCY})?"
)
_POWERS = {"": 0, "%": -2, "‰": -3, "k": 3, "K": 3, "M": 6, "B": 9, "bn": 9}
_INTEGER = r"[0-9]*|[0-9]+(?:_[0-9]+)+|[1-9][0-9]{0,2}(?:(?: [0-9]{3})+|(?:'[0-9]{3})+)"
_DECIMALS = r"(?:[0-9]+(?:_[0-9]+)*)?"
# The last alternative is the Indian grouping, 1,00,000.
_WITH_POINT = re.compile(
    rf"({_INTEGER}|[1-9][0-9]{{0,2}}(?:,[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
    rf"(?:\.({_DECIMALS}))?"
)
_WITH_COMMA = re.compile(rf"({_INTEGER}|[1-9][0-9]{{0,2}}(?:\.[0-9]{{3}})+)(?:,({_DECIMALS}))?")
_SEPARATORS = str.maketrans("", "", ".,_' ")


class Numeral(NamedTuple):
    """A written number's two readings, as literals that `float` and `Decimal` take.

    `point` reads "." as the decimal mark and "," as a thousands separator; `comma` the reverse.
    A reading that the text does not allow is None.
    """

    point: str | None
    comma: str | None
    suffix: str = ""
    currency: str = ""

    @property
    def ambiguous(self) -> bool:
        return None not in (self.point, self.comma) and self.point != self.comma


def tidy(text: str) -> str:
    """`text` with plain signs, digits and single spaces."""
    if not text.isascii():
        # Only full-width forms are normalised: NFKC would turn 10² into 102.
        text = "".join(
            unicodedata.normalize("NFKC", char) if "\uff01" <= char <= "\uffe6" else char
            for char in text.translate(_LOOK_ALIKES)
        )
    return " ".join(text.split())


def read_numeral(text: str) -> Numeral | None:
    """The readings of `text`, or None if it is not a number."""
    match = _NUMERAL.fullmatch(tidy(text)) if len(text) <= _LONGEST else None
    if not match:
        return None
    parts = match.groupdict("")
    sign = parts["sign"] + parts["late_sign"]
    if len(sign) > 1 or (parts["before"] and parts["after"]):
        return None
    digits, suffix = parts["digits"], parts["suffix"]
    power = int(parts["exponent"] or 0) + _POWERS[suffix]
    point = _literal(_WITH_POINT.fullmatch(digits), sign, power)
    comma = _literal(_WITH_COMMA.fullmatch(digits), sign, power)
    if point and "." in digits and (suffix or parts["exponent"]):
        # Nobody groups thousands in 1.250M, 1.250% or 1.250e6.
        comma = None
    if not (point or comma):
        return None
    return Numeral(point, comma, suffix, parts["before"] or parts["after"])


def _literal(match: re.Match[str] | None, sign: str, power: int) -> str | None:
    if not match:
        return None
    integer, decimals = (part.translate(_SEPARATORS) for part in match.groups(""))
    return f"{sign}{integer or 0}{'.' if decimals else ''}{decimals}{f'e{power}' if power else ''}"


FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
# Doubles lose their digits a little below this.
_SMALLEST = Fraction(1, 10**300)
_FARTHEST_EXPONENT = 2_000
_NOT_FINITE = re.compile(r"[-+]?\.?(s?nan|inf|infinity|∞)")
_KINDS = {"NoneType": "nothing", "dict": "a mapping", "list": "a list", "tuple": "a list"}
_EXAMPLES = "Write it like 2500, 50k, 0.04, 4% or 1/3."


def parse_number(value: object) -> Fraction:
    """A real-valued setting. A float counts as the decimal that it prints as."""
    return _parse(value, whole=False)


def parse_whole(value: object) -> int:
    """A whole-number setting, in which 10,000 is ten thousand."""
    number = _parse(value, whole=True)
    if number.denominator != 1:
        shown = quoted(value) if isinstance(value, str) else repr(float(number))
        raise InputError(f"{shown} is not a whole number. Write it like 2500, 50k or 1e6.")
    return number.numerator


def parse_flag(value: object) -> bool:
    """A switch: true/false, yes/no, on/off or 1/0."""
    if isinstance(value, str):
        flag = {**FLAGS, "1": True, "0": False}.get(fold(value))
        if flag is not None:
            return flag
    elif _is_bool(value) or (isinstance(value, numbers.Real) and value in (0, 1)):
        return bool(value)
    raise InputError(f"Expected true or false, but got {_describe(value)}. Write true or false.")


def _parse(value: object, *, whole: bool) -> Fraction:
    if isinstance(value, str):
        return _from_text(value, whole)
    if isinstance(value, Fraction):
        return _in_range(value)
    if isinstance(value, numbers.Integral):
        # NumPy's durations claim to be integers, but have no index.
        if isinstance(value, SupportsIndex) and not _is_bool(value):
            return _in_range(Fraction(operator.index(value)))
    elif isinstance(value, numbers.Real | Decimal):
        return _from_text(str(value), whole=False)
    raise InputError(f"Expected a number, but got {_describe(value)}. {_EXAMPLES}")


@lru_cache(maxsize=1 << 16)
def _from_text(text: str, whole: bool) -> Fraction:
    if len(text) > _LONGEST:
        raise InputError(f"{quoted(text)} is too long to be a number. {_EXAMPLES}")
    top, slash, bottom = tidy(text).partition("/")
    number = _from_numeral(top, text, whole)
    if not slash:
        return number
    divisor = _from_numeral(bottom, text, whole)
    if not divisor:
        raise InputError(f"{quoted(text)} divides by zero. {_EXAMPLES}")
    return _in_range(number / divisor)


def _from_numeral(part: str, text: str, whole: bool) -> Fraction:
    # Only in a count is a small m sure to mean millions.
    numeral = read_numeral(part.replace("m", "M") if whole else part)
    if numeral is None:
        finite = "finite " if _NOT_FINITE.fullmatch(fold(part)) else ""
        raise InputError(f"{quoted(text)} is not a {finite}number. {_EXAMPLES}")
    point, comma, suffix, _ = numeral
    if whole and suffix in ("%", "‰"):
        raise InputError(f"{quoted(text)} is a share, not a whole number. Write the count itself.")
    scaled = "e" in (point or comma or "")
    if point and comma and point != comma:
        settled = ("," in part and not scaled) if whole else "." in part
        if not settled:
            low, high = sorted(_from_literal(literal) for literal in (point, comma))
            raise InputError(
                f"{quoted(text)} is ambiguous: it could mean {float(low):.15g} or "
                f"{float(high):.15g}. Write the one you mean, with no thousands separator."
            )
    if whole and not point and "," in part and not scaled:
        # 10,00 is more likely a slip for 10,000 than a way to write ten.
        raise InputError(f"{quoted(text)} is not a whole number. Write it like 2500 or 50k.")
    return _from_literal(point or comma or "")


def _from_literal(literal: str) -> Fraction:
    digits, _, exponent = literal.partition("e")
    # Past this exponent a number is out of range anyway, and the power would take long to form.
    power = max(-_FARTHEST_EXPONENT, min(int(exponent or 0), _FARTHEST_EXPONENT))
    return _in_range(Fraction(Decimal(f"{digits}e{power}")))


def _in_range(number: Fraction) -> Fraction:
    if abs(number) > limits.MAGNITUDE:
        raise InputError(
            f"The number is too large: the limit is {limits.MAGNITUDE:.0e}. Use a larger unit."
        )
    if number and abs(number) < _SMALLEST:
        raise InputError(
            f"The number is too close to zero: the limit is {float(_SMALLEST):.0e}. "
            "Write 0, or use a smaller unit."
        )
    return number


def _is_bool(value: object) -> bool:
    # By name, so that NumPy's booleans count without importing NumPy.
    return type(value).__name__ in ("bool", "bool_")


def _describe(value: object) -> str:
    if isinstance(value, str):
        return quoted(value)
    kind = type(value).__name__
    return str(value).lower() if _is_bool(value) else _KINDS.get(kind, f"a value of type {kind}")
