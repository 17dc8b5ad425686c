"""A job file that fits a ready-made model to a user's file of prices or returns."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from levyinfer import models
from levyinfer.errors import InputError, suggest
from levyinfer.readers import DataSpec, fold, read_series, read_table

_PRICES = ("adjclose", "adjustedclose", "close", "close/last", "last", "price", "px_last")
_RETURNS = ("return", "returns", "logreturn", "logreturns", "ret")
_UNITS = ("ticker", "symbol")
_LARGEST_FRACTIONS = 0.1  # sd: no daily returns are as calm in per cent, and few as wild otherwise


def job_text(model: str, data: Path, column: str | None, path: str) -> tuple[str, str]:
    """A job that knows the data as `path`, and a sentence on how it reads them, which is tried."""
    if model not in models.__all__:
        raise InputError(
            f"There is no ready-made model {model!r}. {suggest(model, models.__all__)}"
        )
    keys, said = _reading(data, column)
    lines = [f"{key} = {_toml(value)}" for key, value in {"path": path, **keys}.items()]
    text = [
        f"# A ready-made model. In Python, help(levyinfer.models.{model}) gives its equations.",
        f"model = {_toml(model)}",
        "",
        "[data]",
        "# The model observes returns in per cent, and each row is one unit of time.",
        *lines,
        "",
        "[prior]",
        "# The model has priors that suit daily returns, on:",
        f"#   {', '.join(getattr(models, model)().prior)}",
        "# A line here replaces one, and a number fixes its parameter.",
        '# mu = { kind = "normal", mean = 0.0, sd = 0.1 }',
        "",
        "[run]",
        "precision = 0.1  # stop when each mean's error is this share of its posterior sd",
    ]
    return "\n".join(text) + "\n", said


def _reading(data: Path, column: str | None) -> tuple[dict[str, Any], str]:
    """The keys of [data]."""
    spec = DataSpec(path=str(data), column=column)
    names = {fold(one.name): one.name for one in read_table(spec, data).columns}

    def first_of(usual: tuple[str, ...]) -> str | None:
        return next((names[fold(name)] for name in usual if fold(name) in names), None)

    keys: dict[str, Any] = {"column": column or first_of(_PRICES + _RETURNS)}
    keys |= {"unit": unit} if (unit := first_of(_UNITS)) else {}
    try:
        series = read_series(spec.model_copy(update=keys), data)
    except InputError as error:
        raise InputError(str(error).replace("with column in [data]", "with --column")) from None
    if len(series.columns) > 1:
        raise InputError(f"{data}: a ready-made model takes one column. Choose it with --column.")
    keys["column"], values = series.columns[0], series.values[~np.isnan(series.values)]
    # A price of zero is a fault, which the reader will point to, and no sign of returns.
    if (values >= 0).all():
        keys, kind = keys | {"transform": "log-returns", "multiply": 100.0}, "prices"
    elif values.std() < _LARGEST_FRACTIONS:
        keys, kind = keys | {"multiply": 100.0}, "returns as fractions"
    else:
        kind = "returns in per cent"
    rows = len(read_series(spec.model_copy(update=keys), data).times)
    return keys, f"It reads column {keys['column']!r} as {kind}, which gives {rows:,} rows."


def _toml(value: str | float) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
