from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Reals: TypeAlias = NDArray[np.float64]
_Progress: TypeAlias = Callable[[int], bool | None] | None

class Law:
    @property
    def theta_limit(self) -> float: ...
    @property
    def tiltable(self) -> bool: ...
    @property
    def memoryless(self) -> bool: ...
    @property
    def longest(self) -> float: ...
    def cumulant(self, theta: float) -> float: ...
    def mean(self, theta: float) -> float: ...
    def theta_for_mean(self, mean: float) -> float: ...
    def theta_for_cumulant(self, cumulant: float) -> float: ...
    def log_survival(self, age: float) -> float: ...
    @overload
    def limited_mean(self, limit: float) -> float: ...
    @overload
    def limited_mean(self, limit: _Reals) -> _Reals: ...
    def time_at(self, log_survival: _Reals) -> _Reals: ...
    def survival(self, time: float) -> float: ...
    def tilted(self, theta: float) -> Law: ...
    def draw(self, count: int, seed: int, kernel: str) -> _Reals: ...

def gamma(shape: float, mean: float) -> Law: ...
def uniform(low: float, high: float) -> Law: ...
def lomax(shape: float, scale: float) -> Law: ...
def lognormal(mean: float, sd: float) -> Law: ...
def weibull(shape: float, scale: float) -> Law: ...
def truncated(whole: Law, limit: float) -> Law: ...
def discrete(values: Sequence[float], weights: Sequence[float] = ...) -> Law: ...
def mixture(probs: Sequence[float], laws: Sequence[Law], shift: float) -> Law: ...
def probit_curve(scores: Sequence[float], log_times: Sequence[float]) -> Law: ...
def hyperexponential(probs: Sequence[float], means: Sequence[float]) -> Law: ...
def coxian(rates: Sequence[float], continue_probs: Sequence[float]) -> Law: ...

class Network:
    def __init__(
        self,
        queues: Sequence[tuple[Law, float, float, Sequence[tuple[int, float]]]],
        sources: Sequence[tuple[Law, int]],
    ) -> None: ...

class Tilt:
    def __init__(
        self, thetas: Sequence[float] | _Reals, probabilities: Sequence[float] | _Reals
    ) -> None: ...
    @property
    def thetas(self) -> _Reals: ...
    @property
    def probabilities(self) -> _Reals: ...
    @staticmethod
    def table(network: Network, rates: _Reals, ranges: NDArray[np.int64]) -> Tilt: ...
    @staticmethod
    def blend(network: Network, rates: _Reals, slopes: _Reals, offsets: _Reals) -> Tilt: ...
    @staticmethod
    def switching(tilt: Tilt, chances: _Reals, stride: int) -> Tilt: ...
    def check(self, network: Network) -> None: ...

class Start:
    @staticmethod
    def empty() -> Start: ...
    @staticmethod
    def at_arrival(network: Network) -> Start: ...
    @staticmethod
    def at_states(rows: NDArray[np.integer]) -> Start: ...

class ProductForm(Start):
    def __init__(
        self, stations: Sequence[tuple[float, float, bool, float]], content: int
    ) -> None: ...
    @property
    def log_mass(self) -> float: ...

class Cycle:
    def __init__(
        self,
        start: Start,
        watched: Sequence[bool],
        level: int,
        floor: int,
        after: float = ...,
        horizon: float = ...,
    ) -> None: ...

class Layout:
    automatic: ClassVar[Layout]
    small: ClassVar[Layout]
    large: ClassVar[Layout]

class Request:
    runs: int
    seed: int
    batch: int
    block_runs: int
    first_run: int
    end_run: int
    threads: int
    event_limit: int
    seconds: float
    statistics: bool
    tilted_time: bool
    curve: bool
    visits: bool
    timed: bool
    keep_runs: bool
    keep_states: bool
    keep_statistics: bool
    kernel: str
    clocks: bool
    layout: Layout
    @property
    def runs_per_block(self) -> int: ...
    def go_on_from(self, earlier: Tally, /) -> None: ...

class WeightSums:
    @property
    def count(self) -> int: ...
    @property
    def log_largest(self) -> float: ...
    @property
    def sum(self) -> float: ...
    @property
    def sum_of_squares(self) -> float: ...

class Observed:
    @property
    def inspections(self) -> float: ...
    @property
    def particle_work(self) -> float: ...
    @property
    def tagged_work(self) -> float: ...
    @property
    def rare_segments(self) -> float: ...
    @property
    def squared_changes(self) -> float: ...
    @property
    def edge_visits(self) -> _Reals: ...
    @property
    def exponents(self) -> _Reals: ...
    @property
    def term_shares(self) -> _Reals: ...
    @property
    def level_events(self) -> _Reals: ...
    @property
    def level_descents(self) -> _Reals: ...
    @property
    def progress(self) -> _Reals: ...
    @property
    def shocks_met(self) -> _Reals: ...

