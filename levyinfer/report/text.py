"""Results as plain text."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from levyinfer.base.series import spelled_dates
from levyinfer.errors import printable

_WIDTH = 100
_MOST_DIGITS = 9
_MOST_UNITS, _MOST_COLUMNS = 3, 4
HEADINGS = ("", "mean", "se", "uncorrected", "sd", "5%", "50%", "95%", "ess", "R-hat")
FORECAST_HEADINGS = ("", "1%", "5%", "50%", "95%", "99%", "shortfall 1%", "shortfall 5%")
QUANTILE_HEADINGS = ("", "quantile", "se", "shortfall", "se")
PARAMETER_KEYS = ("mean", "se", "sd", "q05", "q50", "q95", "ess", "rhat", "uncorrected_mean")
FORECAST_KEYS = ("q01", "q05", "q50", "q95", "q99", "shortfall01", "shortfall05")


def to_error(value: float, error: float) -> str:
    """Write a number to the second digit of its error, and a missing one as a dash."""
    if not math.isfinite(value):
        return "-"
    if not 0 < error < math.inf:
        return f"{value:.4g}"
    place = math.floor(math.log10(error)) - 1
    first = math.floor(math.log10(max(abs(value), error)))
    place = max(place, first + 1 - _MOST_DIGITS)
    if -8 <= place <= 3 and first < _MOST_DIGITS:
        return f"{value:.{max(0, -place)}f}"
    return f"{value:.{first - place}e}"


def value_and_error(value: float, se: float) -> list[str]:
    return [to_error(value, se), to_error(se, se)]


def with_error(value: float, se: float) -> str:
    return " ± ".join(value_and_error(value, se))


def to_two_digits_or_error(value: float, error: float) -> str:
    """Write at least two digits, as a quantile can be far below the mean's error."""
    return to_error(value, min(error, abs(value)))


