import base64
import html
import re
from pathlib import Path

import pandas as pd
import pytest

from testroll.report._answer import headlines
from testroll.report._page import write_report
from testroll.runs._folder import write_figure
from testroll.runs._results import read_results

STATE = {"name": "mail", "size": 2000, "control": 0.1, "treatment": 0.15}
RULES = [{"fixed": [20, 400]}]


@pytest.fixture
def results(play):
    def results(populations, rules=RULES, episodes=1000, **settings):
        return read_results(Path(play(populations, rules, episodes, **settings).attrs["folder"]))

    return results


def page_of(run):
    write_report(run)
    return (run.folder / "report.html").read_text(encoding="utf-8")


def words(page):
    body = page[page.index("<body>") :]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", body)).split())


def test_the_page_runs_from_the_answer_to_what_reproduces_it(results):
    log = pd.DataFrame({"arm": ["a", "b"] * 50, "sales": [None, *[0, 1, 3] * 33]})
    columns = {"arm": "arm", "value": "sales", "control": "a", "treatment": "b"}
    run = results([{"name": "past", "size": 500, "log": {"file": log, **columns}}], seed=4711)
    figures = run.folder / "figures"
    write_figure(run.folder, "stale", b"")
    page = page_of(run)
    text = words(page)

    notes = run.details["populations"][0]["notes"]
    assert notes
    (file,) = run.manifest["data_files"]
    in_order = [
        *headlines(run),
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


def test_a_disagreement_comes_before_everything(results):
    run = results([STATE])
    run.summary["verdict"] = ["agrees", "disagrees"]
    text = words(page_of(run))
    assert text.startswith("The simulation disagrees with the exact engine in 1 of 2 rows. Do not")
    assert "mail, cell 0, fixed(400)" in text


def test_a_formula_gets_its_own_verdict_and_plot(results):
    run = results([STATE], formula=lambda size, test_size, state: 1.0)
    text = words(page_of(run))
    assert text.startswith("The simulation disagrees with your formula in 2 of 2 rows.")
    assert "agrees with the exact engine in all 2 rows" in text
    assert (run.folder / "figures" / "formula.png").exists()


def test_one_episode_of_a_benchmark_leaves_no_hole(results):
    text = words(page_of(results([STATE], ["thompson"], 1, precision=0.001)))
    assert "only benchmarks were run" in text
    assert "Nothing was checked against the exact engine" in text
    assert "1 cell hit the cap on episodes" in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_every_one_of_many_populations_is_answered_with_its_notes(results):
    run = results([STATE | {"name": f"p{n}", "size": 430 - n} for n in range(33)], episodes=100)
    del run.details["featured"][1:]
    page = page_of(run)
    assert all(headline in words(page) for headline in headlines(run))
    assert run.details["populations"][-1]["notes"][0] in words(page)
    assert "<details open>" in page
