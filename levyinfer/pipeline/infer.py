"""A whole run: check, open the store, pilot, chains and corrections, reduction."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Literal

from distributed import Client

from levyinfer._version import __version__
from levyinfer.base.review import Review
from levyinfer.base.series import Series
from levyinfer.cluster import Cluster, choose_cluster
from levyinfer.errors import InputError, RunError
from levyinfer.inference.checks.pulses import with_found_breaks
from levyinfer.inference.sampling.settings import Coupling, FilterKind, Plan, Resampling, Settings
from levyinfer.inference.tuning.outputs import wanted
from levyinfer.inference.tuning.pilot import run_pilot
from levyinfer.inference.tuning.setback import Setback
from levyinfer.model.model import Model
from levyinfer.model.prior import Prior
from levyinfer.model.problem import Problem
from levyinfer.numerics.kernels.ahead import compiling_ahead
from levyinfer.pipeline.arguments.keywords import suggesting_keywords
from levyinfer.pipeline.arguments.options import Request, RunOptions, Subject, Where, read_arguments
from levyinfer.pipeline.arguments.preflight import preflight
from levyinfer.pipeline.runs.fits import outlive_store
from levyinfer.pipeline.runs.point_hypothesis import run_point
from levyinfer.pipeline.runs.residuals import Residuals, lacks_rows
from levyinfer.pipeline.runs.results import (
    assemble_result,
    finished_prefix,
    intact_result,
    prior_outline,
    with_remarks,
)
from levyinfer.pipeline.runs.resume import continued, new_manifest
from levyinfer.pipeline.runs.reviews import review_at_once, review_fit
from levyinfer.pipeline.runs.tenancy import Tenancy, place_for
from levyinfer.pipeline.scheduling.dispatcher import Dispatcher
from levyinfer.pipeline.scheduling.pilot_rounds import RoundsOnWorkers
from levyinfer.pipeline.scheduling.stopping import goal_for
from levyinfer.pipeline.scheduling.tasks import Task, Tasks, connected
from levyinfer.report.progress import Progress
from levyinfer.report.result import Result
from levyinfer.report.text import describe_plan
from levyinfer.storage.clouds import gather_clouds
from levyinfer.storage.manifest import Goal, Manifest
from levyinfer.storage.pilot_rounds import ROUNDS
from levyinfer.storage.plan_tables import keep_tables, with_tables, with_tables_of
from levyinfer.storage.run_store import Journals, RunStore
from levyinfer.workers import run_tasks
from levyinfer.workers.pickled_problem import PickledProblem


@suggesting_keywords
def infer(
    model: Model | str | Path,
    data: Any = None,
    *,
    times: Any = None,
    start_time: Any = None,
    covariates: Any = None,
    units: Any = None,
    missing: Any = None,
    confirmed: Any = None,
    store: str | Path | None = None,
    progress: bool = True,
    # How long
    precision: float | None = None,
    max_iterations: int | None = None,
    iterations: int | None = None,
    chains: int | None = None,
    # Where
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    cluster: str | Path | None = None,
    security: bool | None = None,
    batch: int | None = None,
    verbose: bool | None = None,
    # Results
    seed: int | None = None,
    smooth: bool | None = None,
    forecast: int | Sequence[Any] | None = None,
    jump_size: float | list[float] | None = None,
    quantiles: Sequence[float] | None = None,
    # Method
    method: Literal["unbiased", "pmmh"] | None = None,
    preset: Literal["paper"] | None = None,
    filter: FilterKind | None = None,
    particles: int | None = None,
    base_level: int | None = None,
    max_level: int | None = None,
    level_particles: int | Sequence[int] | None = None,
    level_probabilities: Sequence[float] | None = None,
    level_decay: float | None = None,
    rho: float | None = None,
    coupling: Coupling | None = None,
    resampling: Resampling | None = None,
    correct_every: Literal["state", "iteration"] | None = None,
    start: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
    proposal_scale: Mapping[str, float] | None = None,
    independent_share: float | None = None,
    epsilon: float | None = None,
    cushion: float | None = None,
    # So that a job's whole [run] table can be passed
    out: str | Path | None = None,
    json: bool | None = None,
) -> Result:
    """Estimate the posterior of a model's parameters and states, corrected for the time step.

    The keywords from `precision` on are the keys of a job file's [run] section, and override it.
    One that is left as None comes from the job, from the store that is resumed, or else from its
    default or the pilot.

    Args:
        model: A `Model`, or the path of a job file.
        data: A NumPy array, a pandas object or an xarray DataArray, with NaN where it is missing.
            For a job file: nothing, or what replaces its data.
        times: The time of each row, if the data's index does not give it.
        start_time: The time of the initial state; by default one median gap before the first row.
        covariates: Columns by name, which the model's functions receive as `x`.
        units: For several independent series with the same parameters: a label for each row, or
            the name of a column. Each has its own times, and draws its own initial state.
        missing: Numbers that stand for a missing value, such as `[-999]`. An empty list says that
            those which look like such codes are data.
        confirmed: Rows, counted from 1, that are right although they look like a split, a change
            of unit or a halt.
        store: A path or URL. A store of the same job is resumed or extended, and any other is
            refused. Without one, the run uses a temporary folder.
        progress: Whether to show notes and progress on standard error.
        precision: Run until each standard error is at most this share of the posterior standard
            deviation; 0.05 by default.
        max_iterations: The ceiling of such a run.
        iterations: In place of those two, the kept iterations of each chain.
        chains: Independent chains, which are pooled.
        client: Your own Dask client, which is left open.
        workers: In place of a client, the number of worker processes on this machine.
        scheduler: Or a Dask scheduler's address or file.
        cluster: Or a TOML file that describes a job queue.
        security: False opens a cluster that the run starts to all who can reach it. By default it
            admits only holders of its temporary TLS keys.
        batch: Corrections in one Dask task.
        verbose: Whether to print every setting that the pilot chooses, as the run begins.
        seed: Fixes every random number; 0 by default.
        smooth: Whether to estimate the state at every observation time.
        forecast: Median gaps to look ahead, or a list of the times or dates to forecast.
        jump_size: The size above which the driver's jumps are counted, or one a coordinate.
        quantiles: Probabilities of further predictive quantiles, each with its shortfall. A
            finished run gives others without more iterations.
        method: "unbiased" by default, or "pmmh" for the chain alone at one level.
        preset: "paper" fills what you leave open with the settings of Ruzayqat and Jasra.
        filter: "auto", the default, uses whichever devices lower the variance; "bootstrap" none.
        particles: Of the chain's filter, on average over the rows.
        base_level: The chain's level. Level l steps by at most 2^-l median gaps.
        max_level: The deepest level of a correction.
        level_particles: Of a correction: one number, or one for each level above `base_level`.
        level_probabilities: The corrections' weights, for each level above `base_level`.
        level_decay: In place of those, weights 2^(-level_decay l).
        rho: In place of either, 2^l particles and weights 2^(-rho β l), where the levels'
            variances fall as 2^(-β l).
        coupling: How a pair of filters is resampled.
        resampling: The resampling scheme; "systematic" by default.
        correct_every: A correction for each accepted "state", the default, or each "iteration".
        start: Starting values by name, or a list of such for the chains.
        proposal_scale: A random walk's standard deviation for each parameter, after bounds are
            removed by a log or logit.
        independent_share: The share of proposals that are independent draws, not steps.
        epsilon: Added to each likelihood estimate, as a fraction of the evidence.
        cushion: The mass of a wide distribution added to the chain's target, as a fraction of the
            evidence. It keeps the weights small.
        out: The job file's name for `store`.
        json: Has no effect outside the command line.
    """
    out = store if out is None else out
    subject, series, chosen = read_arguments(locals(), RunOptions)
    return run_subject(subject, series, chosen, client, progress)


def run_subject(
    subject: Subject,
    series: Series,
    chosen: RunOptions,
    client: Client | None = None,
    progress: bool = True,
    cluster: Cluster | None = None,
) -> Result:
    """A `cluster` takes the place of the one that the options choose."""
    cluster = cluster or choose_cluster(**chosen.part(Where), client=client)
    with place_for(chosen.out) as place, Progress(progress) as display, ExitStack() as stack:
        store = RunStore(place)
        tenancy = Tenancy(store, new_manifest(subject, series, chosen), continued)
        if tenancy.manifest.is_carried:
            raise InputError(
                f"{store.name} holds an update, which has no chain to resume or extend. Read it "
                "with `levyinfer summary`, or name a new store for a run."
            )
        series = series.looking_ahead(tenancy.manifest.settings.get("forecast"))
        if Prior(subject.model.prior).names:
            for note in series.notes:
                display.note(note)
            review = review_at_once(subject.model, series, display)
            settings = Settings.model_validate(tenancy.manifest.settings)
            problem = Problem(subject.model, series, euler=settings.preset == "paper")
            tuned, smooth = settings.filter != "bootstrap", wanted(problem, settings)[0]
            stack.enter_context(compiling_ahead(tuned=tuned, smooth=smooth, per_row=True))
            display.status("Compiling the model")
            problem = with_found_breaks(problem, say=display.note, forecast=settings.forecast)
            preflight(problem, settings)
            with tenancy.claimed(problem):
                runner = _Runner(problem, store, tenancy, cluster, chosen, display)
                result = runner.run(review)
        else:
            where = {**chosen.part(Where), "client": client, "progress": progress}
            result = run_point(subject.model, series, store, tenancy, **where)
        return result if chosen.out else outlive_store(result, store)


class _Runner:
    def __init__(
        self,
        problem: Problem,
        store: RunStore,
        tenancy: Tenancy[Manifest],
        cluster: Cluster,
        chosen: RunOptions,
        display: Progress,
    ) -> None:
        self._problem, self._pickled = problem, PickledProblem.of(problem)
        self._store, self._tenancy = store, tenancy
        self._cluster, self._chosen, self._display = cluster, chosen, display

    def run(self, review: Review) -> Result:
        store, note = self._store, self._display.note
        stored, manifest = self._tenancy.stored, self._tenancy.manifest
        store.keep_inputs(manifest, self._problem.series, prior_outline(self._problem.prior))
        if not (stored and stored.plan):
            return self._compute(None, None, review)
        plan = with_tables(store, stored.plan) or stored.plan
        goal, done = stored.goal, finished_prefix(store, stored)
        if manifest.request != stored.request:
            goal = goal_for(Request(**manifest.request), plan, stored.finished_at or done)
        asks_no_more = (goal, manifest.quantiles) == (stored.goal, stored.quantiles)
        is_done = asks_no_more and done == stored.finished_at and plan.tables.at_hand
        is_whole = not lacks_rows(store, stored) and Journals(store, stored).are_laid_out()
        if is_done and is_whole and (result := intact_result(store, stored)):
            note(f"{store.name} already holds this run, with {done:,} iterations.")
            return result
        note(f"Resuming {store.name}, which holds {done:,} finished iterations.")
        if (began := stored.versions.get("levyinfer")) != __version__:
            note(f"levyinfer {began} began this run, so its digits may differ from a new run's.")
        return self._compute(plan, goal, review)

    def _pilot(self, tasks: Tasks, setback: Setback | None = None) -> Plan:
        settings = Settings.model_validate(self._tenancy.manifest.settings)
        rounds = RoundsOnWorkers(self._problem, self._pickled, self._store, tasks, self._display)
        try:
            with self._display.stage("Pilot"):
                plan = run_pilot(self._problem, settings, rounds, setback)
        except (InputError, RunError):
            if not rounds.cut_short:  # the model is at fault, so its rounds are of no further use
                self._store.remove(ROUNDS)
            raise
        return plan

    def _sample(self, run: run_tasks.Run, goal: Goal, tasks: Tasks) -> int | Setback:
        """Run the chains and their corrections, and the filters for the residuals beside them."""
        self._store.remove_results()
        run.journals().lay_out(goal.chains, goal.ceiling)
        self._store.remove(ROUNDS)
        residuals = Residuals(self._problem, run, tasks)
        residuals.start()
        ending = Dispatcher(run, goal, self._chosen.batch, tasks, self._display).follow()
        if not isinstance(ending, Setback):
            residuals.finish()
        return ending

    def _compute(self, plan: Plan | None, goal: Goal | None, review: Review) -> Result:
        store, tenancy, display = self._store, self._tenancy, self._display
        display.status("Starting the workers")
        probe = partial(run_tasks.sees_store, store, tenancy.manifest.data_digest)
        with connected(self._cluster, display, probe, store.verify_claim) as tasks:
            if plan is None or (plan.mends and not plan.tables.at_hand):
                plan, goal = self._pilot(tasks), None  # the same setbacks will follow
            elif not plan.tables.at_hand:
                plan = with_tables_of(store, plan, self._pilot(tasks))
            while True:
                keep_tables(store, plan.tables)
                goal = goal or goal_for(Request(**tenancy.manifest.request), plan, 0)
                manifest = tenancy.save(plan=plan, goal=goal, review=review)
                display.note(describe_plan(manifest.model_dump(), self._chosen.verbose))
                run = run_tasks.Run(store, manifest, self._pickled)
                iterations = self._sample(run, goal, tasks)
                if not isinstance(iterations, Setback):
                    break
                store.remove("rows")  # they would be the old plan's, if they were done in time
                plan, goal = self._pilot(tasks, iterations), None
                display.note(plan.mends[-1])
            tasks.cancel_all()
            with display.stage("Reduction"):
                task = Task("The reduction", run_tasks.reduction, (run, iterations))
                [(_, groups)] = tasks.map([task])
        run.journals().trim(goal.chains, iterations)
        gather_clouds(store, [groups[name]["theta"].values for name in ("chain", "sample")])
        review += review_fit(self._problem, groups, manifest.seed)
        reviewed = manifest.model_copy(update={"review": review})
        groups["summary"] = with_remarks(reviewed, groups["summary"])
        manifest = tenancy.finish(groups, finished_at=iterations, review=review)
        return assemble_result(store, manifest, groups)
