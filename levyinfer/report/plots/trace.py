"""The path of every chain."""

from typing import Any

import numpy as np

from levyinfer.report.canvas import BLUE, GREEN, INK, ORANGE, Plot, label, legend, panels
from levyinfer.report.contents import Contents
from levyinfer.report.plots.envelope import thinned

_COLOURS = (BLUE, ORANGE, GREEN, "#b5478f", "#6b5bc4", "#56b4e9", "#8c6d31", "#555555")


def draw(run: Contents) -> tuple[Plot, str]:
    chain, attrs = run.chain, run.summary.attrs
    names = [*chain["parameter"].values.tolist(), "log-likelihood estimate"]
    columns = [*chain["theta"].values.T, chain["log_likelihood"].values]
    figure, grid = panels(len(names), 2 if len(names) <= 12 else 4, 1.6)
    hold, chains = chain["holding_time"].values, attrs["chains"]
    bounds = np.searchsorted(chain["chain_number"].values, np.arange(chains + 1))
    for number in range(chains):
        rows = slice(*bounds[number : number + 2])
        ends = np.cumsum(hold[rows])
        style: dict[str, Any] = {
            "color": _COLOURS[number % len(_COLOURS)],
            "alpha": 1 if chains == 1 else 0.7,
            "label": f"chain {number}" if 1 < chains <= len(_COLOURS) else None,
        }
        for values, axes in zip(columns, grid, strict=True):
            x, y = thinned(ends - hold[rows], values[rows])
            x, y = np.append(x, ends[-1]), np.append(y, values[rows][-1])
            axes.plot(x, y, drawstyle="steps-post", linewidth=0.45, **style)
    for name, axes in zip(names, grid, strict=True):
        axes.set_xlim(0, attrs["iterations"])
        axes.locator_params(axis="x", nbins=4, integer=True)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        label(axes, name)
    figure.supxlabel("iteration of the uncorrected chain", fontsize=9.5, color=INK)
    legend(figure)
    return figure, (
        f"The traces after warm-up. They are uncorrected: a chain runs at level {run.base_level}"
        ", and may roam beyond the posterior, where its states get little weight. Look for drift, "
        "for long flat stretches, and for chains that keep apart."
    )
