"""What an update, a backtest or scenarios need of a finished run or update."""

import os
import zlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from levyinfer.base.series import Series
from levyinfer.errors import InputError
from levyinfer.inference.estimates.draws import Draws
from levyinfer.inference.rolling.keeping import Kept, kept_in
from levyinfer.inference.rolling.population import SignedPopulation
from levyinfer.inference.rolling.revival import needed_filters, population_of, refiltering_jobs
from levyinfer.model.problem import Problem
from levyinfer.pipeline.arguments.options import Subject
from levyinfer.pipeline.runs.identity import refuse_other_numbers, what_differs
from levyinfer.pipeline.runs.results import load_run
from levyinfer.pipeline.scheduling.crew import Crew
from levyinfer.report.progress import Progress
from levyinfer.report.result import Result
from levyinfer.storage.clouds import kept_clouds, kept_population
from levyinfer.storage.manifest import Manifest
from levyinfer.storage.plan_tables import with_tables
from levyinfer.storage.run_store import Journals, RunStore

_IDENTITY = {"model_digest", "data_digest", "seed", "finished_at", "groups"}


@dataclass(frozen=True, eq=False)
class Fit:
    """A finished run or update, read into memory so that its store may go."""

    name: str
    url: str | None
    manifest: Manifest
    series: Series
    summary: xr.Dataset
    carried: SignedPopulation | None = None  # of an update
    chains: list[Draws] = field(default_factory=list)  # of a run
    kept: dict[tuple[bytes, int], Kept] = field(default_factory=dict)

    @staticmethod
    def of(given: Result | str | Path, role: str) -> "Fit":
        """Open a result or a store. `role` names the argument that it was given as."""
        if isinstance(given, str | os.PathLike):
            store = RunStore(given)
            return Fit.read(store, _stored_summary(store))
        if not (isinstance(given, Result) and given._origin):
            raise InputError(
                f"{role} is a {type(given).__name__}. Give a Result, or a run's store."
            )
        if isinstance(given._origin, Fit):
            return given._origin
        fit, attrs = Fit.read(RunStore(given._origin), given.summary), given.tree.attrs
        if fit.manifest.model_dump(include=_IDENTITY) != {key: attrs[key] for key in _IDENTITY}:
            raise InputError(
                f"{fit.name} has changed since this result was read from it. Give the store "
                "itself, or load it again."
            )
        return fit

    @staticmethod
    def read(store: RunStore, summary: xr.Dataset, lasting: bool = True) -> "Fit":
        """Read a store, given its summary. One that is not `lasting` is about to be removed."""
        manifest = store.manifest()
        unfinished = InputError(
            f"{store.name} is unfinished or damaged. Run the command that made it again, which "
            "completes it."
        )
        if not summary.attrs["complete"]:
            raise unfinished
        name, url = (store.name, store.url) if lasting else ("the earlier result", None)
        series = store.series(manifest)
        if not (manifest.plan and manifest.goal and manifest.finished_at):
            return Fit(name, url, manifest, series, summary)
        if manifest.is_carried:
            return Fit(name, url, manifest, series, summary, kept_population(store, manifest))
        plan = with_tables(store, manifest.plan) or manifest.plan
        journals, chains = Journals(store, manifest), []
        for number in range(manifest.goal.chains):
            segments = journals.finished(number, manifest.finished_at)
            parts = [Draws.of_segment(plan, *one) for one in segments]
            if sum(part.hold.sum() for part in parts) != manifest.finished_at:
                raise unfinished
            chains.append(Draws.join(parts))
        manifest = manifest.model_copy(update={"plan": plan})
        return Fit(name, url, manifest, series, summary, None, chains, kept_clouds(store))

    @property
    def digest(self) -> str:
        """The digest tells this fit from another of the same job, such as a longer one."""
        identity = self.manifest.model_dump_json(include={*_IDENTITY, "settings", "update"})
        return f"{zlib.crc32(identity.encode()):08x}"

    def refuse_another_model(self, subject: Subject, remedy: str) -> None:
        """Refuse a model that is not the fit's. An old store's cannot be checked."""
        if self.manifest.is_old:
            return
        if not subject.fingerprint.fits(self.manifest.model_digest):
            difference = what_differs(self.manifest, subject.fingerprint.outline)
            refusal = f"{self.name} was fitted with another model or prior. {remedy} {difference}"
            raise InputError(refusal.rstrip())
        refuse_other_numbers(self.name, self.manifest, Problem(subject.model, self.series))

    def population(self, problem: Problem, crew: Crew, display: Progress) -> SignedPopulation | str:
        """Return the fit's population, or else the reason why it has none."""
        plan = self.manifest.plan
        if self.manifest.is_old:
            return "an earlier levyinfer made it"
        if not plan:
            return "every parameter is fixed, so there are no draws"
        if not self.summary.attrs["determined"]:
            return "its mean weight cannot be told from zero"
        if self.manifest.is_carried:
            return self.carried or "its particles are missing or damaged"
        found, missing = {}, []
        for one in needed_filters(self.chains):
            members = 1 + (one.level > plan.levels.base)
            if kept := self.kept.get((one.theta.tobytes(), members)):
                found[one.chain, one.label, members] = kept
            else:
                missing.append(one)
        if missing and not plan.tables.at_hand:
            return "its tables are missing or damaged"

        def advance(share: float) -> None:
            display.advance("The earlier filters", round(share * len(missing)), len(missing))

        jobs = refiltering_jobs(plan, self.series, missing)
        results = crew.run(f"refilter-{self.digest}", problem, jobs, display, advance)
        for one, numbers in zip(missing, (each for job in results for each in job), strict=True):
            found |= {(one.chain, one.label, len(kept.logs)): kept for kept in kept_in(numbers)}
        with np.errstate(over="ignore"):
            population = population_of(self.chains, found)
        return population or "its filters give other numbers on this machine or release"


def _stored_summary(store: RunStore) -> xr.Dataset:
    """Read the summary alone if it is whole, since a long run's other results take time."""
    manifest = store.manifest()
    summary = store.dataset(manifest, "summary") if manifest.finished_at else None
    return summary or load_run(store.name).summary


def outlive_store(result: Result, store: RunStore) -> Result:
    """Let the result take from a temporary store what an update or scenarios will need."""
    result._origin = Fit.read(store, result.summary, lasting=False)
    return result
