"""Beside what a user would pick instead, on sp500-long's returns with a Brownian log-variance.

`filters` compares the log-likelihood's variance times CPU seconds with SQMC in `particles`.
`posteriors` compares effective draws a CPU second with NumPyro's NUTS. All runs on one core. Each
measurement is added to RECORD, so a second call makes only those that are missing.
"""

import argparse
import json
import math
import os
import time
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.peers import peer
from benchmarks.support import brownian_volatility as case
from benchmarks.support import serial
from levyinfer.base.limits import DEFAULT_PRECISION
from levyinfer.inference.filtering.particle_filter import Filter
from levyinfer.inference.filtering.streams import Stream
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.fixed_filter import tune_filter
from levyinfer.inference.tuning.pilot import run_pilot
from levyinfer.report.text import table

AT = {"kappa": 0.017, "mu": -0.2, "sigma": 0.18}  # near the posterior's mode
LEVEL = 0  # The equation is linear, so one step across a gap is exact.
OUR_SIZES = (64, 128, 512, 4096)
NUTS_FORMS = ("non-centred", "mu centred", "centred")


class Record:
    """A line of JSON for each measurement, under all that defines it."""

    def __init__(self, path, rows):
        self._path, self._rows = path, rows
        lines = path.read_text().splitlines() if path.exists() else []
        self._known = dict(map(json.loads, lines))

    def get(self, name, measure):
        key = f"{self._rows} rows, {name}"
        if key not in self._known:
            self._known[key] = measure()
            with self._path.open("a") as file:
                print(json.dumps([key, self._known[key]]), file=file)
        return self._known[key]


