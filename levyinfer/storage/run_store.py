"""The store of one run. Its journals are the truth, and all else in it follows from them."""

import hashlib
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from levyinfer.base.limits import MAX_ITERATIONS
from levyinfer.base.series import Series, bounds_of
from levyinfer.errors import RunError
from levyinfer.inference.outputs.shapes import size_of
from levyinfer.inference.sampling.records import sampler_size, statistics_size
from levyinfer.inference.sampling.segments import (
    LAST_STATES,
    LONGEST,
    THETA,
    Finished,
    Segment,
    Span,
)
from levyinfer.inference.sampling.settings import Plan
from levyinfer.storage import old_stores
from levyinfer.storage.hierarchy import Group, Variables
from levyinfer.storage.journal import Journal
from levyinfer.storage.manifest import Manifest
from levyinfer.storage.store import Store


def data_digest(series: Series) -> str:
    """Return a digest of the numbers alone, whatever the file's name or spelling."""
    digest = hashlib.sha256(repr((series.values.shape, series.covariate_names)).encode())
    for array in (series.starts, series.times, series.values, series.covariates):
        digest.update(np.nan_to_num(np.add(array, 0.0), nan=np.inf).astype("<f8").tobytes())
    if series.unit_names:  # the names too, since they label the results
        digest.update(repr((series.unit_names, series.bounds.tolist())).encode())
    return digest.hexdigest()[:24]


def data_variables(series: Series) -> Variables:
    variables: dict[str, tuple[tuple[str, ...], Any]] = {
        "time": (("time",), series.times),
        "column": (("column",), np.array(series.columns, str)),
        "covariate": (("covariate",), np.array(series.covariate_names, str)),
        "observations": (("time", "column"), series.values),
        "covariates": (("time", "covariate"), series.covariates),
        "start": ((), series.start),
        "source": ((), np.array(series.source)),
        "row": (("time",), series.rows),
    }
    variables |= series.date_labels()
    if series.column_labels:
        variables["column_label"] = (("column",), np.array(series.column_labels, str))
    if series.unit_names:
        labels = np.repeat(np.array(series.unit_names, object), np.diff(series.bounds))
        variables |= {"unit": (("time",), labels), "starts": (("series",), series.starts)}
    return variables


class RunStore(Store[Manifest]):
    layout: type[Manifest] = Manifest

    def keep_inputs(self, manifest: Manifest, series: Series, prior: Variables) -> None:
        """Write the data and the prior's outline, unless they are there and whole."""
        if self.group(manifest, "data") is None:
            self.remove("data")
            attributes = {"notes": series.notes, "zone": series.zone, "future": series.future}
            self.write_group("data", data_variables(series), attributes)
        if self.group(manifest, "prior") is None:
            self.write_group("prior", prior, {})

    def _series(self, group: Group) -> Series:
        found, attributes = group.arrays, group.attributes
        labels = found.get("unit")
        bounds = np.array([0, len(found["time"])]) if labels is None else bounds_of(labels)
        return Series(
            values=found["observations"],
            columns=tuple(map(str, found["column"])),
            times=found["time"],
            unit_names=() if labels is None else tuple(map(str, labels[bounds[:-1]])),
            bounds=bounds,
            starts=found.get("starts", found["start"].reshape(1)),
            covariates=found["covariates"],
            covariate_names=tuple(map(str, found["covariate"])),
            dates=found.get("date"),
            utc_offsets=found.get("utc_offset"),
            zone=attributes.get("zone"),
            future=tuple(attributes.get("future", ())),
            source=str(found["source"]),
            rows=found["row"],
            notes=tuple(map(str, attributes.get("notes", ()))),
            column_labels=tuple(map(str, found.get("column_label", ()))),
        )

    def series(self, manifest: Manifest) -> Series:
        if group := self.group(manifest, "data"):
            with suppress(KeyError):  # an old store does not list its variables
                series = self._series(group)
                if data_digest(series) == manifest.data_digest:
                    return series
        raise RunError(
            f"The data in {self.name} are missing or damaged. Run the job on this store again, "
            "which mends it."
        )

    def remove_results(self) -> None:
        """Remove the results, which would describe a shorter run than the journals."""
        self.remove("summary", "sample")
        for group in ("chain", "corrections"):
            self.remove_all_but(group, {"journal", "zarr.json"})


class Journals:
    """The journals hold the chains' segments and their corrections."""

    def __init__(self, store: RunStore, manifest: Manifest) -> None:
        assert manifest.plan
        self._store, self.plan = store, manifest.plan
        self._is_old = manifest.is_old
        job = f"{manifest.model_digest} {manifest.data_digest}" if self._is_old else manifest.tag
        self._tag = zlib.crc32(f"{job} {self.plan.seed} {self.plan.start}".encode())

    @cached_property
    def chain(self) -> Journal:
        return Journal(self._store, "chain", self._tag)

    @cached_property
    def corrections(self) -> Journal:
        return Journal(self._store, "corrections", self._tag)

    def lay_out(self, chains: int, iterations: int) -> None:
        plan = self.plan
        count = sum(1 for _ in plan.spans(iterations))
        self.chain.lay_out(chains, count, _chain_width(plan))
        columns = LAST_STATES + 2 * plan.dimension
        self.corrections.lay_out(
            chains, count, Journal.width(LONGEST, columns, size_of(plan.shapes), 0)
        )

    def trim(self, chains: int, iterations: int) -> None:
        """Remove the room that the run did not use, and any records beyond its end."""
        self.lay_out(chains, iterations)
        self.chain.sweep()
        self.corrections.sweep()

    def are_laid_out(self) -> bool:
        return self.chain.is_laid_out() and self.corrections.is_laid_out()

    def states(self, chain: int, span: Span, link: int) -> Segment | None:
        """Read a chain's segment, if it is committed and covers just this span."""
        segment = self.chain.read(chain, span.number, link)
        return segment if segment and segment.end == span.end else None

    def corrections_of(self, chain: int, span: Span, states: Segment) -> Segment | None:
        return self.corrections.read(chain, span.number, states.digest)

    def finished(self, chain: int, iterations: int = MAX_ITERATIONS) -> Iterator[Finished]:
        """Yield a chain's corrected segments in order, up to the first missing or damaged one."""
        link = 0
        for span in self.plan.spans(iterations):
            states = self.chain.read(chain, span.number, link)
            if states is None or states.end > span.end:
                return
            link, corrections = states.digest, self.corrections_of(chain, span, states)
            if self._is_old:
                states, corrections = old_stores.upgraded_records(
                    self.plan, span, states, corrections
                )
            if corrections is None:
                return
            yield span, states, corrections
            if states.end < span.end:
                return

    def finished_iterations(self, chains: int, iterations: int) -> int:
        """Return the length of the longest prefix that all of the chains have finished."""
        ends = [
            {0, *(states.end for _, states, _ in self.finished(c, iterations))}
            for c in range(chains)
        ]
        return max(set.intersection(*ends))


def _chain_width(plan: Plan) -> int:
    columns = THETA + len(plan.parameters) + plan.dimension
    return Journal.width(LONGEST, columns, statistics_size(plan), sampler_size(plan))
