import shutil
from pathlib import Path

import pytest

import testroll

NAMES = ["<b>A&B</b>", "$5 off $20", "=SUM(A1)", "../x", "Größe 日本", "unbroken" * 10]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Alone in a folder, as it would arrive by e-mail."""
    scenario = {
        "name": NAMES[-1],
        "episodes": 500,
        "populations": [{"name": NAMES[0], "size": 10**6, "control": 0.1, "effect": [0.001, 0.1]}],
        "rules": [{"fixed": 1000 * n, "label": name} for n, name in enumerate(NAMES)],
    }
    summary = testroll.run(scenario, out=tmp_path_factory.mktemp("run"), jobs=1, quiet=True)
    page = Path(summary.attrs["folder"], "report.html")
    return Path(shutil.copy(page, tmp_path_factory.mktemp("inbox")))


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_opens_offline_and_fits(browser, report, width):
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.goto(report.as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert complaints == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
    assert "than by keeping control" in page.inner_text("#answer")
    assert page.inner_text("#population-1 h2") == NAMES[0]
    assert page.evaluate("Math.min(...[...document.images].map(image => image.width))") >= 360
    rows = set(page.locator("tbody th").all_inner_texts())
    assert rows == {*NAMES, "keep control", "true mean"}
    hidden = "[...document.querySelectorAll('.scroll')].map(e => e.scrollWidth - e.clientWidth)"
    assert set(page.evaluate(hidden)) == {0}
    assert page.locator("b").count() == 0