def table(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table, with its first column to the left and the others to the right."""
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def summary_rows(summary: Any) -> list[list[str]]:
    """Return the rows under `HEADINGS`: parameters, last state and scalar functionals."""
    rows = []
    names = summary["parameter"].values if "parameter" in summary.dims else []
    for name in names:
        one = {key: float(summary[key].sel(parameter=name)) for key in PARAMETER_KEYS}
        cells = [to_error(one[key], one["se"]) for key in ("mean", "se", "uncorrected_mean", "sd")]
        cells += [to_two_digits_or_error(one[key], one["se"]) for key in ("q05", "q50", "q95")]
        ess, rhat = (
            f"{one[k]:.{n}f}" if math.isfinite(one[k]) else "-"
            for k, n in (("ess", 0), ("rhat", 3))
        )
        rows.append([str(name), *cells, ess, rhat])
    return rows + [[*row, *[""] * (len(HEADINGS) - len(row))] for row in state_rows(summary)]


def state_name(summary: Any, k: int) -> str:
    if "coordinate" in summary.coords:
        return str(summary["coordinate"].values[k])
    return f"state {k}" if summary.sizes["coordinate"] > 1 else "state"


def column_labels(group: Any) -> list[str]:
    """Return the columns' names, with what a transform has made of them."""
    return list(map(str, group["column_label" if "column_label" in group else "column"].values))


def _shown_units(summary: Any) -> list[tuple[str, Any]]:
    """Return the first few units' results, each with what to add to its rows' names."""
    if "unit" not in summary.dims:
        return [("", summary)]
    names = summary["unit"].values[:_MOST_UNITS]
    return [(f" ({name})", summary.isel(unit=k)) for k, name in enumerate(names)]


def state_rows(summary: Any) -> list[list[str]]:
    found = []
    for unit, one in _shown_units(summary):
        if "last_state_mean" in one:
            pairs = zip(one["last_state_mean"].values, one["last_state_se"].values, strict=True)
            found += [(f"last {state_name(one, k)}{unit}", *pair) for k, pair in enumerate(pairs)]
        for name, mean in one.items():
            if name.startswith("functional_") and name.endswith("_mean") and not mean.ndim:
                stem = name.removesuffix("_mean")
                label = stem.removeprefix("functional_") + unit
                found.append((label, float(mean), float(one[f"{stem}_se"])))
    return [[name, *value_and_error(mean, se)] for name, mean, se in found]


def dates_of(group: Any, prefix: str = "") -> Any:
    """Return a group's dates as text, in the zone in which they came, or None if it has none."""
    if f"{prefix}date" not in group.variables:
        return None
    offsets = group.variables.get(f"{prefix}utc_offset")
    return spelled_dates(group[f"{prefix}date"].values, None if offsets is None else offsets.values)


def _when(summary: Any, step: int) -> str:
    """Name a step of one unit's forecast by its date, or else by its time."""
    dates = dates_of(summary, "future_")
    return f"time {summary['future_time'].values[step]:.10g}" if dates is None else dates[step]


def forecast_rows(summary: Any) -> list[list[str]]:
    """Return the rows under `FORECAST_HEADINGS`: the next observation, and the sum ahead."""
    if "forecast_observation_q50" not in summary:
        return []
    rows = []
    for unit, one in _shown_units(summary):
        steps = one.sizes.get("step") or one.sizes["future_time"]
        parts = [("observation", 0, "next", "at")]
        if steps > 1:
            parts.append(("sum", -1, f"sum of next {steps}", "to"))
        for j, column in enumerate(column_labels(one)[:_MOST_COLUMNS]):
            for name, step, label, word in parts:
                values, errors = (
                    [one[f"forecast_{name}_{key}{end}"].values[step, j] for key in FORECAST_KEYS]
                    for end in ("", "_se")
                )
                heading = f"{label} {column}{unit}, {word} {_when(one, step)}"
                rows.append([heading, *map(to_error, values, errors)])
                rows.append(["  se", *map(to_error, errors, errors)])
    return rows


def probabilities_of(summary: Any) -> list[float]:
    return summary["probability"].values.tolist() if "probability" in summary.dims else []


def percent(probability: float) -> str:
    return f"{100 * probability:.10g}%"


def quantile_rows(summary: Any) -> list[list[str]]:
    """Return the rows under `QUANTILE_HEADINGS`, for any quantiles that the user named."""
    probabilities = probabilities_of(summary)
    if not probabilities:
        return []
    rows = []
    for unit, one in _shown_units(summary):
        for j, column in enumerate(column_labels(one)[:_MOST_COLUMNS]):
            for k, probability in enumerate(probabilities):
                rows.append([f"next {column}{unit}, {percent(probability)}, at {_when(one, 0)}"])
                for name in ("forecast_observation_quantile", "forecast_observation_shortfall"):
                    value, se = (one[name + end].values[0, j, k] for end in ("", "_se"))
                    rows[-1] += value_and_error(value, se)
    return rows


def _path_parts(summary: Any) -> list[str]:
    rows = forecast_rows(summary)
    parts = [table([FORECAST_HEADINGS, *rows])] if rows else []
    if rows := quantile_rows(summary):
        parts.append(table([QUANTILE_HEADINGS, *rows]))
    for name, most in ("unit", _MOST_UNITS), ("column", _MOST_COLUMNS):
        if summary.sizes.get(name, 0) > most:
            parts.append(f"Shown are the first {most} of {summary.sizes[name]} {name}s.")
    return parts


def headline(summary: Any) -> str:
    attrs = summary.attrs
    state = "Complete" if attrs["complete"] else "INCOMPLETE, from the finished part"
    if not attrs["iterations"]:
        return "INCOMPLETE."
    if "acceptance" not in attrs:
        return f"{state}: every parameter is fixed, and {attrs['iterations']:,} filters were run."
    if "updates" in attrs:
        return (
            f"{state}: updated with {attrs['new_rows']:,} new row(s), and "
            f"{attrs['rows_since_run']:,} since a run of {attrs['iterations']:,} iterations.\n"
            f"Its draws keep {min(attrs['information_kept'], 1):.0%} of their information."
        )
    chains = f" in each of {attrs['chains']} chains" if attrs["chains"] > 1 else ""
    return (
        f"{state}: {attrs['iterations']:,} iterations{chains}, {attrs['acceptance']:.0%} accepted."
    )


def remarks(attrs: Mapping[str, Any]) -> list[str]:
    notes = [wrapped(f"Note: {note}") for note in attrs.get("notes", ())]
    return notes + [wrapped(f"Warning: {warning}") for warning in attrs["warnings"]]


def wrapped(text: str) -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        subsequent_indent="  ",
        break_on_hyphens=False,
        break_long_words=False,
    )


