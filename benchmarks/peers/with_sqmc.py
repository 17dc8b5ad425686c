"""SQMC in `particles` for an AR(1) log-variance, x' = mu + phi (x - mu) + scale ε.

The models are written as Feynman-Kac classes in plain NumPy, which spares them the cost of the
library's distribution objects.
"""

import time

import numpy as np
import particles
from protocol import serve
from scipy.special import ndtri


def log_density(square, x):
    return -0.5 * (np.log(2 * np.pi) + x + square * np.exp(-x))


class Bootstrap(particles.FeynmanKac):
    du = 1

    def __init__(self, returns, initial, mu, phi, scale):
        super().__init__(len(returns))
        self.squares, self.initial = np.square(returns), initial
        self.mu, self.phi, self.scale = mu, phi, scale

    def expected(self, xp):
        return self.mu + self.phi * (xp - self.mu)

    def Gamma0(self, u):
        return self.Gamma(0, self.initial, u)

    def Gamma(self, t, xp, u):
        return self.expected(xp) + self.scale * ndtri(u)

    def logG(self, t, xp, x):
        return log_density(self.squares[t], x)


class Guided(Bootstrap):
    """Each move is shifted by one Newton step towards the mode given its row's return."""

    def shift(self, t, mean):
        """In units of `scale`."""
        curvature = 0.5 * self.squares[t] * np.exp(-mean)
        return self.scale * (curvature - 0.5) / (1 + self.scale**2 * curvature)

    def Gamma(self, t, xp, u):
        mean, noise = self.expected(xp), ndtri(u)
        shift = self.shift(t, mean)
        self.log_ratio = -shift * (noise + 0.5 * shift)  # for `logG`, which is called next
        return mean + self.scale * (shift + noise)

    def logG(self, t, xp, x):
        return log_density(self.squares[t], x) + self.log_ratio


class Auxiliary(Guided):
    """It also resamples by the next return's density at that mode."""

    def logeta(self, t, x):
        mean = self.expected(x)
        shift = self.shift(t + 1, mean)
        return log_density(self.squares[t + 1], mean + self.scale * shift) - 0.5 * shift**2


FORMS = {"bootstrap": Bootstrap, "guided": Guided, "auxiliary": Auxiliary}


def run(form, count, returns, **model):
    """The library seeds its Sobol' points from the system, so no two runs are alike."""
    warm_up, smc = (
        particles.SMC(fk=FORMS[form](rows, **model), N=count, qmc=True, collect="off")
        for rows in (returns[:2], returns)
    )
    warm_up.run()  # compiles the resampling
    began = time.process_time()
    smc.run()
    return {"seconds": time.process_time() - began, "value": float(smc.logLt)}


serve(run)
