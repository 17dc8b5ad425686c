"""A bootstrap filter in `particles`, whose moves advance all unfinished paths at once."""

import numpy as np
import particles
from protocol import serve
from volatility import ALPHA, INITIAL, KAPPA, MU, RETURNS, SIGMA, C, timed

rng = np.random.default_rng(1)


class Volatility(particles.FeynmanKac):
    def __init__(self, level):
        super().__init__(len(RETURNS))
        self.rate = 2.0**level

    def M0(self, N):
        return self.M(0, np.full(N, INITIAL))

    def M(self, t, xp):
        y, left = xp.copy(), np.ones(len(xp))
        while left.any():
            wait = rng.standard_exponential(len(y)) / self.rate
            signed_mass = rng.uniform(-self.rate, self.rate, len(y))
            size = (1 + ALPHA / (2 * C) * np.abs(signed_mass)) ** (-1 / ALPHA)
            limit = np.minimum(left, 1 / self.rate)
            dt = np.minimum(wait, limit)
            y += KAPPA * (MU - y) * dt + SIGMA * np.copysign(size, signed_mass) * (wait < limit)
            left -= dt
        return y

    def logG(self, t, xp, x):
        return -0.5 * (np.log(2 * np.pi) + x + RETURNS[t] ** 2 * np.exp(-x))


def log_likelihood(count, level):
    smc = particles.SMC(fk=Volatility(level), N=count, ESSrmin=1.0, collect="off")
    smc.run()
    return smc.logLt


serve(timed(log_likelihood))
