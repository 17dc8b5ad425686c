"""The records that the kernels work in.

Their arrays have fixed sizes, so one pointer reaches them all and no model needs its own layout.
Rows that a model does not use are never touched, and cost nothing.
"""

from typing import Any, TypeAlias

import numba
import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.limits import MAX_DIMENSION

Record: TypeAlias = Any  # one element of an array with a dtype below

GENERATORS = 32  # independent random generators that run side by side
POOL = 1024  # random draws made in one go
TILE = 128  # particles that advance together
VECTOR = 16  # a tile's width is a multiple of this
KEPT_STEPS = 8  # whose matrices a linear equation remembers
RUN = 64  # keys that are sorted by counting, before runs are merged
ROW = TILE + 8  # rows that lie a multiple of 4 KiB apart would stall each other's loads

GAP, TIME, OBSERVED, FIRST_VALUE = range(4)  # a row of the data: these, values, then covariates
FINE, COARSE = 0, 1  # the members of a coupled pair; a single filter has only the first
COARSE_ALONE = 2.0  # in `coarse_keeps`, for a jump that the fine member does not take
FINISHED, BAD_DENSITY, MODEL_RAISED, NEEDS_TAPE = range(4)  # how a row, or a filter, has ended

POWER_LAW, NORMAL, EXPONENTIAL, TABULATED = range(4)  # how a source sizes its jumps
CHOICES = 2**31  # each jump picks one, and each source owns a range of them
TABLE_BITS = 7  # a table has 2**TABLE_BITS nodes for each doubling of the tail mass
TABLE_OCTAVES = 33  # and runs from 2**-TABLE_OCTAVES of its top mass up to the top

LATTICE_COORDINATES = 64  # draws of one row that have a generator to themselves
MOST_SIDES = 4 * MAX_DIMENSION  # two sources a coordinate, each of which may jump both ways
KNOTS = 12  # of a row's look-ahead: the centres of bins of the sorted particles
# A row's look-ahead: these, then the knots as distances from the origin, then the slopes between.
ORIGIN, FIRST_HEIGHT, FIRST_KNOT = range(3)
FIRST_SLOPE = FIRST_KNOT + KNOTS
LOOK_AHEAD_WIDTH = FIRST_SLOPE + KNOTS - 1
# A row's law for one steered draw. Its score is shifted by SHIFT, plus SLOPE times the particle's
# place. After counted jumps the next two serve, with the score of the jumps' sum as the place.
# Where jumps are counted, CHANCE is the share of the particles that jump and COUNT is the Poisson
# mean of their number; else CHANCE is 0. A SCALE of 0 leaves their sum to the model's law.
LAW_WIDTH = 7
SHIFT, SLOPE, SHIFT_IF_JUMPED, SLOPE_IF_JUMPED, SCALE, CHANCE, COUNT = range(LAW_WIDTH)


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


SOURCE = _record(
    kind="i4",
    coordinate="u4",
    first="u4",  # its range of choices, from the largest jump to the smallest
    span="u4",
    coarse_span="u4",  # the part of the range that the coarse member keeps
    table="u4",  # where its table starts
    mass="f4",  # the tail mass of one choice, in the unit that its kind wants
    location="f4",
    scale="f4",
    power="f4",
)

# The driver at one level and one value of the parameters.
SCHEME = _record(
    step="f8",
    jump_rate="f8",
    brownian_motions="i8",
    source_count="i8",
    drift=("f8", MAX_DIMENSION),  # less the compensator of the jumps that are kept
    factor=("f8", (MAX_DIMENSION, MAX_DIMENSION)),  # lower Cholesky factor of the Brownian part
    sources=(SOURCE, 2 * MAX_DIMENSION),
    # For a model with an intensity: see `intensity.py`. The arrays are by coordinate.
    has_intensity="i8",
    reference="f8",  # the factor on `rates` that gives `jump_rate`, or 1 if that is zero
    rates=("f8", MAX_DIMENSION),  # of the jumps at the usual intensity
    per_usual=("f8", MAX_DIMENSION),  # 1 over that intensity
    compensation=("f8", MAX_DIMENSION),  # that `drift` has for them
)

