import re
from fractions import Fraction
from itertools import product
from math import prod

import numpy as np
import pytest

import replicate_paper
from replication import (
    bernoulli,
    differences,
    gaussian,
    minimax,
    printed,
    rational,
    simulation,
    tables,
)
from testroll import exact

RARE = (Fraction(0), Fraction(1, 100))


def verdicts(section):
    return [claim.holds for claim in section.claims]


def test_every_claim_holds_and_the_page_stands_alone(tmp_path):
    assert replicate_paper.main(["--quick", "--out", str(tmp_path)]) == 0

    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "30 of 30 claims hold" in page
    for expected in (
        "gives 88, not the printed 90",
        "gives 94, not the printed 96",
        "gives 188, not the printed 182",
        "1.01260 at 86, and at most 0.99605 at 88",
        "1.00451 at 92, and at most 0.99553 at 94",
        "1.00534 at 186, and at most 0.99140 at 188",
    ):
        assert expected in page
    assert page.count('<tr class="flagged">') == 2

    figures = {path.stem for path in (tmp_path / "figures").glob("*.png")}
    assert figures >= {"figure-1", "figure-2", "figure-3", "figure-4"}
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert sum(link.startswith("data:image/png") for link in links) == len(figures)
    assert all(link.startswith(("data:", "#")) for link in links)


def test_a_wrong_printed_value_fails_a_second_run_into_the_same_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(replicate_paper, "all_sections", lambda effort: [tables.table_1()])
    assert replicate_paper.main(["--out", str(tmp_path)]) == 0
    monkeypatch.setitem(printed.TABLE_1, 500, 34)
    assert replicate_paper.main(["--out", str(tmp_path)]) == 1
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "<strong>FAILS</strong>" in page
    assert "4 of 5 equal" in page


def test_an_unusable_folder_is_refused_at_once(tmp_path, capsys):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit) as stopped:
        replicate_paper.main(["--out", str(tmp_path / "file")])
    assert stopped.value.code == 2
    assert "cannot write to" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("planted", "expected"),
    [
        ({}, [True, True]),
        ({"test_size": 334}, [False, True]),
        ({"disputed": True}, [False, True]),
        ({"state": (0.5, 0.51)}, [True, True]),
        ({"state": (0.48, 0.49)}, [True, False]),
    ],
)
def test_table_2_notices_a_planted_value(monkeypatch, planted, expected):
    monkeypatch.setattr(printed, "TABLE_2", [printed.TABLE_2[2]._replace(**planted)])
    assert verdicts(tables.table_2()) == expected


def test_rational_sums_match_a_count_of_every_outcome():
    low, high = Fraction(1, 4), Fraction(2, 3)
    wrong = tied = 0
    for outcome in product((0, 1), repeat=6):
        rates = [low] * 3 + [high] * 3
        chance = prod(rate if won else 1 - rate for rate, won in zip(rates, outcome, strict=True))
        wrong += chance * (sum(outcome[:3]) > sum(outcome[3:]))
        tied += chance * (sum(outcome[:3]) == sum(outcome[3:]))
    assert rational.tie(3, (low, high)) == tied
    assert rational.error(3, (low, high)) == wrong + tied / 2


def test_the_rational_ratio_matches_its_closed_form_on_the_boundary():
    miss = Fraction(99, 100)
    assert rational.marginal_ratio(500, 182, RARE) == (318 * miss**91 - 316 * miss**92) / 2


def test_only_the_smallest_qualifying_size_can_be_proved():
    witness = (Fraction(0), Fraction(1, 10))
    proved = [m for m in range(2, 30, 2) if differences.prove(30, 10, m, witness).holds]
    assert proved == [tables.grid_design(30, 0.1)[0]]
    with pytest.raises(ValueError, match="not on the grid"):
        differences.prove(30, 10, 12, RARE)


def test_the_linear_program_finds_the_known_optimum_for_one_pair():
    # With one pair the error is (1 - gap) / 2, so regret per unit peaks at 1/8.
    control, treatment, chances = minimax.bernoulli_experiment(2)
    assert minimax.least_worst_regret(chances, treatment - control, 0, 1) == pytest.approx(1 / 8)


def test_the_search_finds_the_gaussian_peak():
    assert gaussian.peak(4) == pytest.approx((np.sqrt(0.5), 1.35828270), abs=1e-7)


@pytest.mark.parametrize(
    ("formula", "section"),
    [
        ("tie_probability", bernoulli.tie_identity),
        ("marginal_ratio", bernoulli.boundary),
        ("normal_marginal_ratio", gaussian.rule_of_thirds),
        ("superpopulation_regret", minimax.empirical_success),
    ],
)
def test_a_formula_that_is_slightly_off_fails_its_section(monkeypatch, formula, section):
    right = getattr(exact, formula)
    monkeypatch.setattr(exact, formula, lambda *args, **options: 1.001 * right(*args, **options))
    assert not all(verdicts(section()))


def test_the_simulation_tells_a_right_value_from_a_wrong_one():
    # Far from the stopping point, so that η - 1 with the wrong sign would show.
    case = simulation.Case("test", 200, 20, 0.0, 0.01, 1_000_000)
    tie = 0.99**10
    regret, ratio = 0.1 + 0.9 * tie, 90 * tie - 89 * 0.99 * tie
    found = simulation.simulate(case, seed=1)
    for (name, estimate), truth in zip(found.items(), (regret, ratio, ratio), strict=True):
        assert estimate.exact == pytest.approx(truth)
        assert simulation.agreement(name, [estimate]).holds
        planted = simulation.Estimate(1.1 * truth, estimate.simulated, estimate.standard_error)
        assert not simulation.agreement(name, [estimate, planted]).holds
