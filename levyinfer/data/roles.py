"""Which columns of a file are observed, which gives the time, and which are covariates."""

from dataclasses import dataclass

from levyinfer.data.clock import find_ordering_column, holds_dates, is_wordy
from levyinfer.data.spec import DataSpec
from levyinfer.data.table import Column, Table, fold, quote, quote_all
from levyinfer.errors import InputError


@dataclass(frozen=True)
class Roles:
    """What the columns of a table are for."""

    observed: list[Column]
    covariates: list[Column]
    time: Column | None  # gives the times
    ordering: Column | None  # with no time column, gives only the order and the dates
    unit: Column | None  # tells several series apart


def assign_roles(table: Table, spec: DataSpec) -> Roles:
    observed = _find_all(table, spec.column_names)
    covariates = _find_all(table, spec.covariate_names)
    time = None if spec.time is None else table.find(spec.time)
    unit = None if spec.unit is None else table.find(spec.unit)
    # The time or the unit may be a covariate too, as for a trend.
    for chosen in (observed + covariates, [*observed, time, unit]):
        for column in chosen:
            if column and chosen.count(column) > 1:
                raise InputError(
                    f"{table.origin}: column {quote(column.name)} is named twice in [data]. "
                    "Name it once."
                )
    spare = [column for column in table.columns if column not in [*observed, unit]]
    ordering = None if time else find_ordering_column(table, spare)
    if not observed:
        taken = [time, ordering, *covariates]
        observed = _only_candidate(table, [c for c in spare if c.name and c not in taken])
    return Roles(observed, covariates, time, ordering, unit)


def _find_all(table: Table, names: list[str]) -> list[Column]:
    found = []
    for name in names:
        parts = [c for c in table.columns if c.group and fold(c.group) == fold(name)]
        found += parts or [table.find(name)]
    return found


def _only_candidate(table: Table, spare: list[Column]) -> list[Column]:
    candidates = [c for c in spare if not holds_dates(c) and not is_wordy(c)] or spare
    names = list(dict.fromkeys(column.group or column.name for column in candidates))
    if len(names) > 1:
        raise InputError(
            f"{table.origin}: several columns could hold the observations: {quote_all(names)}. "
            "Choose with column in [data]."
        )
    if not names:
        raise InputError(
            f"{table.origin}: no column is left to hold the observations. "
            "Name one with column in [data]."
        )
    if len(spare) > len(candidates):
        table.note(f"the observations are taken from column {quote(names[0])}.")
    return _find_all(table, names)