# One member's share of a tile, and the increment that each lane takes next.
LANES = _record(
    dt=("f8", ROW),
    t=("f8", ROW),  # the time at the middle of the step, if the model asks for it
    jumps=("f4", 2 * ROW),  # 1 where the step ends in a jump, else 0
    until_grid=("f8", ROW),
    y=("f8", (3 * MAX_DIMENSION, ROW)),  # the state, then any tallies of large jumps
    dw=("f8", (MAX_DIMENSION, ROW)),
    pending_dw=("f8", (MAX_DIMENSION, ROW)),
    size_rest=("f8", (MAX_DIMENSION, ROW)),  # what a solved jump has beyond single precision
    rate_time=(
        "f8",
        ROW,
    ),  # at which the intensity is read: the middle of the step, if no jump comes
    factors=("f8", (MAX_DIMENSION, ROW)),  # the intensity over the usual one
    log_ratio=("f8", ROW),  # of the law of the gap's jumps to the one that they were drawn from
    stiff_dt=("f8", ROW),  # the step where it is too long to take explicitly, else 0
    kept_widths=("i8", KEPT_STEPS),  # of the steps whose matrices are kept
    places=("i8", TILE),  # of each lane among the distinct steps
    latest_kept="i8",
    only_factors="i8",  # 1 if the step is only to read the intensity
    padding=("u8", 6),
    matrices=("f8", (11 * MAX_DIMENSION**2, ROW)),  # see `linearisation.py`
)

NOISE = _record(
    generators=("u8", (4, GENERATORS)),
    words=("i4", POOL),
    choices=("i4", POOL),
    wait=("f8", POOL),
    winners=("i4", TILE),
    coarse_keeps=("f4", POOL),
    size=("f4", (MAX_DIMENSION, POOL)),
    normal=("f4", POOL),
    spare=("f4", POOL),
    next_jump="u4",
    next_normal="u4",
    padding=("u8", 7),
)

# The jumps of one source in one direction, over the stretch of time being crossed.
SIDE = _record(
    first="i4",  # the choice of its largest jump, with the direction in the sign bit
    span="i4",
    expected="f4",  # number of jumps
    draw="i4",  # whose law steers its largest jump, or -1
)

# The jumps of one source that each particle of a tile has yet to take, where they are counted.
COUNTED = _record(
    jumpers=("i4", TILE),  # the particles that have any, which alone have the entries below
    count=("i4", TILE),
    size=("f4", TILE),  # of the next one
    due=("f8", TILE),  # the time that is left at the next one
    total=("f8", TILE),  # of those after it
    key=("u8", TILE),  # of the particle's further draws
    source="i8",
    jumper_count="i8",
    padding=("u8", 6),
)

# What the lattice has settled for each lane of a tile, before the lane starts out.
LATTICE = _record(
    all_smaller=("f4", TILE),
    place=("f4", TILE),  # by rank, or else by its counted jumps
    jumped=("f4", TILE),  # 1 if it has a counted jump
    log_ratio=("f4", TILE),
    score=("f4", TILE),  # scratch, as are the next four
    shift=("f4", TILE),
    mass=("f4", TILE),
    wait=("f4", TILE),
    soonest=("f8", TILE),
    generator=("u4", LATTICE_COORDINATES),
    sides=(SIDE, MOST_SIDES),
    key="u8",  # of the random shifts
    side_count="i8",
    leading_count="i8",
    used="i8",  # coordinates, in this stretch
    counted_sources="i8",
    zero="i8",
    padding=("u8", 2),
    counted=(COUNTED, 2 * MAX_DIMENSION),
    # These come last in the workspace. A loop vectorises only if the compiler sees that the rows
    # which it picks from them lie outside the span of its other arrays.
    smaller=("f4", (MOST_SIDES, ROW)),  # each side's expected jumps below its leading ones
    leading=("f8", (MOST_SIDES + 4, ROW)),  # the time left at a leading jump, with its choice
    brownian_left=("f8", (MAX_DIMENSION, ROW)),  # of each motion's increment
)

