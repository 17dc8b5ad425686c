"""One step of dY = a(Y) dt + f(Y-) dX, where dX = b dt + s dW + jumps.

It is the Euler step of the paper, y + a(y) dt + f(y) dX, with two additions.

With a Brownian part, the jump comes after the continuous move, and derivative-free Milstein terms
are added. Without these, noise that depends on the state would halve the strong order. It still
does where several Brownian motions do not commute, because their Lévy areas are left out.

Where a coordinate is a total over its gap, the drift takes the trapezoid rule, as in Heun's method.
The left end alone would not see the noise of the step, which at level 0 is all that of the gap.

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
    rule: (
        Callable[[Vector, Vector, Any], Vector] | None
    )  # the state after a jump, if not y + f size


def step(terms: Terms, y: Vector, t: Any, dt: Any, dw: Vector, jumps: Any, size: Vector) -> Vector:
    """`t` is the middle of the step. If `jumps`, it ends in one; if not, `size` is zero."""
    a, f, b, s, additive, trapezoid, rule = terms
    drift, coefficient = a(y, t), f(y, t)
    new = y + drift * dt + coefficient @ (b * dt + s @ dw)
    if not additive:
        for w, direction in zip(dw, s.T, strict=True):
            change = f(y + coefficient @ direction * np.sqrt(dt), t) - coefficient
            new = new + change @ (s @ dw * w - direction * dt) * (0.5 / np.sqrt(dt))
    if trapezoid:
        new = new + (a(new, t) - drift) * (dt / 2)

    if rule:
        return choose(jumps, lambda: rule(new, size, t + dt / 2), new)
    if len(dw) and not additive:
        return choose(jumps, lambda: new + f(new, t) @ size, new)
    return new + coefficient @ size
