"""One step of dY = a(Y) dt + f(Y-) dX, where dX = b dt + s dW + jumps.

It is the Euler step of the paper, y + a(y) dt + f(y) dX, with two additions.

With a Brownian part, the jump comes after the continuous move, and derivative-free Milstein terms
are added. Without these, noise that depends on the state would halve the strong order. It still
does where several Brownian motions do not commute, because their Lévy areas are left out.

Where a coordinate is a total over its gap, the drift takes the trapezoid rule, as in Heun's method.
The left end alone would not see the noise of the step, which at level 0 is all that of the gap.

Noise in proportion to a square root, as Heston's is, takes a splitting step instead.

This is plain NumPy. `equation.py` traces it for a model's sizes, and compiles what it does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from levyinfer.compiler.tracing import Vector, choose


class Terms(NamedTuple):
    a: Callable[[Vector, Any], Vector]
    f: Callable[[Vector, Any], Vector]
    b: Vector
    s: Vector  # a column for each Brownian motion
    additive: bool  # whether f ignores the state
    trapezoid: bool
    # The state after a jump, if it is not y + f size.
    rule: Callable[[Vector, Vector, Any], Vector] | None
    root: int | None = None  # the coordinate whose square root the noise is in proportion to


def step(terms: Terms, y: Vector, t: Any, dt: Any, dw: Vector, jumps: Any, size: Vector) -> Vector:
    """`t` is the middle of the step. If `jumps`, it ends in one; if not, `size` is zero."""
    new, coefficient = (_euler if terms.root is None else _splitting)(terms, y, t, dt, dw)
    if rule := terms.rule:
        return choose(jumps, lambda: rule(new, size, t + dt / 2), new)
    if len(dw) and not terms.additive:
        return choose(jumps, lambda: new + terms.f(new, t) @ size, new)
    return new + coefficient @ size


def _euler(terms: Terms, y: Vector, t: Any, dt: Any, dw: Vector) -> tuple[Vector, Vector]:
    """Give the state after the continuous move, and the coefficient that the move took."""
    a, f, b, s, additive, trapezoid, *_ = terms
    drift, coefficient = a(y, t), f(y, t)
    new = y + drift * dt + coefficient @ (b * dt + s @ dw)
    if not additive:
        for w, direction in zip(dw, s.T, strict=True):
            change = f(y + coefficient @ direction * np.sqrt(dt), t) - coefficient
            new = new + change @ (s @ dw * w - direction * dt) * (0.5 / np.sqrt(dt))
    if trapezoid:
        new = new + (a(new, t) - drift) * (dt / 2)
    return new, coefficient


def _splitting(terms: Terms, y: Vector, t: Any, dt: Any, dw: Vector) -> tuple[Vector, Vector]:
    """Take half of the drift, the noise, and the other half, as Ninomiya and Victoir do.

    The noise ξ √V ∘ dW alone has the exact flow (√V + ξ dW / 2)². So V stays positive while its
    drift at zero is at least ξ² / 4, and the bias falls with the square of the step.
    """
    a, f, b, s, *_, root = terms
    at_one = y.copy()
    at_one[root] = 1.0
    loadings = f(at_one, t) @ s[:, 0]
    curvature = loadings * (loadings[root] / 4)

    def half_drift(y: Vector) -> Vector:
        return (a(y, t) - curvature) * (dt / 2)

    y = y + half_drift(y)
    coefficient = f(y, t)
    y = y + coefficient @ (b * dt + s @ dw) + curvature * (dw[0] * dw[0])
    return y + half_drift(y + half_drift(y)), coefficient
