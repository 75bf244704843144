"""The importance function, as far as the pilots have learned it.

Each way to the event gives a piece: exp of its statistic's surprise, times the share of the score
whose runs got that far by it. Every piece keeps a floor, in case the pilots missed its runs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarequeue import _core
from rarequeue._arrays import Reals
from rarequeue._methods.splitting.lateness import stretching
from rarequeue._methods.splitting.surprise import Surprise
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.records import Feature, Piece, Term
from rarequeue._simulation.statistic import Statistic

# None of these can change the mean of an estimate.
_FLOORS = 0.06  # of all the pieces together
_UNUSED = 0.01
_ALWAYS_KEPT = 4
# The variance of log h over a segment. A tilt makes up for most of it, and so allows more.
_SEGMENT_VARIANCE = {True: 2.0, False: 0.5}
_LONGEST_SEGMENT = 4096
_USUAL_MARGIN = 0.25


@dataclass(frozen=True)
class Way:
    statistic: Statistic
    samples: Reals  # of the statistic, in plain runs
    surprise: Surprise
    # The share of the score whose runs were led by it at a surprise of k bin widths or more.
    usage: tuple[Reals, float] | None = None


def features_of(statistics: list[Statistic]) -> list[Feature]:
    return list(dict.fromkeys(feature for each in statistics for feature in each.coefficients))


def first_ways(statistics: list[Statistic], samples: Reals) -> list[Way]:
    """`samples` has a column for each of the statistics' features."""
    columns = {feature: column for column, feature in enumerate(features_of(statistics))}
    found = []
    for statistic in statistics:
        own = samples[:, [columns[feature] for feature in statistic.coefficients]]
        values = own @ np.array(list(statistic.coefficients.values()))
        found.append(Way(statistic, values, Surprise.of_samples(values)))
    return found


def with_histograms(ways: list[Way], sums: Reals, bin_width: float) -> list[Way]:
    """`sums` is as `run_splitting` gives it, by piece and bin."""
    found = []
    for way, (weights, moments, counts) in zip(ways, np.moveaxis(sums, 2, 1), strict=True):
        bins = np.flatnonzero(weights > 1e-290)
        if len(bins):
            log_masses = np.log(weights[bins]) - bins * bin_width
            seen = Surprise.of_histogram(moments[bins] / weights[bins], log_masses, counts[bins])
            way = replace(way, surprise=seen.after(way.surprise))
        found.append(way)
    return found


def with_usage(ways: list[Way], shares: Reals, bin_width: float, depth: float) -> list[Way]:
    """`shares` is the score by piece and highest bin. Ways that took no part are dropped, but for
    the plainest form of each of the likeliest backlogs."""
    usages = np.cumsum(shares[:, ::-1], axis=1)[:, ::-1]
    middle = min(int(depth / 3 / bin_width), shares.shape[1] - 1)
    guards = [index for index, way in enumerate(ways) if way.statistic.plainest][:_ALWAYS_KEPT]
    return [
        replace(way, usage=(usage, bin_width))
        for index, (way, usage) in enumerate(zip(ways, usages, strict=True))
        if usage[middle] > _UNUSED or index in guards or not index
    ]


class Importance:
    """Flat beyond the surprise `depth`."""

    def __init__(self, model: Compiled, ways: list[Way], depth: float, tilting: bool) -> None:
        self.model, self.depth, self.tilting = model, depth, tilting
        features = features_of([way.statistic for way in ways])
        self._columns = {feature: column for column, feature in enumerate(features)}
        self._floor = _FLOORS / len(ways)
        timed = [f.activity for f in features if f.kind == _core.FeatureKind.residual]
        work = model.network._traffic.offered / model.network._service_rates
        slots = sum(work[queue] for queue in timed if queue < model.queue_count)
        # A segment should last about as long as it takes to look at the state.
        self._shortest = min(1 + len(ways) / 3 + model.queue_count / 3 + slots / 30, 1024)
        pieces = [self._piece(way) for way in ways]
        self.core = _core.Importance(model.core, features, pieces)

        logs = np.sort(
            [
                np.interp(w.samples, p.knots, p.log_values)
                for w, p in zip(ways, pieces, strict=True)
            ],
            axis=0,
        )[: -_core.MOST_TERMS - 1 : -1]
        self.log_usual = float(np.median(np.logaddexp.reduce(logs, axis=0))) + _USUAL_MARGIN
        self.log_highest = max(float(piece.log_values[-1]) for piece in pieces)
        leading = max(
            pieces, key=lambda piece: np.interp(depth / 2, piece.surprises, piece.log_values)
        )
        low, high = np.interp([1.5, 0.8 * depth], leading.surprises, leading.segment_events)
        self.usual_segment, self.deep_segment = int(low), int(high)

    def _piece(self, way: Way) -> Piece:
        statistic, depth = way.statistic, min(self.depth, way.surprise.reach)
        curve = way.surprise.extended(depth + 1)
        log_values = np.minimum(curve.values, depth)
        if way.usage is not None:
            shares, width = way.usage
            used = np.interp(curve.values, width * np.arange(len(shares)), shares)
            log_values = np.maximum.accumulate(log_values + np.log(np.maximum(used, self._floor)))
        slopes = np.diff(curve.values) / np.diff(curve.knots)
        steepest = np.maximum(np.append(slopes, 0), np.append(slopes[1], slopes))
        variances = np.maximum(np.minimum(steepest, 1e50) ** 2 * statistic.variance, 1e-9)
        lengths = (
            _SEGMENT_VARIANCE[self.tilting] / variances if statistic.variance else 0 * variances
        )
        return Piece(
            [Term(self._columns[f], value) for f, value in statistic.coefficients.items()],
            statistic.effects if self.tilting else stretching(self.model, statistic.effects),
            curve.knots,
            curve.values,
            log_values,
            np.clip(lengths, math.ceil(self._shortest), _LONGEST_SEGMENT).astype(np.int64),
        )
