"""Named columns of unread cells: the form that every source is brought to."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from levyinfer.errors import InputError, suggest

Cells: TypeAlias = NDArray[np.float64] | pd.DatetimeIndex | list[str]

# A dash is not here, because accountants write it for zero.
_MISSING = frozenset(["", ".", "..", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"])
_SAMPLE_SIZE = 50


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def fold(name: str) -> str:
    """A column name without the case, spaces and underscores in which spellings differ."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def quote(text: str) -> str:
    """Text for a message, cut short if it is long."""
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

    @property
    def title(self) -> str:
        return f"column {quote(self.name)}" if self.name else "the unnamed column"

    def sample(self) -> Iterator[str]:
        """The first cells of text that are not missing."""
        texts = self.cells if isinstance(self.cells, list) else ()
        return islice((cell for cell in texts if not is_missing(cell)), _SAMPLE_SIZE)


@dataclass(eq=False)
class Table:
    origin: str  # such as "prices.csv"
    columns: list[Column]
    rows: NDArray[np.int64]  # the number by which the user knows each row
    row_word: str = "row"
    notes: list[str] = field(default_factory=list)
    blank: NDArray[np.bool_] | None = None  # the rows of a text or sheet with nothing in them
    point_may_group: bool = False  # whether 1.234 could be a thousand and more, in this source
    encoding_hint: str = ""  # added to errors that a wrong encoding could have caused

    @property
    def source(self) -> str:
        return f"{self.origin}, {self.row_word}"

    def error(self, index: int, message: str) -> InputError:
        return InputError(f"{self.source} {self.rows[index]}: {message}")

    def note(self, message: str) -> None:
        self.notes.append(f"{self.origin}: {message}")

    def note_rows(self, message: str, indices: NDArray[np.intp]) -> None:
        """Note something about some rows, if there are any; {} in `message` is their count."""
        if len(indices):
            first = f"first at {self.row_word} {self.rows[indices].min()}"
            self.note(f"{message.format(count(len(indices), 'row'))} ({first}).")

    def find(self, name: str) -> Column:
        """The column of this name, or else the one whose name is spelt nearly so."""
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
    """The different cells in order of appearance, and the position of each cell among them."""
    positions: dict[str, int] = {}
    codes = [positions.setdefault(cell, len(positions)) for cell in cells]
    return list(positions), np.array(codes, dtype=np.intp)


def first(mask: NDArray[np.bool_]) -> int:
    return int(np.argmax(mask))
