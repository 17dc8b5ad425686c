"""A whole study: check, open the store, a pilot for each method, replicates, reduction."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Client

from levyinfer.cluster import Cluster, choose_cluster
from levyinfer.inference.checks.pulses import with_found_breaks
from levyinfer.inference.estimates.replicate import default_budgets
from levyinfer.model.model import Model
from levyinfer.model.problem import Problem
from levyinfer.pipeline.arguments.keywords import suggesting_keywords
from levyinfer.pipeline.arguments.options import Where, read_arguments
from levyinfer.pipeline.arguments.preflight import preflight
from levyinfer.pipeline.arguments.study_options import StudyOptions, continued, new_manifest
from levyinfer.pipeline.runs.reviews import review_at_once
from levyinfer.pipeline.runs.tenancy import Tenancy, place_for
from levyinfer.pipeline.scheduling.tasks import Task, Tasks, connected
from levyinfer.report.progress import Progress
from levyinfer.report.study_result import Study, describe_study
from levyinfer.storage.plan_tables import keep_tables, with_tables, with_tables_of
from levyinfer.storage.study_store import ReplicateRecords, StudyManifest, StudyStore
from levyinfer.workers import study_tasks
from levyinfer.workers.pickled_problem import PickledProblem
from levyinfer.workers.run_tasks import sees_store


@suggesting_keywords
def study(
    model: Model | str | Path,
    data: Any = None,
    *,
    replicates: int | None = None,
    reference: Mapping[str, float] | None = None,
    methods: Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
    budgets: Sequence[float] | None = None,
    times: Any = None,
    start_time: Any = None,
    covariates: Any = None,
    units: Any = None,
    missing: Any = None,
    confirmed: Any = None,
    store: str | Path | None = None,
    progress: bool = True,
    seed: int | None = None,
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    cluster: str | Path | None = None,
    security: bool | None = None,
) -> Study:
    """Measure the posterior means' mean squared error against cost, for several methods.

    Args:
        replicates: Independent runs of each method; 52 by default. A store is extended to more.
        reference: The true posterior means by name. Long runs estimate those that are not given.
        methods: Names out of "unbiased", "paper" and "pmmh-LEVEL", or settings of `infer` under
            names of your own. Costs are compared with the first. By default they are "unbiased",
            "pmmh-1" and "pmmh-8".
        budgets: The rising costs at which a replicate is read, in nominal CPU seconds.
        model, data, times, start_time, covariates, units, missing, confirmed: As in `infer`.
        store, progress, seed: Likewise.
        client, workers, scheduler, cluster, security: Where it runs, as in `infer`.
    """
    subject, series, chosen = read_arguments(locals(), StudyOptions)
    where = choose_cluster(**chosen.part(Where), client=client)
    with place_for(store) as place, Progress(progress) as display:
        opened, asked = StudyStore(place), new_manifest(subject, series, chosen)
        tenancy = Tenancy(opened, asked, partial(continued, given=chosen.model_fields_set))
        for note in series.notes:
            display.note(note)
        review_at_once(subject.model, series, display)
        problem = with_found_breaks(Problem(subject.model, series), say=display.note)
        display.status("Compiling the model")
        for method in tenancy.manifest.slots:
            preflight(problem, tenancy.manifest.settings_of(method))
        with tenancy.claimed(problem):
            return _StudyRunner(PickledProblem.of(problem), opened, tenancy, display).run(where)


class _StudyRunner:
    def __init__(
        self,
        pickled: PickledProblem,
        store: StudyStore,
        tenancy: Tenancy[StudyManifest],
        display: Progress,
    ) -> None:
        self._pickled, self._store, self._tenancy, self._display = pickled, store, tenancy, display

    def _work(self) -> study_tasks.StudyWork:
        """What the tasks need, as it stands now. Tasks that share one send it only once."""
        return study_tasks.StudyWork(self._store, self._tenancy.manifest, self._pickled)

    def run(self, cluster: Cluster) -> Study:
        store, tenancy, manifest = self._store, self._tenancy, self._tenancy.manifest
        if tenancy.stored == manifest and manifest.groups:
            summary = store.dataset(manifest, "summary")
            if summary and study_tasks.reduce_store(store, manifest).attrs["complete"]:
                self._display.note(f"{store.name} already holds this study.")
                return Study({"summary": summary}, manifest.model_dump())
        tenancy.save()
        store.remove("summary")
        self._display.status("Starting the workers")
        probe = partial(sees_store, store, manifest.data_digest)
        with connected(cluster, self._display, probe, store.verify_claim) as tasks:
            self._pilots(tasks)
            self._replicates(tasks)
        with self._display.stage("Reduction"):
            groups = {"summary": study_tasks.reduction(self._work())}
        return Study(groups, tenancy.finish(groups).model_dump())

    def _pilots(self, tasks: Tasks) -> None:
        manifest, pilots = self._tenancy.manifest, {}
        for method, pilot in manifest.pilots.items():
            if plan := with_tables(self._store, pilot.plan):
                pilots[method] = pilot.model_copy(update={"plan": plan})

        lacking = [m for m in manifest.wanted(manifest.replicates) if m not in pilots]
        work = self._work()
        todo = [Task(f"The pilot of {m}", study_tasks.pilot, (work, m)) for m in lacking]
        with self._display.stage("Pilots"):
            for k, fresh in tasks.map(todo):
                pilot = manifest.pilots.get(lacking[k], fresh)
                plan = with_tables_of(self._store, pilot.plan, fresh.plan)
                keep_tables(self._store, plan.tables)
                pilots[lacking[k]] = pilot.model_copy(update={"plan": plan})
        budgets = manifest.budgets or default_budgets(pilots[m].plan for m in manifest.methods)
        self._tenancy.save(pilots=pilots, budgets=budgets)

    def _replicates(self, tasks: Tasks) -> None:
        manifest = self._tenancy.manifest
        records = ReplicateRecords(self._store, manifest)
        records.lay_out()
        wanted = manifest.wanted(manifest.replicates)
        # The methods advance in step, so an unfinished study has something to show, and a change
        # in the machine's speed falls on all alike.
        runs = sorted(
            (number / total, method, number)
            for method, total in wanted.items()
            for number in range(total)
        )
        missing = [run for run in runs if records.read(*run[1:]) is None]
        self._display.note(describe_study(manifest.model_dump(), len(runs), len(missing)))
        work = self._work()
        todo = [
            Task(
                f"Replicate {number} of {method}",
                study_tasks.replicate,
                (work, method, number),
                priority=-place,
                remedy="Or start a study with lower --budgets.",
            )
            for place, method, number in missing
        ]
        done = len(runs) - len(missing)
        self._display.advance("Runs", done, len(runs))
        for _ in tasks.map(todo):
            done += 1
            self._display.advance("Runs", done, len(runs))
