"""One real run's filters, with their results and times, and sleeps that stand for them."""

import gc
import pickle
import time
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partialmethod
from unittest import mock

import numpy as np
from distributed import WorkerPlugin

from benchmarks.support import cases, serial
from levyinfer.inference.filtering.particle_filter import Filter
from levyinfer.inference.outputs.shapes import size_of
from levyinfer.inference.sampling import candidates
from levyinfer.inference.sampling.assembly import Assembly
from levyinfer.inference.sampling.base_filter import BaseFilter
from levyinfer.inference.sampling.corrections import Corrector
from levyinfer.inference.sampling.segments import ITERATION, LEVEL
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.pilot import run_pilot
from levyinfer.inference.tuning.rounds import Filters
from levyinfer.pipeline.arguments.preflight import preflight
from levyinfer.pipeline.runs.residuals import Residuals
from levyinfer.workers import likelihood_tasks, run_tasks
from levyinfer.workers.pickled_problem import PickledProblem


@dataclass
class Recording:
    case: str
    seed: int = 0
    iterations: int = 0
    statistics: int = 0  # of a path
    means: list = field(default_factory=list)
    total: float = 0.0  # seconds, as are all other times
    pilot: float = 0.0
    building: float = 0.0  # of a filter, which each task does anew
    rounds: list = field(default_factory=list)  # the times of each round's indivisible pieces
    jobs: dict = field(default_factory=dict)  # a result, and its pieces' times
    filters: dict = field(default_factory=dict)  # of the chain: a result and its time
    reading: list = field(default_factory=list)  # the times of reading their paths
    steps: float = 0.0  # in the filters of random-walk steps, which cannot run ahead
    corrections: dict = field(default_factory=dict)  # by span: a segment, and its states' times
    residuals: dict = field(default_factory=dict)  # by batch: a result and its time
    floors: list = field(default_factory=list)  # of the look-ahead: one a task of residuals


class _Laps:
    """A `pause`, which is called before each piece of a job."""

    def __init__(self):
        self._began, self._marks = time.process_time(), []

    def __call__(self):
        self._marks.append(time.process_time())

    def times(self):
        return np.diff([self._began, *self._marks[1:], time.process_time()])


def timed(owner, name, seconds, key, clock=time.monotonic):
    """A patch that adds the time of each call to `seconds[key]`."""
    function = getattr(owner, name)

    def call(*arguments, **options):
        began = clock()
        try:
            return function(*arguments, **options)
        finally:
            seconds[key] += clock() - began

    return mock.patch.object(owner, name, call)


def _key(job):
    return type(job).__name__, getattr(job, "stream", None), getattr(job, "index", None)


def record(case, iterations=None, seed=0, began=lambda: None):
    """A default run in this process. `began` is called once the kernels are loaded."""
    problem, kept = cases.problem(case), Recording(case, seed)
    run, statistics = BaseFilter.run, BaseFilter.statistics
    at, correct = candidates.Target.at, Corrector.correct

    def execute(purpose, jobs, digest):
        for job in jobs:
            laps = _Laps()
            kept.jobs[_key(job)] = job.run(problem, laps), laps.times()
        kept.rounds.append(np.concatenate([kept.jobs[_key(job)][1] for job in jobs]))
        return [pickle.loads(pickle.dumps(kept.jobs[_key(job)][0])) for job in jobs]

    def timed_filter(self, theta, stream, index, paths=False):
        laps = _Laps()
        found = run(self, theta, stream, index, paths)
        kept.filters[stream.path, index] = found, laps.times().item()
        return found

    def timed_reading(self, *arguments):
        laps = _Laps()
        found = statistics(self, *arguments)
        kept.reading.append(laps.times().item())
        return found

    def timed_step(self, iteration, u):
        laps = _Laps()
        found = at(self, iteration, u)
        kept.steps += laps.times().item()
        return found

    def timed_corrections(self, span, first, states, readings, pause):
        laps = _Laps()
        whole = correct(self, span, first, states, readings, laps)
        times[span.number] = laps.times()
        return whole

    def kept_segments(*arguments):
        for span, states, corrections in segments(*arguments):
            kept.corrections[span.number] = corrections, times[span.number]
            yield span, states, corrections

    times, segments = {}, serial.segments
    load_code(problem)
    began()
    start = time.process_time()
    plan = run_pilot(problem, Settings(seed=seed), execute)
    kept.pilot, kept.statistics = time.process_time() - start, size_of(plan.shapes)
    with (
        mock.patch.object(BaseFilter, "run", timed_filter),
        mock.patch.object(BaseFilter, "statistics", timed_reading),
        mock.patch.object(candidates.Target, "at", timed_step),
        mock.patch.object(Corrector, "correct", timed_corrections),
        mock.patch.object(serial, "segments", kept_segments),
    ):
        _, summary = serial.run(problem, plan=plan, iterations=iterations, seed=seed)
    _record_residuals(problem, plan, kept)
    kept.total = time.process_time() - start
    kept.iterations, kept.means = summary.attrs["iterations"], summary["mean"].values.tolist()
    laps = _Laps()
    Filter(problem, plan.design)
    kept.building = laps.times().item()
    return kept