class Tally(Observed):
    @staticmethod
    def of(log_weights: _Reals) -> Tally: ...
    @staticmethod
    def unflatten(row: _Reals, /) -> Tally: ...
    def flatten(self) -> _Reals: ...
    def merge(self, other: Tally, /) -> None: ...
    @property
    def runs(self) -> int: ...
    @property
    def events(self) -> int: ...
    @property
    def overflowed(self) -> WeightSums: ...
    @property
    def cut_off(self) -> WeightSums: ...
    @property
    def curve(self) -> list[WeightSums]: ...
    @property
    def milestones(self) -> list[tuple[int, WeightSums]]: ...
    @property
    def peaks(self) -> NDArray[np.uint64]: ...
    @property
    def statistics(self) -> _Reals: ...
    @property
    def largest(self) -> _Reals: ...
    @property
    def log_scores(self) -> _Reals: ...
    @property
    def bases(self) -> _Reals: ...
    @property
    def plain_scores(self) -> _Reals: ...
    @property
    def cut_short_shares(self) -> _Reals: ...
    @property
    def backlog_ages(self) -> _Reals: ...
    @property
    def run_log_weights(self) -> _Reals: ...
    @property
    def run_times(self) -> _Reals: ...
    @property
    def run_next_events(self) -> _Reals: ...
    @property
    def run_peaks(self) -> NDArray[np.int64]: ...
    @property
    def run_events(self) -> NDArray[np.int64]: ...
    @property
    def run_states(self) -> NDArray[np.int32]: ...
    @property
    def run_statistics(self) -> _Reals: ...
    def take_run_statistics(self) -> _Reals: ...

class InfiniteQueue:
    def __init__(
        self, arrival_rate: float, service: Law, level: int, after: float, by: float
    ) -> None: ...
    def plain(self, request: Request, progress: _Progress) -> Tally: ...
    def conditional(self, quantiles: _Reals, request: Request, progress: _Progress) -> Tally: ...
    def time_tilt(self, z: float, request: Request, progress: _Progress) -> Tally: ...
    def piecewise(
        self,
        intervals: Sequence[tuple[float, Law, float, float]],
        memoryless: bool,
        request: Request,
        progress: _Progress,
    ) -> Tally: ...

class Sweeps:
    def __init__(
        self,
        row_starts: NDArray[np.integer],
        columns: NDArray[np.integer],
        entries: _Reals,
        start: _Reals,
    ) -> None: ...
    def restart(self, right_side: _Reals) -> None: ...
    def advance(self, count: int) -> tuple[float, float]: ...

def solve_renewal(kernel: _Reals, values: _Reals, known: int) -> _Reals: ...
def log_moments(log_points: _Reals, log_weights: _Reals, first: int, count: int) -> _Reals: ...
def decayed_sums(decays: _Reals, gains: _Reals) -> _Reals: ...
def sojourns(rates: _Reals, leaks: _Reals) -> _Reals: ...

class Score:
    aftermath: ClassVar[Score]
    casualties: ClassVar[Score]
    overflow: ClassVar[Score]
    crossing: ClassVar[Score]
    passages: ClassVar[Score]
    time: ClassVar[Score]
    losses: ClassVar[Score]
    sojourns: ClassVar[Score]
    waits: ClassVar[Score]

class FeatureKind:
    content: ClassVar[FeatureKind]
    timed: ClassVar[FeatureKind]
    residual: ClassVar[FeatureKind]
    phase: ClassVar[FeatureKind]
    time: ClassVar[FeatureKind]
    time_of_day: ClassVar[FeatureKind]
    urgency: ClassVar[FeatureKind]
    stock: ClassVar[FeatureKind]

class Role:
    service: ClassVar[Role]
    phase: ClassVar[Role]
    choice: ClassVar[Role]
    deadline: ClassVar[Role]
    up: ClassVar[Role]
    down: ClassVar[Role]
    step: ClassVar[Role]
    timer: ClassVar[Role]

class Scaled:
    def __init__(self, values: _Reals, log: float = 0.0) -> None: ...
    def __matmul__(self, other: Scaled, /) -> Scaled: ...
    def __add__(self, other: Scaled, /) -> Scaled: ...
    @property
    def values(self) -> _Reals: ...
    @property
    def log(self) -> float: ...
    @property
    def plain(self) -> _Reals: ...
    @property
    def row_sums(self) -> Scaled: ...
    @property
    def log_total(self) -> float: ...

