"""What the page does with requests and values that no honest browser sends, and its limits.

Every request goes to a server that the tests start on 127.0.0.1, and every file is a dummy.
"""

import asyncio
import base64
import gzip
import http.client
import io
import json
import signal
import socket
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace
from urllib.parse import urlsplit

import pandas as pd
import pytest

from support import ROOT
from testroll import InputError, RunError

pytest.importorskip("shiny")

from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from testroll.app import _plan_tab, _serve, _stress
from testroll.app._history import fitted, receive

ARCHIVE = ROOT / "scenarios" / "data" / "synthetic_archive.csv"
PATIENCE = 150  # seconds; it only keeps a broken test from hanging
OUTPUTS = ("plan_answer", "decide_answer", "stress_state")
FIRST_SCREEN = {
    "size": "80,000",
    "arms": "2",
    "basis": "belief",
    "outcome": "rate",
    "better": "higher",
    "rate": "4",
    "lift": "10",
    "layout": "variant",
    "stress:shiny.action": 0,
    "stage": "over",
    "looks": "1",
    "decide_size": "80,000",
    "decide_arms": "2",
    "decide_outcome": "rate",
    "decide_better": "higher",
    "name_0": "A",
    "events_0": "1",
    "units_0": "9",
    "name_1": "B",
    "events_1": "2",
    "units_1": "9",
    **{f".clientdata_output_{name}_hidden": False for name in OUTPUTS},
}
COLUMNS = {"column_experiment": "campaign", "column_units": "sent", "column_successes": "clicks"}


def message(name, content):
    return {"name": name, "content": base64.b64encode(content).decode()}


def open_socket(address, host=None, origin=None):
    """`host` only fills the header: the connection is to `address` in any case."""
    server = urlsplit(address)
    line = socket.create_connection((server.hostname, server.port))
    return connect(f"ws://{host or server.netloc}/websocket/", sock=line, origin=origin)


@contextmanager
def client(address, **inputs):
    """Yields a function that sets inputs, and returns all that is said up to the given words."""
    with open_socket(address) as line:
        line.send(json.dumps({"method": "init", "data": FIRST_SCREEN | inputs}))

        def hear(words, changes=None):
            if changes:
                line.send(json.dumps({"method": "update", "data": changes}))
            said = ""
            while words not in said:
                said += line.recv(PATIENCE)
            assert "Something went wrong" not in said
            return said

        yield hear


def status_of(address, method="GET", path="/", **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc)
    connection.request(method, path, headers=headers)
    status = connection.getresponse().status
    connection.close()
    return status


def test_a_path_from_a_client_is_neither_read_nor_moved(address, tmp_path):
    dummy = tmp_path / "dummy.csv"
    dummy.write_text("private_a,private_b\n1,2\n")
    for path in map(str, (dummy, tmp_path)):
        named = {"name": "a.csv", "datapath": path}
        for forged in ([named], named, {"name": "a.csv", "content": f"{path}."}, path):
            with client(address, basis="history", upload=forged) as hear:
                assert "private_" not in hear("The file did not arrive")
    assert dummy.read_text() == "private_a,private_b\n1,2\n"


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"size": {"a": 1}}, "Audience size: type at most 200"),
        ({"size": "9" * 201}, "Audience size: type at most 200"),
        ({"size": None}, "Audience size: fill this in"),
        ({"rate": 4}, "Usual rate: type at most 200"),
        ({"arms": "21"}, "Number of variants: choose one"),
        ({"basis": ["belief"]}, "results?: choose one"),
        ({"basis": "history", "layout": "file"}, "Each row holds: choose one"),
        ({"decide_arms": "1e9"}, "Number of variants: choose one"),
        ({"decide_outcome": None}, "measure?: choose one"),
        ({"name_0": ["A"]}, "Name, variant 1: type at most 200"),
        (
            {"basis": "history", "upload": message("a.csv", b"a,b\n1,2\n")}
            | {"column_experiment": "c", "column_units": ["a"], "column_successes": "b"},
            "Choose the column for: Test or campaign; People.",
        ),
    ],
)
def test_any_value_of_an_input_gets_a_message_and_the_session_goes_on(address, inputs, words):
    with client(address, **inputs) as hear:
        hear(words)
        hear("of 5,000", FIRST_SCREEN | {"size": "5000"})


def test_other_sites_and_other_host_names_are_refused(address):
    own, port = urlsplit(address).netloc, urlsplit(address).port
    for host, origin, is_served in [
        (own, address, True),
        (f"localhost:{port}", f"http://localhost:{port}", True),
        (f"[::1]:{port}", None, True),
        (own, "http://other.invalid", False),
        (own, f"http://127.0.0.1:{port + 1}", False),
        (own, "null", False),
        (f"other.invalid:{port}", f"http://other.invalid:{port}", False),
        (f"127.0.0.1.other.invalid:{port}", None, False),
    ]:
        headers = {"Host": host} | ({"Origin": origin} if origin else {})
        assert status_of(address, **headers) == (200 if is_served else 403)
        outcome = nullcontext() if is_served else pytest.raises(InvalidStatus, match="403")
        with outcome, open_socket(address, host, origin) as line:
            assert "sessionId" in line.recv(PATIENCE)
    assert status_of(address, "POST", "/session/a/upload/b") == 403


