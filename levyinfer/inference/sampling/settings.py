"""What a user may choose about the method, and the plan in which nothing is left open."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from levyinfer.base.aliases import Array
from levyinfer.base.findings import StoredFinding
from levyinfer.base.limits import MAX_FORECAST_STEPS, MAX_LEVEL, MAX_PARTICLES
from levyinfer.base.validation import Section, Stored
from levyinfer.inference.filtering.design import LATTICE, Design
from levyinfer.inference.outputs.shapes import Outputs
from levyinfer.inference.sampling.levels import Levels
from levyinfer.inference.sampling.segments import FIRST, LONGEST, Span, spans
from levyinfer.inference.sampling.tables import Tables
from levyinfer.model.unbounded import unconstrained

Level = Annotated[int, Field(ge=0, le=MAX_LEVEL)]
Particles = Annotated[int, Field(ge=1, le=MAX_PARTICLES)]
Positive = Annotated[float, Field(gt=0)]
JumpSize = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Steps = Annotated[int, Field(ge=0, le=MAX_FORECAST_STEPS)]
Moments = Annotated[list[float | str], Field(min_length=1, max_length=MAX_FORECAST_STEPS)]
Forecast = Steps | Moments  # a count of median gaps, or the times or dates themselves
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Coupling = Literal["sorted", "index", "average", "maximum"]
FilterKind = Literal["auto", "bootstrap"]
Resampling = Literal["systematic", "stratified", "multinomial", "residual"]

_PAPER = {
    "filter": "bootstrap",
    "particles": 60,
    "level_particles": 60,
    "base_level": 1,
    "max_level": 12,
    "level_decay": 1.5,
    "coupling": "average",
    "resampling": "multinomial",
    "epsilon": 1e-8,
    "cushion": 0.0,
    "independent_share": 0.0,
}


class Settings(Section):
    """The settings that change a run's numbers. The pilot chooses what is left as None."""

    seed: Seed = 0
    method: Literal["unbiased", "pmmh"] = "unbiased"
    preset: Literal["paper"] | None = None
    filter: FilterKind | None = None
    particles: Particles | None = None
    base_level: Level | None = None
    max_level: Level | None = None
    level_particles: Particles | list[Particles] | None = None
    level_probabilities: list[Positive] | None = None
    level_decay: Annotated[float, Field(ge=0, le=10)] | None = None
    rho: Annotated[float, Field(gt=0, lt=1)] | None = None
    coupling: Coupling | None = None
    resampling: Resampling | None = None
    correct_every: Literal["state", "iteration"] = "state"
    start: dict[str, float] | list[dict[str, float]] | None = None
    proposal_scale: dict[str, Positive] | None = None
    independent_share: Annotated[float, Field(ge=0, le=1)] | None = None
    epsilon: Annotated[float, Field(gt=0, le=1)] | None = None
    cushion: Annotated[float, Field(ge=0, le=1)] | None = None
    smooth: bool | None = None
    forecast: Forecast | None = None
    jump_size: JumpSize | list[JumpSize] | None = None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        schedules = [self.level_probabilities, self.level_decay, self.rho]
        if sum(one is not None for one in schedules) > 1:
            raise ValueError("give only one of level_probabilities, level_decay and rho")
        full = self.with_preset()
        base, top = full.base_level, full.max_level
        if base is not None and top is not None and top < base:
            raise ValueError(f"max_level is {top}, below base_level {base}. Raise max_level")
        lengths = {
            len(one)
            for one in (self.level_probabilities, self.level_particles)
            if isinstance(one, list)
        }
        if lengths and base is None:
            raise ValueError("a list by level starts above base_level, so give base_level too")
        if lengths and base is not None:
            top = min(base + min(lengths), MAX_LEVEL) if top is None else top
            if lengths != {top - base}:
                raise ValueError(
                    f"give each list one entry for each level from {base + 1} to {top}"
                )
        if self.start == []:
            raise ValueError("start is empty. Give a value for each parameter, or remove it")
        return self

    @property
    def resampling_scheme(self) -> Resampling:
        return self.resampling or "systematic"

    @property
    def filter_kind(self) -> FilterKind:
        return self.with_preset().filter or "auto"

    @property
    def only_level(self) -> int | None:
        """Plain PMMH at a level of the user's choice has no use for any other."""
        return self.base_level if self.method == "pmmh" else None

    def with_preset(self) -> Self:
        """The preset's values fill what the user left open."""
        preset = dict(_PAPER if self.preset else {})
        if self.rho or self.level_probabilities:
            preset.pop("level_decay", None)
        return self.model_copy(update={k: v for k, v in preset.items() if getattr(self, k) is None})


