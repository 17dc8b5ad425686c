import numpy as np
import pytest
from scipy import stats

from levyinfer.report.densities import Grid, contour_holding, density, grid_for, joint_masses


def signed_normal(size, dimension=1):
    """Even points with noisy weights, many of them negative, that average to a normal law."""
    points = stats.qmc.Halton(dimension, scramble=False).random(size) * 10 - 5
    noise = np.random.default_rng(0).normal(0, 0.1**dimension, size)
    return points, stats.norm.pdf(points).prod(1) + noise


def test_negative_weights_cancel_in_a_density():
    size, cell, blur = 400_000, 0.05, 4.0
    points, weights = signed_normal(size)
    grid = Grid(np.linspace(-5, 5, 201), blur)
    exact = stats.norm.pdf(grid.centres, scale=np.hypot(1, blur * cell))
    # The noise under the kernel, and that of the sum by which the weights are divided.
    se = 0.1 * np.sqrt(10 / size / (2 * np.pi**0.5 * blur * cell)) + exact / size**0.5
    found = density(points[:, 0], weights, grid)
    assert (found >= 0).all()
    assert (abs(found - exact) < 4 * se).all()
    assert not (abs(density(points[:, 0], weights.clip(0), grid) - exact) < 4 * se).all()


def test_a_density_keeps_its_height_at_a_bound():
    values, weights = np.linspace(0, 1, 100_001), np.ones(100_001)
    grid = grid_for(values, [weights], 400, 100)
    assert density(values, weights, grid) == pytest.approx(1, abs=0.002)


def test_separate_modes_stay_sharp():
    mode = stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000))
    values, weights = np.concatenate([mode - 20, mode + 20]), np.ones(2000)
    found = density(values, weights, grid_for(values, [weights], 2000, 400))
    assert found.max() > 0.85 * stats.norm.pdf(0) / 2


def test_a_region_holds_its_share():
    points, weights = signed_normal(200_000, 2)
    grid = Grid(np.linspace(-5, 5, 101), 2.0)
    masses = joint_masses(*points.T, weights, (grid, grid))
    variance = 1 + 0.2**2
    for share in (0.5, 0.9):
        area = (masses >= contour_holding(masses, share)).sum() * 0.1**2
        assert area == pytest.approx(-2 * np.pi * variance * np.log1p(-share), rel=0.03)