def _record_residuals(problem, plan, kept):
    def submit(task):
        _, fixed, batches = task.arguments
        laps, done = _Laps(), Future()
        fixed = fixed.per_row(problem)
        kept.floors.append(laps.times().item())
        laps = _Laps()
        done.set_result(fixed.run(problem, batches, laps))
        timed_results = zip(done.result(), laps.times(), strict=True)
        kept.residuals.update(zip(batches, timed_results, strict=True))
        task.then(done)

    run = mock.Mock(plan=plan, **{"store.group.return_value": None})
    Residuals(problem, run, mock.Mock(submit=submit, threads=1)).start()


def load_code(problem):
    """So that no recorded time holds the compiler's, or an import's."""
    serial.run(cases.problem("geometric"), iterations=1, particles=16, base_level=1, max_level=2)
    preflight(problem, Settings())


def _slowly_built(source, seconds, problem, *_):
    source.problem = problem
    time.sleep(seconds)


class Sleeps(WorkerPlugin):
    """Makes a worker sleep for as long as each filter took, and give what that filter gave.

    A cluster runs past the iteration at which the recorded run stopped. That work is made up from
    the rest, and enters no result.
    """

    def __init__(self, file):
        self.file = file

    def setup(self, worker):
        self.kept = pickle.loads(self.file.read_bytes())
        self.spare_filters = list(self.kept.filters.values())
        run_tasks.pilot_job = self.pilot_job
        BaseFilter.__init__ = partialmethod(_slowly_built, self.kept.building)
        BaseFilter.run, BaseFilter.statistics = self.filter_at, self.statistics
        run_tasks.corrections = self.corrections
        likelihood_tasks.rows = self.rows
        PickledProblem.open = lambda _: cases.problem(self.kept.case)
        cases.problem(self.kept.case)
        gc.collect()  # a forked worker copies its memory as it first writes to it, so do that now

    def pilot_job(self, pickled, job):
        result, times = self.kept.jobs[_key(job)]
        if isinstance(job, Filters):
            part = slice(job.first, job.first + len(job.thetas))
            result, times = [array[part] for array in result], times[part]
        time.sleep(self.kept.building + times.sum())
        return result

    def filter_at(self, theta, stream, index, paths=False):
        spare = self.spare_filters[index % len(self.spare_filters)]
        found, seconds = self.kept.filters.get((stream.path, index), spare)
        time.sleep(seconds)
        return found

    def statistics(self, theta, stream, index):
        time.sleep(np.mean(self.kept.reading))
        return np.ones(self.kept.statistics)  # of the true size, if not the true values

    def rows(self, pickled, fixed, batches):
        found, times = zip(*map(self.kept.residuals.get, batches), strict=True)
        time.sleep(np.mean(self.kept.floors) + sum(times))
        return list(found)

    def corrections(self, run, number, span, first, states, readings):
        recorded = self.kept.corrections
        segment, times = recorded.get(span.number, recorded[len(recorded) - 1])
        places = np.arange(first, first + len(states)) % len(times)
        rows, assembly = segment.rows[places], Assembly()
        due = time.monotonic() + len(set(rows[:, LEVEL])) * self.kept.building + times[places].sum()
        adds = (readings > 0) | (rows[:, LEVEL] > run.plan.levels.base)
        for k, iteration in enumerate(states[:, ITERATION]):
            block = span.block_of(iteration)  # sums of the true size, if not the true values
            assembly.sums.add(block, first + k, segment.sums[block] if adds[k] else 0.0)
        assembly.add_rows(first, rows, 0)
        time.sleep(max(due - time.monotonic(), 0))  # the recorded times hold those additions
        return assembly
