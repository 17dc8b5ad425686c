"""The store of one run. Its journals are the truth, and all else in it follows from them."""

import hashlib
import zlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from levyinfer.errors import RunError
from levyinfer.limits import MAX_ITERATIONS
from levyinfer.outputs.shapes import size_of
from levyinfer.sampling.records import sampler_size, statistics_size
from levyinfer.sampling.segments import LAST_STATES, LONGEST, THETA, Finished, Segment, Span
from levyinfer.sampling.settings import Plan
from levyinfer.series import Series, bounds_of
from levyinfer.storage.hierarchy import Hierarchy, Variables, variables_of
from levyinfer.storage.journal import Journal
from levyinfer.storage.manifest import Manifest, read_manifest
from levyinfer.storage.old_stores.chain_records import further_words, upgraded_corrections

_DATA_VARIABLES: dict[str, tuple[str, ...]] = {
    "time": ("time",),
    "column": ("column",),
    "covariate": ("covariate",),
    "observations": ("time", "column"),
    "covariates": ("time", "covariate"),
    "start": (),
    "source": (),
    "row": ("time",),
}


def data_digest(series: Series) -> str:
    """Only the numbers count: the same data under another name or spelling are the same data."""
    digest = hashlib.sha256(repr((series.values.shape, series.covariate_names)).encode())
    for array in (series.starts, series.times, series.values, series.covariates):
        digest.update(np.nan_to_num(np.add(array, 0.0), nan=np.inf).astype("<f8").tobytes())
    if series.unit_names:  # the names too, since they label the results
        digest.update(repr((series.unit_names, series.bounds.tolist())).encode())
    return digest.hexdigest()[:24]


def _data_variables(series: Series) -> Variables:
    values = {
        "time": series.times,
        "column": np.array(series.columns, str),
        "covariate": np.array(series.covariate_names, str),
        "observations": series.values,
        "covariates": series.covariates,
        "start": series.start,
        "source": np.array(series.source),
        "row": series.rows,
    }
    variables = {name: (dims, values[name]) for name, dims in _DATA_VARIABLES.items()}
    if series.dates is not None:
        variables["date"] = (("time",), series.dates)
    if series.column_labels:
        variables["column_label"] = (("column",), np.array(series.column_labels, str))
    if series.unit_names:
        labels = np.repeat(np.array(series.unit_names, object), np.diff(series.bounds))
        variables |= {"unit": (("time",), labels), "starts": (("series",), series.starts)}
    return variables


