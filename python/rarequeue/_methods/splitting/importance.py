"""The importance function, as far as the pilots have learned it.

It is a sum with one *piece* for each reaction coordinate. The *exponent* of a coordinate's value is
minus the log of its tail probability. A piece is exp(exponent) times its *mixture weight*, which is
the share of the score that came from runs that this coordinate led to that exponent. Every piece
keeps a least weight, in case the pilots missed its runs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._methods.splitting.rate_function import RateFunction
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.records import Feature, Piece, Term
from rarequeue._simulation.statistic import Statistic

# None of these can change the mean of an estimate.
# The least mixture weights of all the pieces add up to this.
_FLOORS = 0.06
_UNUSED = 0.03
_PENALTY = 1.2
_DOUBTFUL_EXCESS = 8.0
_FADING = 0.3
_LEEWAY = 1.2
_ALWAYS_KEPT = 4
SEGMENT_VARIANCE = 0.8  # of log h over a segment, most of which the tilt makes up for
_LONGEST_SEGMENT = 4096
# A segment of this many events costs far more than evaluating its state, so it is kept as it is.
AMPLE_SEGMENT = 24
_USUAL_MARGIN = 0.25
_BUILD_UPS_PER_RUN = 8.0  # about what an effective run costs, where there is but one way


@dataclass(frozen=True)
class Coordinate:
    statistic: Statistic
    samples: Reals  # of the statistic, in plain runs
    rate_function: RateFunction
    # A grid of exponents, and this coordinate's mixture weight at each.
    mixture_weight: tuple[Reals, Reals] | None = None


def features_of(statistics: list[Statistic]) -> list[Feature]:
    return list(dict.fromkeys(feature for each in statistics for feature in each.coefficients))


def first_coordinates(statistics: list[Statistic], samples: Reals) -> list[Coordinate]:
    """Estimates each statistic's exponent from plain runs. `samples` has a column for each of the
    statistics' features."""
    columns = {feature: column for column, feature in enumerate(features_of(statistics))}
    found = []
    for statistic in statistics:
        own = samples[:, [columns[feature] for feature in statistic.coefficients]]
        values = own @ np.array(list(statistic.coefficients.values()))
        found.append(
            Coordinate(statistic, values, RateFunction.of_samples(values, statistic.largest_jump))
        )
    return found


def with_histograms(
    coordinates: list[Coordinate], sums: Reals, bin_width: float
) -> list[Coordinate]:
    """Updates each coordinate's exponent from a pilot. `sums` is the histogram of `run_splitting`,
    by piece and bin."""
    found = []
    for coordinate, (weights, moments, counts) in zip(
        coordinates, np.moveaxis(sums, 2, 1), strict=True
    ):
        bins = np.flatnonzero(weights > 1e-290)
        if len(bins):
            log_masses = np.log(weights[bins]) - bins * bin_width
            seen = RateFunction.of_histogram(
                moments[bins] / weights[bins],
                log_masses,
                counts[bins],
                coordinate.statistic.largest_jump,
            )
            coordinate = replace(coordinate, rate_function=seen.after(coordinate.rate_function))
        found.append(coordinate)
    return found


def _misfits(coordinates: list[Coordinate]) -> Reals:
    """Returns how much more slowly each backlog's exponent grows than large deviations predict. A
    slow growth shows that something else drives the backlog, so that its tilt is wrong."""
    slopes = {
        coordinate.statistic.queue: coordinate.rate_function.slope
        for coordinate in coordinates
        if coordinate.statistic.plainest
    }
    misfits: Reals = -4 * np.log(
        np.clip([slopes.get(each.statistic.queue, 0) for each in coordinates], 0.5, 1)
    )
    return misfits - float(misfits.min())


def penalties(coordinates: list[Coordinate]) -> Reals:
    """Returns a handicap for each coordinate. Where several fit a run equally well, it gives the
    credit to the one whose tilt is right."""
    forms = [
        (not coordinate.statistic.plainest) + coordinate.statistic.flooded / 2
        for coordinate in coordinates
    ]
    return np.minimum(_misfits(coordinates), _PENALTY) + _PENALTY * np.array(forms)


def _presumed_mixture_weights(coordinates: list[Coordinate]) -> Reals:
    excesses = (
        np.array([coordinate.statistic.excess_exponent for coordinate in coordinates])
        / _DOUBTFUL_EXCESS
    )
    shares = np.exp(-2 * (penalties(coordinates) + np.minimum(excesses, 2)))
    presumed: Reals = shares / shares.sum()
    return presumed


def slowest_run(coordinates: list[Coordinate], depth: float, longest: float) -> float:
    """Guesses the events that one effective run takes by the slowest of the likely ways to the
    exponent `depth`, in a window of `longest` events. Under its tilt a statistic rises by about
    half its variance at each event. All the while, the quickest way splits the particle and plays
    roulette with it."""
    build_ups = [
        min(2 * depth / each.variance, longest)
        for each in (coordinate.statistic for coordinate in coordinates)
        if each.plainest and each.variance and each.excess_exponent < _DOUBTFUL_EXCESS
    ]
    if not build_ups:
        return 0.0
    return _BUILD_UPS_PER_RUN * max(build_ups) * (1 + max(build_ups) / min(build_ups)) / 2