def timed(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


@cache
def compile_ours():
    """The seconds of a tiny run, which compiles the kernels or loads them from the cache."""
    return timed(serial.run, case.problem(20), iterations=16)[1]


class Noise(NamedTuple):
    name: str
    repeats: int
    error: float  # of the mean, in its standard errors
    variance: float
    seconds: float

    @classmethod
    def of(cls, name, runs, exact):
        values, seconds = ([run[key] for run in runs] for key in ("value", "seconds"))
        variance = np.var(values, ddof=1)
        # An unbiased estimate's logarithm is low by half its variance.
        error = (np.mean(values) + variance / 2 - exact) / math.sqrt(variance / len(runs))
        return cls(name, len(runs), error, variance, np.mean(seconds))

    @property
    def cost(self):
        return self.variance * self.seconds


def our_filters(problem, repeats):
    compile_ours()
    theta = problem.prior.vector(AT, "at")
    tuned, tuning = timed(tune_filter, problem, theta, Settings(), LEVEL)
    runs = {}
    for size in OUR_SIZES:
        source = Filter(problem, tuned.design.with_particles(size))
        run = partial(timed, source.run, theta, LEVEL, Stream((size,)))
        run(repeats)  # touches its memory
        runs[size] = [{"value": v, "seconds": s} for (v,), s in map(run, range(repeats))]
    return {"tuning": tuning, "devices": tuned.design.devices, "runs": list(runs.items())}


def filters(problem, record, given):
    returns = problem.series.values[:, 0].tolist()
    found = record.get(
        f"levyinfer filters, {given.our_repeats} repeats",
        partial(our_filters, problem, given.our_repeats),
    )
    exact = case.log_likelihood(returns, **case.transition(**AT))
    ours = [Noise.of(f"levyinfer, {size}", runs, exact) for size, runs in found["runs"]]
    runs = {setting: [] for setting in product(given.sqmc_forms, given.sqmc_sizes)}
    with peer("sqmc") as sqmc:
        run = partial(sqmc, returns=returns, initial=case.INITIAL, **case.transition(**AT))
        for repeat, (form, size) in product(range(given.repeats), runs):
            measure = partial(run, form=form, count=size)
            runs[form, size].append(record.get(f"SQMC, {form}, {size}, {repeat}", measure))
    theirs = [Noise.of(f"SQMC, {form}, {n}", each, exact) for (form, n), each in runs.items()]

    print(f"Ours has {', '.join(found['devices'])}")
    print(f"Tuning took {found['tuning']:.1f} s, which is not counted")
    print(f"The exact log-likelihood is {exact:.3f}")
    print_noises(ours, theirs)


def print_noises(ours, theirs):
    rows = [["Filter, particles", "repeats", "variance", "seconds", "product", "error, in se"]]
    for one in (*ours, *theirs):
        figures = (f"{x:.3g}" for x in (one.variance, one.seconds, one.cost))
        rows.append([one.name, str(one.repeats), *figures, f"{one.error:+.1f}"])
    print(table(rows))
    we, they = (min(side, key=lambda one: one.cost) for side in (ours, theirs))
    ratio = they.cost / we.cost
    high, low = ratio / np.array(stats.f.interval(0.95, they.repeats - 1, we.repeats - 1))
    print(f"{they.name} over {we.name}: {ratio:.3g} (95%: {low:.3g} to {high:.3g}; aim: 100)\n")


def our_posterior(problem, seed):
    compilation = compile_ours()
    plan, tuning = timed(run_pilot, problem, Settings(seed=seed))
    (_, summary), sampling = timed(serial.run, problem, plan=plan, seed=seed)
    return {
        "compilation": compilation,
        "tuning": tuning,
        "sampling": sampling,
        "iterations": summary.attrs["iterations"],
        **{key: summary[key].values.tolist() for key in ("mean", "sd", "ess")},
        "remark": f"{plan.particles} particles, base level {plan.levels.base}, "
        f"{len(summary.attrs['warnings'])} warning(s)",
    }


def draws_a_second(runs, phases=("tuning", "sampling")):
    """Of the worst parameter, over all the runs."""
    ess = np.sum([run["ess"] for run in runs], 0).min()
    return ess / sum(run[phase] for run in runs for phase in phases)


def posteriors(problem, record, given):
    """Each form of NUTS gets the first seed, and the best of them gets the others."""
    seeds = range(given.seeds)
    ours = [record.get(f"levyinfer, {s}", partial(our_posterior, problem, s)) for s in seeds]
    with peer("nuts") as nuts:

        def run(form, seed, seconds):
            measure = partial(
                nuts,
                returns=problem.series.values[:, 0].tolist(),
                initial=case.INITIAL,
                prior=case.PRIOR,
                form=form,
                seed=seed,
                warm_up=given.warm_up,
                wanted=DEFAULT_PRECISION**-2,
                seconds=seconds,
            )
            return record.get(f"NUTS, {form}, warm-up {given.warm_up}, {seed}", measure)

        theirs, limit = {}, given.seconds
        for form in given.nuts_forms:
            theirs[form] = [first := run(form, 0, limit)]
            limit = min(limit, first["tuning"] + first["sampling"])  # any longer, and it has lost
        best = max(theirs, key=lambda form: draws_a_second(theirs[form]))
        theirs[best] += [run(best, seed, given.seconds) for seed in seeds[1:]]

    print_runs({"levyinfer": ours} | {f"NUTS, {form}": runs for form, runs in theirs.items()})
    whole, later = (
        draws_a_second(ours, phases) / draws_a_second(theirs[best], phases)
        for phases in (("tuning", "sampling"), ("sampling",))
    )
    print(f"Ours over NUTS, {best}: {whole:.2f} (aim: 5); without the tuning, {later:.2f}\n")
    print_agreement(ours, theirs[best])


def print_runs(samplers):
    phases = ("compilation", "tuning", "sampling")
    rows = [["Sampler", *(f"{p}, s" for p in phases), "iterations", "least ESS", "a second", ""]]
    for name, runs in samplers.items():
        for run in runs:
            seconds = (f"{run[phase]:.1f}" for phase in phases)
            draws = str(run["iterations"]), f"{min(run['ess']):.0f}", f"{draws_a_second([run]):.2f}"
            rows.append([name, *seconds, *draws, run["remark"]])
    print(table(rows))


def pooled(runs):
    """By parameter: the posterior's mean, its standard error, and the posterior's sd."""
    mean, sd, ess = (np.array([run[key] for run in runs]) for key in ("mean", "sd", "ess"))
    return zip(mean.mean(0), np.sqrt((sd**2 / ess).sum(0)) / len(runs), sd.mean(0), strict=True)


def print_agreement(ours, theirs):
    rows = [["Parameter", "our mean", "NUTS's", "apart, in se", "our sd", "NUTS's"]]
    for name, we, they in zip(case.PRIOR, pooled(ours), pooled(theirs), strict=True):
        means, errors, sds = zip(we, they, strict=True)
        apart = f"{(means[0] - means[1]) / math.hypot(*errors):+.1f}"
        rows.append([name, *(f"{x:.4g}" for x in means), apart, *(f"{x:.3g}" for x in sds)])
    print(table(rows), end="\n\n")


def main():
    parts = {part.__name__: part for part in (posteriors, filters)}
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("record", type=Path)
    add("--only", choices=parts)
    add("--rows", type=int, help="in place of 5,030")
    add("--repeats", type=int, default=10, help="of each SQMC filter")
    add("--our-repeats", type=int, default=30)
    add("--sqmc-sizes", type=int, nargs="+", default=[512, 4096])
    add("--sqmc-forms", nargs="+", choices=["bootstrap", "guided", "auxiliary"], default=["guided"])
    add("--seeds", type=int, default=2, help="runs of each sampler")
    add("--nuts-forms", nargs="+", choices=NUTS_FORMS, default=NUTS_FORMS)
    add("--warm-up", type=int, default=200, help="iterations of NUTS")
    add("--seconds", type=float, default=100, help="after which a run of NUTS ends")
    given = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # the peers inherit it
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    problem = case.problem(given.rows)
    for name in [given.only] if given.only else parts:
        parts[name](problem, Record(given.record, len(problem.rows)), given)


if __name__ == "__main__":
    main()
