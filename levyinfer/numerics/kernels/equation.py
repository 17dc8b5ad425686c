"""The loop that steps each lane of a tile, compiled for one model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from levyinfer.base.limits import MAX_JUMPS_IN_A_GAP
from levyinfer.numerics.compiler.loading import Callee, load, named_tuple
from levyinfer.numerics.compiler.stages import load as load_stages
from levyinfer.numerics.compiler.tracing import (
    Memory,
    Symbol,
    Tally,
    Vector,
    call,
    each,
    finish_if,
    when,
    where,
)
from levyinfer.numerics.compiler.translation import Function, ignores_first_argument
from levyinfer.numerics.kernels import euler
from levyinfer.numerics.kernels.euler import EquationTerms
from levyinfer.numerics.kernels.layout import GAP, LANES, POOL, SCHEME, TIME
from levyinfer.numerics.kernels.linearisation import (
    FACTOR,
    MEAN,
    NOISE,
    RATES,
    matrix_factors,
    scalar_factors,
)

ROLES = ("drift", "coefficient", "jump", "intensity")


class _Lane(NamedTuple):
    """A lane's state and its next step, in the order that `euler.step` takes them."""

    y: Vector
    t: Any
    dt: Any
    dw: Vector
    jumps: Any
    size: Vector


@dataclass(frozen=True)
class Equation:
    """The functions and sizes of a state equation."""

    drift: Function | None
    coefficient: Function | None  # None if it would have nothing to multiply
    jump: Function | None
    parameters: tuple[str, ...]
    covariates: tuple[tuple[str, int], ...]  # each with its place in a row, if `x` is taken
    timed: bool  # whether `t` is taken
    dimension: int
    totals: tuple[int, ...]  # the coordinates that are reset after each row
    jumping: tuple[bool, ...]  # which coordinates of the driver can jump
    factor: tuple[tuple[bool, ...], ...]  # which entries of its Brownian factor need not be zero
    example: tuple[Any, Any, Any] = field(compare=False)  # a state, parameters and a row
    intensity: Function | None = None
    root: int | None = None  # the coordinate whose square root the noise is in proportion to
    monotone: bool = False  # whether that coordinate must rise with its noise
    drifting: bool = True  # whether the driver can have a drift, or a compensation
    solves_jumps: bool = False  # whether the sizes of jumps may need double precision
    euler: bool = False  # whether every step is the paper's, however stiff
    affine: bool = False  # whether the drift is affine and the coefficient constant
    linear: bool = False  # whether every step of such an equation takes its exact law

    def compile(self) -> int:
        """The address of the compiled loop."""
        if self.dimension > 1 and (self.linear or self._may_be_stiff):
            load_stages(matrix_factors)
        return load(
            self,
            self._loop,
            {role: getattr(self, role) for role in ROLES},
            Parameters=named_tuple(self.parameters),
            Covariates=self._covariates,
            LANES=LANES,
            SCHEME=SCHEME,
            matrix_factors=matrix_factors,
            scalar_factors=scalar_factors,
        )

    @property
    def _additive(self) -> bool:
        return not self.coefficient or ignores_first_argument(self.coefficient)

    @property
    def _drifts(self) -> tuple[Function | None, ...]:
        """Without a rule for jumps, the intensity enters the drift through their compensation."""
        return self.drift, None if self.jump else self.intensity

    @property
    def _may_be_stiff(self) -> bool:
        pulls = any(one and not ignores_first_argument(one) for one in self._drifts)
        return not self.euler and (pulls or (self.drifting and not self._additive))

    @property
    def _covariates(self) -> Any:
        return named_tuple(tuple(name for name, _ in self.covariates))

    @property
    def example_extras(self) -> dict[str, Any]:
        row = self.example[2]
        x = self._covariates(*(row[c] for _, c in self.covariates))
        return {"t": row[TIME] - row[GAP] / 2, "x": x}

    def _loop(
        self,
        functions: dict[str, Callee],
        lanes: Memory,
        scheme: Memory,
        theta: Memory,
        sizes: Memory,
        row: Memory,
        width: Memory,
    ) -> None:
        self._try_out(functions)
        lanes, scheme = lanes.as_record("LANES"), scheme.as_record("SCHEME")
        sizes = sizes.as_array((len(self.jumping), POOL), "float32")
        last_cell = max([GAP, TIME, *(c for _, c in self.covariates)])
        theta, row = theta.as_array(len(self.parameters)), row.as_array(last_cell + 1)
        p = call(theta, "Parameters", *theta[range(len(self.parameters))], shape=None)
        x = call(row, "Covariates", *(row[c] for _, c in self.covariates), shape=None)
        terms = self._terms(functions, scheme, p, x)
        coordinates, motions = range(self.dimension), terms.s.shape[1]
        motions = self.dimension if self.linear and motions else motions
        # An idle lane steps too, so it needs a time that the model's functions know.
        within_gap = row[TIME] - row[GAP] / 2 if self.timed else 0.0

        def size_of(j: int, i: Symbol) -> Any:
            return sizes[j, i] + (lanes.size_rest[j, i] if self.solves_jumps else 0.0)

        def lane_at(i: Symbol, steps: Memory) -> _Lane:
            dt, jumps = steps[i], lanes.jumps[i] if any(self.jumping) else 0
            t = where(dt > 0, lanes.t[i], within_gap) if self.timed else 0.0
            size = [jumps * size_of(j, i) if can else 0.0 for j, can in enumerate(self.jumping)]
            y, dw = lanes.y[coordinates, i], lanes.dw[range(motions), i]
            return _Lane(y, t, dt, dw, jumps > 0, np.array(size, object))

        if intensity := functions.get("intensity"):
            for i in each(width):
                t = lanes.rate_time[i] if self.timed else 0.0
                factors = self.factors(intensity, scheme, lanes.y[coordinates, i], p, t=t, x=x)
                self._keep_factors(factors, lanes, scheme, row[GAP], i)
            finish_if(lanes.field("only_factors") > 0)
            for i in each(width):
                self._weigh_jumps(lane_at(i, lanes.dt), lanes, scheme, i)
        if self.linear:
            self._linearised(terms, lanes, partial(lane_at, steps=lanes.dt), width)
            return
        stiff_lanes, share = Tally(width), 1 if self.root is None else 0.5  # of a step, at a time
        for i in each(width):
            lane = lane_at(i, lanes.dt)
            if self._may_be_stiff:
                stiff = euler.is_stiff(euler.jacobian(terms, *lane[:3]), lane.dt * share)
                stiff_lanes.count(stiff)
                lanes.stiff_dt[i] = where(stiff, lane.dt, 0.0)
                lane = lane._replace(dt=where(stiff, 0.0, lane.dt))
            lanes.y[coordinates, i] = where(lane.dt > 0, euler.step(terms, *lane), lane.y)
        if self._may_be_stiff:
            with when(stiff_lanes > 0):
                self._linearised(terms, lanes, partial(lane_at, steps=lanes.stiff_dt), width)

    def factors(self, intensity: Any, scheme: Any, y: Vector, p: Any, **extras: Any) -> Vector:
        """Give each coordinate's intensity over its usual one, and 0 if it never jumps."""
        given = np.broadcast_to(intensity(y, p, **extras), len(self.jumping))
        return given * np.where(self.jumping, scheme.per_usual[range(len(given))], 0.0)

    def _keep_factors(
        self, factors: Vector, lanes: Memory, scheme: Memory, gap: Any, i: Symbol
    ) -> None:
        """All of a lane's are NaN if one is negative, or if they make too many jumps."""
        drivers = range(len(factors))
        room = MAX_JUMPS_IN_A_GAP - factors @ scheme.rates[drivers] * gap
        for factor in factors[np.array(self.jumping)]:
            room = where(factor > -1e-300, room, -1.0)
        lanes.factors[drivers, i] = where(
            room > 0, factors, np.full(len(factors), math.nan, object)
        )

    def _weigh_jumps(self, lane: _Lane, lanes: Memory, scheme: Memory, i: Symbol) -> None:
        """Add the step's log-likelihood, less that under any reference rate, to its ratio."""
        drivers = range(len(self.jumping))
        factors, (first, *others) = lanes.factors[drivers, i], np.flatnonzero(self.jumping)
        of_jump, rate = factors[first], factors @ scheme.rates[drivers]
        for j in others:
            of_jump = where(abs(lane.size[j]) > 0, factors[j], of_jump)
        jumped = where(lane.jumps, np.log(of_jump / scheme.field("reference")), 0.0)
        lanes.log_ratio[i] += jumped - (rate - scheme.field("jump_rate")) * lane.dt
        # A jump that the lane's own law forbids has no weight, and could leave the model's domain.
        lanes.jumps[i] = where(of_jump > 0, lanes.jumps[i], 0.0)
        lost = where(lane.dt > 0, where(rate > -1, 0.0, math.nan), 0.0)
        lanes.y[range(self.dimension), i] = lane.y + lost

    def _linearised(
        self, terms: EquationTerms, lanes: Memory, lane_at: Callable[[Symbol], _Lane], width: Memory
    ) -> None:
        """Move each lane as the equation that is linear at its state would."""
        d = self.dimension

        def rates_and_noise(lane: _Lane) -> tuple[Vector, Vector]:
            found = euler.jacobian(terms, *lane[:3]).ravel()
            # A slope is NaN where the drift's domain ends.
            slopes = np.array([where(abs(one) > 0, one, 0.0) for one in found]).reshape(d, d)
            return slopes * lane.dt, terms.f(lane.y, lane.t) @ terms.s

        def entries(matrix: int) -> range:
            return range(matrix * d * d, (matrix + 1) * d * d)

        if d > 1:
            for i in each(width):
                rates, noise = rates_and_noise(lane_at(i))
                lanes.matrices[entries(RATES), i] = rates.ravel()
                lanes.matrices[entries(NOISE), i] = (noise @ noise.T).ravel()
            call(width, "matrix_factors", lanes, d, self.linear, width, shape=None)
        for i in each(width):
            y, t, dt, dw, jumps, size = lane = lane_at(i)
            rates, noise = rates_and_noise(lane)
            if d > 1:
                mean, factor = (lanes.matrices[entries(k), i].reshape(d, d) for k in (MEAN, FACTOR))
            else:
                both = call(width, "scalar_factors", rates.item(), self.linear, shape=(2,))
                mean, factor = both.reshape(2, 1, 1)
            new = y + mean @ euler.whole_drift(terms, y, t) * dt
            if len(dw) and not self.linear:
                new = new + factor @ (noise @ dw)
            elif len(dw):
                root = np.tril(factor) if d > 1 else factor * np.sqrt((noise @ noise.T).item())
                new = new + root @ dw
            if self.totals and not self.linear:
                new = euler.with_totals(terms, self.totals, rates, lane[:4], new)
            if any(self.jumping):
                new = euler.jump(terms, new, t, dt, jumps, size)
            lanes.y[range(d), i] = where(dt > 0, new, y)

    def _terms(self, functions: dict[str, Callee], scheme: Memory, p: Any, x: Any) -> EquationTerms:
        d, r = self.dimension, len(self.jumping)
        drift, coefficient, jump, intensity = map(functions.get, ROLES)

        def a(y: Vector, t: Any) -> Vector:
            own = drift(y, p, t=t, x=x).reshape(d) if drift else np.zeros(d, object)
            if not intensity or jump:
                return own
            factors = self.factors(intensity, scheme, y, p, t=t, x=x)
            return own + f(y, t) @ ((1 - factors) * scheme.compensation[range(r)])

        def f(y: Vector, t: Any) -> Vector:
            if not coefficient:
                return np.zeros((d, r), object)
            given = coefficient(y, p, t=t, x=x)
            return given.reshape(d, r) if given.size == d * r else np.eye(d, dtype=object) * given

        def rule(y: Vector, size: Vector, t: Any) -> Vector:
            assert jump
            return jump(y, size, p, t=t, x=x).reshape(d)

        s = np.zeros(np.shape(self.factor), object)
        for j, q in np.argwhere(self.factor).tolist():
            s[j, q] = scheme.factor[j, q]
        return EquationTerms(
            a,
            f,
            scheme.drift[range(r)],
            s,
            additive=self._additive,
            trapezoid=bool(self.totals),
            rule=rule if jump else None,
            root=self.root,
            midpoint=self._may_be_stiff and any(self._drifts),
            drifting=self.drifting,
            affine=self.affine,
            monotone=self.monotone,
        )

    def _try_out(self, functions: dict[str, Callee]) -> None:
        (y, p, _), extras = self.example, self.example_extras
        d, r = self.dimension, len(self.jumping)
        for role, given in {"drift": (y, p), "jump": (y, (0.0,) * r if r > 1 else 0.0, p)}.items():
            if role in functions and (functions[role].try_on(*given, **extras) or (1,)) != (d,):
                raise functions[role].wrong_shape(
                    f", but `initial` gives the state {d} coordinate(s). Return one number for "
                    "each."
                )
        if self.intensity and functions["intensity"].try_on(y, p, **extras) not in [(), (r,)]:
            raise functions["intensity"].wrong_shape(
                f", but the driver has {r} coordinate(s). Return one number, or one for each."
            )
        shapes: list[tuple[int, ...]] = [(d, r)]
        if d == r:  # a multiple of the identity, or a diagonal
            shapes += [(), (d,)]
        if min(d, r) == 1:  # one row, or one column
            shapes.append((d * r,))
        if self.coefficient and functions["coefficient"].try_on(y, p, **extras) not in shapes:
            raise functions["coefficient"].wrong_shape(
                f", but the state has {d} coordinate(s) and the driver {r}. Return a tuple of "
                f"{d} row(s) of {r} number(s)."
            )
