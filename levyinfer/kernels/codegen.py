"""The two loops that depend on the model, written out as source for its dimensions.

`step` is the Euler step of the paper, y + a(y) dt + f(y) dX. With a Brownian part, the jump is
applied after the continuous move, and derivative-free Milstein terms are added. Without these,
noise that depends on the state would halve the strong order. It still does where several Brownian
motions do not commute, because their Lévy areas are left out.

The source and its machine code are cached under a digest of the model.
"""

import sys
import threading
from collections import namedtuple
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType
from typing import Any

from levyinfer.compiler.cache import cached_text
from levyinfer.compiler.digest import code_digest
from levyinfer.compiler.jit import callback
from levyinfer.compiler.translation import (
    Function,
    arguments_of,
    compilable,
    describe,
    ignores_first_argument,
    result_shape,
)
from levyinfer.errors import InputError
from levyinfer.kernels.layout import FIRST_VALUE, GAP, POOL, TIME

_HEADER = """from math import isnan, sqrt
from numba import carray, float32, float64
from levyinfer.kernels.layout import LANES, SCHEME
"""
_LOADED: dict[str, Any] = {}
_LOADING = threading.Lock()


@cache
def named_tuple(names: tuple[str, ...]) -> Any:
    """The type of `p`, whose fields are the parameters."""
    return namedtuple("Values", names)


@dataclass(frozen=True)
class Equation:
    """The functions and sizes of a state equation."""

    drift: Function | None
    coefficient: Function
    parameters: tuple[str, ...]
    dimension: int
    drivers: int
    jumping: tuple[int, ...]  # the coordinates of the driver that can jump
    diffusive: bool
    example: tuple[Any, Any] = field(compare=False)  # a state and parameters to try them on

    def compile(self) -> int:
        """The address of the compiled step."""
        functions = {"drift": self.drift, "coefficient": self.coefficient}
        return _load(self, functions, self._source)

    def _source(self, scope: dict[str, Any]) -> Iterator[str]:
        rows, columns = range(self.dimension), range(self.drivers)
        motions = columns if self.diffusive else range(0)
        entry = self._entries(scope)
        drift = self._drift_terms(scope)

        def times(f: str, k: int, dx: str, among: Iterable[int] = columns) -> str:
            terms = (f"{f}{entry[k, j]} * {dx}{j}" for j in among if (k, j) in entry)
            return " + ".join(terms) or "0.0"

        yield "def loop(lanes_pointer, scheme_pointer, theta_pointer, size_pointer, row, width):"
        yield "    lanes = carray(lanes_pointer, 1, LANES)[0]"
        yield "    scheme = carray(scheme_pointer, 1, SCHEME)[0]"
        yield f"    sizes = carray(size_pointer, ({self.drivers}, {POOL}), float32)"
        yield from _unpack_parameters(self.parameters)
        yield from (f"    b{j} = scheme.drift[{j}]" for j in columns)
        yield from (f"    s{q}_{j} = scheme.factor[{j}, {q}]" for q in motions for j in columns[q:])
        yield "    for i in range(width):"
        body = ["dt = lanes.dt[i]", *(f"y{k} = lanes.y[{k}, i]" for k in rows)]
        body += [f"w{q} = lanes.dw[{q}, i]" for q in motions]
        body += [f"jump{j} = float64(lanes.jumps[i] * sizes[{j}, i])" for j in self.jumping]
        for j in columns:
            noise = " + ".join(f"s{q}_{j} * w{q}" for q in motions[: j + 1])
            body += [f"noise{j} = {noise}"] * self.diffusive
            jump = f" + jump{j}" if j in self.jumping else ""
            body.append(f"dx{j} = b{j} * dt{f' + noise{j}' if self.diffusive else jump}")
        state = _pack(f"y{k}" for k in rows)
        body += [f"a = drift({state}, p)"] * bool(self.drift) + [f"f = coefficient({state}, p)"]
        body += [f"new{k} = y{k}{drift[k]} + ({times('f', k, 'dx')})" for k in rows]
        for q in () if ignores_first_argument(self.coefficient) else motions:
            body.append("root = sqrt(dt)")
            body += [f"push{k} = {times('f', k, f's{q}_', columns[q:])}" for k in rows]
            body.append(f"g = coefficient({_pack(f'y{k} + push{k} * root' for k in rows)}, p)")
            # Twice the symmetric part of the double integral of this motion and coordinate j.
            body += [f"area{j} = w{q} * noise{j}{f' - s{q}_{j} * dt' * (j >= q)}" for j in columns]
            body += [
                f"new{k} += ({times('g', k, 'area')} - ({times('f', k, 'area')})) * (0.5 / root)"
                for k in rows
            ]
        if self.diffusive and self.jumping:
            body.append(f"f = coefficient({_pack(f'new{k}' for k in rows)}, p)")
            body += [
                f"new{k} += {times('f', k, 'jump', self.jumping)} if lanes.jumps[i] > 0 else 0.0"
                for k in rows
            ]
        body += [f"lanes.y[{k}, i] = new{k} if dt > 0 else y{k}" for k in rows]
        yield from (f"        {line}" for line in body)
        yield "    return True"

    def _drift_terms(self, scope: dict[str, Any]) -> list[str]:
        if self.drift is None:
            return [""] * self.dimension
        shape = result_shape("drift", self.drift, scope["drift"], *self.example)
        if shape == () and self.dimension == 1:
            return [" + a * dt"]
        if shape == (self.dimension,):
            return [f" + a[{k}] * dt" for k in range(self.dimension)]
        raise InputError(
            f"{describe('drift', self.drift)} returns shape {shape}, but `initial` gives the state "
            f"{self.dimension} coordinate(s). Return one number for each."
        )

    def _entries(self, scope: dict[str, Any]) -> dict[tuple[int, int], str]:
        """How to index the coefficient's result for each entry of the matrix that is not zero."""
        d, r = self.dimension, self.drivers
        shape = result_shape("coefficient", self.coefficient, scope["coefficient"], *self.example)
        if shape == (d, r):
            return {(k, j): f"[{k}][{j}]" for k in range(d) for j in range(r)}
        if d == r and shape in ((), (d,)):
            return {(k, k): f"[{k}]" if shape else "" for k in range(d)}
        if min(d, r) == 1 and shape == (d * r,):
            return {(k, j): f"[{k + j}]" for k in range(d) for j in range(r)}
        raise InputError(
            f"{describe('coefficient', self.coefficient)} returns shape {shape}, but the state has "
            f"{d} coordinate(s) and the driver {r}. Return a tuple of {d} row(s) of {r} number(s)."
        )