WORKSPACE = _record(
    noise=NOISE,
    members=(LANES, 2),
    time_left=("f8", ROW),
    union_dt=("f8", ROW),
    union_dw=("f8", ROW),
    total_rate=("f8", ROW),  # at which each lane draws its jumps, if that follows its state
    chosen_factors=("f8", (2, ROW)),  # each member's, for the jump that was drawn
    words=("i4", (4, TILE)),
    particle=("u4", TILE),
    moving=("u4", TILE),
    short_keys=("i4", RUN),
    ranks=("u4", RUN),
    lattice=LATTICE,
)

# A column of the data that is solved for.
COLUMN = _record(
    place="i8",  # among the data's columns
    coordinate="i8",  # the one that it observes, or -1 for a function of the state
    logarithmic="i8",  # 1 if its error is lognormal
    signal="i8",  # its place among the solved columns
    sd="f8",
    value="f8",  # in the present row
)

_BY_CHANNEL, _BY_COLUMN = ("f8", (2 * MAX_DIMENSION, ROW)), ("f8", (MAX_DIMENSION, ROW))
_BY_BOTH, _VECTOR = ("f8", (MAX_DIMENSION, *_BY_CHANNEL[1])), ("f8", (3 * MAX_DIMENSION, ROW))

# The search for one member's roots in one tile: see `solving.py` and `rotation.py`.
SOLVER = _record(
    start=("f8", (3 * MAX_DIMENSION, ROW)),  # the states before the gap
    sizes=("f4", (MAX_DIMENSION, POOL)),  # of the jumps of the step that is replayed
    drawn=_BY_CHANNEL,  # the scores on the tape
    gains=_BY_CHANNEL,
    shifts=_BY_CHANNEL,  # scratch, as are the next two
    gradient=_VECTOR,
    overlap=("f8", ROW),
    point=_VECTOR,  # that is being tried
    signals=_BY_COLUMN,
    residuals=_BY_COLUMN,
    anchor=_BY_CHANNEL,  # the best point so far
    anchor_signals=_BY_COLUMN,
    slopes=_BY_BOTH,  # of the signals, in the channels
    error_slopes=_BY_COLUMN,
    mirrors=_BY_BOTH,
    mirror_scales=_BY_COLUMN,
    norms=_BY_COLUMN,  # each column's spread, given those before it
    jacobian=("f8", (MAX_DIMENSION, MAX_DIMENSION, ROW)),
    unknowns=_BY_COLUMN,  # at the anchor
    moves=_BY_COLUMN,  # from there to the point
    anchor_residuals=_BY_COLUMN,
    misses=("f8", ROW),  # the size of those
    gains_of_try=("f8", ROW),  # the point's miss over the anchor's before it
    bracket=("f8", (2, ROW)),  # unknowns below and above a lone column's root
    improved=("i8", ROW),
    linearised=("f8", ROW),  # the log-weight if the equation were linear
    log_weights=("f8", ROW),
    columns=(COLUMN, MAX_DIMENSION),  # those that the row has
    column_count="i8",
    channels="i8",
    coordinates="i8",
    steps=("i8", 2),  # on each member's tape
    sharpness="f8",
    rested="i8",  # rows since it was measured
)


def array_type(dtype: Any, dimensions: int = 1) -> Any:
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")


# Numba's types, for the signatures of stages.
WORK_T, NOISE_T, SOURCE_T, SCHEME_T = map(numba.from_dtype, (WORKSPACE, NOISE, SOURCE, SCHEME))
LANES_T = numba.from_dtype(LANES)
REALS, SINGLES, INTEGERS, INDICES, WORDS = map(array_type, ("f8", "f4", "i8", "u4", "i4"))


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