class Measurements(Stored):
    """What the pilot measured."""

    noise: float  # the standard deviation of the base filter's log-likelihood
    particles_wanted: int  # for a noise near 1
    best_base: int
    base_penalty: float  # the plan's variance times cost, over that of the best base level
    level_variances: dict[int, float]
    strong_rate: float | None
    weak_rate: float
    idle_levels: int  # up to which frequent jumps, not the step, set the grid
    replaced_cumulant: float  # of small jumps that became a Brownian motion, else 0
    cost: float  # in operations
    notes: list[str]
    warnings: list[StoredFinding] = []  # of the checks at the posterior
    misfit: float | None = None  # the variance that the surrogate left in the pilot's fresh draws
    probe_particles: int | None = None  # of the filters that it was fitted to
    lost_path: str = ""  # what became of one that overflowed, if any was seen


class PlannedProposal(Stored):
    """The chains' proposal, on the unbounded parameters."""

    centre: list[float]
    spread: list[list[float]]  # the Cholesky factor of the posterior's covariance
    walk: list[list[float]]  # and of a random-walk step's
    independent_share: float
    users: bool = False  # whether the model's own proposal takes its place
    # Of the surrogate's posterior and of the draws' law, which are among the plan's tables.
    components: tuple[int, int] = (0, 0)
    # The bends that its components have, and which of them each one has. Without any, none is bent.
    bends: list[list[list[float]]] = []
    bend_numbers: list[int] = []
    # The lowest and the highest parameters, between which the surrogate is a control variate.
    core: list[list[float]] = []


class Plan(Stored):
    """A plan holds every number that a run's records depend on."""

    seed: int
    method: str
    particles: int
    levels: Levels
    coupling: str
    resampling: str
    correct_every: str
    log_epsilon: float
    cushion: float  # its mass in the chain's target, as a fraction of the evidence
    log_cushion: float | None  # that mass itself
    start: dict[str, float]
    proposal: PlannedProposal
    smooth: bool
    forecast: int
    shapes: dict[str, list[int]]  # of the statistics of a path
    parameters: list[str]
    dimension: int
    correction_costs: list[float]  # in operations, by level
    iteration_cost: float  # with its share of the corrections
    pilot: Measurements
    filter: str = "bootstrap"
    devices: list[str] = []  # of `Design`, in use
    stride: float = 1.0
    tables: Tables = Tables()
    thinning: int = 1  # iterations between readings of the path's statistics
    base_cost: float = 0.0  # of one filter, in operations
    longest_segment: int = LONGEST  # fewer iterations where each is dear
    burn_in: int = 32  # iterations before the first kept one
    # Iterations between draws for the evidence, if the chain makes fewer; None if none is wanted.
    evidence_every: int | None = 8
    # The cushion fades where the log-prior has fallen by this much. Beyond, it would lead the chain
    # to absurd parameters, where dividing by the prior and multiplying again loses every digit.
    cushion_range: float = 20.0
    fewest_states: int = 32  # from which holding times are replaced by their expectations
    first_segment: int = FIRST
    controlled: bool = False  # whether the surrogate is the estimator's control variate
    log_unit: float = 0.0  # near the log evidence; a chain's own sums are in this unit
    bounds: list[tuple[float | None, float | None]] = []  # of the parameters; None for infinity
    chain_starts: list[list[float]] = []  # unbounded points, which the chains take in turn
    # The sample variance of n iterations is multiplied by 1 + caution / n.
    caution: float = 0.0
    steadies_paths: bool = False  # whether their corrections' weight gets a control variate
    mends: list[str] = []  # why the run gave up each earlier plan

    def spans(self, iterations: int) -> Iterator[Span]:
        return spans(iterations, self.longest_segment, self.first_segment)

    @property
    def supports(self) -> list[tuple[float, float]]:
        return [
            (-math.inf if low is None else low, math.inf if high is None else high)
            for low, high in self.bounds
        ]

    @property
    def is_bounded(self) -> Array:
        """Whether each parameter has both bounds, and so surely has a mean."""
        return np.array([None not in ends for ends in self.bounds] or [False])

    @property
    def start_point(self) -> Array:
        """The unbounded point at the posterior's centre, where a dead chain is revived."""
        theta = np.array([self.start[name] for name in self.parameters])
        return unconstrained(theta, self.supports)

    @property
    def setbacks(self) -> int:
        return len(self.mends)

    @property
    def design(self) -> Design:
        tables = self.tables.group("design")
        return Design(self.particles, LATTICE in self.devices, stride=self.stride, **tables)

    @property
    def outputs(self) -> Outputs:
        return Outputs(self.shapes, self.tables.group("outputs"))
