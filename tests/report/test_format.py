import math

import pytest
from rich.cells import cell_len

from testroll._format import ShownAsTable, Table, amount, chance, listed, plain, with_error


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


def test_a_chance_is_never_rounded_to_a_certainty():
    shares = (0, 1e-5, 0.004, 0.4567, 0.9996, 1)
    assert [chance(share) for share in shares] == [
        *("under 0.1%", "under 0.1%", "0.4%", "46%", "over 99.9%", "over 99.9%")
    ]
    assert [chance(share, precise=True) for share in shares] == [
        *("0%", "under 0.1%", "0.4%", "45.7%", "over 99.9%", "100%")
    ]


def test_amounts_and_lists():
    assert [amount(123_456), amount(0.012345, 2)] == ["123,000", "0.012"]
    assert [listed("a"), listed("abc", "; ")] == ["a", "a; b and c"]
    assert listed("abcde", most=3) == "a, b and 3 others"


def test_a_table_keeps_users_text_as_text():
    class Result(ShownAsTable):
        def _table(self):
            return Table(["Arm", "Mean"], [["<b>\x1b", "1"], ["日本", "12,345"]], "A & B")

    assert str(Result()._table()).split("\n") == [
        *("A & B", "Arm        Mean", "<b>\\x1b       1", "日本     12,345")
    ]
    html = Result()._repr_html_()
    assert "&lt;b&gt;" in html
    assert "A &amp; B" in html


def test_wrapped_names_keep_the_numbers_whole_and_aligned():
    rows = [["日本語" * 8 + " a long label " * 3, "1,234.5 ± 6.7"], ["two\nlines", "8"]]
    header, *lines = Table(["Rule", "Regret"], rows).as_text(width=40).split("\n")
    numbered = [line for line in lines if line.endswith(("1,234.5 ± 6.7", " 8"))]
    assert len(lines) > len(numbered) == 2
    assert {cell_len(line) for line in numbered} == {cell_len(header)}
