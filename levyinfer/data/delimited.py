"""CSV and its kin: finding the delimiter, and splitting lines into cells.

The csv module splits them. `pandas.read_csv` cannot tell a lacking cell from an empty one, lets a
stray quotation mark swallow rows, and shifts the columns of rows that have a cell too many.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import repeat, takewhile
from operator import add
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from levyinfer.data.dates import is_date
from levyinfer.data.decoding import read_text
from levyinfer.data.header import Header, Row, find_header, is_comment, is_value, no_header
from levyinfer.data.layout import cut_table
from levyinfer.data.numbers import is_number
from levyinfer.data.sizes import MARGIN_ROWS, MAX_COLUMNS, check_cells, check_shape
from levyinfer.data.spec import DataSpec
from levyinfer.data.table import Table, count, is_missing
from levyinfer.errors import InputError

_DELIMITERS = "\t;|, "  # A comma or a space may also be a part of a number, so they come last.
_ONE_COLUMN = "\x1f"  # A delimiter that splits nothing.
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[ \t,;]*$', re.I)
_COMMENT = re.compile(r'^#+ (?:"([^"]*)"|([^ "]+)(?= |$))')
_SAMPLE_CHARACTERS = 2**18


def read_delimited(path: Path, spec: DataSpec) -> Table:
    origin = str(path)
    text, encoding_assumed = read_text(path, spec.encoding)
    lines = text.split("\n")
    del text  # It may be hundreds of megabytes.
    delimiter = spec.delimiter
    if (hint := _EXCEL_HINT.match(lines[0])) and hint[1] != '"':
        delimiter, lines[0] = delimiter or hint[1], ""
    delimiter = delimiter or _find_delimiter(origin, lines, spec)

    rows, numbers = _split(origin, lines, delimiter)
    header = find_header(rows, spec)
    if header is None:
        raise no_header(origin, rows)
    if delimiter == " " and _lacks_first_name(lines, numbers, header):
        header = replace(header, names=["", *header.names])
    table, data = cut_table(origin, "line", rows, numbers, header)
    if is_comment(rows[header.top]) and not header.is_named and _never_fits(header, data):
        raise no_header(origin, data)
    _check_widths(table, data, header, lines if delimiter == " " else None)
    table.point_may_group = delimiter in ";\t"
    if encoding_assumed:
        table.encoding_hint = (
            " The file is not UTF-8: if words look garbled, set encoding in [data]."
        )
        table.note("read as Windows-1252, as it is not UTF-8. Set encoding in [data] if not so.")
    return table


def _prepared(lines: list[str], delimiter: str) -> list[str]:
    if '""' in lines:  # How a lone empty cell is told from a blank line.
        lines = ["NA" if line == '""' else line for line in lines]
    if delimiter != " ":
        return lines
    spaced = map(" ".join, map(str.split, lines))
    # The mark of a comment joins its first word, as it does before a comma.
    return [_COMMENT.sub(r'"# \1\2"', line) if line[:1] == "#" else line for line in spaced]


def _cells(lines: list[str], delimiter: str, strict: bool = False) -> Iterator[Row]:
    ended = map(add, lines, repeat("\n"))
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)
    return map(tuple, reader)  # The garbage collector stops tracking tuples of text.


def _split(origin: str, lines: list[str], delimiter: str) -> tuple[list[Row], NDArray[np.int64]]:
    """The rows, and the line on which each begins."""
    lines = _prepared(lines, delimiter)
    delimiters = np.fromiter(map(str.count, lines, repeat(delimiter)), np.int64, len(lines))
    check_shape(origin, 1, delimiters.max())
    check_cells(origin, delimiters.sum() + len(lines))
    rows: list[Row] = []
    try:
        rows.extend(_cells(lines, delimiter, strict=True))
    except csv.Error as error:
        raise InputError(
            f"{origin}, line {_first_lines(rows)[-1]}: cannot be split into cells ({error}). "
            "Look for a stray quotation mark, or set delimiter in [data]."
        ) from None
    return rows, np.arange(1, len(rows) + 1) if len(rows) == len(lines) else _first_lines(rows)[:-1]


def _first_lines(rows: list[Row]) -> NDArray[np.int64]:
    """Of each row and the next. A cell in quotes may run over several lines."""
    return np.cumsum([1, *(1 + "".join(row).count("\n") for row in rows)])


def _find_delimiter(origin: str, lines: list[str], spec: DataSpec) -> str:
    """The first that splits both a header and the values under it."""
    comments = sum(1 for _ in takewhile(lambda line: line.startswith("#"), lines))
    start = max(comments - MARGIN_ROWS // 2, 0)
    sample = "\n".join(line[:_SAMPLE_CHARACTERS] for line in lines[start : start + MARGIN_ROWS])
    head = sample[:_SAMPLE_CHARACTERS].split("\n")
    splits_header, splits = [], {}
    for delimiter in filter(sample.__contains__, _DELIMITERS):
        with suppress(csv.Error):
            rows = [row[:MAX_COLUMNS] for row in _cells(_prepared(head, delimiter), delimiter)]
            splits[delimiter] = rows
            header = find_header(rows, spec)
            if header is None or len(header.names) < 2:
                continue
            if any(_are_values(row, delimiter) for row in rows[header.end :][:10]):
                return delimiter
            if header.is_named and delimiter != " ":
                splits_header.append(delimiter)
    if splits_header:
        return splits_header[0]
    # One column has a value to a line. Lines with several are a table that lacks its header.
    if not any(is_value(line.strip().strip('"')) for line in head):
        for delimiter, rows in splits.items():
            values = [row for row in rows if len(row) > 1 and _are_values(row, delimiter)]
            if 2 * len(values) > sum(map(bool, head)):
                raise no_header(origin, values)
    return _ONE_COLUMN


def _are_values(row: Sequence[str], delimiter: str) -> bool:
    if len(row) < 2 or (delimiter == " " and is_number(" ".join(row))):
        return False
    return any(is_number(cell) or is_date(cell) for cell in row) or all(map(is_missing, row))


def _spans(line: str) -> list[tuple[int, int]]:
    return [cell.span() for cell in re.finditer(r"\S+", line.expandtabs())]


def _lacks_first_name(lines: list[str], numbers: NDArray[np.int64], header: Header) -> bool:
    """Between spaces, a column without a name shows only in the header's indent."""
    if header.end >= len(numbers):
        return False
    names, cells = (_spans(lines[numbers[index] - 1]) for index in (header.top, header.end))
    return len(cells) == len(names) + 1 > 1 and names[0][0] >= cells[0][1]


