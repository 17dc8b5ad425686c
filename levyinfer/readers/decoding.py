"""From the bytes of a file to text with plain line ends."""

import codecs
from pathlib import Path

from levyinfer.errors import InputError
from levyinfer.readers.sizes import check_cells, check_lines

# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}


def read_text(path: Path, encoding: str | None) -> tuple[str, bool]:
    """The text comes with whether its encoding had to be assumed."""
    _check_size(path)
    raw = path.read_bytes()
    declared = _marked_encoding(raw) or encoding or _unmarked_utf16(raw)
    try:
        text, assumed = raw.decode(declared or "utf-8"), False
    except UnicodeError as error:
        if declared:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{path}, line {line}: not {declared} text. "
                "Set encoding in [data], or save the file as UTF-8."
            ) from None
        # Code pages agree on digits and separators, so a wrong one can only garble words.
        text, assumed = raw.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError(
            f"{path}: is not text, Parquet, xlsx, NetCDF or Zarr. Save it as CSV in UTF-8."
        )
    # Python's csv module ends lines with CR CR LF on Windows, unless told otherwise.
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    check_lines(str(path), text.count("\n"))
    return text.lstrip("\ufeff").rstrip("\x1a"), assumed


def _check_size(path: Path) -> None:
    """Count lines and likely delimiters, without holding the file in memory."""
    lines = cells = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            lines += block.count(b"\n") or block.count(b"\r")
            cells += max(map(block.count, b",;\t|"))
            check_lines(str(path), lines)
            check_cells(str(path), cells)


def _marked_encoding(raw: bytes) -> str | None:
    return next((name for marks, name in _MARKS.items() if raw.startswith(marks)), None)


def _unmarked_utf16(raw: bytes) -> str | None:
    """Digits and separators in UTF-16 leave every other byte zero."""
    even, odd = raw[0:4096:2], raw[1:4096:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > others.count(0):
            return name
    return None