class Genealogy:
    none: ClassVar[Genealogy]
    credit: ClassVar[Genealogy]
    path: ClassVar[Genealogy]

MOST_TERMS: int
CURVE_POINTS: int
PROGRESS_BINS: int
MEAN_STAGGER: float
CREDIT_BANDS: int

# Each `object` here is a record of `rarequeue._simulation.records`.
class CompiledModel:
    def __init__(
        self,
        queues: Sequence[object],
        classes: int,
        activities: Sequence[object],
        timetables: Sequence[object],
        first_phases: Sequence[int],
        first_arrival: int,
        paced: int,
        event_rate: float,
    ) -> None: ...

MOST_STARTS: int
UNITS: int
BATCH: int
TILT_RANGE: tuple[float, float]

class Channels:
    def __init__(self, model: CompiledModel, measure: object) -> None: ...
    @property
    def count(self) -> int: ...
    @property
    def of_stays(self) -> bool: ...

class Descent:
    def __init__(
        self,
        weights: ArrayLike,
        decays: ArrayLike,
        gains: ArrayLike,
        offsets: ArrayLike,
        channels: Channels,
        kernel: str,
    ) -> None: ...
    @property
    def weights(self) -> NDArray[np.float32]: ...
    def evaluate(self, inputs: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
    def descend(
        self,
        inputs: ArrayLike,
        targets: ArrayLike,
        accounts: ArrayLike | None,
        order: ArrayLike,
        rate: float,
    ) -> None: ...

def passed_back(
    values: ArrayLike, parents: ArrayLike, shares: ArrayLike, /
) -> NDArray[np.float64]: ...

class Importance:
    def __init__(
        self,
        model: CompiledModel,
        features: Sequence[object],
        pieces: Sequence[object],
        long_share: float,
        depth: float,
    ) -> None: ...

class Lateness:
    def __init__(
        self, model: CompiledModel, span: float, on_exit: _Reals, queue_tables: Sequence[object]
    ) -> None: ...

def run_plain(
    model: CompiledModel,
    measure: object,
    schedule: object,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def run_splitting(
    model: CompiledModel,
    measure: object,
    importance: Importance,
    lateness: Lateness | None,
    schedule: object,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def run_warm_up(
    model: CompiledModel,
    measure: object,
    features: Sequence[object],
    inspections: int,
    spacing: float,
    origin: float,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def observable_counts(model: CompiledModel, measure: object, /) -> tuple[int, int, int]: ...
def run_ensemble(
    channels: Channels, measure: object, ensemble: object, request: Request, progress: _Progress, /
) -> Tally: ...
def run_episodes(
    model: CompiledModel, measure: object, request: Request, progress: _Progress, /
) -> Tally: ...
def run_excursions(
    model: CompiledModel,
    measure: object,
    shocks: object,
    excursions: object,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def run_restart(
    model: CompiledModel,
    measure: object,
    thresholds: object,
    rates: _Reals,
    slot: float,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def run_bursts(
    model: CompiledModel,
    measure: object,
    bursts: object,
    rates: _Reals,
    slot: float,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def run_stationary(
    model: CompiledModel,
    measure: object,
    lateness: Lateness,
    starts: object,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def run_tandem(
    model: CompiledModel,
    measure: object,
    warm_up: float,
    window: float,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def run_network(
    model: CompiledModel,
    measure: object,
    warm_up: float,
    window: float,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def run_twisted(
    model: CompiledModel, measure: object, twist: object, request: Request, progress: _Progress, /
) -> Tally: ...
def run_timeline(
    model: CompiledModel,
    measure: object,
    steps: int,
    episodes: int,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def run_visits(
    model: CompiledModel,
    measure: object,
    period: float,
    lead: float,
    span: float,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def run_paths(
    model: CompiledModel,
    measure: object,
    runs: object,
    rates: _Reals,
    slot: float,
    request: Request,
    progress: _Progress,
    /,
) -> Tally: ...
def replay(
    times: _Reals, services: _Reals, servers: int, room: float, patiences: _Reals, /
) -> _Reals: ...
def recover_services(times: _Reals, stays: _Reals, servers: int, /) -> _Reals: ...
def explore(
    model: CompiledModel, measure: object, extents: object, stopped: Callable[[], bool], /
) -> dict[str, Any] | None: ...
def run_batch(
    network: Network,
    tilt: Tilt,
    cycle: Cycle,
    request: Request,
    progress: _Progress = None,
) -> Tally: ...
def chosen_kernel() -> str: ...
def kernel_lanes(name: str, /) -> int: ...
def available_kernels() -> list[str]: ...