@dataclass(frozen=True)
class Likelihood:
    """An observation's log-density: one function of the whole row, or one for each column."""

    densities: tuple[Function, ...]
    parameters: tuple[str, ...]
    dimension: int
    columns: int
    covariates: tuple[str, ...]
    example: tuple[Any, Any, Any] = field(compare=False)  # a state, parameters and a row

    def compile(self) -> int:
        """The address of the compiled loop that weighs particles."""
        functions = {f"density{j}": density for j, density in enumerate(self.densities)}
        return _load(self, functions, self._source, Covariates=named_tuple(self.covariates))

    def _source(self, scope: dict[str, Any]) -> Iterator[str]:
        first_covariate = FIRST_VALUE + self.columns
        covariates = range(first_covariate, first_covariate + len(self.covariates))
        yield "def loop(y_pointer, row_pointer, theta_pointer, out_pointer, count):"
        yield f"    states = carray(y_pointer, ({self.dimension}, count), float64)"
        yield f"    row = carray(row_pointer, {covariates.stop}, float64)"
        yield "    out = carray(out_pointer, count, float64)"
        yield from _unpack_parameters(self.parameters)
        yield f"    t, dt = row[{TIME}], row[{GAP}]"
        if self.covariates:
            yield f"    x = Covariates({', '.join(f'row[{c}]' for c in covariates)})"
        yield "    out[:] = 0.0"
        state = _pack(f"states[{k}, i]" for k in range(self.dimension))
        whole_row = len(self.densities) < self.columns
        for j, density in enumerate(self.densities):
            cells = range(FIRST_VALUE, first_covariate) if whole_row else [FIRST_VALUE + j]
            self._check(density, scope[f"density{j}"], cells)
            extras = "".join(f", {name}" for name in arguments_of(density)[3:])
            yield f"    z{j} = {_pack(f'row[{c}]' for c in cells)}"
            yield "    if True:" if whole_row else f"    if not isnan(z{j}):"
            yield "        for i in range(count):"
            yield f"            out[i] += density{j}(z{j}, {state}, p{extras})"
        yield "    return True"

    def _check(self, density: Function, compiled: Any, cells: Iterable[int]) -> None:
        y, p, row = self.example
        z = tuple(row[c] for c in cells)
        x = named_tuple(self.covariates)(*row[FIRST_VALUE + self.columns :])
        known = {"t": row[TIME], "dt": row[GAP], "x": x}
        extras = [known[name] for name in arguments_of(density)[3:]]
        shape = result_shape(
            "log_density", density, compiled, z if len(z) > 1 else z[0], y, p, *extras
        )
        if shape:
            raise InputError(
                f"{describe('log_density', density)} returns shape {shape}. Return one number: "
                "the log-density of the observation."
            )


def _pack(items: Iterable[str]) -> str:
    """A tuple, or the bare item when there is only one."""
    return f"({', '.join(items)})"


def _unpack_parameters(names: tuple[str, ...]) -> Iterator[str]:
    yield f"    theta = carray(theta_pointer, {len(names)}, float64)"
    yield f"    p = Parameters({', '.join(f'theta[{n}]' for n in range(len(names)))})"


def _load(
    recipe: Equation | Likelihood,
    functions: dict[str, Any],
    write: Callable[[dict[str, Any]], Iterator[str]],
    **scope: Any,
) -> int:
    digest = code_digest(recipe, sys.version)
    name = f"levyinfer_model_{digest.text}"
    with _LOADING:
        if name not in _LOADED:
            scope["Parameters"] = named_tuple(recipe.parameters)
            for role, function in functions.items():
                scope[role] = function and compilable(function, f"{role}_{name}")

            def written() -> str:
                return _HEADER + "\n".join(write(scope))

            source = cached_text(f"{name}.source", written) if digest.cacheable else written()
            module = sys.modules[name] = ModuleType(name)
            vars(module).update(scope, digest=digest)  # which keeps alive what it knows by id
            exec(compile(source, f"<{name}>", "exec"), vars(module))
            _LOADED[name] = callback(module.loop, cache=digest.cacheable)
    return _LOADED[name].address
