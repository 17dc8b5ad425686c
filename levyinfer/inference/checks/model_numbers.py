"""The numbers that each part of a model gives at a few fixed inputs.

A digest cannot see a file that a function reads or a library that it calls, and a pickle may not
rebuild what was pickled. So a worker's copy of a model must give the client's numbers, and a model
that resumes a store must give those that the store has kept.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy

from levyinfer.base.aliases import Array
from levyinfer.base.validation import Stored
from levyinfer.model.problem import Problem
from levyinfer.numerics.compiler.loading import named_tuple
from levyinfer.numerics.compiler.translation import arguments_of

_POINTS, _ROWS, _DRAWS = 3, 6, 64
_MOST_NUMBERS = 16  # that are kept of one call's result, after their mean
_SIZES = (-0.7, 0.03, 1.3)  # of jumps
_DRAWING = ("initial", "sample")  # parts whose numbers may change with NumPy's or SciPy's version

Values = list[float | None]  # None stands for what is not finite, and for an error


class ModelNumbers(Stored):
    thetas: list[list[float]]
    states: list[list[float]]
    libraries: str
    parts: dict[str, Values]

    @staticmethod
    def of(problem: Problem) -> "ModelNumbers":
        """Evaluate the model, and leave out any part that gives other numbers each time."""
        prior, rng = problem.prior, np.random.default_rng(0)
        thetas = [problem.example.tolist()]
        if prior.names:
            thetas += [prior.constrain(u)[0] for u in prior.scatter(rng, _POINTS - 1)]
        first = np.ravel(problem._example_state)
        states = [(first + shift * (1 + np.abs(first))).tolist() for shift in (0.0, 0.31, -0.17)]
        once, again = (_evaluated(problem, thetas, states) for _ in range(2))
        parts = {name: values for name, values in once.items() if values == again[name]}
        return ModelNumbers(thetas=thetas, states=states, libraries=_libraries(), parts=parts)

    def differing_part(self, problem: Problem) -> str | None:
        """Name the first part of this problem's model that gives other numbers, if any does."""
        found = _evaluated(problem, self.thetas, self.states)
        for name, kept in self.parts.items():
            if name in _DRAWING and self.libraries != _libraries():
                continue
            was, now = np.array(kept, float), np.array(found.get(name, []), float)
            if was.shape != now.shape or not np.allclose(was, now, 1e-9, 1e-12, equal_nan=True):
                return name
        return None


def _libraries() -> str:
    return f"numpy {np.__version__}, scipy {scipy.__version__}"


def _evaluated(
    problem: Problem, thetas: list[list[float]], states: list[list[float]]
) -> dict[str, Values]:
    found: dict[str, Values] = {}
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for theta in thetas:
            for name, evaluate in _calls(problem, theta, np.array(states)):
                found.setdefault(name, []).extend(_numbers(evaluate))
    return found


def _numbers(evaluate: Callable[[], Any]) -> Values:
    try:
        values = np.ravel(np.array(evaluate(), float))
    except Exception:  # these inputs may lie outside a function's domain
        return [None]
    kept = [values.mean(), *values[:_MOST_NUMBERS]] if len(values) > 1 else values
    return [float(one) if math.isfinite(one) else None for one in kept]


def _calls(
    problem: Problem, theta: list[float], states: Array
) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Yield each part's name with a call of it. The compiled parts run here as plain Python."""
    model, series, p = problem.model, problem.series, problem.prior.named(theta)
    yield "prior", partial(problem.prior.log_density, theta)
    yield "initial", partial(problem.initial.draw, p, np.random.default_rng(0), _DRAWS)
    for slot in model._slots:
        yield slot.name, partial(slot.at, p)
    for jumps in model._driver._jumps:
        if density := getattr(jumps, "density", None):
            yield from (("Lévy density", partial(density, size, p)) for size in _SIZES)
    path = np.resize(states, (series.bounds[1], problem.dimension))
    for name, function in model.functionals.items():
        yield f"functional {name}", partial(function, p, path[:, 0] if path.shape[1] == 1 else path)

    rows = np.linspace(0, len(series.times) - 1, _ROWS).astype(int)
    states, gaps = np.resize(states, (_ROWS, problem.dimension)), series.gaps[rows]
    covariates, rng = series.covariates[rows], np.random.default_rng(0)
    yield (
        "sample",
        partial(problem.observe, states.T, p, rng, series.times[rows], gaps, covariates.T),
    )
    for k, row in enumerate(rows):
        x = named_tuple(series.covariate_names)(*covariates[k].tolist())
        extras = {"t": float(series.times[row]), "dt": float(gaps[k]), "x": x}
        y, z = problem.as_argument(states[k].tolist()), series.values[row].tolist()
        size = problem.as_argument([_SIZES[k % len(_SIZES)]] * len(model._driver._jumps))
        functions: list[tuple[str, Any, tuple[Any, ...]]] = [
            ("drift", model.drift, (y, p)),
            ("coefficient", model.coefficient, (y, p)),
            ("jump", model.jump, (y, size, p)),
            ("intensity", model.intensity, (y, p)),
        ]
        seen = [problem.as_argument(z)] if problem._whole_row else z
        for law, value in zip(problem._observations, seen, strict=False):
            functions.append(("observation's density", law.log_density, (value, y, p)))
        for name, function, usual in functions:
            if callable(function):
                yield name, partial(_with_extras, function, usual, extras)


def _with_extras(function: Any, usual: tuple[Any, ...], extras: Mapping[str, Any]) -> Any:
    plain = getattr(function, "py_func", function)
    return plain(*usual, *(extras[name] for name in arguments_of(function)[len(usual) :]))
