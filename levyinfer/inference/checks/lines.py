"""The drift and the coefficient along lines through time and the state, read off the compiled step.

A very short step without noise moves the state by its drift. A shorter one still, under a driver
with a huge drift of its own, moves it by the coefficient alone.
"""

from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.limits import MAX_DIMENSION
from levyinfer.inference.faults.by_address import STEP
from levyinfer.model.problem import Problem
from levyinfer.numerics.compiler.raised import quietly
from levyinfer.numerics.kernels.layout import LANES, POOL, SCHEME, TILE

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


class LineReader:
    """Reads the drift or, given the driver's `spreads`, the variance that the state gains.

    With `of_jumps` it gives the rate of jumps instead, alike for each coordinate.
    """

    def __init__(
        self, problem: Problem, theta: Array, spreads: Array | None = None, of_jumps: bool = False
    ) -> None:
        self._problem, self._dynamics = problem, problem.dynamics(theta, (0,))
        self._step, self._squared = STEP(self._dynamics.step), spreads is not None
        self._lanes, self._scheme = np.zeros(1, LANES), np.zeros(1, SCHEME)
        self._sizes = np.zeros((MAX_DIMENSION, POOL), np.float32)
        self._lanes["dt"] = self._dt = _SHORT * problem.gap
        self._of_jumps, self._lanes["only_factors"] = of_jumps, of_jumps
        # The drift is read in the middle of the step, by when a clock has moved on.
        self._lead = 0.0 if of_jumps or self._squared or problem.reset else self._dt / 2
        if of_jumps:
            self._scheme[0] = self._dynamics.schemes[0]
        if spreads is not None:
            self._lanes["dt"] *= 2.0**-60
            self._scheme["drift"][0, : len(spreads)] = spreads * 2.0**60

    def read(self, line: Line, points: int, low: float = 0.0, high: float = 1.0) -> Array:
        """Read whole tiles of points between two shares of the line, as (coordinate, point)."""
        shares = (low + (high - low) / points * (np.arange(points) + 0.5)).reshape(-1, 1, TILE)
        times = line.start[0] + (line.end[0] - line.start[0]) * shares[:, 0]
        slopes = (line.end - line.start)[1:, None]
        shares = shares - self._lead / line.length
        states = line.start[1:, None] + (slopes * shares if slopes.any() else 0.0)
        states = np.broadcast_to(states, (len(shares), len(slopes), TILE))
        t, y = self._lanes["t"][0, :TILE], self._lanes["y"][0, : len(line.start) - 1, :TILE]
        row = np.ascontiguousarray(self._problem.rows[line.row])
        arrays = self._lanes, self._scheme, self._dynamics.theta, self._sizes, row
        arguments, step = [*(one.ctypes.data for one in arrays), TILE], self._step
        moved = np.empty(states.shape)
        rates, factors = self._scheme["rates"][0], self._lanes["factors"][0, :, :TILE]
        t = self._lanes["rate_time"][0, :TILE] if self._of_jumps else t
        with quietly():
            for when, where, out in zip(times, states, moved, strict=True):
                t[:], y[:] = when, where
                if step(*arguments):
                    out[:] = rates @ factors if self._of_jumps else y
                else:
                    out[:] = np.nan
        if not self._of_jumps:
            moved -= states
            moved *= 1 / self._dt
        if self._squared:
            moved *= moved
        return moved.transpose(1, 0, 2).reshape(-1, points)

    def rounding(self, line: Line) -> Array:
        """Return for each coordinate a size far above the rounding errors of `read`."""
        error = 1e-12 * np.maximum(np.abs(line.start), np.abs(line.end))[1:] / self._dt
        return error * error if self._squared else error
