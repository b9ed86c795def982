import base64
import html
import re

import numpy as np
import pandas as pd
import pytest

from testroll._errors import warning
from testroll.cli._run_view import show_run
from testroll.report._answer import answer
from testroll.report._page import write_report
from testroll.results._cells import populations
from testroll.runs._folder import write_figure

STATE = {"name": "mail", "size": 2000, "control": 0.1, "treatment": 0.15}
RULES = [{"fixed": [20, 400]}]


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("testroll.report._page.plots", lambda *_: [])


def answers(run):
    return [f"{cells.name}: {answer(cells)}" for cells in populations(run)]


def page_of(run):
    write_report(run)
    return (run.folder / "report.html").read_text(encoding="utf-8")


def words(page):
    body = page[page.index("<body>") :]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", body)).split())


def test_the_page_runs_from_the_answer_to_what_reproduces_it(results):
    log = pd.DataFrame({"arm": ["a", "b"] * 50, "sales": [None, *[0, 1, 3] * 33]})
    columns = {"arm": "arm", "value": "sales", "control": "a", "treatment": "b"}
    run = results(
        [{"name": "past", "size": 500, "log": {"file": log, **columns}}], RULES, seed=4711
    )
    figures = run.folder / "figures"
    write_figure(run.folder, "stale", b"")
    page = page_of(run)
    text = words(page)

    notes = run.details["populations"][0]["notes"]
    assert notes
    (file,) = run.manifest["data_files"]
    in_order = [
        *answers(run),
        *notes,
        "agrees with the exact engine",
        "textbook normal formula",
        "Realized regret includes luck",
        "Seed 4711",
        f"numpy {run.manifest['versions']['numpy']}",
        file["sha256"],
    ]
    places = [text.index(each) for each in in_order]
    assert places == sorted(places)
    assert text.endswith(" ".join(run.scenario.split()))

    images = re.findall(r'<img alt="[^"]{20,}"[^>]* src="data:image/png;base64,([^"]+)"', page)
    assert set(map(base64.b64decode, images)) == {
        path.read_bytes() for path in figures.iterdir() if path.name != ".drawn"
    }
    assert not re.search(r'<script|(src|href)="(?!data:|#)', page)


def test_a_stress_test_opens_with_the_plan_and_a_warning_precedes_its_answer(
    results, no_figures, capsys
):
    run = results([STATE], ["mmr", {"thirds": None, "label": "your plan"}], 100)
    run.details["populations"][0]["notes"] = ["a remark", warning("rows repeat")]
    text = words(page_of(run))
    in_order = ["How your plan holds up", "rows repeat", "mail: Your plan", "a remark"]
    assert sorted(in_order, key=text.index) == in_order
    show_run(run)
    assert capsys.readouterr().out.startswith("How your plan holds up\nYour plan clearly beats")


def test_a_disagreement_comes_before_everything(results, no_figures):
    run = results([STATE], RULES)
    run.summary["verdict"] = ["agrees", "disagrees"]
    text = words(page_of(run))
    assert text.startswith("The simulation disagrees with the exact engine in 1 of 2 rows. Do not")
    assert "mail, cell 0, fixed(400)" in text


def test_a_formula_gets_its_own_verdict_and_plot(results):
    run = results([STATE], RULES, formula=lambda size, test_size, state: 1.0)
    text = words(page_of(run))
    assert text.startswith("The simulation disagrees with your formula in 2 of 2 rows.")
    assert "agrees with the exact engine in all 2 rows" in text
    assert (run.folder / "figures" / "formula.png").exists()


def test_one_episode_of_a_benchmark_leaves_no_hole(results):
    text = words(page_of(results([STATE], ["thompson"], 1, precision=0.001)))
    assert "Only benchmarks were run" in text
    assert "Nothing was checked against the exact engine" in text
    assert "1 cell hit the cap on episodes" in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_every_one_of_many_populations_is_answered_with_its_notes(results, no_figures):
    run = results([STATE | {"name": f"p{n}", "size": 430 - n} for n in range(33)], RULES, 100)
    page = page_of(run)
    assert all(headline in words(page) for headline in answers(run))
    assert run.details["populations"][-1]["notes"][0] in words(page)
    assert "<details open>" in page


def test_the_page_names_the_arms_and_follows_a_staged_test(results, no_figures):
    population = {"size": 2000, "control": 0.1, "treatments": {"<i>short": 0.08, "emoji": 0.14}}
    rule = {"fixed": 900, "stop": {"peeking": {"looks": 3}}, "label": "daily"}
    run = results([population], [rule], 1000)
    page = page_of(run)
    rows = {
        words("<body>" + name): re.findall(r"<td>(.*?)</td>", cells)
        for name, cells in reversed(re.findall(r'<th scope="row">(.*?)</th>(.*?)</tr>', page))
    }
    assert "<i>" not in page
    assert "Armcontrol<i>shortemoji" in words(page)
    assert "best treatment 0.14" in words(page)
    assert rows["true mean"] == ["0.1", "0.08", "0.14"]
    assert rows["keep control"] == ["0", "0", "–", "80", "0%"]

    (row,) = run.summary.itertuples()
    stops = [float(rows[look][-2].rstrip("%")) / 100 for look in "123"]
    assert [rows[look][1] for look in "123"] == ["300", "600", "900"]
    assert np.dot(stops, [300, 600, 900]) == pytest.approx(row.test_size_mean)
    assert rows["daily"][:2] == ["900", f"{row.test_size_mean:.0f}"]
    assert rows["daily"][-1] == f"{100 * row.switch_rate:.3g}%"
    assert not re.search(r"\b(both arms|half|two arms)\b", words(page))


@pytest.mark.parametrize(
    ("change", "is_interchangeable"),
    [
        ({}, True),
        ({"treatment": {"beta": [11, 90]}}, False),
        ({"novelty": {"effect": 0.01, "share": 0.1}}, False),
    ],
)
def test_interchangeable_arms_show_the_chance_of_being_right(
    results, no_figures, capsys, change, is_interchangeable
):
    prior = {"beta": [10, 90]}
    population = {"size": 60, "arms": 3, "control": prior, "treatment": prior} | change
    run = results([population], [{"fixed": 30}], 200)
    page = page_of(run)
    show_run(run)
    terminal = capsys.readouterr().out
    assert " ships " in terminal
    assert ("rolled out by" in terminal) != is_interchangeable
    assert ("true mean</th>" in page) != is_interchangeable
    assert ("Ships a treatment</th>" in page) != is_interchangeable
    assert ("Picks the best</th>" in page) == is_interchangeable
    if is_interchangeable:
        (row,) = run.summary.itertuples()
        error = row.error_rate if np.isnan(row.exact_error) else row.exact_error
        assert f"<td>{100 * (1 - error):.3g}%</td></tr>" in page


def test_the_terminal_opens_with_the_answer_and_names_the_arms(results, capsys):
    population = {"name": "mail", "size": 2000, "control": 0.1, "treatments": {"a": 0.1, "b": 0.9}}
    show_run(results([population], [{"fixed": 300}], 200))
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[1].startswith("If these are the true means, test 300 of 2,000 units (15%, 100 an")
    assert "rule test size simulated regret exact regret ships self-check" in lines
    assert {"keep control 0 1,600 0%", "a 0.1 0%", "b 0.9 100%"} < set(lines)
