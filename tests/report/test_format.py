import math

import pytest

from testroll._format import plain, with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (44.71031, 0.0707, "44.710 ± 0.071"),
        (153_130.76, 2150.2, "153,100 ± 2,200"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (-0.0001, 0.3, "0.00 ± 0.30"),
        (25.0, 0.0, "25 ± 0"),
        (3.0, math.nan, "3"),
        (1.234e-12, 5.6e-14, "1.234e-12 ± 5.6e-14"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text


def test_plain_numbers_keep_every_whole_digit():
    values = (1234567.8, 0.000012345678, 100.0, math.nan)
    assert [plain(value) for value in values] == ["1,234,568", "0.00001235", "100", ""]
