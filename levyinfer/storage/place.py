"""A Zarr hierarchy at a path or URL, read in a way that executes nothing from it."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from levyinfer.errors import InputError, RunError

FORMAT_VERSION = 1
CLAIM = "claim.json"
_SAFE_CODECS = {"bytes", "vlen-utf8", "zstd", "crc32c"}
_CHUNK_NUMBERS = 2**20
_TIME_UNITS = "microseconds since 1970-01-01"

Variables = Mapping[str, tuple[tuple[str, ...], Any]]


class Place:
    """Unlike a bare Zarr group, it pickles as its address and opens lazily."""

    def __init__(self, location: str | Path) -> None:
        self.name = str(location)
        text = self.name.removeprefix("file://")
        self.remote = "://" in text
        self.url = text.rstrip("/") if self.remote else str(Path(text).expanduser().absolute())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url,)

    @cached_property
    def files(self) -> tuple[Any, str]:
        """The file system, and our path in it."""
        try:
            return fsspec.url_to_fs(self.url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            extra = "s3" if self.url.startswith("s3") else None
            remedy = "Install levyinfer[s3]." if extra else "Check the URL, and install its driver."
            raise InputError(f"{self.name}: {error}. {remedy}") from None

    @cached_property
    def _store(self) -> Any:
        if self.remote:
            return zarr.storage.FsspecStore.from_url(self.url, {"use_listings_cache": False})
        return zarr.storage.LocalStore(self.url)

    def _json(self, path: str) -> Any:
        files, root = self.files
        return json.loads(files.cat_file(f"{root}/{path}zarr.json"))

    def is_vacant(self) -> bool:
        files, root = self.files
        try:
            if not files.exists(root):
                return True
            names = [name.rpartition("/")[2] for name in files.ls(root, detail=False)]
            # A run that was killed at once leaves only these.
            return files.isdir(root) and all(n == CLAIM or n.endswith(".partial") for n in names)
        except Exception as error:  # each driver has errors of its own
            raise InputError(
                f"{self.name} cannot be reached: {error}. Check the path and your permissions."
            ) from error

    def attributes(self, kind: str) -> dict[str, Any]:
        """The root's attributes, if this is a store of that kind in a format that we know."""
        if self.is_vacant():
            raise InputError(f"There is no store at {self.name}. Check the path.")
        try:
            attributes = self._json("")["attributes"]
            version, found = attributes["format_version"], attributes.get("kind")
        except (OSError, ValueError, KeyError, TypeError):
            version = found = None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{self.name} has format {version}, but this levyinfer reads formats up to "
                f"{FORMAT_VERSION}. Upgrade levyinfer."
            )
        if version != FORMAT_VERSION or found != kind:
            raise InputError(
                f"{self.name} exists, but is not the store of a levyinfer {kind}, or its zarr.json "
                "is damaged. It is left as it is: name another path."
            )
        return attributes

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="zarr")  # on the claim, and consolidation
                yield
        except OSError as error:
            raise RunError(
                f"Cannot write to {self.name}: {error.strerror or error}. Free some space or mend "
                "the permissions, then run the same command again; finished work is kept."
            ) from error

    def set_attributes(self, path: str, attributes: Mapping[str, Any]) -> None:
        """Create the group if need be. At the root this also drops consolidated metadata."""
        metadata = zarr.core.group.GroupMetadata(attributes=json_ready(attributes))
        document = metadata.to_buffer_dict(zarr.core.buffer.default_buffer_prototype())["zarr.json"]
        with self.writing():
            zarr.core.sync.sync(self._store.set(f"{path}/zarr.json".lstrip("/"), document))

    def create_array(self, path: str, **layout: Any) -> Any:
        return zarr.create_array(
            self._store,
            name=path,
            zarr_format=3,
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            config={"write_empty_chunks": True},
            **layout,
        )

    def open_array(self, path: str) -> Any:
        """None if it is missing or damaged. A codec such as pickle counts as damage."""
        try:
            metadata = self._json(f"{path}/")
            if not {codec["name"] for codec in metadata["codecs"]} <= _SAFE_CODECS:
                return None
            return zarr.Array.from_dict(zarr.storage.StorePath(self._store, path), metadata)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    @staticmethod
    def read(array: Any, selection: Any = ...) -> Any:
        """None if a chunk fails its checksum. A missing chunk is for the caller to notice."""
        try:
            return None if array is None else np.asarray(array[selection])
        except (ValueError, RuntimeError, IndexError):
            return None

    def write_group(self, path: str, variables: Variables, attributes: Mapping[str, Any]) -> None:
        self.set_attributes(path, attributes)
        with self.writing():
            for name, (dimensions, given) in variables.items():
                values, notes = _encode(given)
                rows = max(1, _CHUNK_NUMBERS // max(1, math.prod(values.shape[1:])))
                chunks = [max(1, size) for size in values.shape]
                self.create_array(
                    f"{path}/{name}",
                    shape=values.shape,
                    dtype=str if values.dtype == object else values.dtype,
                    chunks=tuple([min(rows, size) for size in chunks[:1]] + chunks[1:]),
                    fill_value=math.nan if values.dtype.kind == "f" else None,
                    dimension_names=dimensions,
                    attributes=notes,
                    overwrite=True,
                )[...] = values

    def read_variable(self, path: str) -> Any:
        array = self.open_array(path)
        values = self.read(array)
        if values is not None and array.attrs.get("units") == _TIME_UNITS:
            return values.astype("datetime64[us]")
        return values

    def holds(self, path: str, variables: Variables) -> bool:
        """Whether the group has just these values."""
        for name, (_, given) in variables.items():
            stored, values = self.read(self.open_array(f"{path}/{name}")), _encode(given)[0]
            if stored is None or not np.array_equal(stored, values, values.dtype.kind == "f"):
                return False
        return True

    def remove(self, path: str = "") -> None:
        files, root = self.files
        with self.writing():
            if files.exists(target := f"{root}/{path}".rstrip("/")):
                files.rm(target, recursive=True)

    def consolidate(self) -> None:
        """So that xarray opens the store in one read. We never use it ourselves."""
        with self.writing():
            zarr.consolidate_metadata(self._store, zarr_format=3)


def variables_of(dataset: Any) -> Variables:
    return {str(name): (one.dims, one.values) for name, one in dataset.variables.items()}


def _encode(given: Any) -> tuple[Any, dict[str, str]]:
    values = np.asarray(given)
    if values.dtype.kind == "M":
        return values.astype("datetime64[us]").astype(np.int64), {"units": _TIME_UNITS}
    return values.astype(object) if values.dtype.kind in "UT" else values, {}


def json_ready(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, Mapping):
        return {str(key): json_ready(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(one) for one in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
