"""The values that a parameter may take, and what the approximation says of them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest

from rarequeue._api.search.approximation import log_approximation, log_most
from rarequeue._checks import InputError, shown
from rarequeue._model.key_checks import MOST_CUSTOMERS
from rarequeue._model.network import Network
from rarequeue._model.parameters import Parameter
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

# A parameter that has no limit of its own is searched within this factor of its value.
_WIDEST = 1e6
# The approximation is solved to within this, in its log.
_CLOSE = 0.01
_LOG_IMPOSSIBLE = -600.0
_USUAL_BYTES = 1e5  # where a search starts, if the model has no such size


class Span:
    """The range of a parameter. A *side* is 1 for the higher values, and -1 for the lower."""

    def __init__(
        self,
        parameter: Parameter[Problem],
        typical: float,
        session: Session,
        limits: tuple[float, float] | None = None,
    ) -> None:
        """`typical` takes the place of the model's own value, where that is 0 or absent."""
        self.parameter, self.counted, self.session = parameter, parameter.counted, session
        if isinstance(parameter.value, str) and not self.counted:
            raise InputError(
                f"{shown(parameter.name)} is a word, so no value of it just meets a target. Vary a "
                "number, or compare the words by sweep."
            )
        own = parameter.value if isinstance(parameter.value, int | float) else 0
        self.origin = float(own if 0 < own < math.inf else 1 if self.counted else typical)
        self.is_the_models = self.counted and self.origin == own and bool(parameter.place)
        # Settings are compared as log(setting + offset), which is defined at 0 too.
        self._offset = 1.0 if self.counted else self.origin / _WIDEST
        self._limits, self._open = limits, (self.origin * _WIDEST, self.origin / _WIDEST)
        self._approximations: dict[float, float] = {}

    @classmethod
    def of_model(cls, parameter: Parameter[Problem], network: Network, session: Session) -> "Span":
        """The span of one of that network's own parameters."""
        typical = float(network._buffers.means.max()) ** parameter.power / 2
        return cls(parameter, typical * (_USUAL_BYTES if parameter.of_bytes else 1), session)

    def problem(self, setting: float) -> Problem:
        return self.parameter.at(round(setting) if self.counted else setting)

    def part(self, side: int, cut: float) -> "Span":
        """The settings on that side of the cut, where the value rises away from it."""
        limits = (self.ends[-1], cut) if side < 0 else (cut, self.ends[1])
        parameter = replace(self.parameter, riskier=side, value=cut)
        part = Span(parameter, self.origin, self.session, limits)
        part._approximations, part._open = self._approximations, self._open
        return part

    @cached_property
    def log_most(self) -> float:
        """The log of the value where the event is certain, or where a mean has no bound."""
        return log_most(self.problem(self.clipped(self.origin)))

    def scaled(self, setting: float, factor: float) -> float:
        return self.clipped((setting + self._offset) * factor - self._offset)

    def between(self, one: float, other: float) -> float:
        return math.sqrt((one + self._offset) * (other + self._offset)) - self._offset

    def clipped(self, setting: float) -> float:
        setting = min(max(setting, self.ends[-1]), self.ends[1])
        return round(setting) if self.counted else setting

    def adjacent(self, one: float, other: float) -> bool:
        return abs(one - other) <= (1 if self.counted else 1e-9 * (one + self._offset))

    @cached_property
    def ends(self) -> dict[int, float]:
        """The last allowed setting on each side."""
        if self._limits:
            return dict(zip((-1, 1), self._limits, strict=True))
        highest = MOST_CUSTOMERS if self.counted else self.origin * _WIDEST
        lowest = 1 if self.counted else self.origin / _WIDEST
        return {
            -1: 0 if self._allows(0) else self._last_allowed(lowest),
            1: self._last_allowed(highest),
        }

    def is_open(self, side: int) -> bool:
        """Whether that end is only a limit of the search, so that the model would allow more."""
        return not self.counted and self.ends[side] in self._open

    def _allows(self, setting: float) -> bool:
        try:
            self.problem(setting)
        except InputError:
            return False
        return True

    def _last_allowed(self, far: float) -> float:
        if self._allows(far):
            return far
        near = self.origin
        while not self.adjacent(near, far) and not self.session.expired:
            middle = round((near + far) / 2) if self.counted else self.between(near, far)
            near, far = (middle, far) if self._allows(middle) else (near, middle)
        return near if self.counted or not self._allows(tidy := float(f"{near:.7g}")) else tidy

    def approximation(self, setting: float) -> float:
        if setting not in self._approximations:
            found = math.nan if self.session.expired else log_approximation(self.problem(setting))
            self._approximations[setting] = found
        return self._approximations[setting]

    def next_to(self, setting: float) -> float:
        return next(self._steps_from(setting, 1 if setting < self.ends[1] else -1), setting)

    def _steps_from(self, setting: float, side: int) -> Iterator[float]:
        factor = 1.5
        while setting != self.ends[side]:
            further = self.scaled(setting, factor**side)
            setting = self.clipped(setting + side) if further == setting else further
            factor **= 1.3
            yield setting

    @cached_property
    def riskier(self) -> int:
        """The side on which the probability is higher; 0 if the approximation cannot tell."""
        if self.parameter.riskier:
            return self.parameter.riskier
        own = self.approximation(self.clipped(self.origin))
        walks = {side: self._steps_from(self.origin, side) for side in (1, -1)}
        for steps in zip_longest(*walks.values()) if not math.isnan(own) else ():
            rises = [
                side * (self.approximation(setting) - own)
                for side, setting in zip(walks, steps, strict=True)
                if setting is not None
            ]
            if abs(rise := max(rises, key=abs)) > _CLOSE:
                return 1 if rise > 0 else -1
        return 0

    def approximately_at(self, log_value: float, start: float) -> float:
        """Returns the setting at which the approximation has that log value, or the setting at
        which it stops getting closer."""
        near, gap = start, self.approximation(start) - log_value
        if not self.riskier or math.isnan(gap):
            return start
        for far in self._steps_from(start, -self.riskier if gap > 0 else self.riskier):
            now, before = self.approximation(far), self.approximation(near)
            if (now - log_value) * gap <= 0:
                return self._bisected(near, far, log_value)
            # The approximation is also flat where the event is certain or impossible, and before it
            # starts to fall.
            nearer = abs(now - log_value) < abs(gap) - _CLOSE
            possible = _LOG_IMPOSSIBLE < before < self.log_most - _CLOSE
            if nearer and abs(now - before) <= _CLOSE and possible:
                break
            near = far
        return near

    def _bisected(self, near: float, far: float, log_value: float) -> float:
        """Bisects between two settings. Of the last two, it returns the one with the lower
        approximation."""
        above = self.approximation(near) > log_value
        close = _CLOSE * min(abs(self.log_most - log_value), 1)
        while (
            not self.adjacent(near, far)
            and abs(self.approximation(near) - self.approximation(far)) > close
        ):
            middle = self.clipped(self.between(near, far))
            middle = min(near, far) + 1 if middle in (near, far) else middle
            same = (self.approximation(middle) > log_value) == above
            near, far = (middle, far) if same else (near, middle)
        return far if above else near
