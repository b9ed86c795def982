"""Bytes to text, and the one normal form in which names are compared."""

import codecs
import io
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from testroll._errors import InputError, quoted, suggest

INVISIBLE = "\u00ad\u200b\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"
_FOLDED = str.maketrans("‘’“”", "''\"\"", INVISIBLE)
FORMULA_STARTS = ("=", "+", "-", "@")
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# Windows reads the five bytes that its code page leaves undefined as Latin-1.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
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
        raise InputError(f"{if_absent} {quoted(name)}. {suggest(name, names)}")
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


class Decoder:
    """Decodes one file, block by block, to text whose lines end in a line feed.

    `encoding` holds unless the file itself shows that it is Unicode. `naming_it` tells the reader
    of a message how to state one, where they can.
    """

    def __init__(
        self, head: bytes, source: str, encoding: str | None = None, naming_it: str = ""
    ) -> None:
        self.used_code_page = False
        self._source = source
        self._other_fix = f", or {naming_it}" if naming_it else ""
        stated = None if head.startswith(codecs.BOM_UTF8) else encoding
        self._encoding = _wide_encoding(head) or stated
        self._known = codecs.getincrementaldecoder(self._encoding)() if self._encoding else None
        self._held_bytes = b""
        self._line_ends = io.IncrementalNewlineDecoder(None, translate=True)

    def decode(self, block: bytes, *, final: bool) -> str:
        text = self._line_ends.decode(self._characters(block, final), final)
        if "\0" in text:
            raise InputError(f"{self._source}: this is not a text file. Save it as UTF-8 text.")
        # DOS programs end a file with Ctrl-Z.
        return text.replace("\ufeff", "").removesuffix("\x1a")

    def _characters(self, block: bytes, final: bool) -> str:
        if self._known:
            try:
                return self._known.decode(block, final)
            except UnicodeError:
                raise InputError(
                    f"{self._source}: the file was taken for {self._encoding} text, but is in "
                    "another encoding, damaged or cut short. Save it again as UTF-8."
                ) from None
        block = self._held_bytes + block
        # Stopping after an ASCII byte never splits a character.
        end = len(block) if final else len(block.rstrip(bytes(range(128, 256)))) or len(block)
        block, self._held_bytes = block[:end], block[end:]
        try:
            return block.decode()
        except UnicodeDecodeError:
            self.used_code_page = True
        if block.decode(errors="ignore").isascii():
            return self._from_windows(block)
        # Joined files mix encodings, and a label must read the same in both parts.
        return "".join(map(self._mixed_line, block.splitlines(keepends=True)))

    def _mixed_line(self, line: bytes) -> str:
        valid = line.decode(errors="ignore")
        stray = len(line) - len(valid.encode())
        if stray > len(valid) - len(valid.encode("ascii", "ignore")):
            return self._from_windows(line.removeprefix(codecs.BOM_UTF8))
        return line.decode(errors="surrogateescape").translate(_STRAY_BYTES)

    def _from_windows(self, block: bytes) -> str:
        if b"\0" not in block and _OTHER_SCRIPT.search(block):
            raise InputError(
                f"{self._source}: the text is neither UTF-8 nor Western European, and the file "
                f"does not say which code page it uses. Save it as UTF-8{self._other_fix}."
            )
        return codecs.charmap_decode(block, "strict", _WINDOWS)[0]


def decode(content: bytes, source: str) -> str:
    """A whole file as text."""
    return Decoder(content, source).decode(content, final=True)


def _wide_encoding(head: bytes) -> str | None:
    for encoding in _WIDE:
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    sample = head[:4096]
    if b"\0" not in sample:
        return None

    # Without a mark, the right encoding is the one that shows the most ASCII.
    def ascii_bytes(encoding: str) -> int:
        text = sample.decode(encoding, "ignore")
        return sum("\t" <= char <= "~" for char in text) * len(" ".encode(encoding))

    best = max(_WIDE, key=ascii_bytes)
    return best if 4 * ascii_bytes(best) > len(sample) else None
