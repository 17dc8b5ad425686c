"""The plots of a run. Each takes a result's tree, and gives a figure and its caption."""

import xarray as xr

from levyinfer.errors import InputError, suggest
from levyinfer.report.canvas import Plot
from levyinfer.report.plots import levels, pairs, posterior, states, trace
from levyinfer.report.sample import require_draws

_KINDS = {
    "posterior": posterior.draw,
    "pairs": pairs.draw,
    "states": states.draw,
    "trace": trace.draw,
    "levels": levels.draw,
}


def draw(tree: xr.DataTree, kind: str) -> tuple[Plot, str]:
    """An `InputError` says why this run has no such plot."""
    if str(kind) not in _KINDS:
        raise InputError(f"There is no plot {kind!r}. {suggest(str(kind), _KINDS)}")
    require_draws(tree)
    return _KINDS[kind](tree)
