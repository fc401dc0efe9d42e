"""Bytes to text, whichever program saved them."""

import codecs
import re
import unicodedata
from pathlib import Path

from controller.common.errors import InputError

MIB = 1024 * 1024

_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # zip or xlsx, xls, gzip
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """A file's text, in whichever encoding it was saved."""
    return decode_text(read_bytes(path, max_bytes), str(path))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A file's bytes. One that is larger than `max_bytes` is refused."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read it ({cause}). Check the path.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / MIB:g} MiB. Shorten it.")
    return data


def decode_text(data: bytes, source: str) -> str:
    """The text in `data`, with Unix line ends and composed accents.

    Unmarked text that is not UTF-8 or UTF-16 is taken as Windows-1252.
    """
    if data.startswith(_ARCHIVES):
        raise InputError(f"{source}: a workbook or archive. Unpack it, or save the sheet as CSV.")
    for encoding in _encodings(data):
        try:
            text = _mostly_utf8_or_cp1252(data) if encoding == "cp1252" else data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return _tidy(text)
    raise InputError(f"{source}: not text in a known encoding. Save it as UTF-8.")


def _tidy(text: str) -> str:
    text = text.lstrip("\ufeff")  # byte order marks
    text = text.rstrip("\x1a")  # DOS's end of file
    text = re.sub(r"\r+\n?", "\n", text)
    return unicodedata.normalize("NFC", text)


def _mostly_utf8_or_cp1252(data: bytes) -> str:
    """Decodes so that a few characters pasted in from Windows do not garble all the others."""
    text = data.decode("utf-8", "surrogateescape")
    strays = len(data) - len(text.encode("utf-8", "ignore"))
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if beyond_ascii <= 2 * strays:
        return data.decode("cp1252")
    return re.sub("[\udc80-\udcff]", _stray_as_cp1252, text)


def _stray_as_cp1252(stray: re.Match[str]) -> str:
    byte = stray[0].encode("utf-8", "surrogateescape")
    return byte.decode("cp1252")


def _encodings(data: bytes) -> tuple[str, ...]:
    """The encodings to try, likeliest first."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:200]
    if b"\0" in head:
        zeros_come_second = head[1::2].count(0) > head[::2].count(0)
        return ("utf-16-le",) if zeros_come_second else ("utf-16-be",)
    return ("utf-8", "cp1252", "latin-1")
