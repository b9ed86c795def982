import io
import warnings

import matplotlib as mpl
import numpy as np
import pytest
import seaborn as sns
from matplotlib import pyplot as plt
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.text import Text
from scipy.spatial.distance import pdist

from testroll.report import _style
from testroll.report._page import draw_figures, write_report
from testroll.results._cells import shortened

STATE = {"name": "p", "size": 2000, "control": 0.1, "effect": 0.05}
RULES = [{"fixed": [20, 400]}]


@pytest.fixture
def draw(results, monkeypatch):
    def draw(populations, rules=RULES, episodes=300, *, with_check=False):
        run = results(populations, rules, episodes)
        if not with_check:
            monkeypatch.setattr("testroll.report._page.checks", lambda summary: [])
        with _style.report_theme():
            return run.summary, draw_figures(run)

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
        ({"effect": [0, 0.1], "better": ["higher", "lower"], "arms": 3}, {"heat", "winner"}),
        (
            {"effect": [0.01, 0.05, 0.1], "size": [50, 99, 500], "control": [0.1, 0.2, 0.3]},
            {"heat", "winner"},
        ),
        ({"effect": None, "control": None, "least_favourable": {}, "size": [500, 900]}, set()),
    ],
)
def test_the_figures_suit_the_shape_of_the_scenario(draw, sweep, extra):
    population = {key: value for key, value in (STATE | sweep).items() if value is not None}
    _, figures = draw([population], with_check=True)
    kinds = {"regret", "test-size", "spread"} | extra
    assert set(figures) == {f"1-p-{kind}" for kind in kinds} | {"check"}
    assert all(map(pixels, figures.values()))


def test_points_are_simulated_and_lines_are_exact(draw):
    summary, figures = draw([STATE | {"effect": [0.1, 0.02, 0.05]}])
    (ax,) = figures["1-p-regret"].axes
    lines = {line.get_label(): line for line in ax.lines}
    assert set(lines) == {"fixed(20)", "fixed(400)", "keep control"}
    summary = summary.sort_values(["effect", "rule"])
    for label, rows in summary.groupby("rule"):
        assert lines[label].get_xydata() == pytest.approx(
            rows[["effect", "exact_regret"]].to_numpy()
        )
    points, bars = ax.collections
    assert points.get_offsets().tolist() == summary[["effect", "regret_mean"]].to_numpy().tolist()
    colours = [to_rgba(lines[label].get_color()) for label in summary.rule]
    assert points.get_facecolor() == pytest.approx(np.array(colours))
    lengths = np.ptp(np.array(bars.get_segments())[..., 1], axis=1)
    assert lengths == pytest.approx(2 * 1.96 * summary.regret_se.to_numpy())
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
    assert winners.tolist() == (1 + second_wins).tolist()
    assert legend(figures["1-p-winner"]) == ["fixed(20)", "fixed(400)"]


def test_one_cell_marks_each_rule_and_shows_its_bad_tail(draw):
    summary, figures = draw([STATE], [*RULES, "sequential", "thompson"], 100)
    (ax,) = figures["1-p-test-size"].axes
    points = ax.collections[-2]
    marked = summary[["exact_test_size_mean", "regret_mean"]][:3].to_numpy()
    assert points.get_offsets().data == pytest.approx(marked)
    assert (points.get_facecolor() == 1).all(axis=1).tolist() == [False, False, True]
    assert {"exploration cost", "rollout risk", "thompson (benchmark)"} < set(
        legend(figures["1-p-test-size"])
    )
    for ax, column in zip(figures["1-p-spread"].axes, ["regret_p95", "loss_p95"], strict=True):
        lines = {line.get_label(): line.get_xydata().T for line in ax.lines}
        for label, percentile in zip(summary.rule, summary[column], strict=True):
            values, beyond = lines[label]
            assert values[np.argmax(beyond <= 0.05 + 1e-9)] == pytest.approx(percentile)


@pytest.mark.parametrize(
    ("lifts", "stretches"), [([-0.2, -0.1, 0.1, 0.2], [2, 2]), ([-0.2, 0, 0.2], [3])]
)
def test_no_line_bridges_equal_arms(draw, lifts, stretches):
    _, figures = draw([{"name": "p", "size": 2000, "control": 0.1, "lift": lifts}])
    (ax,) = figures["1-p-regret"].axes
    for label in ("fixed(20)", "fixed(400)", "keep control"):
        parts = [line.get_xydata() for line in ax.lines if line.get_label() == label]
        assert list(map(len, parts)) == stretches
        x, y = np.vstack(parts).T
        assert not y[x == 0].any()
    assert parts[-1][-1] == pytest.approx([0.2, 2000 * 0.02])
    assert ax.get_ylim()[0] <= 0


def test_a_far_line_to_beat_is_named_with_its_value_and_ticks_are_alike(draw):
    summary, figures = draw([STATE | {"size": 10**5, "delay": [0, 20_000]}], [{"fixed": 2000}])
    (ax,) = figures["1-p-regret"].axes
    assert ax.get_ylim()[1] < 1.5 * summary.regret_mean.max()
    assert ax.get_title("left") == "↑ off the scale: keep control, at 5,000"
    assert {"5k", "10k"} < {text.get_text() for text in ax.get_xticklabels()}


