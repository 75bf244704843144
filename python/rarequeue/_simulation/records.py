"""The plain records that the core's simulator reads, field by field and by name.

The headers in cpp/simulator and cpp/splitting say what each field means.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rarequeue import _core
from rarequeue._arrays import Integers, Reals

NOBODY = -2


class Station(NamedTuple):
    servers: float
    capacity: float


class Branch(NamedTuple):
    probability: float
    to: int
    next: int = -1


class Activity(NamedTuple):
    law: _core.Law | None
    branches: Sequence[Branch]
    source: int = -1


class Measure(NamedTuple):
    score: _core.Score
    watched: Sequence[int]
    level: int = 1
    over: float = 0.0
    after: float = 0.0
    by: float = math.inf
    start: Sequence[int] = ()
    until_watched_empty: bool = False


class Feature(NamedTuple):
    kind: _core.FeatureKind
    activity: int = 0
    horizon: float = 1.0


class Effect(NamedTuple):
    activity: int
    gains: Sequence[float]
    slope: float = 0.0
    horizon: float = 1.0
    offset: float = 0.0
    exponential_tilt: bool = True


class Term(NamedTuple):
    feature: int
    coefficient: float


class Piece(NamedTuple):
    terms: Sequence[Term]
    effects: Sequence[Effect]
    knots: Reals
    surprises: Reals
    log_values: Reals
    segment_events: Integers
    steering: Reals
    handicap: float


class Slowdown(NamedTuple):
    rung: int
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


class Outlook(NamedTuple):
    on_entering: Reals
    on_starting_service: Reals
    on_leaving: Reals
    usual_rest: float
    flow: float
    approaches: Sequence[Approach]
    settling: float = 1.0
    returning: float = 0.0
    rounds: Sequence[Sequence[Slowdown]] = ()


class Schedule(NamedTuple):
    episodes: float = 0
    warm_up: float = 0.0
    window: float = 0.0
    spacing: float = 1.0
    grid: int = 1
    log_usual: float = 0.0
    log_scoring: float = 0.0
    branching: bool = True
    thinning: float = 0.0
    soft_budget: float = math.inf
    pilot_budget: float = math.inf
    tag_chance: float = 1.0
    log_late_worth: float = 0.0
    tagged_segment_events: int = 1
    followed_share: float = 0.0
    genealogy: _core.Genealogy = _core.Genealogy.none
    bins: int = 1
    bin_width: float = 1.0


class Thresholds(NamedTuple):
    levels: Sequence[int]
    factors: Sequence[int]
    warm_up: float
    window: float


class BurstRuns(NamedTuple):
    span: float
    window: float
    calm: float
    leads: Reals
    effects: Sequence[Sequence[Effect]]
    origins: Reals
    followed: Integers
    log_priors: Reals
