"""What a search concludes: a setting, with the interval that its trials leave open."""

import math
from dataclasses import dataclass, replace

from rarequeue._api.candidate import Choice
from rarequeue._api.search.trials import Trial, Trials
from rarequeue._inference.reading import EXACT, Z_95, Reading
from rarequeue._inference.root import Root
from rarequeue._inference.stopping import beyond_shortfalls
from rarequeue._methods.base import Finding


@dataclass(frozen=True)
class Outcome:
    setting: float
    # The lowest and the highest setting that the errors of the trials leave possible.
    interval: tuple[float, float]
    finding: Finding  # at the setting
    choice: Choice
    # The standard error of the setting, if it comes from a line.
    spread: float | None = None
    # The trial at the end of the span, if the target lies beyond it.
    stopped_at: Trial | None = None

    def doubted(self, doubt: str) -> "Outcome":
        return replace(self, finding=self.finding.doubted(doubt))


def at_trial(trials: Trials, trial: Trial) -> Outcome:
    """Returns the outcome at a trial. Its interval reaches to the nearest trials that lie clearly
    on either side of the target."""
    span, side = trials.span, trials.riskier

    def end(side: int) -> float:
        return (math.inf if side > 0 else 0) if span.is_open(side) else span.ends[side]

    missing, meeting = trials.bracket(trials.shown)
    ends = (
        missing.setting - side * span.counted if missing else end(side),
        meeting.setting if meeting else end(-side),
    )
    low, high = min(*ends, trial.setting), max(*ends, trial.setting)
    if span.counted:
        low, high = span.clipped(low), span.clipped(high)
    return Outcome(trial.setting, (low, high), trial.finding, trial.choice)


def on_line(trials: Trials, root: Root, anchor: Trial) -> Outcome:
    """Returns the outcome at the root of a fitted line. `anchor` is the trial at the root, whose
    method and checks the answer reports."""
    error = max(root.error, anchor.error) if anchor.solved else root.error
    error = 0.0 if anchor.solved and error <= EXACT else error
    margin = Z_95 * error / abs(root.slope)
    setting, low, high = (trials.safely(root.place + each) for each in (0, -margin, margin))
    log_value = trials.log_target + min(root.slope * (setting - root.place), 0)
    doubts = beyond_shortfalls(anchor.reading)
    reading = Reading(log_value, error, doubts, diagnostics=anchor.reading.diagnostics)
    finding = replace(anchor.finding, reading=reading)
    return Outcome(setting, (low, high), finding, anchor.choice, error / abs(root.slope))
