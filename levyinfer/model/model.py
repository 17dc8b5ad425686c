"""What a user writes down."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from levyinfer.compiler.translation import arguments_of, code_of, describe
from levyinfer.errors import InputError
from levyinfer.levy.driver import Driver
from levyinfer.levy.measures import Jumps
from levyinfer.model.initial import Initial
from levyinfer.model.observations import Observation
from levyinfer.model.prior import JointPrior, Prior, check_name
from levyinfer.slots import Slot, Value, getter

Function = Callable[..., Any]
EXTRAS = ("t", "dt", "x")


@dataclass(frozen=True, kw_only=True)
class Model:
    """dY = drift(Y) dt + coefficient(Y-) dX, seen through noisy observations Z.

    `y` is a number, or a tuple when the state has more coordinates, and `p` holds the parameters
    by name. `drift`, `coefficient` and `log_density` are compiled; the rest is plain Python.

    Args:
        driver: X, as a `Driver` or just its jumps.
        initial: The state at the start: a number, a parameter's name or a SciPy distribution, or a
            list of these; or a function `(p)`; or a function `(p, rng, size)` that draws states.
        prior: A SciPy distribution for each parameter's name, or a `JointPrior`.
        drift: `(y, p)`, giving one number a coordinate.
        coefficient: `(y, p)`, giving a row a coordinate of Y with one number a coordinate of X. A
            flat tuple is a diagonal, a row or a column, whichever fits. In place of a function, a
            number or a parameter's name multiplies the identity.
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
    initial: Any
    prior: Mapping[str, Any] | JointPrior
    drift: Function | None = None
    coefficient: Function | Value = 1.0
    log_density: Function | Sequence[Function] | None = None
    sample: Function | None = None
    observation: Observation | Sequence[Observation] | None = None
    functionals: Mapping[str, Function] = field(default_factory=dict)
    proposal: Function | None = None
    _more_slots: tuple[Slot, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.driver, Driver | Jumps):
            raise InputError(f"driver is {self.driver!r}. Give a Driver, or a measure like Gamma.")
        if bool(_listed(self.log_density)) == bool(_listed(self.observation)):
            raise InputError("A model needs either log_density or observation. Give one of them.")
        for one in _listed(self.observation):
            if not isinstance(one, Observation):
                raise InputError(f"observation is {one!r}. Take one from levyinfer.observations.")
        _check_arguments("drift", self.drift, "y, p")
        _check_arguments("coefficient", self._coefficient, "y, p")
        for density in _listed(self.log_density):
            _check_arguments("log_density", density, "z, y, p", EXTRAS)
        _check_arguments("sample", self.sample, "y, p, rng", EXTRAS)
        if not isinstance(self.functionals, Mapping):
            raise InputError("functionals must map names to functions of (p, path). Give a dict.")
        for name in self.functionals:
            check_name(name, "functional")
        supports = Prior(self.prior).supports
        for slot in self._slots:
            slot.check_prior(supports)

    @property
    def _driver(self) -> Driver:
        return self.driver if isinstance(self.driver, Driver) else Driver(self.driver)

    @property
    def _coefficient(self) -> Function:
        if callable(self.coefficient):
            return self.coefficient
        value = getter(Slot("coefficient", self.coefficient).value)
        return lambda y, p: value(p)

    @property
    def _observations(self) -> list[Observation]:
        return _listed(self.observation) or [
            Observation(f, None) for f in _listed(self.log_density)
        ]

    @property
    def _slots(self) -> list[Slot]:
        slots = [*self._more_slots, *self._driver._slots, *Initial(self.initial).slots]
        slots += [slot for one in self._observations for slot in one.slots]
        return (
            slots if callable(self.coefficient) else [*slots, Slot("coefficient", self.coefficient)]
        )


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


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
