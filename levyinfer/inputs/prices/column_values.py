"""What a column of a user's file holds, from its name, its signs and the shape of its values.

Each witness leaves some kinds possible. A kind is taken only if it alone is left by all of them.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from levyinfer.base.series import Series
from levyinfer.errors import InputError, suggest
from levyinfer.inputs.prices.shape import (
    Shape,
    observed,
    shape_of,
    steps,
    trading_days,
    usual_days,
    usual_size,
)


class ValueKind(NamedTuple):
    words: str
    keys: dict[str, Any]  # of [data], which turn it into returns in per cent


KINDS = {
    "prices": ValueKind("prices", {"transform": "log-returns", "multiply": 100.0}),
    "log-prices": ValueKind(
        "logarithms of prices", {"transform": "differences", "multiply": 100.0}
    ),
    "percent": ValueKind("returns in per cent", {}),
    "fractions": ValueKind("returns as fractions", {"multiply": 100.0}),
    "gross": ValueKind("gross returns", {"transform": "log", "multiply": 100.0}),
}
_LEVELS, _RETURNS = {"prices", "log-prices"}, {"percent", "fractions", "gross"}
_BY_SHAPE = {
    Shape.WANDERING: _LEVELS,
    Shape.CENTRED: {"percent", "fractions"},
    Shape.NEAR_ONE: {"gross"},
    Shape.UNCLEAR: set(),
}
# "Index" and "level" are not here, since a rate or a volatility may be one too.
_PRICE_WORDS = "prices?|clos(?:e|ing)|adjclose|open|high|low|last|px|nav|settle|bid|ask|mid"
_OTHER_WORDS = (
    "bps?|basis points?|rates?|yields?|interest|overnight|spreads?|inflation|volatility|vix"
    "|[a-z]*ibor|sonia|sofr|estr|eonia|saron"
)
_RETURN_WORDS = "returns?|rets?|retx|r|changes?|chg|diff|growth"
# Standard deviations of a day's return, in per cent: the likely, and all but the absurd.
_LIKELY, _POSSIBLE = (0.15, 4.0), (0.03, 20.0)
_LARGEST_LOG_PRICE = 20.0
_FEWEST_TO_OBJECT = 20  # rows, whose shape may overrule a name
_FEWEST_NAMELESS = 40  # rows, to tell gross returns from prices near 1 by their shape alone


def check_kind(kind: str, column: str, signs: str) -> None:
    """Refuse a kind that the user named, if it is unknown or cannot be meant."""
    if kind not in KINDS:
        raise InputError(f"--values: unknown kind {kind!r}. {suggest(kind, KINDS)}")
    if "%" in signs and kind in ("fractions", "gross"):
        raise InputError(
            f"Column {column!r} has % signs, and 1% is read as 1, so it cannot hold "
            f"{KINDS[kind].words}. Give --values percent, or remove the signs."
        )


@np.errstate(all="ignore")
def kind_of(series: Series, signs: str, origin: str) -> str:
    """Say what a column holds, or stop. `signs` are those in its cells, such as % or $."""
    name, shape = series.columns[0], shape_of(series)
    named = _by_name(name)
    stated = named & set(KINDS)
    if signs:
        stated &= {"percent" if "%" in signs else "prices"}
    left = stated & _BY_SHAPE[shape]
    if not left and len(stated) == 1 and _may_overrule(stated, shape, series):
        left = stated
    if stated == set(KINDS) and left == {"gross"} and len(series.times) < _FEWEST_NAMELESS:
        left = set()
    if not signs and left:
        left = _by_size(series, left, stated=len(stated) == 1)
    if len(left) == 1:
        return left.pop()
    said = [
        "its name says nothing" if named == set(KINDS) else f"its name suggests {_either(named)}"
    ]
    if signs:
        said.append(f"its cells have {signs} signs")
    values = observed(series)
    centre = np.median(values)
    raise InputError(
        f"{origin}: it is not clear what column {name!r} holds: {', '.join(said)}, and its values "
        f"{shape.value}, with a median of {centre:.3g} and a spread of "
        f"{usual_size(values - centre):.2g}. Say which with --values: {_either(set(KINDS))}."
    )


def _by_name(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_\d]+", " ", name[:200]).casefold()

    def has(words: str) -> bool:
        return bool(re.search(rf"\b(?:log|ln)?(?:{words})\b", spaced))

    if has("bps?|basis points?") or (has(_OTHER_WORDS) and not has(f"exchange|fx|{_RETURN_WORDS}")):
        return set()
    if has("gross|factor|relatives?") and not has("index|prices?"):
        return {"gross"}
    if has("pct change"):  # pandas gives fractions under this name
        return {"percent", "fractions"}
    if "%" in name or has("pct|pc|perc|percent|percentage|per cent"):
        return {"percent"}
    if has("fractions?|frac|decimal"):
        return {"fractions"}
    if has(_RETURN_WORDS) and not has("returns? index"):
        return set(_RETURNS)
    if re.search(rf"\b(?:log|ln)(?:p|{_PRICE_WORDS})?\b", spaced):
        return {"log-prices"}
    return {"prices"} if has(f"{_PRICE_WORDS}|returns? index") else set(KINDS)


def _may_overrule(stated: set[str], shape: Shape, series: Series) -> bool:
    """Say whether a clear name outweighs a shape that is unclear, or rests on few rows."""
    values = observed(series)
    if stated == {"prices"}:
        return shape is Shape.UNCLEAR or (
            shape is Shape.NEAR_ONE and len(values) < _FEWEST_TO_OBJECT
        )
    if stated == {"percent"}:  # a few returns may all have one sign
        return shape is not Shape.NEAR_ONE and len(values) < _FEWEST_TO_OBJECT and values.max() < 20
    return False


def _by_size(series: Series, kinds: set[str], stated: bool) -> set[str]:
    """Keep the kinds that would give returns of a size that markets have."""
    values, day = series.values[:, 0], np.sqrt(trading_days(usual_days(series)))
    sizes = {
        "percent": usual_size(values) / day,
        "fractions": 100 * usual_size(values) / day,
        "log-prices": 100 * usual_size(steps(series, values)) / day,
    }
    if np.nanmedian(np.abs(values)) > _LARGEST_LOG_PRICE:
        kinds = kinds - {"log-prices"}
    if np.nanmin(values) < -1 and not stated:  # a loss of more than everything
        kinds = kinds - {"fractions"}

    def within(low: float, high: float) -> set[str]:
        return {kind for kind in kinds if kind not in sizes or low <= sizes[kind] <= high}

    if stated or kinds <= _LEVELS:
        return within(0.0 if kinds != {"percent"} else _POSSIBLE[0], _POSSIBLE[1])
    possible = within(*_POSSIBLE)
    return possible if possible & within(*_LIKELY) or possible == {"percent"} else set()


def _either(kinds: set[str]) -> str:
    *others, last = [kind for kind in KINDS if kind in kinds] or ["a rate or the like"]
    return f"{', '.join(others)} or {last}" if others else last
