"""Reading TOML files and checking their tables, with errors that a user can act on."""

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from levyinfer.errors import InputError, suggest
from levyinfer.limits import MAX_TOML_BYTES


class Section(BaseModel):
    """A table of settings in which no key is ignored and no value is coerced."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


SectionT = TypeVar("SectionT", bound=Section)


def parse(section: type[SectionT], table: Mapping[str, Any], place: str) -> SectionT:
    """Check `table`; `place` says where the user wrote it, such as "job.toml, [data]"."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: expected a table of keys, not {table!r}.")
    known = [field.alias or name for name, field in section.model_fields.items()]
    for key in table:
        if key not in known:
            raise InputError(f"{place}: unknown key {key!r}. {suggest(key, known)}")
    try:
        return section.model_validate(dict(table))
    except ValidationError as error:
        raise InputError(f"{place}: {_explain(error.errors()[0])}") from None


def _explain(problem: Mapping[str, Any]) -> str:
    reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if not problem["loc"]:
        return f"{reason}."
    key, value = problem["loc"][0], problem["input"]
    if problem["type"] == "missing":
        return f"the key {key!r} is missing. Add it."
    if problem["type"] == "literal_error" and isinstance(value, str):
        choices = problem["ctx"]["expected"].split("'")[1::2]
        return f"unknown {key} {value!r}. {suggest(value, choices)}"
    return f"{key} = {value!r}: {reason.replace('Input should', 'it should')}."


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """The tables of a TOML file, and its text."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TOML_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {reason}. Check the path.") from None
    if len(raw) > MAX_TOML_BYTES:
        raise InputError(f"{path}: too large for a TOML file of settings. Is it the data file?")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
        return tomllib.loads(text), text
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Put text in quotes, and Windows paths in "
            "single quotes."
        ) from None
