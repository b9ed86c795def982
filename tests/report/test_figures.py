import io
import warnings
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot as plt

from testroll.report import _lettering, _style
from testroll.report._figures import draw_figures
from testroll.runs._results import read_results

STATE = {"name": "p", "size": 2000, "control": 0.1, "effect": 0.05}
RULES = [{"fixed": [20, 400]}]


@pytest.fixture
def draw(play):
    def draw(populations, rules=RULES, episodes=300, **settings):
        summary = play(populations, rules, episodes, **settings)
        return summary, draw_figures(read_results(Path(summary.attrs["folder"])))

    return draw


def pixels(figure):
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure.savefig(buffer, format="raw", dpi=50)
    return buffer.getvalue()


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("sweep", "extra"),
    [
        ({"size": 2, "better": ["higher", "lower"]}, set()),
        ({"effect": 0}, set()),
        ({"effect": [0, 0.1], "better": ["higher", "lower"]}, {"heat", "winner"}),
        (
            {"effect": [0.01, 0.05, 0.1], "size": [50, 99, 500], "control": [0.1, 0.2, 0.3]},
            {"heat", "winner"},
        ),
        ({"effect": None, "control": None, "least_favourable": {}, "size": [500, 900]}, set()),
    ],
)
def test_the_figures_suit_the_shape_of_the_scenario(draw, sweep, extra):
    population = {key: value for key, value in (STATE | sweep).items() if value is not None}
    _, figures = draw([population])
    kinds = {"regret", "test-size", "spread"} | extra
    assert set(figures) == {f"1-p-{kind}" for kind in kinds} | {"check"}
    assert all(map(pixels, figures.values()))


def test_points_are_simulated_and_lines_are_exact(draw):
    summary, figures = draw([STATE | {"effect": [0.1, 0.02, 0.05]}])
    (ax,) = figures["1-p-regret"].axes
    for rule, (_, rows) in enumerate(summary.sort_values("effect").groupby("rule")):
        line, points = (each for each in ax.lines if each.get_color() == _style.look(rule).color)
        assert line.get_xydata() == pytest.approx(rows[["effect", "exact_regret"]].to_numpy())
        assert list(points.get_ydata()) == list(rows.regret_mean)
        bars = np.array(ax.containers[rule].lines[2][0].get_segments())[..., 1]
        assert np.ptp(bars, axis=1) == pytest.approx(2 * 1.96 * rows.regret_se.to_numpy())
    assert "events per episode" in ax.get_ylabel()


def test_the_maps_put_each_cell_on_its_own_tile(draw):
    sweep = {"effect": [0.6, 0.05, 0.1], "control": [0.3, 0.1]}
    summary, figures = draw([STATE | sweep], ["clairvoyant", *RULES])

    def tiles(rule, column):
        rows = summary[summary.rule == rule]
        return rows.pivot(index="control", columns="effect", values=column).to_numpy()

    heat = figures["1-p-heat"].axes[1].collections[0].get_array()
    assert heat.tolist() == tiles("fixed(20)", "regret_mean").tolist()
    winners = figures["1-p-winner"].axes[0].collections[0].get_array()
    second_wins = tiles("fixed(400)", "exact_regret") < tiles("fixed(20)", "exact_regret")
    assert winners.tolist() == second_wins.astype(int).tolist()
    assert legend(figures["1-p-winner"]) == ["fixed(20)", "fixed(400)"]


def test_one_cell_marks_each_rule_and_its_bad_tail(draw):
    summary, figures = draw([STATE], [*RULES, "thompson"], 100)
    (ax,) = figures["1-p-test-size"].axes
    marked = [bars.lines[0].get_xydata()[0].tolist() for bars in ax.containers]
    assert marked == summary[["test_size", "regret_mean"]][:2].to_numpy(float).tolist()
    assert {"exploration cost", "rollout risk", "thompson (benchmark)"} < set(
        legend(figures["1-p-test-size"])
    )
    marks = {line.get_marker(): line.get_xdata() for line in figures["1-p-spread"].axes[1].lines}
    assert list(marks["^"]) == list(summary.loss_p95)
    assert list(marks["D"]) == list(summary.loss_tail_mean)


def test_sixty_four_rules_look_different_and_all_appear(draw):
    assert len({_style.look(rule)[:2] for rule in range(64)}) == 64
    _, figures = draw([STATE | {"effect": [0.02, 0.05]}], [{"fixed": list(range(2, 130, 2))}], 1)
    assert len(legend(figures["1-p-regret"])) == 20
    assert len(figures["1-p-rules"].axes[0].get_yticklabels()) == 64


def test_names_stay_text_and_stems_stay_apart(draw):
    labels = ["_hidden", r"$\nonsense{$ off", "Größe 日本"]
    rules = [{"fixed": 10 * place, "label": label} for place, label in enumerate(labels)]
    _, figures = draw([STATE | {"name": "../x"}, STATE | {"name": "$X^$"}], rules)
    assert {"1-x-regret", "2-X-regret"} < set(figures)
    assert legend(figures["1-x-test-size"])[3:5] == [f"{labels[0]}: 0", f"{labels[1]}: 10"]
    assert figures["2-X-regret"].get_suptitle().startswith("$X^$: ")
    assert all(map(pixels, figures.values()))


def test_a_character_that_no_font_has_is_a_box_without_a_warning(draw, monkeypatch):
    monkeypatch.setattr(_lettering, "_installed", list)
    _, figures = draw([STATE | {"name": "Größe 日本"}])
    figure = figures["1-Größe-日本-regret"]
    assert figure.get_suptitle().startswith("Größe □□: ")
    assert pixels(figure)


def test_a_fallback_font_draws_what_the_main_one_lacks():
    letter = "\N{MATHEMATICAL SCRIPT CAPITAL A}"  # in the STIX fonts that ship with matplotlib
    with _style.styled([letter]):
        assert len(mpl.rcParams["font.family"]) == 2
        assert _lettering.wrapped(letter, 10) == letter


def test_long_names_keep_both_ends():
    with _style.styled([]):
        first, last = _lettering.wrapped("start " + "middle " * 20 + "end", 20).split("\n")
    assert first.startswith("start")
    assert last.endswith("end")


def test_a_notebook_is_left_as_it_was_and_gets_the_same_picture(draw):
    with mpl.rc_context({"font.size": 30, "axes.facecolor": "black"}):
        before, open_before = mpl.rcParams.copy(), plt.get_fignums()
        _, outside = draw([STATE])
        assert dict.items(mpl.rcParams) == dict.items(before)
        assert plt.get_fignums() == open_before
    _, inside = draw([STATE])
    with _style.styled([]):
        expected = pixels(inside["1-p-test-size"])
    assert pixels(outside["1-p-test-size"]) == expected
