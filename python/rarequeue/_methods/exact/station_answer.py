"""What a single station's solver finds, as readings."""

import math
from collections.abc import Callable

import numpy as np

from rarequeue._inference.estimate import DelayPoint, figure_fields
from rarequeue._inference.reading import EXACT, Reading
from rarequeue._inference.stopping import DEFAULT_REL_ERROR, Goal
from rarequeue._methods.base import Finding
from rarequeue._methods.exact.in_time import in_time
from rarequeue._model.units import percent
from rarequeue._simulation.session import Session
from rarequeue._solvers.stations.station import LOG_LEAST, Figures, Station, StoppedError

_CURVE_POINTS, _MOST_LEVELS = 32, 2000
_OUT_OF_TIME = "The solver found no value in the time allowed. Allow more time, or simulate it."
_OUT_OF_RANGE = (
    "The solver found no value: the event is rarer than 1e-280, which this solver cannot hold. "
    "Ask about a less rare one, or simulate it."
)


def by_station(station: Station, goal: Goal, session: Session) -> Finding:
    if station.name != "delay":
        return _by_levels(station, goal, session)
    count = _CURVE_POINTS if station.over else 1
    times = np.arange(1, count + 1) / count * station.over
    precision = goal.rel_error or DEFAULT_REL_ERROR
    found = _solved(station, 0, lambda: station.by_time(times, precision), session)
    readings = _readings(station, found, count, goal)
    delays = tuple(
        DelayPoint(**figure_fields(reading), over=time)
        for reading, time in zip(readings, times.tolist(), strict=True)
        if math.isfinite(reading.rel_error)
    )
    return Finding(readings[-1], delays=delays if math.isfinite(readings[-1].rel_error) else ())


def _by_levels(station: Station, goal: Goal, session: Session) -> Finding:
    level, lowest = station.problem.level, station.problem.start_content + 1
    count = max(int(min(station.most_levels(level), _MOST_LEVELS)), 1) if goal.lower_levels else 1
    levels = np.unique(np.linspace(level, lowest, count).round().astype(int))
    found = _solved(station, level, lambda: station.by_level(levels), session)
    readings = _readings(station, found, len(levels), goal)
    pairs = zip(levels.tolist(), readings, strict=True)
    return Finding(readings[-1], levels={at: own for at, own in pairs if not own.doubts})


def _solved(
    station: Station, level: int, solve: Callable[[], Figures], session: Session
) -> Figures | None:
    def solver(stopped: Callable[[], bool]) -> Figures | None:
        station.stopped = stopped
        try:
            # The solvers take logs of 0 freely, and a value that is lost shows in its error.
            with np.errstate(all="ignore"):
                return station.with_rounding(solve(), level)
        except StoppedError:
            return None

    session.tell("solving level by level", 0, 0)
    return in_time(solver, station.cost(level).seconds, session)


def _readings(station: Station, found: Figures | None, count: int, goal: Goal) -> list[Reading]:
    most = math.inf if station.name == "mean-time" else 0.0
    unknown = Reading(-math.inf, math.inf, bounds=(-math.inf, most))
    if found is None:
        return [unknown.doubted(_OUT_OF_TIME)] * count
    readings = []
    for log, error in zip(found.logs.tolist(), found.errors.tolist(), strict=True):
        if not error < 50:
            below = Reading(-math.inf, math.inf, bounds=(-math.inf, LOG_LEAST))
            readings.append(
                (below if log <= LOG_LEAST and not most else unknown).doubted(_OUT_OF_RANGE)
            )
            continue
        log, gap = min(log, most), math.expm1(error)
        bounds = log - error, min(log + error, most)
        reading = Reading(log, gap if gap > EXACT else 0.0, bounds=bounds)
        if gap > (goal.rel_error or DEFAULT_REL_ERROR):
            reading = reading.doubted(
                f"The finest lattice of times that the solver could take leaves an error of "
                f"{percent(gap)}. Allow more time, ask for less precision, or simulate it."
            )
        readings.append(reading)
    return readings
