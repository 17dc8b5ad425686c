import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from levyinfer.kernels.smoothing import path_moments, trace_paths


@given(st.integers(1, 12), st.integers(1, 20), st.integers(0, 999))
def test_moments_are_those_of_the_traced_paths(rows, particles, seed):
    rng = np.random.default_rng(seed)
    states = rng.normal(size=(rows + 1, 2, 3, particles))
    parents = rng.integers(0, particles, (rows + 1, 2, particles), np.uint32)
    weights = rng.random(particles) * (rng.random(particles) < 0.7)

    expected, lines = np.empty((particles, rows, 3)), np.arange(particles)
    for t in range(rows, 0, -1):
        expected[:, t - 1], lines = states[t, 1][:, lines].T, parents[t, 1, lines]
    paths, moments = np.empty_like(expected), np.empty((2, rows, 3))
    trace_paths(states, parents, 1, np.arange(particles), paths)
    scratch = np.zeros((2, particles + 1), np.int64)
    path_moments(states, parents, 1, np.array([weights, 0 * weights]), scratch, moments)

    np.testing.assert_array_equal(paths, expected)
    sums = [np.tensordot(weights, expected**power, 1) for power in (1, 2)]
    np.testing.assert_allclose(moments, sums, atol=1e-12)
