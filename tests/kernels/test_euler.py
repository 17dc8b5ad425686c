"""The compiled step does what the plain NumPy step does, and no work that is known to be zero."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import levyinfer as li
from levyinfer.compiler import loading
from levyinfer.kernels.euler import Terms, step
from tests.support.laws import NO_PARAMETERS, unobserved


@given(st.floats(0.1, 3), st.floats(1e-4, 1), st.floats(-2, 2))
def test_it_is_milsteins_step_for_a_geometric_motion(y, dt, dw):
    sigma, zero = 0.4, np.zeros(1)
    terms = Terms(
        lambda y, t: 0.3 * y, lambda y, t: y[None], zero, np.full((1, 1), sigma), False, False, None
    )
    moved = y * (1 + 0.3 * dt + sigma * dw + sigma**2 * (dw**2 - dt) / 2)
    found = step(terms, np.array([y]), 0.0, dt, np.array([dw]), True, np.array([0.5]))
    assert found == pytest.approx([1.5 * moved], abs=1e-9)


def test_milstein_terms_that_vanish_are_not_computed(monkeypatch):
    """The noise depends only on a coordinate that no noise moves, so one root is enough."""
    compile_it, compiled = loading.callback, []
    monkeypatch.setattr(loading, "cached_text", lambda name, write: write())
    monkeypatch.setattr(
        loading, "callback", lambda f, cache: compiled.append(compile_it(f, False)) or compiled[0]
    )
    problem = unobserved(
        li.Driver(sigma=[1.0, 1.0]),
        [0.0, 0.0, 2.0],
        coefficient=lambda y, p: ((math.sqrt(y[2]), 0), (0, 3), (0, 0)),
    )
    problem.dynamics(NO_PARAMETERS, (0,))
    code = compiled[0].inspect_llvm()
    assert re.search(r"sqrt\.v\df64", code), "the loop is not vectorised"
    assert "fdiv" not in code
