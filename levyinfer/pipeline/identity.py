"""How a store knows its model."""

import json

from levyinfer.compiler.digest import lasting_digest
from levyinfer.pipeline.options import Subject
from levyinfer.storage.first_digest import first_digest

_SECOND_RECIPE = "2-"


def model_digest(subject: Subject, stored: str | None = None) -> str:
    """A built-in model is known by its tables, and one from Python by its code and its values.

    A `stored` digest by the first recipe is kept if it fits, since the store's records are tagged
    with it.
    """
    if subject.job and subject.job.definition:
        tables = json.loads(json.dumps(subject.job.definition), parse_int=float)
        return str(first_digest(json.dumps(tables, sort_keys=True), list(tables["prior"])))
    if stored and not stored.startswith(_SECOND_RECIPE):
        for namesakes in (True, False):
            if first_digest(subject.model, namesakes=namesakes) == stored:
                return stored
    return _SECOND_RECIPE + lasting_digest(subject.model).text


def doubts(subject: Subject, stored: str | None) -> list[str]:
    """Notes on what may have been edited since the store was made, unknown to its digest."""
    if not stored or (subject.job and subject.job.definition):
        return []
    digest = lasting_digest(subject.model)
    hidden = list(digest.unseen)
    if digest.precompiled and not hidden and not stored.startswith(_SECOND_RECIPE):
        hidden = ["the helpers that Numba compiles apart"]
    if not hidden:
        return []
    return [
        f"The store cannot tell whether this part of the model has changed: {', '.join(hidden)}. "
        "It is taken to be the same. If you have edited it, stop and name a new store."
    ]
