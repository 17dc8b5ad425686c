"""A result's tree, with its groups by name."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from levyinfer.errors import InputError


@dataclass(frozen=True)
class Contents:
    """Until a segment is finished, the groups have no variables."""

    manifest: dict[str, Any]
    summary: xr.Dataset
    chain: xr.Dataset
    corrections: xr.Dataset
    data: xr.Dataset
    prior: xr.Dataset

    @staticmethod
    def of(tree: xr.DataTree) -> "Contents":
        found = {name: group.to_dataset() for name, group in tree.children.items()}
        names = ("summary", "chain", "corrections", "data", "prior")
        manifest = {str(key): value for key, value in tree.attrs.items()}
        return Contents(manifest, **{name: found.get(name, xr.Dataset()) for name in names})

    def require_draws(self) -> None:
        if not self.summary.attrs["iterations"]:
            raise InputError(self.summary.attrs["warnings"][0])

    @property
    def has_corrections(self) -> bool:
        return bool(self.manifest["plan"]["levels"]["probabilities"])

    @property
    def base_level(self) -> int:
        return self.manifest["plan"]["levels"]["base"]
