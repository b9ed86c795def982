from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testroll._errors import InputError
from testroll.inputs._numbers import parse_flag, parse_number, parse_whole

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("1e6", 10**6), ("1_000_000", 10**6), ("50k", 50_000), ("2.5M", 2_500_000),
        ("4%", "0.04"), ("4 %", "0.04"), ("4\u00a0%", "0.04"), ("4,5%", "0.045"), ("1/3", "1/3"),
        ("1e-3", "0.001"), (".5", "0.5"), ("010", 10), ("0,05", "0.05"), ("0,125", "0.125"),
        ("1.500", "1.5"), ("1,5", "1.5"), ("1,500.25", "1500.25"), ("1.500,25", "1500.25"),
        ("1,500,000", 1_500_000), ("1 500", 1500), ("1’500", 1500), ("1,00,000", 10**5),
        ("−20%", "-0.2"), ("+3", 3), ("$1.50", "1.5"), ("303 / 2586", "303/2586"), ("５０", 50),
        (0.1, "1/10"), (7, 7), (Fraction(1, 3), "1/3"), (Decimal("1.10"), "1.1"),
        (np.float32(0.1), "1/10"), (np.float64(1e-7), "1e-7"), (np.int64(3), 3), (1e100, 10**100),
    ],
)  # fmt: skip
def test_number_forms(value, expected):
    assert parse_number(value) == Fraction(expected)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("1,500", "ambiguous"), ("10,000", "ambiguous"), ("nan", "finite"), (".inf", "finite"),
        (float("nan"), "finite"), (-np.inf, "finite"), (Decimal("NaN"), "finite"), (True, "true"),
        (np.True_, "true"), ("true", "not a number"), (None, "nothing"), ([1], "list"),
        ({}, "mapping"), ("", "not a number"), ("1:30", "not a number"), ("0x10", "not a number"),
        ("10²", "not a number"), ("1 2", "not a number"), ("1,2,3", "not a number"),
        ("1 1/2", "not a number"), ("5m", "not a number"), ("1/0", "zero"), (1j, "complex"),
        ("1e101", "too large"), ("1e999999999", "too large"), ("1e-999999999", "close to zero"),
        (Decimal("1e999999999"), "too large"), pytest.param(10**5000, "too large", id="huge"),
        ("1" * 401, "too long"), (np.timedelta64(1, "D"), "timedelta"),
    ],
)  # fmt: skip
def test_number_refusals(value, cause):
    with pytest.raises(InputError, match=cause):
        parse_number(value)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("10,000", 10_000), ("2.5M", 2_500_000), ("2.5m", 2_500_000), ("1.250M", 1_250_000),
        ("2,5k", 2500), ("1e6", 10**6), ("1.000.000", 10**6), ("-4", -4), ("10.0", 10),
        (1e6, 10**6), ("9007199254740993", 2**53 + 1),
    ],
)  # fmt: skip
def test_whole_forms(value, expected):
    assert parse_whole(value) == expected
    assert type(parse_whole(value)) is int


@pytest.mark.parametrize("value", ["10.000", "2,500k", "2.5", 2.5, "10,00", "200%", "1/3", True])
def test_whole_refusals(value):
    with pytest.raises(InputError):
        parse_whole(value)


def test_flags():
    assert all(parse_flag(value) is True for value in ["TRUE", "Yes", "on", "1", 1, np.True_])
    assert all(parse_flag(value) is False for value in ["false", "NO", " Off", "0", 0, False])
    for value in ["maybe", 2, None, [], np.ones(2)]:
        with pytest.raises(InputError, match="true or false"):
            parse_flag(value)


@seeded
@given(
    st.integers(-(10**15), 10**15),
    st.integers(0, 5),
    st.sampled_from([(".", ""), (".", ","), (",", "."), (",", "\u202f"), (",", ""), (".", "'")]),
)
def test_a_written_number_is_read_rightly_or_called_ambiguous(digits, places, marks):
    number = Decimal(digits).scaleb(-places)
    text = f"{number:,f}".translate({ord("."): marks[0], ord(","): marks[1]})
    three_digits_after_one_mark = text[-4:-3] in (".", ",") and len(text.lstrip("-")) <= 7
    if not three_digits_after_one_mark:
        assert parse_number(text) == number
    elif number == int(number):
        with suppress(InputError):
            assert parse_whole(text) == number or (places, marks[0]) == (3, ",")


@seeded
@given(st.text("0123456789.,_ '-+eEkMm%/$€", max_size=12) | st.text(max_size=6) | st.floats())
def test_anything_gives_a_value_or_an_input_error(value):
    for parse in (parse_number, parse_whole, parse_flag):
        with suppress(InputError):
            assert isinstance(parse(value), Fraction | int)
