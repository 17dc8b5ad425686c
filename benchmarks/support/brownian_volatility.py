"""sp500-long with a Brownian motion in place of its jumps, and what is known of it exactly."""

import math
import tomllib
from dataclasses import replace

import numpy as np
from scipy.stats import norm

import levyinfer as li
from benchmarks.support import cases
from levyinfer.inputs.readers import as_series
from levyinfer.model.problem import Problem

_JOB = tomllib.loads(cases.job("sp500-long").read_text())
INITIAL = _JOB["state"]["initial"]
PRIOR = {name: (one["low"], one["high"]) for name, one in _JOB["prior"].items()}


def problem(rows=None):
    case = cases.problem("sp500-long")
    model = replace(case.model, driver=li.Driver(sigma=1.0))
    return Problem(model, as_series(case.series.values[:rows]))


def transition(kappa, mu, sigma):
    """A day takes x to mu + phi (x - mu), plus a normal noise of this scale."""
    scale = sigma * math.sqrt(-math.expm1(-2 * kappa) / (2 * kappa))
    return {"mu": mu, "phi": math.exp(-kappa), "scale": scale}


def log_likelihood(returns, mu, phi, scale):
    """By a filter on a grid, whose spacing is half of the noise's scale."""
    grid = np.arange(-7, 7, scale / 2)
    starts = np.append(grid, INITIAL)
    moves = norm.pdf(grid[:, None], mu + phi * (starts - mu), scale) * scale / 2
    moves[moves < 1e-100] = 0  # no slow denormals
    step, mass, total, precision = moves[:, :-1].copy(), moves[:, -1], 0.0, np.exp(-grid)
    for z in returns:
        mass = mass * np.exp(np.maximum(-0.5 * (grid + z * z * precision), -200))
        total += math.log(mass.sum() / math.sqrt(2 * math.pi))
        mass = step @ (mass / mass.sum())
    return total
