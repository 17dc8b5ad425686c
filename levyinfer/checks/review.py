"""What the checks of the data, the prior and the density found, as a store keeps it.

A store is read without its model, so whatever needs the model is worked out by the run.
"""

from typing import Any, Literal

from levyinfer.validation import Stored

Verdict = Literal["data", "prior", "bound", "clash"]
Measure = Literal["density", "counts", "censored"]


class Influence(Stored):
    """The record says how far the prior decides one parameter."""

    verdict: Verdict
    pull: float  # the mean's derivative in the log of the prior's power, in posterior sd
    pull_se: float
    variance_kept: float  # the posterior variance of the prior's normal score, whose own is 1
    distance: float  # of the data from the prior, in standard deviations of what it predicts


class Normalisation(Stored):
    """The record says what an observation law sums or integrates to.

    Exactly one of `measures`, `improper` and `unchecked` is set.
    """

    measures: list[Measure] = []  # under which its total is 1
    improper: bool = False
    log_total: float | None = None  # of an improper law, if it is the same at every point tried
    unchecked: str = ""  # the reason


class Review(Stored):
    """The record holds one run's findings. The fit's own are there once it has finished."""

    causes: list[str] = []  # warnings of what more particles or finer levels would not cure
    warnings: list[str] = []
    notes: list[str] = []
    priors: dict[str, Influence] = {}
    laws: list[Normalisation] = []  # one for each column

    def __add__(self, other: "Review") -> "Review":
        return Review(
            causes=self.causes + other.causes,
            warnings=self.warnings + other.warnings,
            notes=self.notes + other.notes,
            priors=self.priors | other.priors,
            laws=self.laws + other.laws,
        )

    def joined_to(self, found: Any) -> Any:
        """The method gives a dataset of results with these warnings and notes among its own."""
        warnings, notes = found.attrs["warnings"], found.attrs["notes"]
        return found.assign_attrs(warnings=self.before(warnings), notes=[*notes, *self.notes])

    def before(self, warnings: list[str]) -> list[str]:
        """The method puts its own warnings first, and drops advice that would not meet a cause."""
        if self.causes:
            warnings = [kept for warning in warnings if (kept := _without_effort(warning))]
        return [*self.causes, *self.warnings, *warnings]


def _without_effort(warning: str) -> str:
    """What was seen stays, unless it is itself put down to the particles."""
    if warning.startswith("Too few particles"):
        return ""
    seen, *rest = warning.removesuffix(".").split(". ")
    kept = [one for one in rest if "--particles" not in one and "--base-level" not in one]
    advice = [] if len(kept) == len(rest) else ["Mend the cause in the first warning"]
    return ". ".join([seen, *kept, *advice]) + "."
