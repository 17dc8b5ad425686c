"""Excel workbooks.

The cells come from openpyxl, since `pandas.read_excel` turns an error such as #DIV/0! into a
missing value, and loads a sheet of any size.
"""

from datetime import datetime, time
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from levyinfer.base.extras import require
from levyinfer.errors import InputError, suggest
from levyinfer.inputs.readers.extras import reading_as
from levyinfer.inputs.readers.frames import spell
from levyinfer.inputs.readers.header import find_header, no_header
from levyinfer.inputs.readers.layout import cut_table
from levyinfer.inputs.readers.numbers import is_number
from levyinfer.inputs.readers.records import Records, Row
from levyinfer.inputs.readers.sizes import MARGIN_ROWS, check_bytes, check_cells, check_lines
from levyinfer.inputs.readers.spec import DataSpec, Decimal
from levyinfer.inputs.readers.table import Table, fold, quote_all

_SHEET_ROWS = 2**20  # The most that Excel allows.


def read_excel(path: Path, spec: DataSpec) -> Table:
    with reading_as("xlsx", path), ZipFile(path) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError(f"{path}: is a zip archive, not an xlsx workbook. Unpack it.")
        check_bytes(str(path), sum(member.file_size for member in archive.infolist()))
    openpyxl = require("openpyxl", "excel", f"Reading {path}")
    with reading_as("xlsx", path), path.open("rb") as file:
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheet = _choose_sheet(path, workbook.worksheets, spec)
        origin = f"{path}, sheet {sheet.title!r}"
        rows = _read_rows(origin, sheet, spec.decimal, _SHEET_ROWS)
    header = find_header(rows, spec)
    if header is None:
        raise no_header(origin, rows)
    return cut_table(origin, "row", Records.of_cells(rows), header)


def _choose_sheet(path: Path, sheets: list[Any], spec: DataSpec) -> Any:
    titles = [sheet.title for sheet in sheets]
    if spec.sheet is None:
        fitting = [sheet for sheet in sheets if _holds_table(path, sheet, spec)] or sheets
    else:
        fitting = [sheet for sheet in sheets if sheet.title == spec.sheet] or [
            sheet for sheet in sheets if fold(sheet.title) == fold(spec.sheet)
        ]
        if not fitting:
            raise InputError(
                f"{path}: there is no sheet {spec.sheet!r}. {suggest(spec.sheet, titles)}"
            )
    if len(fitting) > 1:
        raise InputError(
            f"{path}: the data could be on any of the sheets "
            f"{quote_all([sheet.title for sheet in fitting])}. Choose with sheet in [data]."
        )
    return fitting[0]


def _holds_table(path: Path, sheet: Any, spec: DataSpec) -> bool:
    rows = _read_rows(str(path), sheet, spec.decimal, MARGIN_ROWS)
    header = find_header(rows, spec)
    if header is None or (spec.names and not header.is_named):
        return False
    return any(is_number(cell) for row in rows[header.end :] for cell in row)


def _read_rows(origin: str, sheet: Any, decimal: Decimal | None, most: int) -> list[Row]:
    sheet.reset_dimensions()  # Some programs record too small a size, which would hide rows.
    rows: list[Row] = []
    cells = 0
    for row in islice(sheet.iter_rows(values_only=True), most):
        cells += len(row)
        check_cells(origin, cells)
        texts = tuple(_spell(cell, decimal) for cell in row)
        if any(texts):
            check_lines(origin, len(rows))
        # A sheet has no blank lines, only rows of empty cells.
        rows.append(texts if len(texts) > 1 else (*texts, "", ""))
    return rows


def _spell(cell: object, decimal: Decimal | None) -> str:
    is_day = isinstance(cell, datetime) and cell.time() == time()
    return str(cell)[:10] if is_day else spell(cell, decimal)
