"""Named columns of unread cells: the form that every source is brought to."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import filterfalse, islice
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from levyinfer.errors import InputError, suggest

Floats: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = NDArray[np.intp]  # positions in a table
Mask: TypeAlias = NDArray[np.bool_]
Cells: TypeAlias = Floats | pd.DatetimeIndex | list[str]

# A dash is not here, because accountants write it for zero.
_MISSING = frozenset(["", ".", "..", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"])
_SAMPLE_SIZE = 50


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def without_point(cell: str) -> str:
    """Strip the ".0" with which pandas writes whole numbers in a column that has a gap."""
    return cell.strip().removesuffix(".0")


def fold(name: str) -> str:
    """Strip a name of the case, spaces and underscores in which its spellings differ."""
    folded = "".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())
    return folded.lstrip("#") or folded  # A header may be written as a comment.


def words(name: str) -> list[str]:
    """Split a column's name into words in lower case, and leave out a unit in brackets."""
    bare = re.sub(r"\(.*\)|\[.*\]", "", name[:100])
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())


def quote(text: str) -> str:
    """Quote text for a message, and cut it short if it is long."""
    text = text.strip()
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def quote_all(texts: Sequence[str]) -> str:
    return ", ".join(map(quote, texts[:12])) + (", ..." if len(texts) > 12 else "")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass(eq=False)
class Column:
    name: str
    cells: Cells
    group: str | None = None  # the two-dimensional variable that it is a part of
    position: int = 0  # among the cells of a line of text

    @property
    def title(self) -> str:
        return f"column {quote(self.name)}" if self.name else "the unnamed column"

    def sample(self) -> Iterator[str]:
        """Return the first cells that are not missing, or none if the column is not text."""
        return iter(self.head if isinstance(self.cells, list) else ())

    @cached_property
    def head(self) -> list[str]:
        """The first cells that are not missing, as text whatever their type."""
        if isinstance(self.cells, list):
            filled = filter(None, self.cells)
            return list(islice(filterfalse(is_missing, filled), _SAMPLE_SIZE))
        return Column("", self.cells[~pd.isna(self.cells)][:_SAMPLE_SIZE]).texts()

    def is_filled(self) -> Mask:
        return np.array([not is_missing(cell) for cell in self.texts()], dtype=bool)

    def text(self, index: int) -> str:
        return Column("", self.cells[index : index + 1]).texts()[0].strip()

    def texts(self) -> list[str]:
        if isinstance(self.cells, list):
            return self.cells
        codes, values = pd.factorize(self.cells, use_na_sentinel=False)
        texts = ["" if pd.isna(value) else str(value).removesuffix(".0") for value in values]
        return np.array(texts, dtype=object)[codes].tolist()


@dataclass(eq=False)
class Table:
    origin: str  # such as "prices.csv"
    columns: list[Column]
    rows: NDArray[np.int64]  # the number by which the user knows each row
    row_word: str = "row"
    notes: list[str] = field(default_factory=list)
    blank: Mask | None = None  # the rows of a text or sheet with nothing in them
    point_may_group: bool = False  # whether 1.234 could be a thousand and more, in this source
    encoding_hint: str = ""  # added to errors that a wrong encoding could have caused
    widths: NDArray[np.intp] | None = None  # the cells in each line of text, if some lack any
    is_file: bool = True  # and so has the keys of [data] for remedies

    @property
    def source(self) -> str:
        return f"{self.origin}, {self.row_word}"

    def error(self, index: int, message: str) -> InputError:
        return InputError(f"{self.source} {self.rows[index]}: {message}")

    def note(self, message: str) -> None:
        self.notes.append(f"{self.origin}: {message}")

    def note_rows(self, message: str, indices: Rows) -> None:
        """Add a note on these rows, if there are any. {} in `message` stands for their count."""
        if len(indices):
            first = f"first at {self.row_word} {self.rows[indices].min()}"
            self.note(f"{message.format(count(len(indices), 'row'))} ({first}).")

    def require(self, rows: Rows, valid: Mask, complaint: str) -> None:
        if not valid.all():
            raise self.error(rows[np.nonzero(~valid)[0][0]], complaint)

    def refuse_cells(self, column: Column, wrong: Mask, complaint: str) -> None:
        """Stop at the first of the column's cells that is `wrong`, and quote it."""
        if wrong.any():
            index = first(wrong)
            raise self.error(index, f"{quote(column.text(index))} in {column.title} {complaint}")

    def rows_with(self, what: str, where: str, present: Mask, empty: Mask, rows: Rows) -> Rows:
        """Keep the rows that have a time, or a unit. Any other must be `empty` of values."""
        complaint = f"there is a value, but no {what} in {where}. Fill it in, or drop the row."
        self.require(rows, (present | empty)[rows], complaint)
        self.note_rows(f"dropped {{}} with neither a {what} nor a value", rows[~present[rows]])
        return rows[present[rows]]

    def require_cells(self, used: list[Column]) -> None:
        """Refuse a line that ends before a column that is used."""
        if self.widths is None:
            return
        last = max(used, key=lambda column: column.position)
        too_short = self.widths <= last.position
        if too_short.any():
            index = first(too_short)
            raise self.error(
                index,
                f"has {count(self.widths[index], 'cell')}, and so none for {last.title}. Keep the "
                "delimiter of an empty cell; or set delimiter in [data].",
            )
        self.note_rows(
            "{} with too few cells: those lacking are taken to be the last, which are not used",
            np.flatnonzero(self.widths < max(c.position for c in self.columns if c.name) + 1),
        )

    def find(self, name: str) -> Column:
        """Return the column of this name, or else the one whose name is spelt nearly so."""
        found = [column for column in self.columns if column.name == name] or [
            column for column in self.columns if fold(column.name) == fold(name)
        ]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{self.origin}: {len(found)} columns are named {quote(name)}. "
                "Give them different names."
            )
        names = [column.name for column in self.columns if column.name]
        longer = [other for other in names if other.casefold().startswith(f"{name.casefold()} ")]
        remedy = f"Choose from {quote_all(longer)}." if longer else suggest(name, names[:100])
        raise InputError(
            f"{self.origin}: there is no column {quote(name)}. {remedy}{self.encoding_hint}"
        )


def distinct(cells: Sequence[str]) -> tuple[list[str], NDArray[np.intp]]:
    """Return the different cells in order of appearance, and each cell's place among them."""
    codes, texts = pd.factorize(np.array(cells, dtype=object))
    return texts.tolist(), codes


def first(mask: Mask) -> int:
    return int(np.argmax(mask))
