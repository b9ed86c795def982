"""Drives the page in Chromium, against a server of its own on 127.0.0.1."""

import re
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

import pandas as pd
import pytest
import yaml

import testroll
from support import ROOT

pytest.importorskip("shiny")
expect = pytest.importorskip("playwright.sync_api").expect

ARCHIVE = ROOT / "scenarios" / "data" / "synthetic_archive.csv"
CASES = ROOT / "tests" / "data" / "cases"
COLUMNS = {"experiment": "campaign", "units": "sent", "successes": "clicks"}
MARKUP = "<b>50% off</b> = 1/2"
PATIENCE = 150_000  # milliseconds; it only keeps a broken test from hanging


@contextmanager
def visit(browser, address, width=1200):
    """Whatever a test does, the page stays on this machine, fits its width and has no error."""
    expect.set_options(timeout=PATIENCE)
    page = browser.new_context(viewport={"width": width, "height": 800}).new_page()
    urls, errors = [], []
    page.on("request", lambda request: urls.append(request.url))
    page.on("websocket", lambda socket: urls.append(socket.url))
    page.on("pageerror", errors.append)
    page.on("console", lambda said: said.type == "error" and errors.append(said.text))
    page.goto(address)
    expect(page.locator("#plan_answer h2")).to_be_attached()
    yield page
    assert {urlsplit(url).hostname for url in urls if not url.startswith("data:")} == {"127.0.0.1"}
    assert errors == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator(".shiny-output-error, main b").count() == 0
    page.context.close()


