"""The horizontal axis of whatever runs in the data's time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from levyinfer.kernels.layout import Array
from levyinfer.report.canvas import INK


class Timeline:
    """Dates where the data have them in order, and else the model's times."""

    def __init__(self, data: xr.Dataset) -> None:
        self._times = data["time"].values
        days = date2num(data["date"].values) if "date" in data else np.array([])
        self.dated = len(days) > 1 and bool((np.diff(days) > 0).all())
        self.past = days if self.dated else self._times

    def future(self, times: Array) -> Array:
        """Dates go on at their average pace, which is exact when the model's time is in days."""
        if not self.dated:
            return times
        return self.past[-1] + (times - self._times[-1]) * np.ptp(self.past) / np.ptp(self._times)

    def mark(self, axes: Axes) -> None:
        axes.margins(x=0.01)
        if self.dated:
            ticks = AutoDateLocator(tz="UTC")
            axes.xaxis.set_major_locator(ticks)
            axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks, tz="UTC", usetex=False))
        else:
            axes.set_xlabel("time", fontsize=9.5, color=INK)
