"""The one place that turns a user's file into text, however an editor or spreadsheet saved it."""

import codecs
import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cfddem.errors import InputError

UNKNOWN_CHARACTER = "\N{REPLACEMENT CHARACTER}"

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_BINARY_SIGNATURES = {
    b"PK\x03\x04": "a spreadsheet, a document or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office file",
    b"\x1f\x8b": "a gzip archive",
    b"{\\rtf": "a rich-text document",
}
_START = 2000  # bytes that tell the encoding
_BLOCK = 2**20  # characters
_SAVE_AS_TEXT = "Save it as plain text in UTF-8 (from a spreadsheet, as 'CSV UTF-8')."


def read_bytes(path: Path) -> bytes:
    with _opened(path) as file:
        return file.read()


def digest(path: Path) -> bytes:
    """It tells two contents apart, which a time stamp may not after a quick rewrite."""
    with _opened(path) as file:
        return hashlib.file_digest(file, "sha256").digest()


@contextmanager
def _opened(path: Path) -> Iterator[io.BufferedReader]:
    """A user's file, or an InputError that says why it cannot be had."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Give the path of a file.")
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check its name and directory.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def read_text(path: Path, *, any_code_page: bool = False) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, without its byte-order mark, lines ending in LF.

    A legacy code page cannot be told from its bytes, so it is refused. A caller that needs only
    the ASCII in a file passes `any_code_page`, and gets UNKNOWN_CHARACTER for the rest.
    """
    data = read_bytes(path)
    encoding = _encoding(path, data[:_START])
    try:
        text = data.decode(encoding, "replace" if any_code_page else "strict")
    except UnicodeDecodeError as error:
        number = _unix_lines(data[: error.start].decode(encoding)).count("\n")
        line = _unix_lines(data.decode(encoding, "replace")).split("\n")[number]
        raise InputError(
            f"{path}, line {number + 1}: byte {data[error.start]:#04x} in {line[:60]!r} is not "
            f"{encoding.upper()}, so the character meant is unknown. {_SAVE_AS_TEXT}"
        ) from None
    return _unix_lines(_cleaned(path, text))


def read_lines(path: Path) -> Iterator[str]:
    """Those of `read_text` in any code page, of which only a few are held at a time."""
    with _opened(path) as file:
        encoding = _encoding(path, file.read(_START))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, "replace") as text:
            while block := text.read(_BLOCK) + text.readline():
                yield from _cleaned(path, block).removesuffix("\n").split("\n")


def _cleaned(path: Path, text: str) -> str:
    # Joined files have a mark at each seam, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\N{BYTE ORDER MARK}", "").removesuffix("\x1a")
    if "\0" in text:
        raise InputError(f"{path} holds binary data. {_SAVE_AS_TEXT}")
    return text


def _encoding(path: Path, data: bytes) -> str:
    for signature, kind in _BINARY_SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}, not plain text. {_SAVE_AS_TEXT}")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    even, odd = data[0::2], data[1::2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    if even.count(0) > len(even) / 2:
        return "utf-16-be"
    return "utf-8"


def _unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
