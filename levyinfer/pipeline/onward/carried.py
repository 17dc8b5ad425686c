"""An update that keeps the earlier draws: their filters go on, and the new rows reweigh them."""

from dataclasses import dataclass

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.findings import Finding, within
from levyinfer.base.limits import DEFAULT_PRECISION
from levyinfer.base.review import Review
from levyinfer.base.series import Series
from levyinfer.inference.checks.pulses import refuse_pulses
from levyinfer.inference.estimates.warnings import lost_paths, notes_on_bias
from levyinfer.inference.outputs.names import with_names
from levyinfer.inference.outputs.path_estimates import path_estimates
from levyinfer.inference.rolling.carrying import carrying_jobs
from levyinfer.inference.rolling.extension import Extension, keeps_its_clock
from levyinfer.inference.rolling.population import SignedPopulation
from levyinfer.inference.rolling.posterior import objection, posterior_groups, share_kept
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.sampling.tables import Tables
from levyinfer.model.problem import Problem
from levyinfer.pipeline.arguments.options import Request
from levyinfer.pipeline.runs.fits import Fit
from levyinfer.pipeline.runs.results import (
    assemble_result,
    intact_result,
    prior_outline,
    with_remarks,
)
from levyinfer.pipeline.runs.reviews import review_all_rows, review_density, review_prior_of
from levyinfer.pipeline.runs.tenancy import Tenancy
from levyinfer.pipeline.scheduling.crew import Crew
from levyinfer.report.progress import Progress
from levyinfer.report.result import Result
from levyinfer.storage.clouds import POPULATION, keep_population, kept_population
from levyinfer.storage.manifest import Manifest
from levyinfer.storage.pilot_rounds import ROUNDS
from levyinfer.storage.run_store import RunStore

_HARMLESS = {"seed", "start", "smooth", "forecast", "jump_size"}  # settings that no draw rests on
_OF_THE_RUN = ("top_level_bias", "posterior_tail")  # which a few rows hardly change
_LEFT_OUT = (
    "An update has no smoothed states, jumps, residuals or functionals, since new rows change "
    "those of every earlier one. `levyinfer run` into a new store gives them."
)