class RunStore(Hierarchy):
    def manifest(self) -> Manifest:
        return read_manifest(self, "run", Manifest)

    def set_manifest(self, manifest: Manifest) -> None:
        self.set_attributes("", manifest.model_dump())

    def keep_inputs(self, series: Series, prior: Variables) -> bool:
        """Write the data and the prior's outline unless they are there, and say whether it did."""
        whole = self.holds("prior", prior) and self._series(data_digest(series)) is not None
        if not whole:
            self.remove_all_but("data", ())
            attributes = {
                "dated": series.dates is not None,
                "has_units": bool(series.unit_names),
                "has_labels": bool(series.column_labels),
                "notes": list(series.notes),
            }
            self.write_group("data", _data_variables(series), attributes)
            self.write_group("prior", prior, {})
        return not whole

    def _series(self, digest: str) -> Series | None:
        if (attributes := self.group_attributes("data")) is None:
            return None
        names = [*_DATA_VARIABLES, *["date"] * bool(attributes.get("dated"))]
        names += ["unit", "starts"] if attributes.get("has_units") else []
        names += ["column_label"] if attributes.get("has_labels") else []
        found = {name: self.read_variable(f"data/{name}") for name in names}
        if any(one is None for one in found.values()):
            return None
        labels = found.get("unit")
        bounds = np.array([0, len(found["time"])]) if labels is None else bounds_of(labels)
        series = Series(
            values=found["observations"],
            columns=tuple(map(str, found["column"])),
            times=found["time"],
            unit_names=() if labels is None else tuple(map(str, labels[bounds[:-1]])),
            bounds=bounds,
            starts=found.get("starts", found["start"].reshape(1)),
            covariates=found["covariates"],
            covariate_names=tuple(map(str, found["covariate"])),
            dates=found.get("date"),
            source=str(found["source"]),
            rows=found["row"],
            notes=tuple(map(str, attributes.get("notes", ()))),
            column_labels=tuple(map(str, found.get("column_label", ()))),
        )
        return series if data_digest(series) == digest else None

    def series(self, manifest: Manifest) -> Series:
        if (series := self._series(manifest.data_digest)) is None:
            raise RunError(
                f"The data in {self.name} are missing or damaged. Run the job on this store again, "
                "which mends it."
            )
        return series

    def inputs(self, series: Series) -> dict[str, Variables]:
        """The inputs are the groups `data` and `prior`."""
        dimensions = {"parameter": ("parameter",), "value": ("parameter", "point")}
        dimensions["density"] = dimensions["value"]
        prior = {
            name: (dims, self.read_variable(f"prior/{name}")) for name, dims in dimensions.items()
        }
        whole = all(values is not None for _, values in prior.values())
        return {"data": _data_variables(series), "prior": prior if whole else {}}

    def write_results(self, groups: Mapping[str, Any]) -> None:
        for name, dataset in groups.items():
            self.write_group(name, variables_of(dataset), dataset.attrs)

    def write_dataset(self, group: str, dataset: Any) -> None:
        """The group's attributes come last, and list what a whole one has."""
        variables = variables_of(dataset)
        self.remove(group)
        layout = {name: dimensions for name, (dimensions, _) in variables.items()}
        self.write_group(group, variables, {**dataset.attrs, "variables": layout})

    def write_rows(self, rows: Any) -> None:
        self.write_dataset("rows", rows)

    def rows(self) -> tuple[Variables, dict[str, Any]] | None:
        return self.dataset("rows")

    def dataset(self, group: str) -> tuple[Variables, dict[str, Any]] | None:
        """A group gives its variables and attributes, or None if any is missing or damaged."""
        attributes = self.group_attributes(group) or {}
        if not isinstance(layout := attributes.pop("variables", None), dict):
            return None
        found = {
            name: (tuple(layout[name]), self.read_variable(f"{group}/{name}")) for name in layout
        }
        return None if any(one is None for _, one in found.values()) else (found, attributes)

    def has_results(self, groups: Mapping[str, Any]) -> bool:
        return all(self.holds(name, variables_of(dataset)) for name, dataset in groups.items())

    def remove_results(self) -> None:
        """The results must go, since they would describe a shorter run than the journals."""
        self.remove("summary")
        self.remove("sample")
        for group in ("chain", "corrections"):
            self.remove_all_but(group, {"journal", "zarr.json"})


class Journals:
    """The journals hold the chains' segments and their corrections."""

    def __init__(self, store: RunStore, manifest: Manifest) -> None:
        assert manifest.plan
        self._store, self.plan = store, manifest.plan
        identity = (
            f"{manifest.model_digest} {manifest.data_digest} {self.plan.seed} {self.plan.start}"
        )
        self._tag = zlib.crc32(identity.encode())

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
        """A run to a precision stops short of its room, and its chains may have run ahead."""
        self.lay_out(chains, iterations)
        self.chain.sweep()
        self.corrections.sweep()

    def are_laid_out(self) -> bool:
        return self.chain.is_laid_out() and self.corrections.is_laid_out()

    def states(self, chain: int, span: Span, link: int) -> Segment | None:
        """A chain's segment counts if it is committed and covers just this span."""
        segment = self.chain.read(chain, span.number, link)
        return segment if segment and segment.end == span.end else None

    def corrections_of(self, chain: int, span: Span, states: Segment) -> Segment | None:
        stored = self.corrections.read(chain, span.number, states.digest)
        return upgraded_corrections(self.plan, states, stored)

    def finished(self, chain: int, iterations: int = MAX_ITERATIONS) -> Iterator[Finished]:
        """The chain's corrected segments come in order, up to the first missing or damaged one."""
        link = 0
        for span in self.plan.spans(iterations):
            states = self.chain.read(chain, span.number, link)
            if states is None or states.end > span.end:
                return
            link = states.digest
            if (corrections := self.corrections_of(chain, span, states)) is None:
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
    width = Journal.width(LONGEST, columns, statistics_size(plan), sampler_size(plan))
    return width + further_words(plan)
