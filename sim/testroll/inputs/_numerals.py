"""The grammar of written numbers, shared by settings and data columns."""

import re
import unicodedata
from typing import NamedTuple

from testroll.inputs._text import INVISIBLE

LONGEST = 400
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
    match = _NUMERAL.fullmatch(tidy(text)) if len(text) <= LONGEST else None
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
