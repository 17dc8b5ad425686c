"""The task of filtering at fixed parameters."""

from levyinfer.inference.fixed import FixedFilter, Repeat
from levyinfer.workers.lifecycle import cancellation_check
from levyinfer.workers.parcel import Parcel


def repeats(parcel: Parcel, fixed: FixedFilter, numbers: range) -> list[Repeat]:
    return fixed.repeats(parcel.open(), numbers, cancellation_check())
