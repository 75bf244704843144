"""The plain records that the core's simulator reads, field by field and by name.

The headers in cpp/simulator, cpp/shocks, cpp/splitting and cpp/solver say what each field means.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rarequeue import _core
from rarequeue._arrays import Integers, Reals
from rarequeue._model.condition import Condition

NOBODY = -2
NEVER = 2**31 - 1  # as a content
ALL_RANKS = 2**30


class Timetable(NamedTuple):
    source: int
    activity: int
    speeds: Reals
    factors: Reals
    queue: int = -1  # whose servers it sets, if it has no source

    @property
    def is_of_shifts(self) -> bool:
        return self.source < 0


class Branch(NamedTuple):
    probability: float
    to: int
    next: int = -1
    customers: int = 1


class Activity(NamedTuple):
    role: _core.Role
    law: _core.Law | None
    branches: Sequence[Branch]
    source: int = -1
    memoryless: bool = False


class Measure(NamedTuple):
    score: _core.Score
    watched: Sequence[int]
    level: int = 1
    over: float = 0.0
    after: float = 0.0
    by: float = math.inf
    start: Sequence[int] = ()
    until_watched_empty: bool = False
    full: bool = True
    abandoned: bool = True
    barred: bool = True
    condition: Condition = Condition()
    stalls: Reals | Sequence[float] = ()
    edges: Reals | Sequence[float] = ()
    failures: bool = False
    timed: bool = True
    tips_at: int = NEVER
    lead: float = 0.0
    spacing: float = 0.0
    blur: float = 0.0
    stepped: int = -1


class Feature(NamedTuple):
    kind: _core.FeatureKind
    activity: int = 0
    horizon: float = 1.0
    ranks: int = ALL_RANKS
    queue: int = 0
    values: tuple[float, ...] = ()


class Effect(NamedTuple):
    activity: int
    gains: Sequence[float]
    slope: float = 0.0
    horizon: float = 1.0
    offset: float = 0.0
    exponential_tilt: bool = True
    ranks: int = ALL_RANKS


class Term(NamedTuple):
    feature: int
    coefficient: float


class Piece(NamedTuple):
    terms: Sequence[Term]
    effects: Sequence[Effect]
    knots: Reals
    exponents: Reals
    log_values: Reals
    segment_events: Integers
    steering: Reals
    penalty: float


class Slowdown(NamedTuple):
    place: int
    decay: float
    ahead: float
    behind: float
    inflow: float
    fresh: float
    head_start: float
    effects: Sequence[Effect]
    build_up: Sequence[Effect]
    tail: Reals


class Upstream(NamedTuple):
    queue: int
    reach: float


class Approach(NamedTuple):
    queue: int
    reach: float
    other_share: float
    between: Sequence[Upstream]
    overtaking_here: Reals
    overtaking_by_stratum: Sequence[Reals]
    overtaking_later: Reals


class QueueTable(NamedTuple):
    on_entering: Reals
    on_starting_service: Reals
    on_leaving: Reals
    usual_rest: float
    flow: float
    approaches: Sequence[Approach]
    time_per_customer: float
    decides: bool
    settling: float = 1.0
    returning: float = 0.0
    rounds: Sequence[Sequence[Slowdown]] = ()


class Design(NamedTuple):
    """How one replication is run. `cpp/splitting/splitting_run.hpp` explains the fields."""

    episodes: float = 0
    warm_up: float = 0.0
    window: float = 0.0
    period: float = 0.0
    windows: float = 1.0
    spacing: float = 1.0
    grid: int = 1
    log_usual: float = 0.0
    log_scoring: float = 0.0
    branching: bool = True
    thinning: float = 0.0
    soft_budget: float = math.inf
    pilot_budget: float = math.inf
    tag_chance: float = 1.0
    log_late_importance: float = 0.0
    tagged_segment_events: int = 1
    followed_share: float = 0.0
    genealogy: _core.Genealogy = _core.Genealogy.none
    bins: int = 1
    bin_width: float = 1.0
    itineraries: bool = False
    focus: Sequence[float] = ()

    @property
    def is_piecewise(self) -> bool:
        """Whether each window is only a small piece of the calendar's period."""
        return self.period > 4 * self.window > 0


class Shock(NamedTuple):
    activity: int
    hazard: float
    rate: float
    timed: bool = False
    branches: Sequence[int] = ()
    cut: float = math.inf
    steps: Sequence[int] = ()
    stand_in: int = 0
    period: float = 0.0
    first: float = 0.0


class Band(NamedTuple):
    chance: float
    branches: Sequence[int] = ()
    sized: int = -1
    low: float = 0.0
    high: float = math.inf
    decay: float = 0.0
    shock: int = 0
    length: float = 0.0


class Regime(NamedTuple):
    openings: Sequence[Reals]
    usual: Reals
    warm_up: float
    stalls: Reals | Sequence[float] = ()


class Shocks(NamedTuple):
    shocks: Sequence[Shock]
    bands: Sequence[Band]
    regimes: Sequence[Regime]
    codes: Sequence[int]
    period: float


class Excursions(NamedTuple):
    regime: int
    band: int
    further: int
    repeats: int
    window: float
    thresholds: Integers
    rooms: Reals
    stride: int
    soft_budget: float
    census: bool


class PhaseLaw(NamedTuple):
    start: Sequence[float] = ()
    rates: Sequence[float] = ()
    onward: Sequence[float] = ()


class Extents(NamedTuple):
    phases: Sequence[PhaseLaw]
    by_service: Sequence[int]
    by_queue: Sequence[int]
    most_moves: float
    most_bytes: float
    only_those_ahead: bool


class Thresholds(NamedTuple):
    levels: Sequence[int]
    factors: Sequence[int]
    warm_up: float
    window: float


class ContentLaw(NamedTuple):
    queue: int
    cumulative: Reals
    log_ratios: Reals


class StationaryStarts(NamedTuple):
    stationary: Sequence[ContentLaw]
    terms: Sequence[Sequence[ContentLaw]]
    shares: Reals
    arrivals: int = 1
    log_target: float = 0.0
    soft_budget: float = math.inf
    segment_events: int = 1
    plain_share: float = 0.05


class TwistMode(NamedTuple):
    station: int
    services: Effect
    stays: Reals | Sequence[float] = ()


class Tagging(NamedTuple):
    on_arrival: Reals
    soon_after_services: Sequence[Reals]
    long_after_services: Sequence[Reals]
    waits: Reals
    waits_by_mode: Sequence[Reals]
    residuals: Sequence[float]
    usual_rest: float
    drift: float
    stride: int
    log_point_rates: Reals
    log_rate: float = 0.0
    following: bool = False


class Twist(NamedTuple):
    modes: Sequence[TwistMode]
    gaps: Effect
    tagging: Tagging | None
    theta: float
    horizon: float
    stride: int
    warm_up: float
    log_importances: Reals
    bin_width: float
    log_least_mixture: float
    leeway: float
    tilted_bins: int = 2**30
    spacing: int = 1
    starts: float = 1
    branching: bool = False
    soft_budget: float = math.inf
    histogram: bool = False


class PathRuns(NamedTuple):
    span: float
    episodes: int
    census: bool


class BurstRuns(NamedTuple):
    span: float
    window: float
    calm: float
    leads: Reals
    effects: Sequence[Sequence[Effect]]
    origins: Reals
    followed: Integers
    log_mixture_weights: Reals
