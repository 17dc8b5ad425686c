"""From a file or an array to a checked `Series`.

Every source is first turned into a `Table` of named columns. One path then reads the numbers and
dates, puts the rows in order and checks them, so that a source never changes the result.

The rest of the package imports from this module alone, and never from the files behind it.
"""

from levyinfer.readers.arrays import as_series
from levyinfer.readers.files import read_series, read_table
from levyinfer.readers.numbers import unit_sign
from levyinfer.readers.spec import DataSpec
from levyinfer.readers.table import fold
from levyinfer.readers.writing import Timetable, as_text, timetable

__all__ = [
    "DataSpec",
    "Timetable",
    "as_series",
    "as_text",
    "fold",
    "read_series",
    "read_table",
    "timetable",
    "unit_sign",
]
