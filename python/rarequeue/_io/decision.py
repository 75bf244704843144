"""The answer to a question of size in words: the decision, and its margin."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rarequeue._inference.estimate import BufferSize, Figure, Setting, meets_target
from rarequeue._io import wording
from rarequeue._model.key_checks import MOST_CUSTOMERS
from rarequeue._model.parameters import Parameter, parameter
from rarequeue._model.problem import Problem
from rarequeue._model.rules.registry import KEYS, LAW_KEYS
from rarequeue._model.units import percent

_NARROW = 0.05  # of the setting: what an unfinished search may leave open, and still name it
_SUBJECTS = {name: key.subject for name, key in KEYS.items() if key.subject}
_SUBJECTS |= {f"{name}.mean": _SUBJECTS[name] for name in LAW_KEYS if name != "arrivals"}
_SUBJECTS |= {"arrivals.rate": "arrival rate", "service.rate": "service rate"}


@dataclass(frozen=True)
class Decision:
    asked: Problem  # with the model as it was given
    result: BufferSize | Setting

    @cached_property
    def varied(self) -> Parameter[Problem]:
        if isinstance(self.result, Setting):
            return parameter(self.asked, self.result.parameter)
        if self.asked.name != "loss":
            return Parameter(None, self.asked.at_level, counted=True, name="level")
        queue = self.asked.network.queues[int(self.asked.watched.argmax())].name
        return Parameter(None, self.asked.at_level, 0, True, "capacity", (queue, "capacity"))

    @property
    def setting(self) -> float:
        return self.result.setting if isinstance(self.result, Setting) else self.result.level

    @property
    def curve(self) -> dict[float, Figure]:
        if isinstance(self.result, Setting):
            return {point.setting: point for point in self.result.curve}
        return {point.level: point for point in self.result.curve}

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The settings that were tried, with the answer marked among them."""
        points, result = self.curve | {self.setting: self.result}, self.result
        return [
            {
                self.varied.name: at,
                **points[at]._row(),
                "answer": self.settled and at in (self.setting, self.up_to),
                "reliable": result.reliable,
            }
            for at in sorted(points)
        ]

    @cached_property
    def answered(self) -> Problem:
        return self.varied.at(self.setting)

    @property
    def met(self) -> bool:
        return meets_target(self.result)

    @property
    def least(self) -> bool:
        return isinstance(self.result, BufferSize) or self.result.bound == "least"

    @property
    def subject(self) -> str:
        queue, key = self.varied.place or ("", "")
        if key not in _SUBJECTS:
            return self.varied.name
        return _SUBJECTS[key] + (f" at {queue}" if len(self.asked.network.queues) > 1 else "")

    @property
    def target(self) -> str:
        target = self.result.target
        if self.asked.name == "mean":
            return self.asked.network._time(target) if self.asked.answer_unit else f"{target:g}"
        return f"{100 * target:.6g}%" if target >= 1e-4 else f"{target:g}"

    def written(self, setting: float) -> str:
        return self.varied.written(setting, self.asked.network.time_unit)

    @property
    def interval(self) -> tuple[float, float]:
        """The settings that the trials leave open. An end that none has set is 0 or infinite."""
        result = self.result
        low, high = (
            result.setting_interval if isinstance(result, Setting) else result.level_interval
        )
        if not self.varied.counted:
            return low, high
        return low * (low > 1), high if high < MOST_CUSTOMERS else math.inf

    @property
    def settled(self) -> bool:
        """Whether the search has found where the target is just met."""
        low, high = self.interval
        narrow = max(high, self.setting) - max(low, self.varied.counted) <= _NARROW * self.setting
        return self.met and (self.result.reliable or narrow)

    @property
    def up_to(self) -> float | None:
        return self.result.up_to if isinstance(self.result, Setting) else None

    @property
    def _bracket(self) -> str:
        low, high = self.interval
        if self.varied.counted and (low > 0) != (high < math.inf):
            return f"at least {self.written(low)}" if low else f"at most {self.written(high)}"
        return wording.bracket(low, high, self.written)

    @property
    def headline(self) -> str:
        found = self.written(self.setting) if self.settled else f"not settled, {self._bracket}"
        bound = "Least" if self.least else "Greatest"
        return f"{bound} {self.subject} for a target of {self.target}: {found}"

    @property
    def sentence(self) -> str:
        said, setting = wording.statement(self.answered, self.result), self.written(self.setting)
        target = f"the target of {self.target}"
        if not self.settled:
            bound = "least" if self.least else "greatest"
            return (
                f"The {bound} {self.subject} that meets {target} is not settled: it is "
                f"{self._bracket}. At {setting}, {said}."
            )
        limit = "must be at least" if self.least else "can be at most"
        return f"The {self.subject} {limit} {setting} to meet {target}: then {said}."

    @property
    def margins(self) -> list[str]:
        """Sentences on what the answer is made of, and on how close a call it is."""
        found = (self._range(), self._places(), self._neighbour(), self._open(), self._change())
        return list(filter(None, found)) if self.settled else []

    def _range(self) -> str:
        if self.up_to is None:
            return ""
        low, high = self.written(self.setting), self.written(self.up_to)
        only = f"{low} to {high} meet" if low != high else f"{low} meets"
        return f"More is not always better: only {only} the target."

    def _places(self) -> str:
        network, (name, key) = self.answered.network, self.varied.place or ("", "")
        if key in ("capacity", "waiting_room"):
            queue = network.queues[network._find(name)]
            whole, servers = queue._capacity, queue._servers
            each = " at each replica" if queue._dynamics.stations > 1 else ""
        elif self.varied.name == "level":
            whole, servers = self.setting, float(network._servers[self.asked.watched].sum())
            if self.asked.watched.sum() > 1:
                return (
                    f"That counts those in service too, who are at most {min(servers, whole):,.0f}."
                )
            each = ""
        else:
            return ""
        serving = min(servers, whole)
        return f"That is {serving:,.0f} in service and {whole - serving:,.0f} waiting{each}."

    def _neighbour(self) -> str:
        if not self.varied.counted or self.result.log10 == -math.inf:
            return ""
        factor = 10 ** min(math.log10(self.result.target) - self.result.log10, 300)
        margin = percent(1 - 1 / factor) if factor < 2 else f"a factor of {factor:,.3g}"
        said = f"That is below the target by {margin}."
        other = self.setting + (-1 if self.least else 1)
        if (point := self.curve.get(other)) is None:
            return said
        found = wording.value(self.asked, point)
        if point.rel_error > wording.VAGUE and point.interval[0] > self.result.target:
            found = f"above {point.interval[0]:.2g}"
        return f"{said} At {self.written(other)} it is {found}."

    def _open(self) -> str:
        if self.varied.counted or not isinstance(self.result, Setting):
            return ""
        low, high = map(self.written, self.result.setting_interval)
        return f"The error leaves {low} to {high} open." if low != high else ""

    def _change(self) -> str:
        own = self.varied.value
        if not isinstance(own, int | float) or not own or own == self.setting:
            return ""
        if self.varied.counted:
            return f"The model has {self.written(own)}." if own > 1 else ""
        change = (
            f"{percent(abs(self.setting / own - 1))} {'more' if self.setting > own else 'less'}"
        )
        return f"That is {change} than the model's {self.written(own)}."
