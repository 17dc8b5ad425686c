"""The tasks of a run: the pilot, a chain, a batch of corrections, the reduction."""

from dataclasses import dataclass
from typing import Any

from levyinfer.errors import InputError
from levyinfer.kernels.layout import Array
from levyinfer.sampling.chain import Chain
from levyinfer.sampling.corrections import Assembly, correct
from levyinfer.sampling.segments import Span, spans
from levyinfer.sampling.settings import Plan, Settings
from levyinfer.storage.manifest import Manifest
from levyinfer.storage.run_store import Journals, RunStore
from levyinfer.storage.study_store import StudyStore
from levyinfer.tuning.pilot import run_pilot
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
    """None if this worker sees the run's store, else the reason."""
    try:
        if store.manifest().data_digest != data_digest:
            return f"it finds another run's store at {store.url}"
    except InputError:
        return f"it finds no store at {store.url}"
    return None


def pilot(run: Run) -> Plan:
    return run_pilot(run.pickled.open(), run.settings, cancellation_check())


def chain(run: Run, number: int, known: int, link: int, iterations: int) -> None:
    """Commit the chain's segments up to `iterations`, skipping those that the store has.

    The client has seen `known` segments, and the last of them was computed from `link`.
    """
    journals, pause = run.journals(), cancellation_check()
    sampler = Chain(run.pickled.open(), run.settings, run.plan, number, pause)
    todo = list(spans(iterations))
    segment = journals.states(number, todo[known - 1], link) if known else None
    for span in todo[known if segment else 0 :]:
        stored = journals.states(number, span, segment.digest if segment else 0)
        segment = stored or sampler.advance(segment, span)
        if not stored:
            pause()
            journals.chain.write(number, span.number, segment)
            report_progress()


def corrections(run: Run, number: int, span: Span, first: int, states: Array) -> Assembly:
    """Of the rows of a chain's segment from `first` on."""
    corrected = correct(run.pickled.open(), run.plan, number, states, cancellation_check())
    return Assembly.of(span, first, states, corrected)


def reduce_store(
    store: RunStore, manifest: Manifest, iterations: int, complete: bool
) -> dict[str, Any]:
    """The datasets of a prefix of the run. It needs no model, and writes nothing."""
    from levyinfer.estimates.names import with_names
    from levyinfer.estimates.reduction import reduce  # xarray is slow to import

    assert manifest.plan
    assert manifest.goal
    journals = Journals(store, manifest)
    segments = [journals.finished(number, iterations) for number in range(manifest.goal.chains)]
    series = store.series(manifest)
    groups = reduce(manifest.plan, series, segments, iterations, complete, manifest.goal.precision)
    return {name: with_names(group, manifest.coordinates) for name, group in groups.items()}


def reduction(run: Run, iterations: int) -> dict[str, Any]:
    groups = reduce_store(run.store, run.manifest, iterations, complete=True)
    run.store.write_results(groups)
    return groups
