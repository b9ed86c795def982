import io

import pytest

from testroll._errors import InputError
from testroll.inputs._text import fold, text_blocks

TEXT = "name: Größe €\nsize: 10\n"


def decode(content, source):
    return "".join(text_blocks(io.BytesIO(content), source))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"],
)
def test_encodings_and_line_ends_whole_or_in_blocks(encoding, end, monkeypatch):
    content = TEXT.replace("\n", end).encode(encoding)
    assert decode(content, "f") == TEXT
    monkeypatch.setattr("testroll.inputs._text.BLOCK_LENGTH", 5)
    notes = []
    assert list(text_blocks(io.BytesIO(content), "f", notes=notes)) == TEXT.splitlines(True)
    assert bool(notes) == (encoding == "cp1252")


def test_joined_files_may_mix_encodings():
    assert decode(TEXT.encode() + TEXT.encode("cp1252"), "f") == TEXT * 2
    assert decode("Größe".encode() + b"\xe9", "f") == "Größeé"


@pytest.mark.parametrize(("text", "encoding"), [("Итого", "cp1251"), ("对照组", "gbk")])
def test_other_code_pages_are_not_guessed(text, encoding):
    with pytest.raises(InputError, match="code page"):
        decode(text.encode(encoding), "f")


@pytest.mark.parametrize("content", [bytes(100), TEXT.encode("utf-16")[:-1]])
def test_binary_and_damaged_text_are_refused(content):
    with pytest.raises(InputError, match="UTF-8"):
        decode(content, "f")


def test_fold():
    assert fold(" Men’s\u00a0 E-Mail\u200b") == "men's e-mail"
    assert fold("GRO\u0308SSE") == fold("Größe")
    assert fold("'=A") == fold("=a") != fold("'a") != fold("a")
    assert fold("007") != fold("7")
