"""The tasks of a run: a job of the pilot, filters, a chain, corrections, the reduction."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from levyinfer.base.aliases import Array
from levyinfer.errors import InputError, RunError
from levyinfer.inference.rolling.keeping import Keeper, worth_keeping
from levyinfer.inference.sampling.assembly import Assembly
from levyinfer.inference.sampling.base_filter import BaseFilter
from levyinfer.inference.sampling.candidates import Ahead, Candidates
from levyinfer.inference.sampling.chain import Chain
from levyinfer.inference.sampling.corrections import Corrector
from levyinfer.inference.sampling.proposal import Proposal
from levyinfer.inference.sampling.segments import Span
from levyinfer.inference.sampling.settings import Plan, Settings
from levyinfer.inference.tuning.rounds import Job
from levyinfer.storage.clouds import keep_clouds
from levyinfer.storage.manifest import Manifest
from levyinfer.storage.run_store import Journals, RunStore
from levyinfer.storage.study_store import StudyStore
from levyinfer.workers.lifecycle import cancellation_check, report_progress
from levyinfer.workers.pickled_problem import PickledProblem


@dataclass(frozen=True)
class Run:
    """All that a task needs to know of its run."""

    store: RunStore
    manifest: Manifest
    pickled: PickledProblem

    @property
    def settings(self) -> Settings:
        return Settings.model_validate(self.manifest.settings)

    @property
    def plan(self) -> Plan:
        assert self.manifest.plan
        return self.manifest.plan

    def journals(self) -> Journals:
        return Journals(self.store, self.manifest)


def sees_store(store: RunStore | StudyStore, data_digest: str) -> str | None:
    """A worker that sees the run's store gives None, and any other gives the reason."""
    try:
        if store.manifest().data_digest != data_digest:
            return f"it finds another run's store at {store.url}"
    except InputError:
        return f"it finds no store at {store.url}"
    return None


def pilot_job(pickled: PickledProblem, job: Job) -> Any:
    """A fault of the model is returned, which tells it from one of the cluster."""
    try:
        return job.run(pickled.open(), cancellation_check())
    except (InputError, RunError) as error:
        return error


def candidates(run: Run, number: int, span: Span, iterations: list[int]) -> Ahead:
    """Run the filters of some of a chain's independent draws, ahead of the chain."""
    problem, pause = run.pickled.open(), cancellation_check()
    keeper = Keeper(worth_keeping(problem, run.plan))
    source = BaseFilter(problem, run.plan, keeper.add)
    drawn = Candidates(run.plan, Proposal.of(run.plan), number, span)
    found = drawn.filter(source, iterations, pause)
    pause()
    keep_clouds(run.store, keeper.take())
    return found


def chain(
    run: Run,
    number: int,
    known: int,
    link: int,
    iterations: int,
    given: Mapping[int, Ahead] | None = None,
) -> None:
    """Commit the chain's segments up to `iterations`, skipping those that the store has.

    The client has seen `known` segments, and the last of them was computed from `link`. Any of a
    segment's filters that it does not give is run here.
    """
    journals, pause = run.journals(), cancellation_check()
    problem = run.pickled.open()
    keeper = Keeper(worth_keeping(problem, run.plan))
    sampler = Chain(problem, run.plan, number, pause, keeper.add)
    todo = list(run.plan.spans(iterations))
    segment = journals.states(number, todo[known - 1], link) if known else None
    for span in todo[known if segment else 0 :]:
        stored = journals.states(number, span, segment.digest if segment else 0)
        segment = stored or sampler.advance(segment, span, (given or {}).get(span.number))
        if not stored:
            pause()
            keep_clouds(run.store, keeper.take())
            journals.chain.write(number, span.number, segment)
            report_progress()


def corrections(
    run: Run, number: int, span: Span, first: int, states: Array, readings: Array
) -> Assembly:
    """Correct `states`, which are the rows of a chain's segment from `first` on."""
    problem, pause = run.pickled.open(), cancellation_check()
    keeper = Keeper(worth_keeping(problem, run.plan))
    corrector = Corrector(problem, run.plan, number, keeper.add)
    found = corrector.correct(span, first, states, readings, pause)
    pause()
    keep_clouds(run.store, keeper.take())
    return found


def reduce_store(
    store: RunStore, manifest: Manifest, iterations: int, complete: bool
) -> dict[str, Any]:
    """A prefix of the run is reduced to datasets. That needs no model, and writes nothing."""
    from levyinfer.inference.estimates.reduction import reduce  # xarray is slow to import
    from levyinfer.inference.outputs.names import with_names

    assert manifest.plan
    assert manifest.goal
    journals = Journals(store, manifest)
    segments = [journals.finished(number, iterations) for number in range(manifest.goal.chains)]
    series = store.series(manifest)
    groups = reduce(
        manifest.plan,
        series,
        segments,
        iterations,
        complete,
        manifest.goal.precision,
        manifest.quantiles,
    )
    return {name: with_names(group, manifest.coordinates) for name, group in groups.items()}


def reduction(run: Run, iterations: int) -> dict[str, Any]:
    return reduce_store(run.store, run.manifest, iterations, complete=True)