@dataclass
class Carrier:
    """One attempt to update a fit without fitting it again."""

    fit: Fit
    problem: Problem
    store: RunStore
    tenancy: Tenancy[Manifest]
    crew: Crew
    display: Progress

    def run(self, extension: Extension) -> Result | None:
        """Return the update. If a new fit is needed instead, make the store an ordinary run's."""
        series, manifest = self.problem.series, self.tenancy.manifest
        for note in series.notes:
            self.display.note(note)
        outcome = _reason_to_refit(self.fit, series, extension, manifest) or self._carry(extension)
        if isinstance(outcome, Result):
            return outcome
        assert manifest.update
        note = f"The model was fitted again, and not updated from {self.fit.name}: {outcome}."
        made = manifest.update.model_copy(update={"carried": False, "note": note})
        self.tenancy.save(update=made, plan=None, goal=None)
        self.store.remove("summary", "sample", POPULATION)
        self.display.note(note)
        return None

    def _carry(self, extension: Extension) -> Result | str:
        """Return the result, or else the reason why the draws cannot be carried."""
        fit, problem, store, display = self.fit, self.problem, self.store, self.display
        store.keep_inputs(self.tenancy.manifest, problem.series, prior_outline(problem.prior))
        stored = self.tenancy.manifest
        is_done = self.tenancy.stored == stored and kept_population(store, stored)
        if is_done and (result := intact_result(store, stored)):
            display.note(f"{store.name} already holds this update.")
            return result
        review, manifest = review_all_rows(problem, display), self.tenancy.save()
        earlier = fit.population(problem, self.crew, display)
        if isinstance(earlier, str):
            return earlier

        assert fit.manifest.plan
        assert fit.manifest.goal
        plan = fit.manifest.plan.model_copy(update={"tables": Tables()})
        settings = Settings.model_validate(manifest.settings)
        refuse_pulses(problem, earlier.centre, plan.levels, settings.forecast)
        jobs, notes = carrying_jobs(problem, settings, plan, earlier, extension)

        def advance(share: float) -> None:
            display.advance("Batches of draws", round(share * len(jobs)), len(jobs))

        logs, clouds, overflows, sums = zip(
            *self.crew.run("carry", problem, jobs, display, advance), strict=True
        )
        population = earlier.grown(logs, clouds)
        if reason := objection(population, fit.manifest.goal.precision):
            return reason
        if not (np.isfinite(sums).all() and np.sum(sums, 0)[0] > 0):
            return "no filter near the posterior's centre could follow the new rows"

        paths = path_estimates(
            jobs[0].outputs.shapes, problem.series, np.array(sums), manifest.quantiles
        )
        with np.errstate(all="ignore"):
            sample, summary = posterior_groups(population, plan.parameters)
        summary = with_names(
            summary.assign(paths).assign(fit.summary[list(_OF_THE_RUN)]), manifest.coordinates
        )
        new_rows = int((extension.reached - extension.known).sum())
        notes += [*paths.attrs["notes"], *notes_on_bias(plan), _LEFT_OUT]
        summary.attrs = self._attributes(population, new_rows, sample["weight"].values)
        drawn = population.fitted.drawn
        review += review_prior_of(
            problem, population.theta[drawn], population.weights.sum(0)[drawn]
        )
        review += review_density(
            problem, list(population.theta[population.typical(3)]), manifest.seed
        )
        review += Review(warnings=self._inherited_warnings(review))
        warnings = paths.attrs["warnings"]
        if lost := int(np.sum(overflows)):
            warnings.append(lost_paths(lost))
        summary.attrs |= {"warnings": warnings, "notes": notes}
        manifest = self.tenancy.save(plan=plan, goal=fit.manifest.goal, review=review)
        groups = {"sample": sample, "summary": with_remarks(manifest, summary)}
        keep_population(store, population)
        store.remove(ROUNDS)
        manifest = self.tenancy.finish(groups, finished_at=fit.manifest.finished_at)
        return assemble_result(store, manifest, groups)

    def _attributes(
        self, population: SignedPopulation, new_rows: int, weights: Array
    ) -> dict[str, object]:
        """Return the summary's attributes, in which the chain's diagnostics stay the run's."""
        before = self.fit.summary.attrs
        return before | {
            "updates": before.get("updates", 0) + 1,
            "new_rows": new_rows,
            "rows_since_run": before.get("rows_since_run", 0) + new_rows,
            "information_kept": share_kept(population),
            "negative_weight": float(-weights[weights < 0].sum() / np.abs(weights).sum()),
        }

    def _inherited_warnings(self, review: Review) -> list[Finding]:
        """Return the run's warnings, but for those whose code the new `review` has found again."""
        earlier = (self.fit.manifest.review or Review()).warnings
        if self.fit.manifest.is_carried:
            return [one for one in earlier if one.scope]
        found_again = {one.code for one in review.warnings}
        replaced = [one for one in earlier if one.code in found_again]
        kept = [one for one in self.fit.summary.attrs["warnings"] if one not in replaced]
        return within("Of the run that made the draws", kept)


def _reason_to_refit(fit: Fit, series: Series, extension: Extension, asked: Manifest) -> str:
    """Return any reason for a new run that is known before a filter runs."""
    if fit.manifest.is_old:
        return "an earlier levyinfer made it"
    if not keeps_its_clock(fit.series, series, extension):
        return "the new rows moved the initial state's time, or the earlier rows' own"
    was, now = (Settings.model_validate(one.settings).model_dump() for one in (fit.manifest, asked))
    if changed := [key for key in now if now[key] != was[key] and key not in _HARMLESS]:
        return f"the setting {changed[0]} has changed"
    if _asks_for_more(Request(**asked.request), fit.manifest):
        return "more is asked of this run than of that one"
    return ""


def _asks_for_more(request: Request, earlier: Manifest) -> bool:
    before = Request(**earlier.request)
    had = before.precision or (1.0 if before.iterations else DEFAULT_PRECISION)
    return (
        (request.precision or 1.0) < had
        or (request.iterations or 0) > (earlier.finished_at or 0)
        or (request.chains or 1) > (before.chains or 1)
    )
