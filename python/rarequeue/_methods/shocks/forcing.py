"""A chance or a mean time of a model with shocks."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rarequeue._arrays import Reals
from rarequeue._checks import InputError
from rarequeue._inference.estimate import ShockShare, stage_of
from rarequeue._inference.ratio import as_probability
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, Shortfall, beyond_shortfalls
from rarequeue._methods.base import Finding
from rarequeue._methods.long_run.flows import fixed_base, flow_doubts
from rarequeue._methods.long_run.plain import finish_of, unsettled
from rarequeue._methods.shocks.effort import Effort, is_below, run_doubts, unseen_doubt
from rarequeue._methods.shocks.episodes import EpisodeLedger
from rarequeue._methods.shocks.ledger import BASE, SCORE, Account, Ledger, Most
from rarequeue._methods.shocks.passage import Window, aging_error, delay_error, passage_account
from rarequeue._methods.shocks.regimes import Decomposition
from rarequeue._model.problem import Problem
from rarequeue._simulation.lowering import Lowering
from rarequeue._simulation.session import Session

_REGIME_SHARE = 0.6  # of the time that is left

_AGING = (
    "This mean time depends on when a clock that is not exponential first rings, and the value "
    "takes that clock to ring at random. Ask for a crossing, or use method crude with more time."
)
_OVERLAP = (
    "The shocks reach the level so often that a window may hold several, which the value counts "
    "twice. Use method crude with more time."
)
_SHORT_WINDOW = (
    "A shock takes a notable part of the window to reach the level, and the value takes it to be "
    "quick. Ask for less precision, or for a longer window."
)

# Answers a problem that has no shocks.
Calm = Callable[[Problem, Goal, Session], Finding]


def by_forcing(
    parts: Decomposition, calm: Calm, goal: Goal, session: Session, window: Window = None
) -> Finding:
    """With a `window`, the parts are a mean time's, and the answer is the chance that the first
    passage falls in it."""
    problem = parts.model.problem
    kind, findings = EpisodeLedger if problem.episodic else Ledger, {}
    ledger = kind(parts, most_of(parts.model), census=False)
    calm_problems = [regime.asked(problem.question) for regime in parts.regimes]
    for regime, own in enumerate(calm_problems):
        if own is None:
            ledger.answers[regime] = Reading(-math.inf, 0.0)

    def improve(regime: int, error: float) -> int | None:
        if (own := calm_problems[regime]) is None:
            return None
        events = session.events
        with session.share_of_time(_REGIME_SHARE):
            findings[regime] = found = _in_regime(own, calm, Goal(error), session)
        reading, earlier = _as_rate(problem, found.reading), ledger.answers.get(regime)
        if reading.rel_error < (earlier.rel_error if earlier else math.inf):
            # An error bar that is in doubt shows only the size of the value.
            doubted = beyond_shortfalls(reading)
            ledger.answers[regime] = replace(reading, rel_error=1.0) if doubted else reading
        return None if reading.doubts or not reading.rel_error else session.events - events

    account_of = (
        partial(passage_account, window=window) if problem.name == "mean-time" else Ledger.account
    )
    aim, bias_of = partial(Account.gradient, over=SCORE, under=BASE), partial(_bias, ledger, window)
    effort = Effort(ledger, account_of, aim, session, improve, lambda own: bias_of(own)[0])
    if (account := effort.spend(goal)) is None:
        return unsettled(problem)
    if is_below(account, goal.log_floor):
        unknown = Reading(
            -math.inf, math.inf, tuple(run_doubts(ledger)), (-math.inf, goal.log_floor)
        )
        return Finding(unknown, shocks=_shares(parts, account))
    rate, doubts = account.ratio(SCORE, BASE), run_doubts(ledger)
    measured, error = account.rate(BASE)
    # The shocks that the runs have not met may bring customers, so their bounds widen the error.
    error += sum(float(entry.unseen[0]) for entry in account.entries) / (measured or 1)
    doubts += flow_doubts(problem.network, fixed_base(problem), measured, error)
    bias, cause = bias_of(account)
    if bias > max(rate.rel_error, goal.rel_error or 0) / 2:
        doubts.append(cause)
    reading = (as_probability if window else finish_of(problem))(rate.widened(float(bias)))
    if (gradient := account.gradient(SCORE, BASE)) is None:
        doubts.append(
            "No run met the event, with or without a shock, so there is no estimate. Allow more "
            "time; if none finds it, the model's laws may put it out of reach."
        )
    else:
        doubts += unseen_doubt(ledger, account, gradient, goal.rel_error or 0.0)
        variances, _ = account.errors(gradient)
        largest = account.entries[int(variances.argmax())]
        if largest.by_method and (found := findings.get(largest.cell.regime)):
            doubts += beyond_shortfalls(found.reading)
    shortfalls = [] if goal.runs and not session.expired else goal.shortfall(reading, 1)
    reading = reading.doubted(*doubts, *map(Shortfall, shortfalls))
    cells = [cell for cell in (*ledger.calm, *ledger.legs.values()) if cell.runs]
    runs, scored = sum(c.runs for c in cells), int(sum(c.rows.scored.sum() for c in cells))
    final = stage_of(reading, "final", problem.level, runs, scored)
    return Finding(reading, (final,), shocks=_shares(parts, account))


def _bias(ledger: Ledger, window: Window, account: Account) -> tuple[float, str]:
    """Bounds the relative error of the way in which the legs are added up, and says what it is."""
    if isinstance(ledger, EpisodeLedger):
        return ledger.overlap_error(account), _OVERLAP
    if window:
        return delay_error(ledger, account, window[1] - window[0]), _SHORT_WINDOW
    timed = ledger.parts.model.problem.name == "mean-time"
    return aging_error(ledger, account) if timed else 0.0, _AGING


def most_of(model: Lowering) -> Most:
    """The most that a stretch of time can score: all of its time, all of its customers, or one
    passage of the level."""
    problem = model.problem
    flow = float(np.dot(model.rates[: model.queue_count], model.watched))
    visits = max(flow / float(model.buffers.outside_rates.sum()), 1)

    def most(time: float, customers: float) -> Reals:
        by_name = {"tail": time, "loss": flow * time + visits * customers}
        return SCORE * by_name.get(
            problem.name,
            by_name["loss"] if problem.name == "delay" or model.measure.failures else 1,
        )

    return most


def _in_regime(problem: Problem, calm: Calm, goal: Goal, session: Session) -> Finding:
    try:
        return calm(problem, goal, session)
    except InputError as error:
        return Finding(Reading(-math.inf, math.inf, (f"Between the shocks, {error}",)))


def _as_rate(problem: Problem, reading: Reading) -> Reading:
    if problem.name == "mean-time" and reading.rel_error < math.inf:
        return replace(reading, log_value=-reading.log_value)
    return as_probability(reading)


def _shares(parts: Decomposition, account: Account) -> tuple[ShockShare, ...]:
    """The share of the score that each shock adds, and that falls in each regime but the usual."""
    shares: dict[str, float] = {}
    whole = float(account.totals[0])
    for entry in account.entries if whole > 0 else ():
        cell = entry.cell
        if name := parts.cause(cell.band).name if cell.band >= 0 else parts.name(cell.regime):
            shares[name] = shares.get(name, 0.0) + float(entry.mean[0]) / whole
    ranked = sorted(shares.items(), key=lambda pair: -pair[1])
    return tuple(ShockShare(name, min(max(share, 0.0), 1.0)) for name, share in ranked)
