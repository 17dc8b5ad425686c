"""The drift and the coefficient along lines through time and the state, read off the compiled step.

A very short step without noise moves the state by its drift. A shorter one still, under a driver
with a huge drift of its own, moves it by the coefficient alone.
"""

from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.compiler.raised import quietly
from levyinfer.faults.by_address import STEP
from levyinfer.kernels.layout import LANES, POOL, SCHEME, TILE
from levyinfer.limits import MAX_DIMENSION
from levyinfer.model.problem import Problem

_SHORT = 2.0**-24  # of a gap: the state keeps eight digits of the move


class Line(NamedTuple):
    """A straight line that is crossed in `length` of time, before the data's `row`."""

    row: int
    length: float
    start: Array  # the time, then the state
    end: Array
    whole: bool = True  # whether it runs from a row or a break to the next

    def at(self, share: float) -> Array:
        return self.start + share * (self.end - self.start)

    def part(self, low: float, high: float) -> "Line":
        return Line(self.row, (high - low) * self.length, self.at(low), self.at(high))


class Reader:
    """Of the drift; or, given the driver's `spreads`, of the variance that the state gains."""

    def __init__(self, problem: Problem, theta: Array, spreads: Array | None = None) -> None:
        self._problem, self._dynamics = problem, problem.dynamics(theta, (0,))
        self._step, self._squared = STEP(self._dynamics.step), spreads is not None
        self._lanes, self._scheme = np.zeros(1, LANES), np.zeros(1, SCHEME)
        self._sizes = np.zeros((MAX_DIMENSION, POOL), np.float32)
        self._lanes["dt"] = self._dt = _SHORT * problem.gap
        if spreads is not None:
            self._lanes["dt"] *= 2.0**-60
            self._scheme["drift"][0, : len(spreads)] = spreads * 2.0**60

    def read(self, line: Line, points: int, low: float = 0.0, high: float = 1.0) -> Array:
        """As (coordinate, point), for whole tiles of points between two shares of the line."""
        shares = (low + (high - low) / points * (np.arange(points) + 0.5)).reshape(-1, 1, TILE)
        times = line.start[0] + (line.end[0] - line.start[0]) * shares[:, 0]
        slopes = (line.end - line.start)[1:, None]
        states = line.start[1:, None] + (slopes * shares if slopes.any() else 0.0)
        states = np.broadcast_to(states, (len(shares), len(slopes), TILE))
        t, y = self._lanes["t"][0, :TILE], self._lanes["y"][0, : len(line.start) - 1, :TILE]
        row = np.ascontiguousarray(self._problem.rows[line.row])
        arrays = self._lanes, self._scheme, self._dynamics.theta, self._sizes, row
        arguments, step = [*(one.ctypes.data for one in arrays), TILE], self._step
        moved = np.empty(states.shape)
        with quietly():
            for when, where, out in zip(times, states, moved, strict=True):
                t[:], y[:] = when, where
                out[:] = y if step(*arguments) else np.nan
        moved -= states
        moved *= 1 / self._dt
        if self._squared:
            moved *= moved
        return moved.transpose(1, 0, 2).reshape(-1, points)

    def rounding(self, line: Line) -> Array:
        """For each coordinate, a size far above the rounding errors of `read`."""
        error = 1e-12 * np.maximum(np.abs(line.start), np.abs(line.end))[1:] / self._dt
        return error * error if self._squared else error
