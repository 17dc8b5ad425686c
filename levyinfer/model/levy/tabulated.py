"""Jumps from any Lévy density, by a table of size against tail mass.

Each side of zero is integrated on a logarithmic grid and then inverted. The compensator is taken
from the table itself, so the simulated jumps have mean zero whatever the table's own error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.errors import InputError
from levyinfer.model.levy.sources import Sampler
from levyinfer.numerics.kernels.layout import TABLE_BITS, TABLE_OCTAVES, TABULATED

_SMALLEST, _LARGEST = 1e-20, 1e10
_CELL = 1 / 64  # in log size
_NODES = np.append(
    np.outer(2.0 ** np.arange(-TABLE_OCTAVES, 0), 1 + np.arange(2**TABLE_BITS) / 2**TABLE_BITS), 1.0
)
_LOG_NODES = np.log(_NODES)


class Side:
    """The integrals of a density over x > 0."""

    def __init__(self, density: Callable[[Array], Array], cutoff: float, name: str) -> None:
        def per_log_size(log_x: Array) -> Array:
            x = np.exp(log_x)
            with np.errstate(all="ignore"):
                values = density(x) * x
            if not (sound := (values >= 0) & (values < math.inf)).all():
                raise InputError(
                    f"{name} is {values[~sound][0] / x[~sound][0]:g} for a jump of size "
                    f"{x[~sound][0]:.3g}. It must be finite and not negative away from zero."
                )
            return values

        top = math.log(min(cutoff, _LARGEST)) - 1e-12
        edges = np.arange(top, math.log(_SMALLEST), -_CELL)[::-1]
        for _ in range(3):
            ends, centres = per_log_size(edges), (edges[1:] + edges[:-1]) / 2
            middles, widths = per_log_size(centres), np.diff(edges)
            trapezia = (ends[1:] + ends[:-1]) / 2
            weight = widths * np.exp(2 * centres)
            abrupt = np.abs(trapezia - middles) * weight > 1e-6 * np.sum(middles * weight)
            if not abrupt.any():
                break
            log_x = edges
            splits = edges[:-1][abrupt, None] + widths[abrupt, None] * np.arange(1, 16) / 16
            edges = np.sort(np.append(edges, splits))
        else:
            edges = log_x

        x, x_middle = np.exp(edges), np.exp(centres)
        masses = widths * (trapezia + 2 * middles) / 3
        self.activity = -math.inf
        if ends[0] > 0 and ends[64] > 0:
            self.activity = round(math.log(ends[0] / ends[64]) / (edges[64] - edges[0]), 6)
        if self.activity >= 2:
            raise InputError(f"{name} grows as fast as |x|^-3 near zero, so it is no Lévy density.")
        ends = ends * x
        middles = middles * x_middle
        moments = []
        for n in (2, 3, 4):
            ends, middles = ends * x, middles * x_middle
            cells = widths * (ends[1:] + 4 * middles + ends[:-1]) / 6
            moments.append(np.cumsum(np.append(ends[0] / (n - self.activity), cells)))
            if n == 2 and cutoff > _LARGEST and ends[-1] > 1e-4 * moments[0][-1]:
                raise InputError(
                    f"{name} has no second moment, or barely one. Give it a cutoff, or temper it "
                    "with a factor such as exp(-m |x|)."
                )

        # From here on, arrays run from the largest size down, so that the tail mass increases.
        tail = np.append(0.0, np.cumsum(masses[::-1]))
        self.mass, self.variance = float(tail[-1]), float(moments[0][-1])
        self._log_tail = np.log(np.maximum(tail, 1e-300))
        self._log_x, self._moments = edges[::-1].copy(), np.array(moments)[:, ::-1].copy()
        self._tables: dict[float, tuple[Array, Array]] = {}

    @property
    def finite(self) -> bool:
        return self.activity < -0.05

    def left_moments(self, masses: Array) -> Array:
        return np.array([np.interp(np.log(masses), self._log_tail, row) for row in self._moments])

    def table(self, mass: float) -> tuple[float, Array, Array]:
        """A top mass at or above `mass`, the sizes at its nodes, and their running integral."""
        top = self.mass if self.finite else 2.0 ** math.ceil(math.log2(mass))
        if top not in self._tables:
            # The very smallest of finitely many jumps can lie far from the rest of its cell.
            log_masses = np.minimum(_LOG_NODES + math.log(top), math.log(self.mass) - 2.0**-12)
            sizes = np.exp(np.interp(log_masses, self._log_tail, self._log_x))
            cells = np.diff(_NODES) * (sizes[1:] + sizes[:-1]) / 2
            integral = top * np.cumsum(np.append(_NODES[0] * sizes[0], cells))
            self._tables[top] = sizes.astype(np.float32), integral
        return top, *self._tables[top]


@dataclass(frozen=True)
class Tabulated:
    """One side of a density, times an intensity that needs no new table."""

    side: Side
    intensity: float
    sign: int

    @property
    def total(self) -> float:
        return self.intensity * self.side.mass if self.side.finite else math.inf

    @property
    def activity(self) -> float:
        return self.side.activity

    @property
    def variance(self) -> float:
        return self.intensity * self.side.variance

    def kept_mean(self, rate: float) -> float:
        if rate == 0:
            return 0.0
        top, _, integral = self.side.table(rate / self.intensity)
        kept = np.interp(rate / self.intensity / top, _NODES, integral)
        return self.sign * self.intensity * float(kept)

    def left_moments(self, rates: Array) -> Array:
        if self.side.finite:
            return np.zeros((3, len(rates)))
        signs = np.array([[1], [self.sign], [1]])
        return self.intensity * signs * self.side.left_moments(rates / self.intensity)

    def sampler(self, rate: float) -> Sampler:
        if rate == 0:
            return Sampler(TABULATED, 0.0, table=np.zeros(len(_NODES), np.float32))
        top, sizes, _ = self.side.table(rate / self.intensity)
        return Sampler(TABULATED, rate / self.intensity / top, table=self.sign * sizes)
