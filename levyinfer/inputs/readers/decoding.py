"""From the bytes of a file to text with plain line ends."""

import json
from pathlib import Path

from bs4.dammit import UnicodeDammit

from levyinfer.errors import InputError
from levyinfer.inputs.readers.sizes import check_cells, check_lines

_WESTERN = ["windows-1252", "iso-8859-1"]


def read_text(path: Path, encoding: str | None) -> tuple[str, bool]:
    """Return the file's text, and whether its encoding had to be assumed.

    Code pages agree on digits and separators, so a wrong one can only garble words.
    """
    _check_size(path)
    raw = path.read_bytes() or b"\n"  # The library takes no text at all for a failure.
    found = UnicodeDammit(raw, user_encodings=[encoding or json.detect_encoding(raw), *_WESTERN])
    text, used = found.unicode_markup or "", found.original_encoding
    assumed = used in _WESTERN and used != (encoding or "").lower()
    if encoding and assumed:
        raise InputError(
            f"{path}: not {encoding} text. Set encoding in [data], or save the file as UTF-8."
        )
    if "\0" in text:
        raise InputError(
            f"{path}: is not text, Parquet, xlsx, NetCDF or Zarr. Save it as CSV in UTF-8, or "
            "set encoding in [data]."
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
