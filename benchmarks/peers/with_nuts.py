"""NumPyro's NUTS for an Ornstein-Uhlenbeck log-variance, by its exact AR(1) transition.

It works in JAX's default single precision, which is the faster.
"""

import time
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import init_to_median
from numpyro.infer.hmc import hmc
from numpyro.infer.util import initialize_model
from protocol import serve

NAMES = ("kappa", "mu", "sigma")
BATCH = 50  # iterations in one compiled call


def model(returns, initial, prior, form):
    kappa, mu, sigma = (numpyro.sample(name, dist.Uniform(*prior[name])) for name in NAMES)
    phi, drift = jnp.exp(-kappa), -jnp.expm1(-kappa) * mu
    scale = sigma * jnp.sqrt(-jnp.expm1(-2 * kappa) / (2 * kappa))
    rows = len(returns)
    if form == "centred":
        x = numpyro.sample("latent", dist.Normal().expand([rows]).mask(False))
        before = jnp.concatenate([jnp.array([initial]), x[:-1]])
        numpyro.factor("moves", dist.Normal(phi * before + drift, scale).log_prob(x).sum())
    else:
        # The data fix the level of x, so mu may mix better if the innovations carry it.
        carried = drift / scale if form == "mu centred" else 0.0
        latent = numpyro.sample("latent", dist.Normal(carried).expand([rows]))
        inputs = drift + scale * (latent - carried) + phi * initial * (np.arange(rows) == 0)
        # An associative scan, products of blocks and an FFT were no faster on one core.
        x = jax.lax.scan(lambda x, u: (phi * x + u,) * 2, 0.0, inputs)[1]
    numpyro.factor("returns", -0.5 * (x + np.square(returns) * jnp.exp(-x)).sum())


@cache
def sampler(returns, initial, prior, form, warm_up):
    """Compiled functions that start a chain from a key, and take it a batch further."""
    given = partial(model, np.array(returns, np.float32), initial, dict(prior), form)
    start, potential, constrain, _ = initialize_model(
        jax.random.key(0), given, init_strategy=init_to_median
    )
    begin, step = hmc(potential, algo="NUTS")

    def first(key):
        return begin(start.z, warm_up, trajectory_length=None, rng_key=key)

    def iteration(state, _):
        state = step(state)
        values = constrain(state.z)
        return state, (jnp.array([values[n] for n in NAMES]), state.num_steps, state.diverging)

    state = first(jax.random.key(0))
    batch = jax.jit(lambda state: jax.lax.scan(iteration, state, length=BATCH))
    return first, batch.lower(state).compile()


def run(returns, initial, prior, form, warm_up, seed, wanted, seconds):
    """Draws until each parameter's effective number is `wanted`, or `seconds` have been spent."""
    began, prior = time.process_time(), tuple((name, tuple(prior[name])) for name in NAMES)
    first, batch = sampler(tuple(returns), initial, prior, form, warm_up)
    state = jax.block_until_ready(first(jax.random.key(seed)))
    compiled = time.process_time()
    for _ in range(-(-warm_up // BATCH)):
        state, _ = jax.block_until_ready(batch(state))
    warm, batches, ess = time.process_time(), [], np.zeros(1)
    while not batches or (ess.min() < wanted and time.process_time() - compiled < seconds):
        state, kept = jax.block_until_ready(batch(state))
        batches.append(kept)
        draws, steps, diverging = map(np.concatenate, zip(*batches, strict=True))
        ess = np.fmax(effective_sample_size(draws[None].astype(float)), 1)  # NaN if it is stuck
    return {
        "compilation": compiled - began,
        "tuning": warm - compiled,
        "sampling": time.process_time() - warm,
        "iterations": len(draws),
        "mean": draws.mean(0).tolist(),
        "sd": draws.std(0).tolist(),
        "ess": ess.tolist(),
        "remark": f"{steps.mean():.0f} gradients an iteration, {diverging.sum()} divergent",
    }


serve(run)
