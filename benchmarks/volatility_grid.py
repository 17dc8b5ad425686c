"""The posterior of sp500-volatility's model for any returns, with no Monte Carlo and no time step.

The filter holds Y - mu on a grid. Over one day that shrinks by exp(-kappa) and gains a noise whose
characteristic function is known, so its transition matrix comes from a Fourier sum.
"""

from itertools import product

import numpy as np
from scipy.special import fresnel

C, INITIAL = 0.8, -0.5
PRIOR = {"kappa": (0.01, 1.0), "mu": (-1.5, 0.0), "sigma": (0.05, 1.2)}
NODES = {"kappa": 20, "mu": 48, "sigma": 20}
GRID, SPACING = np.linspace(-8, 8, 256, endpoint=False, retstep=True)
FREQUENCIES = 2 * np.pi * np.fft.rfftfreq(len(GRID), SPACING)


def gauss_legendre(low, high, count):
    x, w = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (x + 1) / 2, w * (high - low) / 2


def exponent(u):
    """The integral of (cos(u x) - 1) C |x|^-1.5 over |x| <= 1, for u >= 0."""
    sine_integral, _ = fresnel(np.sqrt(2 * u / np.pi))
    return 4 * C * (1 - np.cos(u) - np.sqrt(2 * np.pi * u) * sine_integral)


def transition(starts, kappa, sigma):
    """Column k holds the grid's probabilities a day after `starts[k]`."""
    times, weights = gauss_legendre(0, 1, 48)
    noise = np.exp(exponent(sigma * np.outer(FREQUENCIES, np.exp(-kappa * times))) @ weights)
    phases = np.exp(-1j * np.outer(FREQUENCIES, np.exp(-kappa) * starts - GRID[0]))
    return np.fft.irfft(noise[:, None] * phases, axis=0)


def log_likelihoods(returns, kappa, mus, sigma):
    precision = np.exp(-np.add.outer(GRID, mus))
    height = np.sqrt(precision / (2 * np.pi))
    step, mass, logs = transition(GRID, kappa, sigma), transition(INITIAL - mus, kappa, sigma), 0
    for z in returns:
        mass = mass * height * np.exp(np.maximum(-z * z / 2 * precision, -200))  # no slow denormals
        total = abs(mass.sum(0))  # an all but impossible return leaves only rounding, of any sign
        mass, logs = step @ (mass / total), logs + np.log(total)
    return logs


def posterior(returns):
    """Each parameter's mean and standard deviation, by quadrature over the prior."""
    axes, weights = zip(*(gauss_legendre(*PRIOR[name], NODES[name]) for name in PRIOR), strict=True)
    kappas, mus, sigmas = axes
    logs = np.empty(tuple(NODES.values()))
    for (i, kappa), (k, sigma) in product(enumerate(kappas), enumerate(sigmas)):
        logs[i, :, k] = log_likelihoods(returns, kappa, mus, sigma)
    mass = np.exp(logs - logs.max()) * np.einsum("i,j,k", *weights)
    moments = {}
    for name, values in zip(PRIOR, np.meshgrid(*axes, indexing="ij"), strict=True):
        mean = np.average(values, weights=mass)
        moments[name] = {"mean": mean, "sd": np.average((values - mean) ** 2, weights=mass) ** 0.5}
    return moments
