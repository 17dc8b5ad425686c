"""From the replay of a failed call to its cause, and the guard that would prevent it."""

import ast
import re
from typing import Any, NamedTuple

import numpy as np

from levyinfer.inference.faults.replay import Replay, Slip, Spot

_MOST_VALUES = 6
_POWERS = ("power", "float_power")
_LOGARITHMS = ("log", "log2", "log10")
# By NumPy's operation: what went wrong, and its argument under a guard.
_DOMAINS = {
    "sqrt": ("takes the root of a negative number", "max({}, 0.0)"),
    "log1p": ("takes the logarithm of a number that is not positive", "max({}, -1 + 1e-12)"),
    "arccosh": ("is given a number below 1", "max({}, 1.0)"),
    **dict.fromkeys(_POWERS, ("raises a negative number to a fractional power", "max({}, 0.0)")),
    **dict.fromkeys(
        _LOGARITHMS, ("takes the logarithm of a number that is not positive", "max({}, 1e-300)")
    ),
    **dict.fromkeys(
        ("arcsin", "arccos", "arctanh"),
        ("is given a number outside (-1, 1)", "min(max({}, -1 + 1e-12), 1 - 1e-12)"),
    ),
}
_DIVISIONS = ("divide", "floor_divide", "remainder")
BOUND_IT = "If the true state cannot grow so, use a finer level; else bound the function."


class Culprit(NamedTuple):
    spot: Spot
    what: str  # to follow the expression
    remedy: str
    overflow: bool = False  # else an operation was given what it is not defined for

    def sentences(self, within: Any) -> str:
        """`within` is the code that the reader has been pointed to."""
        code, expression = self.spot.code, self.spot.expression
        name = "a lambda" if code.co_name == "<lambda>" else code.co_name
        place = f"In {name} ({code.co_filename}, line {self.spot.line})"
        expression = "" if expression.startswith("raise ") else expression
        subject = f"`{expression}`" if expression else "it"
        values = f", where {shown}" if (shown := _values(self.spot, expression)) else ""
        if code is within:
            place = "There"
        elif not self.spot.is_users:
            place, subject, values = "With these", "it", ""
        return f"{place}, {subject} {self.what}{values}. {self.remedy}"


def cause_of(seen: Replay) -> Culprit:
    """Explain a call that raised an error, or returned something that is not finite."""
    if seen.error:
        return _raised(*seen.error)
    if slip := _culprit(seen):
        return _slipped(slip, seen)
    value, spot = next(one for one in seen.returns if not _is_finite(one[0]))
    if np.isnan(_numbers(value)).any():
        return Culprit(spot, "gives NaN", "Make it give a number.")
    return Culprit(spot, "gives infinity", "Make it give a finite number.", overflow=True)


def _numbers(value: Any) -> Any:
    try:
        return np.array(0.0 if value is None else value, float)
    except (TypeError, ValueError):
        return np.zeros(0)


def _is_finite(value: Any) -> bool:
    return bool(np.isfinite(_numbers(value)).all())


def _culprit(seen: Replay) -> Slip | None:
    """Find the operation to blame. Some do no harm, such as the overflow in 1 / (1 + exp(y))."""
    kinds = [slip.kind for slip in seen.slips]
    if not np.isnan(_numbers(seen.result)).any():
        return next((slip for slip in seen.slips if slip.kind != "invalid value"), None)
    if "invalid value" not in kinds:
        return None
    first = kinds.index("invalid value")
    of_infinities = first and seen.slips[first].operation not in _DOMAINS  # such as 0 × inf
    return seen.slips[first - 1 if of_infinities else first]


def _slipped(slip: Slip, seen: Replay) -> Culprit:
    kind, operation, spot = slip
    if kind == "overflow":
        return Culprit(spot, "overflows", BOUND_IT, overflow=True)
    if not spot.is_users:  # so one of our densities was handed a spread that it cannot take
        for value, given in seen.returns:
            if given.is_users and (_numbers(value) <= 0).all():
                return Culprit(given, f"gives {show(value)}", "Keep it above zero.")
    if operation in _DIVISIONS or (operation in _POWERS and kind == "divide by zero"):
        return _divided(spot)
    if operation not in _DOMAINS:
        return Culprit(spot, "is not defined for an infinite number", BOUND_IT, overflow=True)
    what, guard = _DOMAINS[operation]
    return Culprit(spot, what, _advice(spot, guard))


def _divided(spot: Spot) -> Culprit:
    return Culprit(spot, "divides by zero", "Keep the divisor from zero, as with max(…, 1e-12).")


def _raised(error: Exception, spot: Spot) -> Culprit:
    if isinstance(error, ZeroDivisionError):
        return _divided(spot)
    if isinstance(error, IndexError):
        remedy = "Extend the table, or cap the index, as with min(…, len(table) - 1)."
        return Culprit(spot, f"is out of range ({error})", remedy)
    remedy = "Make it accept any state; a density returns -inf for an impossible one."
    detail = f" ({error})" if error.args else ""
    return Culprit(spot, f"raises {type(error).__name__}{detail}", remedy)


def _advice(spot: Spot, guard: str) -> str:
    """Suggest the expression with a guard on its first operand, if its source can be parsed."""
    try:
        node = ast.parse(spot.expression if spot.is_users else "", mode="eval").body
    except SyntaxError:
        node = ast.Constant(None)
    if isinstance(node, ast.Call) and node.args:
        node.args[0] = ast.Name(guard.format(ast.unparse(node.args[0])))
    elif isinstance(node, ast.BinOp):
        node.left = ast.Name(guard.format(ast.unparse(node.left)))
    else:
        return f"Guard its argument, as with {guard.format('…')}."
    return f"Guard it: write `{ast.unparse(node)}`."


def _values(spot: Spot, expression: str) -> str:
    """Show the variables that the expression names, or all of them if it names none."""
    named = re.findall(r"(?<![\w.])[^\W\d]\w*", expression) or list(spot.variables)
    known = spot.surroundings | spot.variables
    shown = [
        f"{name} = {show(known[name])}"
        for name in dict.fromkeys(named)
        if isinstance(value := known.get(name), int | float | np.number | tuple)
        and not hasattr(value, "_fields")
        and 0 < _numbers(value).size <= 16
    ]
    return ", ".join(shown[:_MOST_VALUES])


def show(value: Any) -> str:
    if np.ndim(value):
        return f"({', '.join(map(show, value))})"
    return f"{value:.6g}"
