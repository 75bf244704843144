"""Sizing a single station, whose solver gives the curve of probability against level."""

import numpy as np

from rarequeue._inference.curve import Curve
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal
from rarequeue._methods.exact.station_answer import by_levels
from rarequeue._simulation.session import Session
from rarequeue._solvers.stations.station import Station

_MOST_POINTS = 2000


class SolvedLevels:
    """The solved levels of one station. The station caches what all levels share, so a search costs
    little more than one solve."""

    def __init__(self, station: Station, log_target: float, goal: Goal, session: Session) -> None:
        self.station, self.log_target, self.goal, self.session = station, log_target, goal, session
        self.readings: dict[int, Reading] = {}

    @property
    def curve(self) -> Curve:
        return Curve(dict(sorted(self.readings.items())), self.log_target)

    def add(self, first: int, last: int, fewest: int) -> bool:
        """Solves levels from `first` to `last`: all of them if that is cheap, and at least
        `fewest`. Returns False if none gave a sound value."""
        count = int(min(max(self.station.most_levels(last), fewest), _MOST_POINTS))
        levels = set(np.linspace(last, first, count).round().astype(int).tolist())
        missing = sorted(levels - self.readings.keys())
        found = by_levels(self.station, missing, self.goal, self.session) if missing else {}
        sound = {level: reading for level, reading in found.items() if not reading.doubts}
        self.readings |= sound
        return bool(sound) or not missing

    def narrow(self, lowest: int, points: int) -> bool:
        """Finds the least level that meets the target, given that some level does, and fills in the
        curve."""
        while (high := self.curve.answer) > lowest and high - 1 not in self.readings:
            low = max(level for level in self.readings if level < high)
            if not self.add(low, high, 5):
                return False
        self.add(lowest, high, points)
        self.readings = {
            level: found for level, found in self.readings.items() if level <= high + 2
        }
        return True
