"""From a file or an array to a checked `Series`.

Every source is first turned into a `Table` of named columns. One path then reads the numbers and
dates, puts the rows in order and checks them, so that a source never changes the result.
"""

from levyinfer.data.arrays import as_series
from levyinfer.data.files import read_series
from levyinfer.data.spec import DataSpec

__all__ = ["DataSpec", "as_series", "read_series"]
