"""What a search has measured so far, and what follows from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rarequeue._api.attempts import first_reliable
from rarequeue._api.candidate import Choice
from rarequeue._api.choice import choose, is_quickly_solved, simplified
from rarequeue._api.search.approximation import log_most
from rarequeue._api.search.span import Span
from rarequeue._checks import CertainError, ImpossibleError, InputError
from rarequeue._inference.reading import LOG_TEN, Z_95, Reading
from rarequeue._inference.root import Root, fitted_root
from rarequeue._inference.stopping import Goal, beyond_shortfalls
from rarequeue._methods.base import Finding, Method
from rarequeue._methods.crude import Crude
from rarequeue._methods.exact.exact import Exact
from rarequeue._model.problem import Problem
from rarequeue._simulation.session import Session

# The log of a probability is taken to lie within this multiple of its squared rise from a straight
# line.
_BEND = 0.15
# A trial that is this share of its setting away from a root tells the slope there, however flat.
SLOPE_STEP = 0.15
# A gap of `_CLEAR` standard errors steers the search. One of `_CERTAIN` is surely no noise.
_CLEAR, _CERTAIN = 2.5, 4.5
_LEAST_DOUBTFUL_ERROR = 0.2
_FAR = 3.0  # a gap that an approximation is seldom wrong by
_MOST_SOLVED = 32  # points of one curve


@dataclass(frozen=True)
class Trial:
    setting: float
    finding: Finding
    choice: Choice
    goal: Goal
    # The log of the value over the target. If the runs saw nothing, only its sign is guessed.
    gap: float
    # Why the event is certain or impossible there, if it is.
    refusal: InputError | None = None

    @property
    def reading(self) -> Reading:
        return self.finding.reading

    @property
    def sound(self) -> bool:
        known = self.reading.rel_error < math.inf or not self.reading.doubts
        return known and not beyond_shortfalls(self.reading)

    @property
    def solved(self) -> bool:
        return not self.choice.method._simulates

    @property
    def error(self) -> float:
        own = self.reading.rel_error
        return (
            own
            if self.sound and not self.finding.above_ceiling
            else max(2 * own, _LEAST_DOUBTFUL_ERROR)
        )

    @property
    def smooth(self) -> bool:
        """Whether the trial has a finite value and error, so that a line can be fitted to it."""
        return not self.refusal and math.isfinite(self.gap + self.error)

    @property
    def clear(self) -> bool:
        """Whether it tells the search which way to go. A value with no error is a lower bound."""
        if math.isinf(self.error):
            return self.gap > 0 or self.gap == -math.inf
        return self.certain or abs(self.gap) >= _CLEAR * self.error

    @property
    def shown(self) -> bool:
        """Whether its 95% interval lies on one side of the target."""
        apart = abs(math.expm1(min(-self.gap, 50))) >= Z_95 * self.error
        return self.certain or (self.sound and apart)

    @property
    def certain(self) -> bool:
        return self.finding.above_ceiling or (self.sound and abs(self.gap) >= _CERTAIN * self.error)

    def differs(self, other: "Trial", errors: float = _CLEAR) -> bool:
        return abs(self.gap - other.gap) > errors * math.hypot(self.error, other.error) + 1e-9


def tried(
    problem: Problem,
    setting: float,
    log_target: float,
    method: str | Method,
    goal: Goal,
    session: Session,
    share: float,
) -> Trial:
    """Answers the problem within that `share` of the time left."""
    refusal = None
    try:
        problem = simplified(problem.checked(), method)
        choices = choose(method, problem, goal, session.max_seconds / 8)
        with session.share_of_time(share):
            finding, choice = first_reliable(choices, problem, goal, session)
    except (CertainError, ImpossibleError) as error:
        log_value = log_most(problem) if isinstance(error, CertainError) else -math.inf
        finding = Finding(Reading(log_value, 0.0))
        refusal, choice = error, Choice(Exact(), "it follows from the model")
    return Trial(setting, finding, choice, goal, finding.reading.log_value - log_target, refusal)


class Trials:
    def __init__(
        self, span: Span, log_target: float, method: str | Method, session: Session
    ) -> None:
        self.span, self.log_target, self.method, self.session = span, log_target, method, session
        self.made: list[Trial] = []
        # A trial may also give the chances of shorter delays, or of lower levels.
        self._shorter: list[Trial] = []
        # The curve is nearly straight while the log of the value changes by this much.
        self.reach = min(span.log_most - log_target, 1.0)

    def know(self, points: Sequence[tuple[float, Reading]]) -> None:
        """Takes the values at some settings from plain runs that were made before."""
        choice, goal = Choice(Crude(), "plain runs have seen it"), Goal(None)
        self._shorter += [
            Trial(at, Finding(own), choice, goal, own.log_value - self.log_target)
            for at, own in points
        ]

    def measure(self, setting: float, goal: Goal, share: float) -> Trial:
        """Makes a trial at that setting, within that `share` of the time left."""
        trial = tried(
            self.span.problem(setting),
            setting,
            self.log_target,
            self.method,
            goal,
            self.session,
            share,
        )
        if (
            math.isinf(trial.gap)
            and trial.reading.doubts
            and self.span.approximation(setting) > self.log_target + _FAR
        ):
            trial = replace(trial, gap=math.inf)
        self.made.append(trial)
        if trial.sound:
            self._shorter += self._of_curve(trial)
        return trial

    def _of_curve(self, trial: Trial) -> list[Trial]:
        """Returns points of the trial's own curve as trials. Simulated points share their noise,
        so only three are taken: a far and a close one for the slope, and one near the target if the
        trial itself is not near it."""
        readings: list[tuple[float, Reading]] = list(trial.finding.levels.items())
        if self.span.parameter.name == "over":
            delays = trial.finding.delays
            readings = [(own.over, Reading(own.log10 * LOG_TEN, own.rel_error)) for own in delays]
        points = [
            replace(trial, setting=at, finding=Finding(own), gap=own.log_value - self.log_target)
            for at, own in readings[:-1]
        ]
        if trial.solved or not points:
            return sorted(points, key=lambda point: abs(point.gap))[:_MOST_SOLVED]
        wanted = [0.0] * (trial.gap < -self.reach / 2) + [max(trial.gap, 0) + 0.8 * self.reach]
        nearest = [min(points, key=lambda point: abs(point.gap - gap)) for gap in wanted]
        close = (1 - SLOPE_STEP) * trial.setting
        nearest.append(min(points, key=lambda point: abs(point.setting - close)))
        return list({point.setting: point for point in nearest}.values())

    @property
    def points(self) -> list[Trial]:
        """The trials that a line may be fitted to. The points of their own curves are less sound,
        so they count only until the trials themselves give a line."""
        own = [trial for trial in self.made if trial.smooth]
        root = not all(trial.solved for trial in own) and self._line_through(own)
        return (
            own
            if root and root.has_known_slope
            else own + [point for point in self._shorter if point.smooth]
        )

    def _line_through(self, points: list[Trial]) -> Root | None:
        triples = [(point.setting, point.gap, point.error) for point in points]
        return fitted_root(triples, _BEND / self.reach)

    @property
    def best(self) -> dict[float, Trial]:
        """The most precise trial at each setting, in the order of the settings. A sound bound is
        better than a value that is in doubt."""
        ranked = sorted(self.made, key=lambda trial: (trial.setting, trial.sound, -trial.error))
        return {trial.setting: trial for trial in ranked}

    @property
    def shown(self) -> list[Trial]:
        """The trials, and the points of their curves, that are clearly off the target."""
        return [trial for trial in (*self._shorter, *self.best.values()) if trial.shown]

    @property
    def directions(self) -> set[int]:
        """The sides on which the probability has been seen to be higher."""
        sound = [trial for trial in self.best.values() if trial.sound]
        return {
            1 if later.gap > earlier.gap else -1
            for place, earlier in enumerate(sound)
            for later in sound[place + 1 :]
            if later.differs(earlier, _CERTAIN) and abs(later.gap - earlier.gap) > 0.01 * self.reach
        }

    @property
    def riskier(self) -> int:
        seen = self.directions
        return (
            seen.pop() if len(seen) == 1 else self.span.riskier or (-1 if self.span.counted else 1)
        )

    def safely(self, place: float) -> float:
        """Returns the setting at that place. A count is rounded to the side that meets the
        target."""
        if self.span.counted:
            side = -self.riskier
            place = side * math.ceil(side * min(max(place, -1), 1e9) - 1e-9)
        return self.span.clipped(place)

    def bracket(self, among: list[Trial]) -> tuple[Trial | None, Trial | None]:
        """Returns the safest trial that misses the target, and the riskiest trial that is safer
        than that one."""
        side = self.riskier
        ranked = sorted(among, key=lambda trial: side * trial.setting)
        missing = next((trial for trial in ranked if trial.gap > 0), None)
        safer = [t for t in ranked if not missing or side * (missing.setting - t.setting) > 0]
        return missing, safer[-1] if safer else None

    @property
    def root(self) -> Root | None:
        root = self._line_through(self.points)
        if root and self.may_flatten and all(ends := self.clear_bracket):
            root = self._between(root, *ends)
        if not root or root.slope * self.riskier <= 0:
            return None
        # The points of one curve share their noise, so they cannot average it away.
        known = sum((trial.error + 1e-100) ** -2 for trial in self.made if trial.smooth)
        return replace(root, error=max(root.error, known**-0.5 if known else 0.0))

    @property
    def may_flatten(self) -> bool:
        """Where a shock takes over from the ordinary cause, a steep curve turns into a plateau."""
        return any(trial.finding.shocks for trial in self.made)

    @property
    def clear_bracket(self) -> tuple[Trial | None, Trial | None]:
        return self.bracket([trial for trial in self.made if trial.smooth and trial.clear])

    def _between(self, root: Root, *ends: Trial | None) -> Root:
        """The root from the trials between those two alone, with the flatter side's slope."""
        low, high = sorted(end.setting for end in ends if end)
        root = self._line_through([t for t in self.points if low <= t.setting <= high]) or root
        if not low < root.place < high:
            return root
        slopes = [end.gap / (end.setting - root.place) for end in ends if end]
        return replace(root, slope=min(*slopes, root.slope, key=abs))

    def guess(self, gap: float) -> float:
        """Guesses the setting that has that gap. It uses a secant if it can, and otherwise the
        approximation, scaled to agree with the nearest trial."""
        points = sorted(self.points, key=lambda trial: abs(trial.gap - gap))
        span, side = self.span, self.riskier
        if not points:
            # An approximation that never comes near the target is no guide to it.
            own, wanted = span.clipped(span.origin), self.log_target + gap
            first = span.is_the_models and not self.made
            too_high = first and wanted < span.approximation(own) < span.log_most
            if too_high and not is_quickly_solved(span.problem(own)):
                # So common an event is cheap to simulate, and shows the approximation's error.
                return own
            found = span.approximately_at(wanted, own)
            return found if self.made or span.approximation(found) < wanted + _FAR else own
        near = points[0]
        for other in points[1:]:
            run, rise = other.setting - near.setting, other.gap - near.gap
            if near.differs(other) and run * rise * side > 0:
                return near.setting + (gap - near.gap) * run / rise
        most = span.log_most
        ratio = (span.approximation(near.setting) - most) / min(
            near.reading.log_value - most, -1e-9
        )
        return span.approximately_at(most + (self.log_target + gap - most) * ratio, near.setting)
