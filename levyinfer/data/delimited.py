"""CSV and its kin: finding the delimiter, and splitting lines into cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from levyinfer.data.dates import is_date
from levyinfer.data.decoding import read_text
from levyinfer.data.layout import Header, Row, cut_table, find_header, no_header
from levyinfer.data.numbers import is_number
from levyinfer.data.sizes import MARGIN_ROWS, MAX_COLUMNS, check_cells, check_shape
from levyinfer.data.spec import DataSpec
from levyinfer.data.table import Table, count, is_missing
from levyinfer.errors import InputError

_DELIMITERS = "\t;|, "  # A comma or a space may also be a part of a number, so they come last.
_ONE_COLUMN = "\x1f"  # A delimiter that splits nothing.
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[ \t,;]*$', re.I)
_SAMPLE_CHARACTERS = 2**18


def read_delimited(path: Path, spec: DataSpec) -> Table:
    origin = str(path)
    text, encoding_assumed = read_text(path, spec.encoding)
    lines = text.split("\n")
    del text  # It may be hundreds of megabytes.
    delimiter = spec.delimiter
    if (hint := _EXCEL_HINT.match(lines[0])) and hint[1] != '"':
        delimiter, lines[0] = delimiter or hint[1], ""
    delimiter = delimiter or _find_delimiter(lines, spec.names)

    rows, numbers = _split(origin, lines, delimiter)
    header = find_header(rows, spec.names)
    if header is None:
        raise no_header(origin)
    table = cut_table(origin, "line", rows, numbers, header)
    _check_widths(table, dict(zip(numbers, rows, strict=True)), header)
    table.point_may_group = delimiter in ";\t"
    if encoding_assumed:
        table.encoding_hint = (
            " The file is not UTF-8: if words look garbled, set encoding in [data]."
        )
        table.note("read as Windows-1252, as it is not UTF-8. Set encoding in [data] if not so.")
    return table


def _prepared(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    for line in lines:
        if line == '""':  # How a lone empty cell is told from a blank line.
            line = "NA"
        if delimiter == " ":
            line = " ".join(line.removeprefix("# ").split())
        yield line + "\n"


def _split(origin: str, lines: list[str], delimiter: str) -> tuple[list[Row], list[int]]:
    """The rows, and the line on which each begins."""
    longest = next(_prepared([max(lines, key=len)], delimiter))
    check_shape(origin, 1, longest.count(delimiter))
    reader = csv.reader(
        _prepared(lines, delimiter), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows: list[Row] = []
    numbers, cells = [1], 0
    try:
        for row in reader:
            rows.append(tuple(row))  # The garbage collector stops tracking tuples of text.
            numbers.append(reader.line_num + 1)
            check_cells(origin, cells := cells + len(row))
    except csv.Error as error:
        raise InputError(
            f"{origin}, line {numbers[-1]}: cannot be split into cells ({error}). "
            "Look for a stray quotation mark, or set delimiter in [data]."
        ) from None
    return rows, numbers[:-1]


def _find_delimiter(lines: list[str], wanted: list[str]) -> str:
    """The first that splits both a header and the values under it."""
    sample = "\n".join(line[:_SAMPLE_CHARACTERS] for line in lines[:MARGIN_ROWS])
    head = sample[:_SAMPLE_CHARACTERS].split("\n")
    splits_header = []
    for delimiter in filter(sample.__contains__, _DELIMITERS):
        try:
            reader = csv.reader(
                _prepared(head, delimiter), delimiter=delimiter, skipinitialspace=True
            )
            rows = [row[:MAX_COLUMNS] for row in reader]
        except csv.Error:
            continue
        header = find_header(rows, wanted)
        if header is None or len(header.names) < 2:
            continue
        if any(_are_values(row, delimiter) for row in rows[header.end :][:10]):
            return delimiter
        if header.is_named and delimiter != " ":
            splits_header.append(delimiter)
    return splits_header[0] if splits_header else _ONE_COLUMN


def _are_values(row: Sequence[str], delimiter: str) -> bool:
    if len(row) < 2 or (delimiter == " " and is_number(" ".join(row))):
        return False
    return any(is_number(cell) or is_date(cell) for cell in row) or all(map(is_missing, row))


def _check_widths(table: Table, by_line: dict[int, Row], header: Header) -> None:
    """A cell too many or too few shifts values into the wrong columns."""
    width = max(position for position, name in enumerate(header.names) if name) + 1
    for index, line in enumerate(table.rows.tolist()):
        row = by_line[line]
        if len(row) == width:
            continue
        if len(row) > width and "".join(row[width:]).strip():
            remedy = "Name every column, and put quotes around a cell that holds the delimiter"
        elif len(row) < width and "".join(row).strip() and (len(row) > 1 or not _is_day(row[0])):
            remedy = "Keep the delimiter of an empty cell"
        else:
            continue
        raise table.error(
            index,
            f"has {count(len(row), 'cell')}, but the header names {count(width, 'column')}. "
            f"{remedy}; or set delimiter in [data].",
        )


def _is_day(cell: str) -> bool:
    return not is_number(cell) and is_date(cell)
