"""Numbers as people write them, with the decimal mark settled from the whole column."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from levyinfer.inputs.readers.codes import check_codes, spell_codes, with_float32
from levyinfer.inputs.readers.spec import Decimal, Reading
from levyinfer.inputs.readers.table import (
    Column,
    Floats,
    Table,
    distinct,
    first,
    fold,
    is_missing,
    quote,
)

_PLAIN_SIGNS = str.maketrans("−–－＋．，’\u00a0\u202f\u2009", "---+.,'   ")
_UNIT = re.compile(r"[$€£¥￥₹₩₽%]")
_NEGATIVE = re.compile(r"\((.*)\)|(.*\d)-")
_MOST_SEARCHED = 100_000  # different cells, for further words to list in a message


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian style.
    whole = rf"[1-9]\d{{0,2}}(?P<group>[{grouping}' ])(?:\d{{2,3}}(?P=group))*\d{{3}}|\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def is_number(cell: str) -> bool:
    return not is_missing(cell) and any(_parse(cell, mark) is not None for mark in _PATTERNS)


def spell_number(number: float, decimal: Decimal | None) -> str:
    """Spell a number so that it reads back exactly, in a column of numbers and text."""
    text = repr(number).removesuffix(".0")
    if re.search(r"\.\d{3}$", text):
        text += "0"  # Three decimals could be taken for thousands.
    return text.replace(".", decimal or ".")


def read_values(table: Table, column: Column, reading: Reading) -> Floats:
    """Read observations or covariates, with NaN where the user's codes say so too."""
    if isinstance(column.cells, list) and (words := reading.missing_words):
        cells = ["" if cell.strip().casefold() in words else cell for cell in column.cells]
        column = Column(column.name, cells)
    values = read_numbers(table, column, reading.decimal, reading.missing or [])
    codes = (_parse(c, ".") if isinstance(c, str) else c for c in reading.missing or ())
    coded = np.isin(values, list(with_float32([code for code in codes if code is not None])))
    values = np.where(coded, np.nan, values)
    check_codes(table, column, values, reading.missing, reading.not_missing)
    return values


def read_numbers(
    table: Table,
    column: Column,
    decimal: Decimal | None,
    missing: Sequence[float | str] | None = None,
) -> Floats:
    """Return the column's numbers, with NaN where they are missing.

    `missing` is the user's list of codes, for the advice; None if the column can have none.
    """
    cells = column.cells
    if isinstance(cells, pd.DatetimeIndex):
        raise table.error(
            0, f"column {quote(column.name)} holds dates, not numbers. Choose another column."
        )
    values = _read_text(table, column, decimal, missing) if isinstance(cells, list) else cells
    if np.isinf(values).any():
        raise table.error(
            first(np.isinf(values)),
            f"the value in column {quote(column.name)} is infinite. "
            "Correct it, or leave it empty if it is missing.",
        )
    return values


def _read_text(
    table: Table, column: Column, decimal: Decimal | None, missing: Sequence[float | str] | None
) -> Floats:
    cells, name = list(column.cells), quote(column.name)
    if decimal != "," and not table.point_may_group and (plain := _parse_plain(cells)) is not None:
        return plain
    readings = {mark: _parse_until_failure(cells, mark) for mark in decimal or _PATTERNS}
    values = max(readings.values(), key=len)
    if len(values) < len(cells):
        cell = cells[len(values)]
        if is_number(cell):
            standard = f"decimal = {decimal!r}" if decimal else "the cells above it"
            complaint = f"does not have the decimal mark of {standard}. Make them agree."
        elif fold(cell) == fold(column.name):
            complaint = "repeats the header. Delete it, or part two tables with an empty line."
        elif missing is not None and table.is_file:
            words = (text.strip() for text in distinct(cells[len(values) :])[0][:_MOST_SEARCHED])
            codes = [
                word[:40] for word in words if _parse(word, ".") is None and not is_number(word)
            ]
            complaint = (
                "is not a number. Correct it; or, if it marks a missing value, set missing = "
                f"{spell_codes([*missing, *list(dict.fromkeys(codes))[:6]])} in [data]."
            )
        else:
            complaint = "is not a number. Correct it, or leave it empty if it is missing."
        raise table.error(
            len(values), f"{quote(cell)} in column {name} {complaint}{table.encoding_hint}"
        )
    if decimal is None and (index := _doubtful_cell(table, cells, readings)) is not None:
        raise table.error(
            index,
            f"in {quote(cells[index])} in column {name}, the mark may separate decimals or "
            'thousands. Set decimal = "." or decimal = "," in [data] to name the decimal mark.',
        )
    _check_units(table, column)
    return values


def _doubtful_cell(table: Table, cells: list[str], readings: dict[str, Floats]) -> int | None:
    """Find the first cell whose mark the rest of the column leaves in doubt, if any."""
    by_point, by_comma = readings["."], readings[","]
    text = "\n".join(cells)
    if len(by_point) == len(by_comma):
        differing = np.flatnonzero(np.abs(by_point) != np.abs(by_comma))
        differing = differing[~np.isnan(by_point[differing])]
        in_doubt = len(differing) and ("," in text or table.point_may_group)
        return int(differing[0]) if in_doubt else None
    # 12,345 among 12.34 and 12.36 is more likely a slip than a thousandfold jump.
    grouping = "," if len(by_point) > len(by_comma) else "."
    if grouping in text and not re.search(r"[.,]\d+[.,]", text):
        grouped = (i for i, cell in enumerate(cells) if grouping in cell and not is_missing(cell))
        return next(grouped, None)
    return None


def unit_sign(column: Column) -> str:
    """Return the first sign of per cent or of a currency in the cells, if any."""
    found = isinstance(column.cells, list) and _UNIT.search("".join(column.cells))
    return found[0] if found else ""


def _check_units(table: Table, column: Column) -> None:
    """Refuse a column with mixed signs of currency or per cent, since they are dropped."""
    if not (unit := unit_sign(column)):
        return
    allowed = ([unit],) if unit == "%" else ([unit], [])
    for index, cell in enumerate(column.cells):
        if _UNIT.findall(cell) not in allowed and not is_missing(cell):
            raise table.error(
                index,
                f"{quote(cell)} is not in {unit!r}, like other cells of column "
                f"{quote(column.name)}. Write the whole column in one unit.",
            )
    if unit == "%":
        table.note(f"column {quote(column.name)} is in per cent, and 1% is read as 1.")


def _parse_plain(cells: list[str]) -> Floats | None:
    """Parse quickly a column that has only Python's own numbers and empty cells."""
    if "_" in "".join(cells):
        return None
    try:
        filled = cells if all(cells) else [cell or "nan" for cell in cells]
        return np.fromiter(map(float, filled), np.float64, len(cells))
    except ValueError:
        return None


def _parse_until_failure(cells: list[str], decimal: str) -> Floats:
    values = []
    for cell in cells:
        value = _parse(cell, decimal)
        if value is None:
            break
        values.append(value)
    return np.array(values, dtype=np.float64)


def _parse(cell: str, decimal: str) -> float | None:
    if "_" not in cell and (decimal == "." or "." not in cell):
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    if is_missing(cell):
        return math.nan
    text = _UNIT.sub("", cell.translate(_PLAIN_SIGNS), count=1).strip()
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{(negative[1] or negative[2] or '').strip()}"
    match = _PATTERNS[decimal].fullmatch(text)
    if not match:
        return None
    return float(text.replace(match["group"] or " ", "").replace(decimal, "."))
