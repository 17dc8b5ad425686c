"""The coordinates of a state, which a user calls by name or by index."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from levyinfer.errors import InputError, suggest


def check_names(names: Sequence[Any]) -> None:
    for k, name in enumerate(names):
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"coordinates holds {name!r}. Give a name for each coordinate.")
        if name in names[:k]:
            raise InputError(f"coordinates holds {name!r} twice. Give each its own name.")


def index_of(given: Any, names: Sequence[str], dimension: int, place: str) -> int:
    """`place` starts the error, as in "reset holds "."""
    if isinstance(given, str):
        if given in names:
            return names.index(given)
        remedy = (
            suggest(given, names) if names else "Name them with `coordinates`, or use an index."
        )
        raise InputError(f"{place}{given!r}, but no coordinate has that name. {remedy}")
    if isinstance(given, Integral) and not isinstance(given, bool) and 0 <= int(given) < dimension:
        return int(given)
    label = "name or index" if names else "index"
    raise InputError(
        f"{place}{given!r}, but the state has {dimension} coordinate(s). Give the {label} of one, "
        f"from 0 to {dimension - 1}."
    )