def test_the_browser_is_told_to_load_nothing_from_elsewhere(address):
    connection = http.client.HTTPConnection(urlsplit(address).netloc)
    connection.request("GET", "/")
    policy = connection.getresponse().getheader("Content-Security-Policy")
    connection.close()
    assert policy.startswith("default-src 'self' ")
    assert policy.endswith("; frame-ancestors 'self'")


def test_a_page_that_is_open_to_others_takes_any_host_but_only_its_own_origin():
    def refusal(origin):
        headers = [(b"host", b"plans.invalid"), (b"origin", origin)]
        return _serve._refusal({"type": "websocket", "headers": headers}, is_local=False)

    assert refusal(b"https://plans.invalid") is None
    assert "other sites" in refusal(b"https://other.invalid")


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="Windows has no hang-up signal")
def test_a_stress_test_runs_nothing_of_the_launch_folder_and_a_hang_up_leaves_no_file(
    serving, tmp_path
):
    launch, temporary = tmp_path / "launch", tmp_path / "temporary"
    launch.mkdir()
    temporary.mkdir()
    (launch / "random.py").write_text("open('was_run', 'w')")
    past = {"basis": "history", "upload": message("past.csv", ARCHIVE.read_bytes()), **COLUMNS}
    with (
        serving(launch, TMPDIR=str(temporary)) as (server, address),
        client(address, **past) as hear,
    ):
        hear("of 80,000")
        assert list(temporary.rglob("*.csv")) == []
        hear("progress value", {"stress:shiny.action": 1})
        assert [path.name for path in temporary.glob("*/*.csv")] == ["past.csv"]
        server.send_signal(signal.SIGHUP)
        assert server.wait(PATIENCE) == 0
    assert [path.name for path in launch.iterdir()] == ["random.py"]
    assert list(temporary.iterdir()) == []


def swollen_workbook():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("[Content_Types].xml", b" " * 26_000_000)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", lambda: gzip.compress(b"a,b\n1,2\n"), "not a CSV"),
        ("scenario.yaml", lambda: b"a,b\n1,2\n", "not a CSV"),
        ("a.xlsx", swollen_workbook, "holds too much"),
        ("a.csv", lambda: b"", "a.csv"),
        ("a.csv", lambda: b"%PDF", "a.csv: the file is a PDF"),
    ],
)
def test_unusable_uploads_are_refused_by_name(name, content, words):
    with pytest.raises(InputError, match=words) as refusal:
        receive(message(name, content()))
    assert "testroll-" not in str(refusal.value)


def test_an_upload_stays_on_no_disk_and_its_name_is_no_path(tmp_path, monkeypatch):
    book = io.BytesIO()
    pd.DataFrame({"id": [1, 1], "n": 900, "won": [9, 90]}).to_excel(book, index=False)
    (tmp_path / "a" / "b").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "a" / "b"))
    upload = receive(message("../../Q1/Q2 tests.xlsx", book.getvalue()))
    assert (upload.name, upload.columns) == ("_.._Q1_Q2 tests.xlsx", ("id", "n", "won"))
    history = fitted(upload, {"experiment": "id", "units": "n", "successes": "won"}, {})
    assert history.mean == pytest.approx(0.055)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_a_stress_test_is_stopped_at_its_limit(monkeypatch):
    test = _stress._StressTest(_plan_tab._planned({"size": "90"}, {}))
    monkeypatch.setattr(_stress, "MOST_SECONDS", 0)
    with ThreadPoolExecutor() as thread, pytest.raises(RunError, match="stopped at its limit"):
        thread.submit(asyncio.run, test.play()).result()
    assert not _stress._ONE_AT_A_TIME.locked()


def test_a_stress_test_replays_uploaded_rates(monkeypatch, capsys):
    """In this process and without the prior's cases, whose exact values take most of a minute."""

    async def run(test, scenario, out):
        _stress._work(scenario, out)
        for line in capsys.readouterr().out.splitlines():
            test.said |= json.loads(line)

    monkeypatch.setattr(_stress._StressTest, "_run", run)
    monkeypatch.setattr("testroll.planning._stress._around_prior", lambda _: [])
    monkeypatch.setattr("testroll.report._page.plots", lambda *_: [])
    upload = receive(message("past.csv", ARCHIVE.read_bytes()))
    history = fitted(upload, {"experiment": "campaign", "units": "sent", "successes": "clicks"}, {})
    plan = _plan_tab._planned({"size": "400", "arms": "2"}, {}, history, upload)
    test = _stress._StressTest(plan)
    with ThreadPoolExecutor() as thread:
        ((case, yours, untested, _),) = thread.submit(asyncio.run, test.play()).result().table.rows
    assert case == "the past tests"
    assert 0 < float(yours) < float(untested)
    assert "file: past.csv" in test.scenario
    assert b"The simulation agrees with the exact engine" in test.report


def test_a_port_in_use_is_one_clear_error(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, errors = command("app", "--port", taken.getsockname()[1])
    assert status == 2
    assert "Give another --port" in errors


@pytest.mark.parametrize(("host", "warns"), [("127.0.0.1", False), ("0.0.0.0", True)])
def test_a_host_that_others_can_reach_gets_a_warning(command, monkeypatch, host, warns):
    unopened = SimpleNamespace(getsockname=lambda: (host, 8000))
    monkeypatch.setattr(_serve, "_listen", lambda *_: nullcontext(unopened))
    monkeypatch.setattr("uvicorn.Server.run", lambda *_: None)
    status, _, errors = command("app", "--host", host)
    assert (status, "no login" in errors) == (0, warns)
