"""Segments as records in one Zarr array, a chunk each.

One chunk is one atomic write with a checksum, so a record is whole or absent, and no two tasks
share a chunk. A task that runs twice writes the same bytes. The header ties a record to its run
and its place, and a missing chunk reads as NaN, which no header matches.
"""

import math

import numpy as np

from levyinfer.inference.segments import BLOCKS, Segment
from levyinfer.storage.place import Place

_HEADER = 9  # run, chain, number; end, link; rows, columns, statistics, sampler
_COUNTS = 3


class Journal:
    def __init__(self, place: Place, group: str, run_tag: int) -> None:
        self._place, self._group, self._tag = place, f"{group}/journal", run_tag
        self._path = f"{self._group}/records"
        self._array = place.open_array(self._path)

    @staticmethod
    def width(rows: int, columns: int, statistics: int, sampler: int) -> int:
        return _HEADER + rows * columns + BLOCKS * statistics + _COUNTS + sampler

    def lay_out(self, chains: int, segments: int, width: int) -> None:
        """Make just this much room. Only the client calls it, while no task writes."""
        shape = (chains, segments, width)
        with self._place.writing():
            if self._array is None:
                for group in (self._group.rpartition("/")[0], self._group):
                    self._place.set_attributes(group, {})
                self._place.remove(f"{self._path}/zarr.json")
                self._array = self._place.create_array(
                    self._path,
                    shape=shape,
                    dtype=np.float64,
                    chunks=(1, 1, width),
                    fill_value=math.nan,
                    dimension_names=("chain", "segment", "word"),
                )
            elif self._array.shape != shape:
                self._array.resize(shape)

    def write(self, chain: int, number: int, segment: Segment) -> None:
        header = [self._tag, chain, number, segment.end, segment.link]
        sizes = [*segment.rows.shape, segment.sums.shape[1], len(segment.sampler)]
        body = [segment.rows.ravel(), segment.sums.ravel(), segment.counts, segment.sampler]
        words = np.concatenate([header, sizes, *body])
        record = np.zeros(self._array.shape[2])
        record[: len(words)] = words
        with self._place.writing():
            self._array[chain, number] = record

    def read(self, chain: int, number: int, link: int) -> Segment | None:
        """The record, if it is whole and was computed from the one whose digest is `link`."""
        record = self._place.read(self._array, (chain, number))
        if record is None or record[[0, 1, 2, 4]].tolist() != [self._tag, chain, number, link]:
            return None
        end, _, rows, columns, statistics, sampler = map(int, record[3:_HEADER])
        ends = np.cumsum([_HEADER, rows * columns, BLOCKS * statistics, _COUNTS, sampler])
        _, states, sums, counts, state = (
            part.copy() for part in np.split(record[: ends[-1]], ends[:-1])
        )
        return Segment(
            end, link, states.reshape(rows, columns), sums.reshape(BLOCKS, -1), counts, state
        )
