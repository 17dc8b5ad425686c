"""Ready-made models of a return over its gap, in per cent, with priors that suit daily data.

Each uses only names that `levyinfer` exports, so its file can be copied and changed. The return's
own Brownian motion B is never simulated: given the path of the variance, the return is normal.
"""

from levyinfer.models.ornstein_uhlenbeck import bns
from levyinfer.models.square_root import bates, heston, svcj

__all__ = ["bates", "bns", "heston", "svcj"]