def with_mixture_weight(
    coordinates: list[Coordinate], genealogy: Reals, band_width: float, trust: float
) -> list[Coordinate]:
    """Updates each coordinate's mixture weight from a pilot's `genealogy`, by piece and band of
    exponent. The pilot counts for the share `trust`, and the earlier weight for the rest."""
    events, reached = genealogy[:-1], genealogy[-1] / genealogy[-1, 0]
    middles = (np.arange(len(reached)) + 0.5) * band_width
    # The weight is spread to lower bands, so that no piece rises much more steeply than its
    # exponent.
    ahead = middles - middles[:, None]
    fading = np.exp(-np.abs(ahead) * np.where(ahead > 0, _FADING, 1))
    # A band that the runs leap over is shared as the others are.
    events = events + 1e-3 * events.sum(axis=1, keepdims=True)
    shares = events / events.sum(axis=0) * reached
    earlier = [
        np.interp(middles, *coordinate.mixture_weight)
        if coordinate.mixture_weight
        else np.full(len(middles), presumed)
        for coordinate, presumed in zip(
            coordinates, _presumed_mixture_weights(coordinates), strict=True
        )
    ]
    mixture_weights = trust * (shares[:, None] * fading).max(axis=2) + (1 - trust) * np.array(
        earlier
    )
    return [
        replace(coordinate, mixture_weight=(middles, mixture_weight))
        for coordinate, mixture_weight in zip(coordinates, mixture_weights, strict=True)
    ]


def without_unused(coordinates: list[Coordinate], depth: float) -> list[Coordinate]:
    """Drops the coordinates that the pilots did not use. The large-deviations form of each of the
    likeliest backlogs always stays."""
    guards = [
        index for index, coordinate in enumerate(coordinates) if coordinate.statistic.plainest
    ][:_ALWAYS_KEPT]
    deep = np.linspace(depth / 3, depth, 8)
    return [
        coordinate
        for index, coordinate in enumerate(coordinates)
        if index in (0, *guards)
        or not coordinate.mixture_weight
        or np.interp(deep, *coordinate.mixture_weight).max() > _UNUSED
    ]


class Importance:
    """The importance function for the core. It is flat where the exponent exceeds `depth`. Short
    segments are lengthened by the factor `stretch`."""

    def __init__(
        self, model: Compiled, coordinates: list[Coordinate], depth: float, stretch: float
    ) -> None:
        self.model, self.depth, self._stretch = model, depth, stretch
        features = features_of([coordinate.statistic for coordinate in coordinates])
        self._columns = {feature: column for column, feature in enumerate(features)}
        self._floor = _FLOORS / len(coordinates)
        timed = [f.activity for f in features if f.kind == _core.FeatureKind.residual]
        work = model.network._traffic.offered / model.network._service_rates
        slots = sum(work[queue] for queue in timed if queue < model.queue_count)
        slots += 10 * sum(queue._dynamics.stations - 1 for queue in model.network.queues)
        # A segment should last about as long as it takes to evaluate the state.
        self._shortest = min(1 + len(coordinates) / 3 + model.queue_count / 3 + slots / 30, 1024)
        presumed = _presumed_mixture_weights(coordinates)
        pieces = [
            self._piece(*each)
            for each in zip(coordinates, penalties(coordinates), presumed, strict=True)
        ]
        logs = np.sort(
            [
                np.interp(each.samples, p.knots, p.log_values)
                for each, p in zip(coordinates, pieces, strict=True)
            ],
            axis=0,
        )[: -_core.MOST_TERMS - 1 : -1]
        self.log_usual = float(np.median(np.logaddexp.reduce(logs, axis=0))) + _USUAL_MARGIN
        self.log_highest = max(float(piece.log_values[-1]) for piece in pieces)
        leading = max(
            pieces, key=lambda piece: np.interp(depth / 2, piece.exponents, piece.log_values)
        )
        low, high = np.interp([1.5, 0.8 * depth], leading.exponents, leading.segment_events)
        self.usual_segment, self.deep_segment = int(low), int(high)
        long_share = 1 / max(low, high, 8)
        self.core = _core.Importance(model.core, features, pieces, long_share, depth + 3)

    def _piece(self, coordinate: Coordinate, penalty: float, presumed: float) -> Piece:
        statistic, depth = coordinate.statistic, min(self.depth, coordinate.rate_function.reach)
        curve = coordinate.rate_function.extended(depth + 1)
        used = (
            np.interp(curve.values, *coordinate.mixture_weight)
            if coordinate.mixture_weight
            else presumed
        )
        log_values = np.minimum(curve.values, depth) + np.log(np.maximum(used, self._floor))
        log_values = np.maximum.accumulate(log_values)
        # Where a piece rises about as its exponent does, the tilt follows the exponent, which is
        # less noisy than the mixture weight.
        rises = np.minimum(np.diff(np.minimum(curve.values, depth)), _LEEWAY * np.diff(log_values))
        steering = np.append(0, np.cumsum(rises))
        slopes = np.diff(curve.values) / np.diff(curve.knots)
        steepest = np.maximum(np.append(slopes, 0), np.append(slopes[1], slopes))
        variances = np.maximum(np.minimum(steepest, 1e50) ** 2 * statistic.variance, 1e-9)
        lengths = SEGMENT_VARIANCE / variances if statistic.variance else 0 * variances
        lengths = np.maximum(lengths, np.minimum(self._stretch * lengths, AMPLE_SEGMENT))
        return Piece(
            [Term(self._columns[f], value) for f, value in statistic.coefficients.items()],
            statistic.effects,
            curve.knots,
            curve.values,
            log_values,
            np.clip(lengths, math.ceil(self._shortest), _LONGEST_SEGMENT).astype(np.int64),
            steering,
            penalty,
        )