def _never_fits(header: Header, data: list[Row]) -> bool:
    width = len(header.names)
    return all(any(row[width:]) for row in data[:MARGIN_ROWS])


def _check_widths(table: Table, data: list[Row], header: Header, spaced: list[str] | None) -> None:
    """A cell too many or too few may shift values into the wrong columns.

    `spaced` are the lines, if spaces part their cells, and so leave no trace of an empty one.
    """
    width = max(position for position, name in enumerate(header.names) if name) + 1
    widths = np.fromiter(map(len, data), np.intp, len(data))
    whole = np.flatnonzero(widths == width)
    model = _spans(spaced[table.rows[whole[0]] - 1]) if spaced and len(whole) else None
    for index in np.flatnonzero(widths != width).tolist():
        row = data[index]
        if len(row) > width and "".join(row[width:]).strip():
            remedy = "Name every column, and put quotes around a cell that holds the delimiter"
        elif len(row) > width or not "".join(row).strip() or (len(row) == 1 and _is_day(row[0])):
            widths[index] = width
            continue
        elif spaced is None or (model and _lines_up(spaced[table.rows[index] - 1], model)):
            continue
        else:
            remedy = "Write NA for an empty cell, and no name with a space in it"
        raise table.error(
            index,
            f"has {count(len(row), 'cell')}, but the header names {count(width, 'column')}. "
            f"{remedy}; or set delimiter in [data].",
        )
    table.widths = widths if (widths < width).any() else None


def _lines_up(line: str, model: list[tuple[int, int]]) -> bool:
    """Whether its cells stand under the first cells of a whole line."""
    pairs = zip(_spans(line), model, strict=False)
    return all(start < below and above < end for (start, end), (above, below) in pairs)


def _is_day(cell: str) -> bool:
    return not is_number(cell) and is_date(cell)
