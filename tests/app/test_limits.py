import asyncio
import gzip
import io
import socket
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import pandas as pd
import pytest

from testroll import InputError, RunError
from testroll.planning._plan import Planner
from testroll.planning._question import Question

pytest.importorskip("shiny")

from testroll.app import _serve, _stress
from testroll.app._history import accept, fitted


@pytest.fixture
def receive(tmp_path):
    def receive(name, content):
        (tmp_path / "kept").mkdir(exist_ok=True)
        (tmp_path / "received").write_bytes(content)
        return accept(name, tmp_path / "received", tmp_path / "kept")

    return receive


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
def test_unusable_uploads_are_refused_by_name(receive, tmp_path, name, content, words):
    with pytest.raises(InputError, match=words) as refusal:
        receive(name, content())
    assert str(tmp_path) not in str(refusal.value)


def test_only_the_last_upload_is_kept_and_its_name_is_no_path(receive, tmp_path):
    receive("first.csv", b"a,b\n1,2\n")
    book = io.BytesIO()
    pd.DataFrame({"id": [1, 1], "n": 900, "won": [9, 90]}).to_excel(book, index=False)
    upload = receive("../../Q1/Q2 tests.xlsx", book.getvalue())
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [upload.path]
    assert upload.path.parent.parent == tmp_path / "kept"
    assert upload.columns == ["id", "n", "won"]
    history = fitted(upload, {"experiment": "id", "units": "n", "successes": "won"})
    assert history.fit.mean == pytest.approx(0.055)


def test_a_stress_test_is_stopped_at_its_limit(monkeypatch):
    async def play():
        return [step async for step in _stress._play(Planner.of(Question.parse({"size": 90})))]

    monkeypatch.setattr(_stress, "MOST_SECONDS", 0)
    with ThreadPoolExecutor() as thread, pytest.raises(RunError, match="stopped at its limit"):
        thread.submit(asyncio.run, play()).result()
    assert not _stress._ONE_AT_A_TIME.locked()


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