def shows(page, output, result):
    """The same words as Python's."""
    opening = str(result).split("\n\n")[0]
    expect(page.locator(output)).to_have_text(opening, use_inner_text=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def download(page, name):
    expect(page.locator(f"#{name}")).to_have_attribute("href", re.compile("download"))
    with page.expect_download() as started:
        page.click(f"#{name}")
    return Path(started.value.path()).read_text(encoding="utf-8")


def printed(page, html):
    """The text of a summary, which prints on one page with one figure."""
    sheet = page.context.new_page()
    sheet.set_content(html)
    text = sheet.inner_text("body")
    assert len(text.split()) < 300
    assert (sheet.locator("figure").count(), sheet.locator("b, script").count()) == (1, 0)
    assert len(re.findall(rb"/Type\s*/Page\b", sheet.pdf(format="Letter"))) == 1
    sheet.close()
    return text


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()


def unfold(page, title):
    page.locator("summary", has_text=title).filter(visible=True).click()


def upload(page, name, content):
    page.set_input_files("#upload", {"name": name, "mimeType": "text/csv", "buffer": content})


def test_planning_and_deciding_by_keyboard_on_a_phone(browser, address):
    with visit(browser, address, width=360) as page:

        def tab_to(target):
            for _ in range(12):
                page.keyboard.press("Tab")
                if page.evaluate("document.activeElement.id") == target:
                    return
            pytest.fail(f"Tab does not reach {target}")

        for target, text in {"size": "120k", "arms": "4", "rate": "3", "lift": "20%"}.items():
            tab_to(target)
            page.keyboard.type(text)
        plan = testroll.plan(120_000, arms=4, rate=0.03, lift=0.2)
        shows(page, "#plan_answer", plan)
        expect(page.locator(".spot-label")).to_have_text(f"{plan.recommended.test_size:,}")
        expect(page.locator("#plan_details")).to_contain_text(f"{plan.two_looks.looks[0]:,} for")

        page.get_by_role("tab", name="Plan").focus()
        page.keyboard.press("ArrowRight")
        expect(page.locator("#decide_answer")).to_contain_text("Events, variant 3: fill this in.")
        page.get_by_label("It follows the Plan tab").press("ArrowDown")
        expect(page.locator("#decide_arms")).to_be_visible()
        tab_to("decide_arms")
        page.keyboard.press("Home")
        for target, text in {"name_0": MARKUP, "events_0": "300"}.items():
            tab_to(target)
            page.keyboard.type(text)
        results = {MARKUP: (300, 5300), "B": (251, 5300)}
        decision = str(testroll.decide(results, size=120_000))
        expect(page.locator("#decide_answer")).to_contain_text(
            decision.split("A winner's lead")[0], use_inner_text=True
        )
        expect(page.locator("#decide_answer")).to_contain_text('with "Typical lift"')
        page.get_by_role("link", name="See the answer").press("Enter")
        expect(page.locator("#decide_answer h2")).to_be_in_viewport(ratio=1)


def test_bad_input_is_named_beside_the_answer_and_nothing_moves(browser, address):
    with visit(browser, address) as page:
        answer, curve = page.locator("#plan_answer"), page.locator(".plot")
        expect(page.locator("#plan_details")).to_contain_text("What was assumed")
        before = curve.bounding_box()
        for key, text, words in [
            ("size", MARKUP, "Audience size: '<b>50% off</b>"),
            ("size", "", "Audience size: fill this in."),
            ("rate", "400", "Usual rate: give a percentage"),
            ("lift", "900", "Typical lift: two variants would typically differ"),
        ]:
            good = page.input_value(f"#{key}")
            page.fill(f"#{key}", text)
            expect(answer).to_contain_text(words)
            expect(page.locator("#stress")).to_be_disabled()
            assert curve.bounding_box() == before
            page.fill(f"#{key}", good)
        expect(answer).to_contain_text("Test 13,676")
        page.fill("#rate", "0.04")
        expect(page.locator(".reading:not(:empty)")).to_have_text(
            "This means 0.04%. For 4%, type 4."
        )
        page.fill("#rate", "4")
        unfold(page, "Time, money and direction")
        page.fill("#value", "24")
        expect(answer).to_contain_text("worth about")
        page.check("input[name=outcome][value=mean]")
        shows(page, "#plan_answer", testroll.plan(80_000, mean=5, sd=20, lift=0.1, arms=2))
        page.fill("#test_cost", "500")
        expect(answer).to_contain_text("Value of one unit: fill this in")
        page.check("input[name=outcome][value=rate]")
        page.check("input[name=better][value=lower]")
        expect(page.locator("input[name=decide_better][value=lower]")).to_be_checked()

        open_tab(page, "Decide")
        page.get_by_label("I am testing in many stages").check()
        page.check("input[name=decide_better][value=higher]")
        page.select_option("#decide_arms", "3")
        expect(page.locator("#decide_answer")).to_contain_text("Events, variant 3: fill this in.")
        page.get_by_label("Events, variant 3").fill("900")
        page.get_by_label("People, variant 3").fill("800")
        expect(page.locator("#decide_answer")).to_contain_text("Are Events and People swapped?")
        page.fill("#events_0", "240")
        page.fill("#events_2", "9")
        page.check("#dropped_2")
        results = {"A": (240, 5300), "B": (251, 5300), "C": (9, 800)}
        decision = testroll.decide(results, size=80_000, rule="sequential", dropped="C")
        assert decision.action == "continue"
        shows(page, "#decide_answer", decision)


def test_past_tests_are_uploaded_and_the_plan_is_stress_tested(browser, address):
    with visit(browser, address) as page:
        answer = page.locator("#plan_answer")
        page.get_by_label("I have past tests").check()
        expect(answer).to_contain_text("Choose a file")
        upload(page, "big.csv", b"a,b\n" + b"1,2\n" * 1_300_000)
        expect(answer).to_contain_text("big.csv is over the limit of 5 MB")
        upload(page, "past.csv", ARCHIVE.read_bytes().replace(b"clicks", MARKUP.encode()))
        expect(answer).to_contain_text("Choose the column for: Clicks or other events.")
        page.select_option("#column_successes", MARKUP)
        expect(answer).to_contain_text("of 80,000")
        header, *rows = ARCHIVE.read_bytes().replace(b"clicks", MARKUP.encode()).splitlines()
        upload(page, "bad.csv", b"\n".join([header, rows[0] + b"000", *rows[1:]]))
        expect(answer).to_contain_text('leave them out with "Leave out impossible rows"')
        upload(page, "past.csv", b"\n".join([header, *rows]))
        shows(
            page,
            "#plan_answer",
            testroll.plan(80_000, arms=2, history={"file": ARCHIVE, **COLUMNS}),
        )
        expect(page.locator("#plan_details")).to_contain_text(re.compile(r"\spast.csv: read 80"))

        # As amounts, because exact values for rates under a fitted prior take half a minute.
        past = pd.read_csv(ARCHIVE).assign(rate=lambda rows: rows.pop("clicks") / rows["sent"])
        past = past.assign(sd=(past["rate"] * (1 - past["rate"])) ** 0.5)
        upload(page, "means.csv", past.rename(columns={"rate": MARKUP}).to_csv().encode())
        page.check("input[name=outcome][value=mean]")
        expect(answer).to_contain_text("Choose the column for: Mean.")
        page.select_option("#column_mean", MARKUP)
        expect(page.locator("#plan_details")).to_contain_text(re.compile(r"\smeans.csv: read 80"))

        page.click("#stress")
        expect(page.locator("progress")).to_be_visible()
        with visit(browser, address) as other:
            other.fill("#size", "5000")
            expect(other.locator("#plan_answer")).to_contain_text("of 5,000")
        files = {name: download(page, name) for name in ("report", "scenario")}
        expect(page.locator("#stress_state")).to_contain_text("beats not testing in every case")
        assert "half the difference" in files["report"]
        assert "<b>50%" not in files["report"]
        archive = yaml.safe_load(files["scenario"])["populations"][0]["archive"]
        assert (archive["file"], archive["mean"]) == ("means.csv", MARKUP)

        page.fill("#size", "70,000")
        expect(page.locator("#report")).to_have_count(0)


def test_one_plan_goes_from_an_upload_through_two_waves_to_a_summary(browser, address):
    history = {"file": CASES / "lifts.csv", "estimate": "lift", "se": "se", "relative": True}
    history["exclude"] = {"test": "t3"}
    extras = {"looks": 2, "seen": "80%", "value": 20, "switch_cost": 300}
    plan = testroll.plan("1M", rate="4%", history=history, **extras)
    first, second = plan.recommended.looks

    def enter(units, *rates):
        results = {"A": (round(rates[0] * units), units), MARKUP: (round(rates[1] * units), units)}
        for arm, (events, _) in enumerate(results.values()):
            page.fill(f"#events_{arm}", str(events))
            page.fill(f"#units_{arm}", str(units))
        decision = testroll.decide(results, plan=plan)
        shows(page, "#decide_answer", decision)
        return decision

    with visit(browser, address, width=360) as page:
        page.fill("#size", "1M")
        page.get_by_label("I have past tests").check()
        page.select_option("#layout", "error")
        unfold(page, "Waves and late results")
        page.check("input[name=looks][value='2']")
        unfold(page, "Time, money and direction")
        for key in ("seen", "value", "switch_cost"):
            page.fill(f"#{key}", str(extras[key]))
        page.set_input_files("#upload", history["file"])
        unfold(page, "Filter and clean the rows")
        page.select_option("#optional_exclude", "test")
        page.fill("#exclude_text", "t3")
        shows(page, "#plan_answer", plan)
        assert "The decision" not in printed(page, download(page, "plan_summary"))

        open_tab(page, "Decide")
        page.fill("#name_1", MARKUP)
        assert enter(first, 0.032, 0.0323).next_look == second
        decision = enter(second, 0.032, 0.034)
        assert decision.winner == MARKUP
        summary = printed(page, download(page, "decide_summary"))
        for words in (f"{first:,}", f'Roll out "{MARKUP}"', "Expect a lift of", "What was assumed"):
            assert words in summary

        assert not {"t3", "test", "se", "lifts.csv"} & {
            v for _, v in parse_qsl(urlsplit(page.url).query)
        }
        page.reload()
        expect(page.locator("#decide_answer")).to_contain_text("Choose a file of past tests")
        expect(page.locator("#name_1")).to_be_visible()
        open_tab(page, "Plan")
        expect(page.locator("#switch_cost")).to_be_visible()
        page.set_input_files("#upload", history["file"])
        shows(page, "#plan_answer", plan)
        open_tab(page, "Decide")
        shows(page, "#decide_answer", decision)


def test_a_link_sets_only_what_could_be_typed(browser, address):
    values = {"size": "50k", "has_current": "on", "average_lift": "-3", "name_0": MARKUP}
    values |= {"arms": "99", "basis": MARKUP, "upload": "past.csv", "where_text": "x"}
    with visit(browser, f"{address}/?{urlencode(values)}") as page:
        plan = testroll.plan(50_000, rate=0.04, lift=0.1, average_lift=-0.03)
        shows(page, "#plan_answer", plan)
        expect(page.locator("#average_lift")).to_be_visible()
        assert (page.input_value("#name_0"), page.input_value("#where_text")) == (MARKUP, "")
        page.fill("#size", "60k")
        expect(page).to_have_url(re.compile("size=60k"))
        kept = dict(parse_qsl(urlsplit(page.url).query))
        assert kept == {"size": "60k", "has_current": "on", "average_lift": "-3", "name_0": MARKUP}
