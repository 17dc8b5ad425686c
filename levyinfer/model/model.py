"""What a user writes down."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from levyinfer.base.limits import MAX_DIMENSION
from levyinfer.errors import InputError, suggest
from levyinfer.model.coordinates import check_names, index_of
from levyinfer.model.initial import Initial
from levyinfer.model.levy.discretisation import endless_jumps
from levyinfer.model.levy.driver import Driver
from levyinfer.model.levy.measures import Jumps, NormalJumps
from levyinfer.model.levy.slots import Domain, Slot, Value, as_number, state_getter
from levyinfer.model.observation_law import Observation
from levyinfer.model.prior import JointPrior, Prior, as_intervals, check_name
from levyinfer.numerics.compiler.translation import arguments_of, code_of, describe

Function = Callable[..., Any]
EXTRAS = ("t", "dt", "x")
_INPUTS = ("t", "x")  # of the state equation
_SEES = "An observation has of="


@dataclass(frozen=True, kw_only=True)
class Model:
    """A model is dY = drift(Y) dt + coefficient(Y-) dX, seen through observations Z.

    `y` is a number, or a tuple when the state has more coordinates, and `p` holds the parameters
    by name. `drift`, `coefficient`, `jump`, `intensity` and `log_density` are compiled.

    Args:
        driver: X, as a `Driver` or just its jumps.
        initial: The state at the start: a number, a parameter's name or a SciPy distribution, or a
            list of these; or a function `(p)`; or a function `(p, rng, size)` that draws states.
            Where each coordinate is a column that is observed exactly, it may be left out. Each
            unit then starts at its first row, which adds nothing to the likelihood.
        prior: For each parameter's name, a SciPy distribution or a number that fixes it. Or a
            `JointPrior`.
        drift: `(y, p)`, giving a number for each coordinate. Like `coefficient` and `jump`, it may
            also take `t`, the time, and `x`, the covariates of the row that ends the gap.
        coefficient: `(y, p)`, giving a matrix with a row for each coordinate of Y and a column for
            each of X. A plain tuple is the diagonal of a square matrix, or else its only row or
            column. In place of a function, a number or a parameter's name multiplies the identity.
        jump: `(y, size, p)`, the state after a jump, in place of y + coefficient size. The jumps
            must be finitely many, and are not compensated. For a driver of several coordinates,
            `size` is a tuple, with zero for all but the one that jumped.
        intensity: `(y, p)`, a factor on the rate of the jumps, which must be finitely many: one
            number, or one for each coordinate of the driver. It may also take `t` and `x`. Without
            a `jump` rule, the compensation takes the same factor.
        coordinates: A name for each coordinate of the state.
        reset: The coordinates, by name or index, that restart at zero after each row.
        breaks: Times at which the dynamics change abruptly. No step crosses one.
        bounds: By a parameter's name, the ends of the open range in which the model makes sense. A
            prior or a value outside it is refused.
        log_density: `(z, y, p)`, the log-density of a row of the data, in which NaN marks what is
            missing. Further arguments named `t`, `dt` and `x` receive the time, the gap and the
            covariates. A list gives independent densities, one a column, which never see NaN.
        sample: `(y, p, rng)`, drawing an observation for each of an array of states, with the same
            optional arguments. It is needed only to simulate and to forecast observations.
        observation: In place of the last two, a density from `levyinfer.observations` for every
            column, or a list with one for each.
        functionals: Functions `(p, path)` by name, whose posterior means are wanted. `path` holds
            the state at each observation time. Each gives a number or a vector.
        proposal: `(p, rng)`, giving proposed values by name, in place of the tuned proposal. Unless
            it is symmetric, it gives a pair: the values and log q(old | new) - log q(new | old).
    """

    driver: Driver | Jumps
    initial: Any = None
    prior: Mapping[str, Any] | JointPrior
    drift: Function | None = None
    coefficient: Function | Value = 1.0
    log_density: Function | Sequence[Function] | None = None
    sample: Function | None = None
    observation: Observation | Sequence[Observation] | None = None
    functionals: Mapping[str, Function] = field(default_factory=dict)
    proposal: Function | None = None
    jump: Function | None = None
    intensity: Function | None = None
    coordinates: Sequence[str] = ()
    reset: Sequence[int | str] = ()
    breaks: Sequence[float] = ()
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    _more_slots: tuple[Slot, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        for name in ("coordinates", "reset", "breaks"):  # a generator could be read only once
            object.__setattr__(self, name, tuple(_items(getattr(self, name))))
        if not isinstance(self.driver, Driver | Jumps):
            raise InputError(f"driver is {self.driver!r}. Give a Driver, or a measure like Gamma.")
        if bool(_listed(self.log_density)) == bool(_listed(self.observation)):
            raise InputError("A model needs either log_density or observation. Give one of them.")
        for one in _listed(self.observation):
            if not isinstance(one, Observation):
                raise InputError(f"observation is {one!r}. Take one from levyinfer.observations.")
        _check_arguments("drift", self.drift, "y, p", _INPUTS)
        _check_arguments("coefficient", self._coefficient, "y, p", _INPUTS)
        _check_arguments("jump", self.jump, "y, size, p", _INPUTS)
        _check_arguments("intensity", self.intensity, "y, p", _INPUTS)
        for density in _listed(self.log_density):
            _check_arguments("log_density", density, "z, y, p", EXTRAS)
        _check_arguments("sample", self.sample, "y, p, rng", EXTRAS)
        if not isinstance(self.functionals, Mapping):
            raise InputError("functionals must map names to functions of (p, path). Give a dict.")
        for name in self.functionals:
            check_name(name, "functional")
        ranges = Prior(self.prior).ranges
        for slot in self._slots:
            slot.check_prior(ranges)
        self._check_jump()
        self._check_names()
        self._check_breaks()

    def with_prior(self, prior: Mapping[str, Any]) -> "Model":
        """Give the same model with these priors, or fixed values, in place of its own."""
        if not isinstance(prior, Mapping):
            raise InputError("The prior must map each parameter's name to its distribution.")
        if not prior:
            return self
        if not isinstance(self.prior, Mapping):
            raise InputError("the model has a joint prior, which this cannot amend. Remove it.")
        for name in prior:
            if name not in self.prior:
                raise InputError(f"unknown parameter {name!r}. {suggest(str(name), self.prior)}")
        return replace(self, prior={**self.prior, **prior})

    def _check_jump(self) -> None:
        measures = [jumps for jumps in self._driver._jumps if jumps]
        for role in (role for role in ("jump", "intensity") if getattr(self, role)):
            if not measures:
                raise InputError(
                    f"{role} is given, but the driver never jumps. Give the driver `jumps`."
                )
            for measure in measures:
                if measure._endless:
                    raise endless_jumps(measure, role)
        sizeless = (
            isinstance(one, NormalJumps) and one.mean == one.sd == 0 for one in measures[1:]
        )
        if self.intensity and any(sizeless):
            raise InputError(
                "The driver has jumps of size 0, so no one could tell which coordinate's intensity "
                "they have. Give them another mean."
            )

    def _check_names(self) -> None:
        """Check the names of coordinates. Indices can be checked only once `initial` has run."""
        check_names(self.coordinates)
        seen = [one.of for one in self._observations]
        for place, used in {"reset holds ": self.reset, _SEES: seen}.items():
            for name in (one for one in used if isinstance(one, str)):
                index_of(name, self.coordinates, MAX_DIMENSION, place)

    def _reset(self, dimension: int) -> tuple[int, ...]:
        names = self.coordinates
        indices = {index_of(one, names, dimension, "reset holds ") for one in self.reset}
        return tuple(sorted(indices))

    def _check_breaks(self) -> None:
        for one in self.breaks:
            if (time := as_number(one)) is None or not math.isfinite(time) or type(one) is bool:
                raise InputError(
                    f"breaks holds {one!r}. Give finite numbers, on the scale of t: where the data "
                    "have dates, days since the first of them."
                )

    @property
    def _inputs(self) -> dict[str, tuple[str, Function]]:
        """For `t` and for `x`, the role and function of a part of the equation that takes it."""
        functions = ("drift", self.drift, 2), ("coefficient", self._coefficient, 2)
        return {
            name: (role, function)
            for role, function, usual in (
                *functions,
                ("jump", self.jump, 3),
                ("intensity", self.intensity, 2),
            )
            if function
            for name in arguments_of(function)[usual:]
        }

    def _laws(self, dimension: int) -> list[Observation]:
        """Return the observation laws, each tied to its coordinate in a state of this dimension."""
        laws = []
        for one in self._observations:
            if one.seeing and not callable(one.of) and (one.of is not None or dimension > 1):
                index = index_of(one.of, self.coordinates, dimension, _SEES)
                laws.append(one.seeing(of=index if dimension > 1 else None))
            else:
                laws.append(one)
        return laws

    @property
    def _driver(self) -> Driver:
        return self.driver if isinstance(self.driver, Driver) else Driver(self.driver)

    @property
    def _coefficient(self) -> Function:
        if callable(self.coefficient):
            return self.coefficient
        return state_getter(Slot("coefficient", self.coefficient).value)

    @property
    def _observations(self) -> list[Observation]:
        parameters = list(self.prior.bounds if isinstance(self.prior, JointPrior) else self.prior)
        laws = [
            one.naming(self.coordinates, parameters) if one.naming else one
            for one in _listed(self.observation)
        ]
        return laws or [Observation(f, None) for f in _listed(self.log_density)]

    @property
    def _slots(self) -> list[Slot]:
        slots = [*self._more_slots, *self._driver._slots]
        slots += [] if self.initial is None else Initial(self.initial).slots
        slots += [slot for one in self._observations for slot in one.slots]
        slots += [Slot(n, n, Domain(*ends)) for n, ends in as_intervals(self.bounds).items()]
        return (
            slots if callable(self.coefficient) else [*slots, Slot("coefficient", self.coefficient)]
        )


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _items(value: Any) -> list[Any]:
    """Return a collection's items, or a list of the value alone."""
    if isinstance(value, np.ndarray):
        return np.atleast_1d(value).tolist() if value.dtype.kind not in "mM" else [*value.flat]
    return (
        list(value)
        if isinstance(value, Iterable) and not isinstance(value, str)
        else _listed(value)
    )


def _check_arguments(role: str, function: Any, wanted: str, extras: tuple[str, ...] = ()) -> None:
    if function is None:
        return
    if not hasattr(getattr(function, "py_func", function), "__code__") or hasattr(
        function, "__self__"
    ):
        raise InputError(f"{role} is {function!r}. Give a plain function or lambda of ({wanted}).")
    given, count = arguments_of(function), wanted.count(",") + 1
    if len(given) < count or not set(given[count:]) <= set(extras):
        more = f", then any of {', '.join(extras)}" if extras else ""
        raise InputError(
            f"{describe(role, function)} takes ({', '.join(given)}). Make it take ({wanted}){more}."
        )
    code = code_of(function)
    for name in code.co_varnames[len(given) : code.co_argcount + code.co_kwonlyargcount]:
        if name in extras:
            raise InputError(
                f"{describe(role, function)} would never be given {name}. Make it a plain "
                "argument with no default, or rename it."
            )
