"""A driver at a level: its step, the jumps that it keeps, and what makes up for the rest.

With h the median gap, level l steps by at most h 2^-l and keeps jumps at the rate 2^l / h.
Finitely many jumps are all kept at every level. So is a fixed share of a rough measure's, and its
small jumps become a Brownian motion of the same variance (Asmussen and Rosiński).
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.limits import MAX_LEVEL
from levyinfer.errors import InputError
from levyinfer.model.levy.driver import Driver
from levyinfer.model.levy.measures import Jumps
from levyinfer.model.levy.slots import show
from levyinfer.model.levy.sources import Compound, Source
from levyinfer.numerics.kernels.layout import CHOICES, FINE, SCHEME

CUMULANT_TOLERANCE = 1e-3
_ROUGH_JUMPS_PER_GAP = 2.0 ** (np.arange(-8, 49) / 4)
_USUAL_JUMPS = 1e-2, 1e2  # in a gap, so that no source has too few of the choices
_ROUNDING = 1e-14
_NO_TABLES = np.zeros(0, np.float32)


def approximations(replaced_cumulant: float) -> list[str]:
    """Return the note that a result must carry if small jumps were replaced."""
    if not replaced_cumulant:
        return []
    return [
        "The driver is rough, so its small jumps are approximated by a Brownian motion of the same "
        "variance. Their standardised third and fourth cumulants over one gap are at most "
        f"{replaced_cumulant:.1e}."
    ]


def endless_jumps(measure: Jumps, role: str, where: str = "") -> InputError:
    """`role` is the part of the model, "jump" or "intensity", that needs finitely many."""
    instead = {
        "jump": "scale the jumps with `coefficient`",
        "intensity": "let `coefficient` scale the jumps, as no path could draw them one by one",
    }
    return InputError(
        f"{role} needs a driver with finitely many jumps, but {type(measure).__name__} makes "
        f"infinitely many{where}. Use a compound Poisson measure, such as NormalJumps or "
        f"ExponentialJumps, or remove {role} and {instead[role]}."
    )


def _at_intensity(
    sources: list[Source], intensity: float, gap: float
) -> tuple[list[Source], float]:
    """Give sources at about this intensity, and the one that they have. Any above zero would do."""
    expected = gap * sum(source.total for source in sources)
    compound = [source for source in sources if isinstance(source, Compound)]
    if len(compound) < len(sources) or not expected > 0 or math.isnan(intensity):
        return sources, 1.0
    usual = float(np.clip(intensity * expected, *_USUAL_JUMPS)) / expected
    return [replace(source, total=source.total * usual) for source in compound], usual


@contextmanager
def _within_range(p: Any) -> Iterator[None]:
    try:
        yield
    except ArithmeticError as error:
        raise InputError(
            f"The driver's jumps are too large or too small to compute with at {show(p)}. Rescale "
            "the data and the driver, or narrow its priors."
        ) from error


class Coordinate:
    """The jumps of one coordinate at given parameters."""

    def __init__(self, sources: list[Source], sigma: float, gap: float, replaces: bool) -> None:
        self.sources = sources
        self.endless = sum(source.total == math.inf for source in sources)
        self.replaced_variance = 0.0
        self.replaced_cumulant = 0.0  # the larger of the standardised third and fourth, over a gap
        self._fixed_rate: float | None = None
        if replaces and any(source.activity >= 1 for source in sources):
            rates = _ROUGH_JUMPS_PER_GAP / gap / self.endless
            variance = gap * (sigma**2 + sum(source.variance for source in sources))
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                second, third, fourth = np.sum([one.left_moments(rates) for one in sources], 0)
                cumulants = gap * np.maximum(np.abs(third) / variance**1.5, fourth / variance**2)
            enough = np.flatnonzero(cumulants <= CUMULANT_TOLERANCE)
            chosen = enough[0] if len(enough) else -1
            self._fixed_rate = float(rates[chosen])
            self.replaced_variance = float(second[chosen])
            self.replaced_cumulant = float(cumulants[chosen])

    def rate(self, source: Source, step: float) -> float:
        if source.total < math.inf:
            return source.total
        return self._fixed_rate or 1 / (step * self.endless)


class Discretisation:
    """A driver at given parameters, ready to be laid out for the kernel at any level.

    Jumps that a model's own rule applies are not `compensated`, and must be finitely many. So must
    those with an intensity. Given its usual value in each coordinate, the sources have their rates
    at about that, so that whatever is planned from them suits the model.
    """

    def __init__(
        self,
        driver: Driver,
        p: Any,
        gap: float,
        compensated: bool = True,
        intensities: Array | None = None,
    ) -> None:
        self._gap, self._p, self._compensated = gap, p, compensated
        self._drifts = [slot.at(p) for slot in driver._drifts]
        self._usual: list[float] = []  # each coordinate's intensity, if the model has one
        with _within_range(p):
            sources = [jumps._sources_at(p) if jumps else [] for jumps in driver._jumps]
            for j, intensity in enumerate(() if intensities is None else intensities):
                sources[j], usual = _at_intensity(sources[j], intensity, gap)
                self._usual.append(usual)
            self.coordinates = [
                Coordinate(own, sigma.at(p), gap, driver.small_jumps == "auto")
                for own, sigma in zip(sources, driver._sigmas, strict=True)
            ]
        for jumps, coordinate in zip(driver._jumps, self.coordinates, strict=True):
            if jumps and coordinate.endless and (self._usual or not compensated):
                role = "intensity" if compensated else "jump"
                raise endless_jumps(jumps, role, "" if jumps._constant else f" at {show(p)}")
        factor = driver._brownian_factor(p, [c.replaced_variance for c in self.coordinates])
        # The coordinates that have a Brownian part, for each of which one motion is drawn.
        self.motions = tuple(np.flatnonzero(factor.any(1)).tolist())
        self._factor = factor[:, self.motions]
        self._laid_out: dict[tuple[float, ...], tuple[Array, Array]] = {}

    @property
    def replaced_cumulant(self) -> float:
        return max(coordinate.replaced_cumulant for coordinate in self.coordinates)

    @cached_property
    def keeps_all_jumps(self) -> bool:
        """Say whether level 0 has all the jumps that any level has."""
        return self.jump_rate(1) == self.jump_rate(0)

    def jump_rate(self, level: int) -> float:
        step = self._gap * 2.0**-level
        return sum(c.rate(source, step) for c in self.coordinates for source in c.sources)

    def for_kernel(
        self, levels: tuple[int, ...], stride: float = 1.0, drawn: int = 0
    ) -> tuple[Array, Array]:
        """The schemes of one level, or of a fine and a coarse one, and their tables.

        Their steps may be `stride` times as long as usual, with the same jumps. A step may ask for
        another number of Brownian motions to be `drawn` than the driver has.
        """
        if (key := (*levels, stride, drawn)) not in self._laid_out:
            schemes = np.zeros(len(levels), SCHEME)
            size = len(self.coordinates)
            steps = [self._gap * 2.0**-level for level in levels]
            schemes["step"] = np.multiply(steps, stride)
            schemes["brownian_motions"] = drawn or len(self.motions)
            schemes["factor"][:, :size, : len(self.motions)] = self._factor
            with _within_range(self._p), np.errstate(over="raise"):
                schemes["drift"][:, :size] = [self._compensated_drifts(step) for step in steps]
                tables = self._lay_out_sources(schemes[FINE], levels[FINE], steps[FINE], steps[-1])
            self._laid_out[key] = schemes, tables
        schemes, tables = self._laid_out[key]
        return (self._with_intensity(schemes) if self._usual else schemes), tables

    def _with_intensity(self, laid_out: Array) -> Array:
        """The result is a copy, in which a filter sets each row's reference rate."""
        schemes, size = laid_out.copy(), len(self.coordinates)
        schemes["has_intensity"], schemes["reference"], schemes["jump_rate"] = 1, 1.0, 0.0
        schemes["rates"][:, :size] = [sum(s.total for s in c.sources) for c in self.coordinates]
        schemes["per_usual"][:, :size] = np.reciprocal(self._usual)
        schemes["compensation"][:, :size] = self._drifts - schemes["drift"][:, :size]
        return schemes

    def _compensated_drifts(self, step: float) -> list[float]:
        if not self._compensated:
            return self._drifts
        means = [sum(s.kept_mean(c.rate(s, step)) for s in c.sources) for c in self.coordinates]
        # A drift that is meant to undo the compensation must not leave rounding's sign behind,
        # which would take a positive process below zero.
        return [
            0.0 if math.isclose(drift, mean, rel_tol=_ROUNDING) else drift - mean
            for drift, mean in zip(self._drifts, means, strict=True)
        ]

    def _lay_out_sources(self, scheme: Any, level: int, step: float, coarse_step: float) -> Array:
        total = self.jump_rate(level)
        if total * self._gap > 4 * 2**MAX_LEVEL * len(self.coordinates):
            raise InputError(
                f"The driver makes {total * self._gap:.3g} jumps between observations at "
                f"{show(self._p)}, too many to simulate. Lower the jump rate or narrow its prior."
            )
        tables: list[Array] = []
        count, first, passed = 0, 0, 0.0
        for j, coordinate in enumerate(self.coordinates):
            for source in coordinate.sources:
                rate = coordinate.rate(source, step)
                passed += rate
                span = round(CHOICES * passed / total) - first if rate else 0
                kept = round(span * coordinate.rate(source, coarse_step) / rate) if rate else 0
                kind, mass, *shape, table = source.sampler(rate)
                start = sum(map(len, tables))
                scheme["sources"][count] = (
                    kind,
                    j,
                    first,
                    span,
                    kept,
                    start,
                    mass / max(span, 1),
                    *shape,
                )
                if table is not None:
                    tables.append(table)
                count, first = count + 1, first + span
        scheme["jump_rate"], scheme["source_count"] = total, count
        return np.concatenate(tables) if tables else _NO_TABLES
