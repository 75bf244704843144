"""The cheapest setting of several parameters that meets every objective.

Around a centre, each parameter is tried one stride up and one down. The logs of the objectives are
taken to add up over the parameters, and an integer program gives the cheapest setting that should
meet them all. If it does, it is the next centre. More of a parameter is taken never to harm.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from rarequeue._api.planning.judging import FAR
from rarequeue._api.search.span import Span
from rarequeue._arrays import Reals

Point: TypeAlias = tuple[int, ...]
# By objective, the log of its value over its target. It is inf where the network has none.
Gaps: TypeAlias = Callable[[Point], Reals]

_RATIO = 1.01  # between the neighbouring values of a parameter that is no count
_REACH, _OPTIONS = 3, 25  # strides from the centre, and values of a parameter within those
# A stride is to change a gap by about this much.
_SHORT, _LONG = 0.25, 2.0
# At the end, the search also tries settings that are predicted to miss the targets narrowly: by at
# most `_LEEWAY`, plus `_LEEWAY_SHARE` of the changes that make up the prediction.
_LEEWAY, _LEEWAY_SHARE = 0.05, 0.2
_FLAT_DOUBLINGS, _FLAT = 4, 0.3


@dataclass(frozen=True)
class Axis:
    """A parameter, whose values are numbered."""

    span: Span
    price: float

    def value(self, index: int) -> float:
        return index if self.span.counted else float(f"{self.span.origin * _RATIO**index:.4g}")

    def index(self, value: float) -> int:
        own = self.span.clipped(value)
        if self.span.counted:
            return round(own)
        return math.trunc(math.log(max(own / self.span.origin, 1e-6)) / math.log(_RATIO))

    def moved(self, index: int, by: int) -> int:
        return min(max(index + by, self.index(0)), self.index(math.inf))

    def doubled(self, index: int) -> int:
        return self.index(max(2 * self.value(index), self.span.counted))

    def stride(self, index: int) -> int:
        return max(round(math.sqrt(index) / 3), 1) if self.span.counted else 10


class Descent:
    """`rough` may be noisy, and `decisive` tells a gap's sign."""

    def __init__(
        self,
        axes: Sequence[Axis],
        rough: Gaps,
        decisive: Gaps,
        saving: float,
        stops: Callable[[], bool],
    ) -> None:
        """A setting is tried only if it would save that share of the cost."""
        self._axes, self._rough, self._decisive = axes, rough, decisive
        self._saving, self._stops = saving, stops
        self.best: Point | None = None
        self.missed: list[Point] = []
        # The objectives that would be the first to fail with less of each parameter.
        self.binding: set[int] = set()

    def cost(self, point: Point) -> float:
        return math.fsum(
            axis.price * axis.value(at) for axis, at in zip(self._axes, point, strict=True)
        )

    def run(self, start: Point) -> Point:
        """Returns the `best` setting, or else the largest that was tried."""
        centre, strides = (
            start,
            [axis.stride(at) for axis, at in zip(self._axes, start, strict=True)],
        )
        self._meets(centre)
        while not self._stops():
            moved = self._moved_from(centre, strides) if self._rough(centre).max() < FAR else None
            if moved is None and self.best is None:
                centre = self._grown(centre)
                if self.best is None:
                    return centre
                strides = [axis.stride(at) for axis, at in zip(self._axes, centre, strict=True)]
            elif moved := moved or next(filter(self._meets, self._trades()), None):
                centre = moved
            else:
                break
        return self.best or centre

    def _meets(self, point: Point) -> bool:
        if self._decisive(point).max() > 0:
            self.missed.append(point)
        else:
            self.best = point
        return self.best == point

    def _trades(self) -> Iterator[Point]:
        """The best setting with less of one parameter, and as much more of another as that pays
        for. The additive prediction misses such settings where two parameters multiply, as replicas
        and their servers do."""
        best = self.best or ()
        dearest = self.cost(best) * (1 - self._saving)
        for sold, bought in itertools.permutations(range(len(best)), 2):
            axis, other = self._axes[sold], self._axes[bought]
            less = _with(best, sold, axis.moved(best[sold], -axis.stride(best[sold])))
            more = range(best[bought] + 1, other.doubled(other.doubled(best[bought])) + 1)
            spent = partial(self._cost_with, less, bought)
            if (count := bisect.bisect(more, dearest, key=spent)) and not self._stops():
                point = _with(less, bought, more[count - 1])
                if not any(np.less_equal(point, missed).all() for missed in self.missed):
                    yield point

    def _cost_with(self, point: Point, place: int, index: int) -> float:
        return self.cost(_with(point, place, index))

    def _grown(self, point: Point) -> Point:
        """Doubles every parameter until the objectives are met, or that has stopped helping."""
        gaps = [float(self._rough(point).max())]
        while not self._stops():
            larger = tuple(axis.doubled(at) for axis, at in zip(self._axes, point, strict=True))
            flat = len(gaps) > _FLAT_DOUBLINGS and gaps[-1 - _FLAT_DOUBLINGS] - gaps[-1] < _FLAT
            if (
                larger == point
                or (flat and len(gaps) > 2 * _FLAT_DOUBLINGS)
                or self._meets(point := larger)
            ):
                break
            gaps.append(float(self._rough(point).max()))
        return point

    def _moved_from(self, centre: Point, strides: list[int]) -> Point | None:
        """Returns the next centre, which may be the same with shorter `strides`, or None."""
        profiles = [self._profile(centre, place, stride) for place, stride in enumerate(strides)]
        gaps = np.clip(self._rough(centre), -FAR, FAR)
        lowered = [(gaps + changes[0]).argmax() for places, changes in profiles if places[0] < 0]
        self.binding, reach, surprised = set(map(int, lowered)), _REACH, False
        for leeway in [0.0] * 3 + [1.0] * (len(centre) + 1):
            if self._stops():
                return None
            options = [
                self._options(centre, place, reach * strides[place]) for place in range(len(centre))
            ]
            changes = [
                _along(*profile, own - at)
                for profile, own, at in zip(profiles, options, centre, strict=True)
            ]
            hopeful = [own - leeway * _LEEWAY_SHARE * np.abs(own) for own in changes]
            if not (point := self._cheapest(options, hopeful, leeway * _LEEWAY - gaps)):
                continue
            if self._meets(point):
                strides[:] = [
                    _adapted(stride, gaps + own)
                    for stride, (_, own) in zip(strides, profiles, strict=True)
                ]
                return point
            surprised, reach = surprised or self._rough(point).max() > _SHORT, max(reach - 1, 1)
        rough = any(
            np.abs(own).max() > _LONG and stride > 1
            for stride, (_, own) in zip(strides, profiles, strict=True)
        )
        if max(strides) == 1 or not (surprised or rough) or self.best is None:
            return None
        strides[:] = [max(stride // 3, 1) for stride in strides]
        return self.best

    def _profile(self, centre: Point, place: int, stride: int) -> tuple[Reals, Reals]:
        """Three steps along one parameter, and a row of the changes in the gaps for each."""
        at, gaps = centre[place], np.clip(self._rough(centre), -FAR, FAR)
        places = [self._axes[place].moved(at, by) for by in (-stride, 0, stride)]
        rows = np.zeros((3, len(gaps)))
        for row, own in zip(rows, places, strict=True):
            found = self._rough(point := _with(centre, place, own))
            row[:] = np.clip(found, -FAR, 2 * FAR) - gaps
            self.missed += [point] * bool(found.max() > _LONG)
        return np.array(places, dtype=float) - at, rows

    def _options(self, centre: Point, place: int, reach: int) -> Reals:
        ends = [self._axes[place].moved(centre[place], by) for by in (-reach, reach)]
        return np.unique(np.append(np.linspace(ends[0], ends[1], _OPTIONS).round(), centre[place]))

    def _cheapest(self, options: list[Reals], changes: list[Reals], most: Reals) -> Point | None:
        """One of the options for each parameter, whose changes add up to no more than the most."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        owners = np.repeat(np.arange(len(options)), [len(own) for own in options])
        values = np.concatenate(options)
        costs = np.array(
            [
                self._axes[place].price * self._axes[place].value(round(at))
                for place, at in zip(owners.tolist(), values, strict=True)
            ]
        )
        scale = costs.max() or 1.0
        dearest = self.cost(self.best) * (1 - self._saving) if self.best else math.inf
        constraints = [
            LinearConstraint(np.equal.outer(np.arange(len(options)), owners), 1, 1),
            LinearConstraint(np.concatenate(changes).T, ub=most),
            LinearConstraint(costs / scale, ub=dearest / scale),
            *(
                LinearConstraint(values > np.take(point, owners), lb=1)
                for point in set(self.missed)
            ),
        ]
        found = milp(
            costs / scale,
            integrality=[1] * len(costs),
            bounds=Bounds(0, 1),
            constraints=constraints,
        )
        point = None if found.x is None else tuple(round(at) for at in values[found.x > 0.5])
        return point if point and self.cost(point) <= dearest else None


def _with(point: Point, place: int, index: int) -> Point:
    return (*point[:place], index, *point[place + 1 :])


def _along(places: Reals, changes: Reals, steps: Reals) -> Reals:
    """The changes at those steps from the centre, on a line through the trial on the same side."""
    sides = np.where(steps < 0, 0, 2)
    return changes[sides] * (steps / np.where(places[sides] == 0, np.inf, places[sides]))[:, None]


def _adapted(stride: int, gaps: Reals) -> int:
    change = float(np.ptp(gaps.max(axis=1))) / 2
    return 2 * stride if change < _SHORT else max(stride // 2, 1) if change > _LONG else stride
