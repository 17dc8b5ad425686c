"""A SIMULATION of a large cluster, and a model of how far a run scales.

The scheduler, the worker processes, the tasks and the store are real. The kernels are replaced by
sleeps as long as the real ones take on this machine, at the levels that a real run would draw.
"""

import argparse
import math
import os
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from distributed import Client, WorkerPlugin

import levyinfer as li
from benchmarks.support.cases import job, problem
from benchmarks.support.rig import rigged
from levyinfer.sampling.chain import Chain
from levyinfer.sampling.corrections import Corrected, correct, levels_of
from levyinfer.sampling.segments import HOLD, ITERATION, LEVEL, Segment, spans
from levyinfer.sampling.settings import Plan, Settings
from levyinfer.tuning.pilot import run_pilot
from levyinfer.workers import run_tasks

CASE = "sp500-volatility"
_SPARE_CHAINS = 1.5
_TIMED_OPERATIONS = 1e8  # at each level


@dataclass
class Costs:
    """Real results to replay, and the seconds that they took."""

    plan: Plan
    segment: Segment
    corrected: Corrected
    iteration: float
    levels: np.ndarray

    @property
    def acceptance(self):
        return len(self.segment.rows) / self.segment.rows[:, HOLD].sum()

    @property
    def whole_iteration(self):
        return self.iteration + self.acceptance * self.levels @ self.plan.levels.probabilities


def measure(settings):
    plan = run_pilot(problem(CASE), settings)
    chain, segment = Chain(problem(CASE), settings, plan, 0), None
    for span in spans(512):
        began = time.process_time()
        segment = chain.advance(segment, span)
        iteration = (time.process_time() - began) / span.length
    corrected, levels = correct(problem(CASE), plan, 0, segment.rows), []
    for only, cost in zip(
        np.eye(len(plan.levels.above)).tolist(), plan.correction_costs, strict=True
    ):
        certain = plan.levels.model_copy(update={"probabilities": only})
        states, began = segment.rows[: math.ceil(_TIMED_OPERATIONS / cost)], time.process_time()
        correct(problem(CASE), plan.model_copy(update={"levels": certain}), 0, states)
        levels.append((time.process_time() - began) / len(states))
    return Costs(plan, segment, corrected, iteration, np.array(levels))


class Sleeps(WorkerPlugin):
    """Stands in for the kernels, and logs when each sleep began and how long it was to last."""

    def __init__(self, costs, folder):
        self.costs, self.folder = costs, folder

    def setup(self, worker):
        run_tasks.PickledProblem.open = lambda _: None
        run_tasks.run_pilot = lambda *_: self.costs.plan
        run_tasks.Chain = lambda *_: self
        run_tasks.correct = self.correct

    def sleep(self, seconds):
        with Path(self.folder, f"{os.getpid()}.log").open("a") as log:
            print(time.time(), seconds, file=log)
        time.sleep(seconds)

    def advance(self, before, span):
        real, rng = self.costs.segment, np.random.default_rng()
        self.sleep((span.end - span.first) * self.costs.iteration)
        moves = rng.random(span.end - span.first) < self.costs.acceptance
        accepted = span.first + np.union1d(0, np.flatnonzero(moves))
        rows = rng.choice(real.rows, len(accepted))
        rows[:, ITERATION], rows[:, HOLD] = accepted, np.diff(accepted, append=span.end)
        link = before.digest if before else 0
        return Segment(span.end, link, rows, real.sums, real.counts, real.sampler)

    def correct(self, _, plan, chain, states, pause):
        real, levels = self.costs.corrected, levels_of(plan, chain, states)
        self.sleep(self.costs.levels[levels - plan.levels.base - 1].sum())
        replayed = np.arange(len(states)) % len(real.rows)
        rows = real.rows[replayed]
        rows[:, LEVEL] = levels
        return Corrected(rows, real.statistics[replayed], 0)


def simulate(costs, workers, seconds):
    # With barely enough chains, workers would wait for each next segment.
    chains = math.ceil(_SPARE_CHAINS * workers * costs.iteration / costs.whole_iteration)
    iterations = round(workers * seconds / costs.whole_iteration / chains)
    with TemporaryDirectory() as folder, rigged() as rig:
        rig.plugins = (Sleeps(costs, folder),)
        rig.mend(workers)
        with Client(rig.address, set_as_default=False) as client:
            client.wait_for_workers(workers)
            li.infer(job(CASE), client=client, chains=chains, iterations=iterations, progress=False)
        logs = [np.loadtxt(log, ndmin=2) for log in Path(folder).glob("*.log")]
    began, length = np.concatenate(logs).T
    elapsed = (began + length).max() - began.min()
    print(f"SIMULATION: {workers} workers, {chains} chains of {iterations:,} iterations")
    print(f"  From the first sleep to the last: {elapsed:.1f} s, {len(began):,} sleeps")
    print(f"  Workers busy {length.sum() / workers / elapsed:.1%} of that time (aim: at least 85%)")


def model(costs, iterations):
    work, deepest = iterations * costs.whole_iteration, costs.levels[-1]
    fed = costs.whole_iteration / costs.iteration
    print(f"\nMODEL of {iterations:,} iterations in all, from C chains on W workers:")
    print("  time = max(all work / W, chain's work / C) + one correction at the deepest level")
    print(f"  The sequential chain: one keeps {fed:.1f} workers busy, so more need more chains.")
    print(f"  The deepest level: {costs.plan.levels.top}, whose {deepest:.3f} s cannot be divided.")
    print("  Left out: the pilot, each chain's warm-up, the reduction and the client's own work.")
    print("  workers   speed-up of 1 chain   chains to fill them   their speed-up")
    for workers in (1, 2, 8, 64, 256, 1000):
        chains = math.ceil(workers / fed)
        one, many = (work / (work / min(workers, c * fed) + deepest) for c in (1, chains))
        print(f"  {workers:7,} {one:21.1f} {chains:21,} {many:16.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=64)
    parser.add_argument("--seconds", type=float, default=90, help="of work for each worker")
    given = parser.parse_args()
    costs = measure(Settings())
    simulate(costs, given.workers, given.seconds)
    model(costs, 10**7)


if __name__ == "__main__":
    main()