def test_a_prior_of_many_parts_on_many_rates_is_drawn_without_its_slow_curve(draw):
    prior = {"mean": 0.1, "typical_lift": {part / 20: 1 for part in range(1, 6)}}
    _, figures = draw([{"name": "p", "size": 300, "arms": 3, "prior": prior}], [{"fixed": 30}], 50)
    assert legend(figures["1-p-test-size"]) == ["keep control", "fixed(30): 30"]


def test_twenty_of_many_rules_differ_in_colour_and_all_appear_by_name(draw):
    _, figures = draw([STATE | {"effect": [0.02, 0.05]}], [{"fixed": list(range(2, 50, 2))}], 1)
    *handles, _ = figures["1-p-regret"].legends[0].legend_handles
    colours = np.array([to_rgb(handle.get_color()) for handle in handles])
    assert len(colours) == 20
    assert pdist(colours).min() > 0.2
    assert len(figures["1-p-rules"].axes[0].get_yticklabels()) == 24


def test_text_is_legible_on_a_phone_and_stays_inside_the_figure(draw):
    label = "the policy that the growth team proposed in the spring"
    rules = [{"fixed": [20, 400], "control_share": 0.9, "label": label}, "thirds"]
    _, figures = draw(
        [STATE | {"name": label, "effect": [0.02, 0.05], "size": [900, 10**5]}],
        rules,
        with_check=True,
    )
    for figure in figures.values():
        assert min(text.get_size() for text in figure.findobj(Text) if text.get_text()) >= (
            11 * 72 * figure.get_figwidth() / 360
        )
        figure.draw_without_rendering()
        drawn = figure.get_tightbbox(bbox_extra_artists=[*figure.legends, *figure.texts])
        assert 0 <= drawn.x0 < drawn.x1 <= figure.get_figwidth()


def test_long_labels_keep_what_tells_them_apart():
    labels = ["bayes(beta=[93.733, 2308.4])", "wmb(grid=0.01)", "a long label that a user wrote"]
    labels += [f"power(sd={{control=1, treatment=2}}, lift={lift})" for lift in (0.1, 0.2)]
    short = ["bayes(…)", *labels[1:3], "power(lift=0.1, …)", "power(lift=0.2, …)"]
    assert shortened(labels) == short
    prior = "prior={mean=0.04, typical_lift={0.03=0.7, 0.15=0.3}, average_lift=-0.01}"
    labels = [f"optimal({prior}, looks={looks}, every={10 * looks})" for looks in (1, 2)]
    assert shortened(labels) == ["optimal(looks=1, …)", "optimal(looks=2, …)"]


def test_names_stay_text_and_stems_stay_apart(draw):
    labels = ["_hidden", r"$\nonsense{$ off", "Größe 日本"]
    rules = [{"fixed": 10 * place, "label": label} for place, label in enumerate(labels)]
    _, figures = draw([STATE | {"name": "../x"}, STATE | {"name": "$X^$"}], rules)
    assert {"1-x-regret", "2-X-regret"} < set(figures)
    assert legend(figures["1-x-test-size"])[4:6] == [f"{labels[0]}: 0", f"{labels[1]}: 10"]
    assert figures["2-X-regret"].get_suptitle().startswith("$X^$: ")
    assert all(map(pixels, figures.values()))


def test_a_character_that_no_font_has_is_a_box_without_a_warning(draw, monkeypatch):
    monkeypatch.setattr(_style, "_installed", list)
    _, figures = draw([STATE | {"name": "Größe 日本"}])
    figure = figures["1-Größe-日本-regret"]
    assert figure.get_suptitle().startswith("Größe □□: ")
    assert pixels(figure)


def test_a_fallback_font_draws_what_the_main_one_lacks():
    letter = "\N{MATHEMATICAL SCRIPT CAPITAL A}"  # in the STIX fonts that ship with matplotlib
    with _style.report_theme(), _style.lettering([letter]):
        assert len(mpl.rcParams["font.family"]) == 2
        assert _style.wrapped(letter, 10) == letter


def test_long_names_keep_both_ends():
    first, last = _style.wrapped("start " + "middle " * 20 + "end", 20).split("\n")
    assert first.startswith("start")
    assert last.endswith("end")


def test_figures_follow_the_callers_theme_and_the_report_keeps_its_own(results):
    run = results([STATE | {"effect": [0.02, 0.05]}], RULES, 300)
    write_report(run)
    expected = (run.folder / "report.html").read_bytes()
    with mpl.rc_context():
        sns.set_theme("talk", "darkgrid", "Set2", "serif")
        before, open_before = mpl.rcParams.copy(), plt.get_fignums()
        figure = draw_figures(run)["1-p-regret"]
        write_report(run)
        assert dict.items(mpl.rcParams) == dict.items(before)
        assert plt.get_fignums() == open_before
    assert (run.folder / "report.html").read_bytes() == expected
    (ax,) = figure.axes
    assert ax.get_facecolor() == to_rgba(before["axes.facecolor"])
    assert [line.get_color() for line in ax.lines[:2]] == list(sns.color_palette("Set2", 2))
    assert {(text.get_size(), *text.get_family()) for text in ax.get_xticklabels()} == {
        (before["xtick.labelsize"], "serif")
    }
