"""Bytes to text, and the one normal form in which names are compared."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from testroll._errors import InputError, quoted, spelled, suggest

INVISIBLE = "\u00ad\u200b\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"
_FOLDED = str.maketrans("‘’“”", "''\"\"", INVISIBLE)
FORMULA_STARTS = ("=", "+", "-", "@")
# Small enough for a block's cells to stay in the processor's cache.
BLOCK_LENGTH = 1 << 17
LONGEST_LINE = 10_000_000
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# Windows reads the five bytes that its code page leaves undefined as Latin-1.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_STRAY_BYTES = {0xDC00 + byte: _WINDOWS[byte] for byte in range(128, 256)}
# Western text has no such run of non-ASCII bytes (dashes and spaces aside); other scripts do.
_OTHER_SCRIPT = re.compile(rb"[\x81-\x95\x98-\x9f\xa1-\xff]{4}")


def fold(text: str) -> str:
    """`text` without differences of case, spacing, quote style or Unicode normal form.

    The apostrophe that keeps a spreadsheet from running '=text is no difference either.
    """
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_FOLDED))
        text = unicodedata.normalize("NFKC", text.casefold())
    text = " ".join(text.lower().split())
    if text[:1] == "'" and text.lstrip("'").startswith(FORMULA_STARTS):
        return text.lstrip("'")
    return text


def find_name(name: str, names: Sequence[str], if_absent: str) -> int:
    """The position of `name`. If it has none, the message goes on to suggest one."""
    folded = list(map(fold, names))
    if fold(name) not in folded:
        shown = [quoted(each)[1:-1] for each in names if each]
        raise InputError(f"{if_absent} {quoted(name)}. {suggest(name, shown)}")
    return folded.index(fold(name))


def unreadable(path: Path, error: OSError | ValueError) -> InputError:
    """The error for a file that cannot be opened, listing its neighbours if it is missing."""
    if not isinstance(error, FileNotFoundError):
        cause = getattr(error, "strerror", None) or error
        return InputError(f"{path}: cannot be read ({cause}). Give the path of a readable file.")
    names = sorted(entry.name for entry in path.parent.glob("[!.]*"))
    alike = [name for name in names if name.lower().endswith(path.suffix.lower())] or names
    hint = suggest(path.name, alike) if alike else "Check the path."
    return InputError(f"{path}: no such file. {hint}")


def check_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(
            f"{quoted(name)} is not a known encoding. Write one like cp1251, shift_jis or gbk."
        ) from None
    return name


def text_blocks(
    file: IO[bytes], source: str, encoding: str | None = None, notes: list[str] | None = None
) -> Iterator[str]:
    """A file's text in blocks of whole lines, which end in a line feed whatever the file has.

    `encoding` holds unless the file itself shows that it is Unicode. A caller whose user could
    state one passes `notes`, and is told there of a guess.
    """
    head = file.read(4096)
    file.seek(0)
    known = _wide_encoding(head) or (None if head.startswith(codecs.BOM_UTF8) else encoding)
    is_guessed = False
    with io.TextIOWrapper(file, known or "utf-8", None if known else "surrogateescape") as reader:
        try:
            while block := reader.read(BLOCK_LENGTH) + (rest := reader.readline(LONGEST_LINE)):
                if "\0" in block or len(rest) == LONGEST_LINE:
                    raise InputError(
                        f"{source}: this is not a text file, or a line is longer than "
                        f"{LONGEST_LINE:,} characters. Save it as UTF-8 text, a table as CSV."
                    )
                if not (known or block.isascii()) and _STRAY_BYTE.search(block):
                    block, is_guessed = _from_windows(block, source, notes is not None), True
                # DOS programs end a file with Ctrl-Z.
                yield block.replace("\ufeff", "").removesuffix("\x1a")
        except UnicodeError:
            raise InputError(
                f"{source}: the file was taken for {known} text, but is in another encoding, "
                "damaged or cut short. Save it again as UTF-8."
            ) from None
    if is_guessed and notes is not None:
        guess = "not UTF-8, so it was read as Windows-1252 (Western European)"
        notes.append(f"{source}: {guess}. Name any other code page with {spelled('encoding')}.")


def _from_windows(text: str, source: str, may_state: bool) -> str:
    """Mends `text`, which was read as UTF-8 and holds the bytes that did not fit as surrogates."""
    content = text.removeprefix("\ufeff").encode(errors="surrogateescape")
    valid = text.encode(errors="ignore").decode()
    if not valid.isascii() and len(lines := list(io.StringIO(text))) > 1:
        # Joined files mix encodings, and a label must read the same in both parts.
        return "".join(_from_windows(line, source, may_state) for line in lines)
    if len(text) - len(valid) <= len(valid) - len(valid.encode("ascii", "ignore")):
        return text.translate(_STRAY_BYTES)  # it is mostly UTF-8
    if _OTHER_SCRIPT.search(content):
        other_fix = f", or add {spelled('encoding', value='cp1251')}, say" if may_state else ""
        raise InputError(
            f"{source}: the text is neither UTF-8 nor Western European, and the file does not "
            f"say which code page it uses. Save it as UTF-8{other_fix}."
        )
    return codecs.charmap_decode(content, "strict", _WINDOWS)[0]


def _wide_encoding(head: bytes) -> str | None:
    for encoding in _WIDE:
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    if b"\0" not in head:
        return None

    # Without a mark, the right encoding is the one that shows the most ASCII.
    def ascii_bytes(encoding: str) -> int:
        text = head.decode(encoding, "ignore")
        return sum("\t" <= char <= "~" for char in text) * len(" ".encode(encoding))

    best = max(_WIDE, key=ascii_bytes)
    return best if 4 * ascii_bytes(best) > len(head) else None