def evidence_lines(summary: Any) -> list[str]:
    """Return the line that gives the log evidence, if the run has one."""
    if "log_evidence" not in summary:
        return []
    value, se = float(summary["log_evidence"]), float(summary["log_evidence_se"])
    return [f"Log evidence: {to_error(value, se)}, with standard error {to_error(se, se)}."]


def summary_text(summary: Any) -> str:
    rows = summary_rows(summary)
    parts = [
        headline(summary),
        *([table([HEADINGS, *rows])] if rows else []),
        *evidence_lines(summary),
        *_path_parts(summary),
        *remarks(summary.attrs),
    ]
    return "\n\n".join(parts)


def filter_text(found: Any) -> str:
    se, base, top = float(found["se"]), found.attrs["base_level"], found.attrs["top_level"]
    levels = f"At level {base}" if base == top else f"Level {base}, corrected up to level {top}"
    first = ["log-likelihood", *value_and_error(float(found["log_likelihood"]), se)]
    seconds = float(found["seconds_per_filter"])
    timing = f"{levels}; {seconds:.3g} s for each filter." if seconds >= 0 else f"{levels}."
    estimates = table([HEADINGS[:3], first, *state_rows(found)])
    return "\n\n".join([timing, estimates, *_path_parts(found), *remarks(found.attrs)])


def plan_rows(manifest: Mapping[str, Any]) -> list[tuple[str, str]]:
    """List the run's settings, whether the user or the pilot chose them."""
    plan = manifest["plan"]
    levels, share = plan["levels"], plan["proposal"]["independent_share"]
    base, probabilities = levels["base"], levels["probabilities"]
    stride = plan.get("stride", 1)
    proposal = f"{share:.0%} independent draws"
    if plan["proposal"].get("users"):
        proposal = "the model's own"
    elif share < 1:
        proposal += ", else a random walk"
    longer = f", with steps up to {stride:g} times as long" if stride > 1 else ""
    rows = [
        ("seed", str(manifest["seed"])),
        ("start", ", ".join(f"{name}={value:.4g}" for name, value in plan["start"].items())),
        ("particles", f"{plan['particles']} (log-likelihood sd {plan['pilot']['noise']:.2f})"),
        ("proposal", proposal),
        ("variance reductions in the filter", ", ".join(plan.get("devices", [])) or "none"),
        ("base level", f"{base}{longer}"),
    ]
    if probabilities:
        coupling = plan["coupling"]
        if levels["average_from"]:
            coupling += f", and average from level {levels['average_from']}"
        rows += [
            ("top level", str(base + len(probabilities))),
            ("coupling of a correction's two filters", coupling),
            ("chance of no correction", f"{max(1 - sum(probabilities), 0):.2g}"),
            ("chance of each higher level", " ".join(f"{p:.2g}" for p in probabilities)),
            ("particles at those levels", " ".join(map(str, levels["particles"]))),
        ]
    return [*rows, ("stop at", _stopping_point(manifest["goal"]))]


def _stopping_point(goal: Mapping[str, Any]) -> str:
    most, precision = f"{goal['ceiling']:,} iterations", goal["precision"]
    return f"precision {precision:g}, or at most {most}" if precision else most


def describe_plan(manifest: Mapping[str, Any], verbose: bool = False) -> str:
    """Say what a user needs as a run begins, or with `verbose` every setting."""
    if verbose:
        return "\n".join(["Settings:", *(f"  {name}: {one}" for name, one in plan_rows(manifest))])
    plan = manifest["plan"]
    base, above = plan["levels"]["base"], len(plan["levels"]["probabilities"])
    corrected = f", corrected up to level {base + above}" if above else ""
    return (
        f"Settings: seed {manifest['seed']}, and {plan['particles']:,} particles at level {base}"
        f"{corrected}. The report and --verbose list the rest.\n"
        f"The run will stop at {_stopping_point(manifest['goal'])}."
    )
