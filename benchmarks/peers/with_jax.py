"""The same filter as one compiled JAX scan, in JAX's default single precision."""

from functools import partial
from itertools import count

import jax
import jax.numpy as jnp
from protocol import serve
from volatility import ALPHA, INITIAL, KAPPA, MU, RETURNS, SIGMA, C, timed

seeds = count()


@partial(jax.jit, static_argnums=(1, 2))
def run(key, particles, level):
    rate = 2.0**level

    def step(carry):
        key, y, left = carry
        key, draw = jax.random.split(key)
        first, second = jax.random.uniform(draw, (2, particles))
        wait, signed_mass = -jnp.log1p(-first) / rate, (2 * second - 1) * rate
        size = (1 + ALPHA / (2 * C) * jnp.abs(signed_mass)) ** (-1 / ALPHA)
        limit = jnp.minimum(left, 1 / rate)
        dt = jnp.minimum(wait, limit)
        jump = jnp.where(wait < limit, jnp.copysign(size, signed_mass), 0.0)
        return key, y + KAPPA * (MU - y) * dt + SIGMA * jump, left - dt

    def observe(y, inputs):
        key, z = inputs
        key, y, _ = jax.lax.while_loop(lambda c: c[2].any(), step, (key, y, jnp.ones(particles)))
        log_weights = -0.5 * (jnp.log(2 * jnp.pi) + y + z * z * jnp.exp(-y))
        cumulative = jnp.cumsum(jnp.exp(log_weights - log_weights.max()))
        slots = jnp.ceil(cumulative * (particles / cumulative[-1]) - jax.random.uniform(key))
        ancestors = jnp.cumsum(jnp.zeros(particles, int).at[slots[:-1].astype(int)].add(1))
        return y[ancestors], log_weights.max() + jnp.log(cumulative[-1] / particles)

    inputs = (jax.random.split(key, len(RETURNS)), jnp.asarray(RETURNS))
    return jax.lax.scan(observe, jnp.full(particles, INITIAL), inputs)[1].sum()


serve(timed(lambda particles, level: run(jax.random.key(next(seeds)), particles, level).item()))
