"""The `[data]` table of a job file."""

from datetime import date, datetime
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import field_validator

from levyinfer.validation import Section

Decimal = Literal[".", ","]


class Reading(Section):
    """How cells become observations, whatever their source."""

    start: float | datetime | date | str | None = None
    transform: Literal["log-returns"] | None = None
    multiply: float = 1.0
    decimal: Decimal | None = None
    date_format: str | None = None
    timezone: str | None = None

    @field_validator("multiply")
    @classmethod
    def _keeps_the_data(cls, factor: float) -> float:
        if factor == 0:
            raise ValueError("it would erase the data. Use another factor, or remove the key")
        return factor

    @field_validator("date_format")
    @classmethod
    def _has_a_year(cls, pattern: str | None) -> str | None:
        if pattern is not None and "%y" not in pattern.lower():
            raise ValueError("it should be a strftime pattern with a year, such as '%d/%m/%Y'")
        return pattern

    @field_validator("timezone")
    @classmethod
    def _is_a_known_zone(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("it should name a time zone, such as 'America/New_York'") from None
        return name


class DataSpec(Reading):
    """Where the observations are, and how to read them."""

    path: str
    column: str | list[str] | None = None
    time: str | None = None
    unit: str | None = None
    covariates: str | list[str] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None

    @field_validator("column")
    @classmethod
    def _names_something(cls, column: str | list[str] | None) -> str | list[str] | None:
        if column is not None and not column:
            raise ValueError("it should name at least one column")
        return column

    @field_validator("encoding")
    @classmethod
    def _is_a_known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "text".encode(name)
        except (LookupError, ValueError):
            raise ValueError("it should name an encoding, such as 'cp1252'") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _is_one_character(cls, delimiter: str | None) -> str | None:
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
            raise ValueError('it should be one character, such as ";" or "\\t"')
        return delimiter

    @property
    def column_names(self) -> list[str]:
        return _as_list(self.column)

    @property
    def covariate_names(self) -> list[str]:
        return _as_list(self.covariates)

    @property
    def names(self) -> list[str]:
        """Every column that the table mentions."""
        return self.column_names + _as_list(self.time) + _as_list(self.unit) + self.covariate_names


def _as_list(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())
