"""Finding the table among the rows of a text or a sheet: its header, and where it ends."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from levyinfer.data.dates import is_date, is_time_of_day
from levyinfer.data.numbers import is_number
from levyinfer.data.sizes import MARGIN_ROWS, check_shape
from levyinfer.data.table import Column, Table, count, fold, is_missing, quote
from levyinfer.errors import InputError

Row = Sequence[str]

_NOTE = re.compile(r"[#*©]\s|(?:(?:grand )?totals?|sum|mean|average|sources?|notes?)\b", re.I)
_PROSE = re.compile(r"[^\W\d]{3}|^\D+$")
_UNIT = re.compile(r"\(\D*\)|\[.*\]|-")


@dataclass(frozen=True)
class Header:
    names: list[str]
    top: int  # the position of its first row
    end: int  # the position of the row after its last
    is_named: bool = False  # whether it has a column that the user named
    has_units: bool = False  # whether its last row gives units


def find_header(rows: Sequence[Row], wanted: list[str]) -> Header | None:
    head = [[cell.strip() for cell in row] for row in rows[:MARGIN_ROWS]]
    if header := _yfinance_header(head):
        return header
    named = _row_with_names(head, {fold(name) for name in wanted})
    top = _row_above_values(head) if named is None else named
    if top is None:
        return None
    has_units = top + 1 < len(head) and _are_units(head[top + 1])
    return Header(_names(head[top]), top, top + 1 + has_units, named is not None, has_units)


def join_levels(levels: Sequence[Row]) -> list[str]:
    """Names for columns with several labels, such as field and ticker, from those that vary."""
    varying = [level for i, level in enumerate(levels) if i == 0 or len(set(level) - {""}) > 1]
    return [" ".join(labels).strip() for labels in zip_longest(*varying, fillvalue="")]


def _names(row: Row) -> list[str]:
    # NumPy writes "# " before a header.
    return [re.sub(r"^#\s+", "", name) for name in row]


def _are_units(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    return filled not in ([], ["-"]) and all(map(_UNIT.fullmatch, filled))


def _could_be_names(row: Row) -> bool:
    return any(map(_is_word, row)) and not any(map(_is_value, row)) and not _are_units(row)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_time_of_day(cell)


def _is_word(cell: str) -> bool:
    return not is_missing(cell) and not _is_value(cell)


def _lead(row: Row) -> str:
    return next((cell.strip() for cell in row if cell.strip()), "")


def _yfinance_header(head: Sequence[Row]) -> Header | None:
    for top in range(len(head) - 1):
        levels = {fold(row[0]): row[1:] for row in head[top : top + 2] if len(row) > 1}
        if levels.keys() == {"price", "ticker"}:
            third = head[top + 2] if top + 2 < len(head) else []
            names_index = bool(third) and _is_word(third[0]) and not any(third[1:])
            names = join_levels([levels["price"], levels["ticker"]])
            return Header([third[0] if names_index else "Date", *names], top, top + 2 + names_index)
    return None


def _row_with_names(head: Sequence[Row], wanted: set[str]) -> int | None:
    """The row with most of the names. A title may repeat one, so the last before any number."""
    best = None
    positions: list[int] = []
    for index, row in enumerate(head if wanted else ()):
        matches = {fold(name): i for i, name in enumerate(_names(row)) if fold(name) in wanted}
        if matches and len(matches) >= len(positions):
            best, positions = index, list(matches.values())
        elif any(is_number(row[i]) for i in positions if i < len(row)):
            break
        if any(map(is_number, matches)):
            break  # A name such as "0" would match the data too.
    return best


def _row_above_values(head: Sequence[Row]) -> int | None:
    """The last row of words that spans the first row of values."""
    # Nothing below a row of plain numbers is a header: it would hide them.
    for index, row in enumerate(head):
        if any(map(is_number, row)) and not any(map(_is_word, row)):
            head = head[: index + 1]
            break
    of_words = [_could_be_names(row) for row in head]
    # A row such as "Exported, 2024-01-31" is only taken for data if no row starts with a value.
    leading = [index for index, row in enumerate(head) if _is_value(_lead(row))]
    others = [index for index, row in enumerate(head) if any(map(_is_value, row))]
    for start in leading[:5] + others[:5]:
        filled = {position for position, cell in enumerate(head[start]) if cell}
        for top in reversed(range(start)):
            named = {position for position, cell in enumerate(head[top]) if cell}
            # In one column, the lower of two words may be a faulty first value.
            under_name = top > 0 and of_words[top - 1] and ":" not in _lead(head[top - 1])
            may_be_data = len(filled) == len(named) == 1 and under_name
            if of_words[top] and filled - {min(filled)} <= named and not may_be_data:
                return top
    return next((index for index, is_words in enumerate(of_words) if is_words), None)


def find_end(rows: Sequence[Row], header: Header) -> int:
    """The position after the last row of data. Blank rows and notes may follow it."""
    end = len(rows)
    while end > header.end and not _lead(rows[end - 1]):
        end -= 1
    tail = end
    while tail > max(header.end, end - MARGIN_ROWS) and not _leads_with_data(rows[tail - 1]):
        tail -= 1
    follows_data = tail > header.end and _leads_with_data(rows[tail - 1])
    is_wide = sum(map(bool, header.names)) > 1
    last, set_apart = tail, False
    for index in range(tail, end):
        lead = _lead(rows[index])
        set_apart |= follows_data and not lead
        only_words = is_wide and follows_data and not any(map(_is_value, rows[index]))
        is_note = _NOTE.match(lead) or ((set_apart or only_words) and _PROSE.search(lead))
        if lead and not is_note:
            last = index + 1
    return last


def _leads_with_data(row: Row) -> bool:
    lead = _lead(row)
    return bool(lead) and not _is_word(lead)


def no_header(origin: str) -> InputError:
    return InputError(
        f"{origin}: found no table with a header in the first {MARGIN_ROWS} lines. "
        "Put a line of column names above the numbers."
    )


def cut_table(
    origin: str, row_word: str, rows: Sequence[Row], numbers: Sequence[int], header: Header
) -> Table:
    """The table under `header`; `numbers` are those by which the user knows the rows."""
    end = find_end(rows, header)
    body = range(header.end, end)
    if sum(map(bool, header.names)) > 1:
        kept = [index for index in body if len(rows[index]) > 1 or _lead(rows[index])]
    else:
        kept = list(body)
    check_shape(origin, len(kept), len(header.names))
    data = [rows[index] for index in kept]
    columns = [
        Column(name, [row[position] if position < len(row) else "" for row in data])
        for position, name in enumerate(header.names)
    ]
    table = Table(
        origin,
        [column for column in columns if column.name or any(column.sample())],
        np.array([numbers[index] for index in kept], dtype=np.int64),
        row_word,
        blank=np.array([not "".join(row).strip() for row in data], dtype=bool),
    )
    if header.has_units:
        table.note(f"skipped {row_word} {numbers[header.end - 1]}, as a row of units.")
    for where, span in (("above", range(header.top)), ("below", range(end, len(rows)))):
        if skipped := [index for index in span if _lead(rows[index])]:
            table.note(
                f"skipped {count(len(skipped), row_word)} {where} the table, from {row_word} "
                f"{numbers[skipped[0]]}: {quote(_lead(rows[skipped[0]]))}."
            )
    return table
