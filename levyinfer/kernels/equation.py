"""The loop that steps each lane of a tile, compiled for one model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from levyinfer.compiler.loading import Callee, load, named_tuple
from levyinfer.compiler.tracing import Place, Vector, call, each, where
from levyinfer.compiler.translation import Function, ignores_first_argument
from levyinfer.kernels.euler import Terms, step
from levyinfer.kernels.layout import GAP, LANES, POOL, SCHEME, TIME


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
    has_totals: bool
    jumping: tuple[bool, ...]  # which coordinates of the driver can jump
    factor: tuple[tuple[bool, ...], ...]  # which entries of its Brownian factor need not be zero
    example: tuple[Any, Any, Any] = field(compare=False)  # a state, parameters and a row
    root: int | None = None  # the coordinate whose square root the noise is in proportion to

    def compile(self) -> int:
        """The address of the compiled loop."""
        return load(
            self,
            self._loop,
            {"drift": self.drift, "coefficient": self.coefficient, "jump": self.jump},
            Parameters=named_tuple(self.parameters),
            Covariates=self._covariates,
            LANES=LANES,
            SCHEME=SCHEME,
        )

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
        lanes: Place,
        scheme: Place,
        theta: Place,
        sizes: Place,
        row: Place,
        width: Place,
    ) -> None:
        self._try_out(functions)
        lanes, scheme = lanes.as_record("LANES"), scheme.as_record("SCHEME")
        sizes = sizes.as_array((len(self.jumping), POOL), "float32")
        last_cell = max([GAP, TIME, *(c for _, c in self.covariates)])
        theta, row = theta.as_array(len(self.parameters)), row.as_array(last_cell + 1)
        p = call(theta, "Parameters", *theta[range(len(self.parameters))], shape=None)
        x = call(row, "Covariates", *(row[c] for _, c in self.covariates), shape=None)
        terms = self._terms(functions, scheme, p, x)
        coordinates, motions = range(self.dimension), range(terms.s.shape[1])
        # An idle lane steps too, so it needs a time that the model's functions know.
        within_gap = row[TIME] - row[GAP] / 2 if self.timed else 0.0
        for i in each(width):
            y, dt, dw = lanes.y[coordinates, i], lanes.dt[i], lanes.dw[motions, i]
            t = where(dt > 0, lanes.t[i], within_gap) if self.timed else 0.0
            jumps = lanes.jumps[i] if any(self.jumping) else 0
            size = [jumps * sizes[j, i] if can else 0.0 for j, can in enumerate(self.jumping)]
            new = step(terms, y, t, dt, dw, jumps > 0, np.array(size, object))
            lanes.y[coordinates, i] = where(dt > 0, new, y)

    def _terms(self, functions: dict[str, Callee], scheme: Place, p: Any, x: Any) -> Terms:
        d, r = self.dimension, len(self.jumping)
        drift, coefficient, jump = map(functions.get, ("drift", "coefficient", "jump"))

        def a(y: Vector, t: Any) -> Vector:
            return drift(y, p, t=t, x=x).reshape(d) if drift else np.zeros(d, object)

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
        additive = not self.coefficient or ignores_first_argument(self.coefficient)
        return Terms(
            a,
            f,
            scheme.drift[range(r)],
            s,
            additive,
            self.has_totals,
            rule if jump else None,
            self.root,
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
        shapes = [(d, r), *[(), (d,)] * (d == r), *[(d * r,)] * (min(d, r) == 1)]
        if self.coefficient and functions["coefficient"].try_on(y, p, **extras) not in shapes:
            raise functions["coefficient"].wrong_shape(
                f", but the state has {d} coordinate(s) and the driver {r}. Return a tuple of "
                f"{d} row(s) of {r} number(s)."
            )
