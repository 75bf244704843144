"""The cheapest settings that meet a model's objectives, or a check of those objectives."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, Unpack

import numpy as np

from rarequeue import _checks as check
from rarequeue._api.bounds import lower_bound
from rarequeue._api.estimate import beyond_the_data, model_notes, told_doubts
from rarequeue._api.options import Keywords, Options, with_options
from rarequeue._api.planning.cheapest import Axis, Descent, Point
from rarequeue._api.planning.judging import FAR, Aim, Judge, aims_of, with_settings
from rarequeue._api.planning.result import Plan, Verdict
from rarequeue._api.planning.rota import CLEAR, Measures, Rota
from rarequeue._api.search.span import Span
from rarequeue._api.search.trials import Trial
from rarequeue._arrays import Flags, Reals
from rarequeue._checks import InputError, shown
from rarequeue._inference.estimate import Figure, figure_fields
from rarequeue._inference.reading import Z_95, Reading
from rarequeue._inference.stopping import DEFAULT_REL_ERROR, Goal
from rarequeue._methods.base import Method
from rarequeue._methods.long_run.calendar import arrivals_by_step
from rarequeue._model import units
from rarequeue._model.document import model_document
from rarequeue._model.network import Network
from rarequeue._model.parameters import parameter
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Loss
from rarequeue._simulation.compiled import Compiled
from rarequeue._simulation.session import Session

_SEARCH_SHARE = 0.85  # of the time
_LEAST_SAVING = 0.2  # times the relative error
_CUT_SHORT = "The search ended before it was done, so cheaper settings may do. Allow more time."


@with_options
def plan(
    network: Network, *, shrinkage: float | str | None = None, **keywords: Unpack[Keywords]
) -> Plan:
    """The cheapest values of the parameters in the network's `costs` that meet its `objectives`.

    With no costs it only checks the objectives. For shifts it finds a count for each step, and the
    objectives hold among those who arrive in each. `shrinkage` is the share of those rostered who
    are away. The other options are those of `estimate`. If nothing can meet the objectives, an
    `InputError` says which and why.
    """
    check.instance("network", network, Network, "a Network, built or from load()")
    options = Options(**keywords)
    session, _ = options.open(lambda: model_document(network))
    return planned(network, shrinkage, options.method, options.goal, session)


@dataclass
class _Found:
    settings: dict[str, Any] = field(default_factory=dict)
    verdicts: list[Verdict] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    trials: int = 0


def planned(
    network: Network, shrinkage: Any, method: str | Method, goal: Goal, session: Session
) -> Plan:
    aims, costs = aims_of(network), network.costs or {}
    with check.at("costs"):
        varied = [parameter(Problem(network, Loss()), name) for name in costs]
    staffed = [place for place, queue in enumerate(network.queues) if queue._dynamics.staffing]
    rotas = [own for own in varied if isinstance(own.value, Mapping)]
    if rotas and (len(varied) > 1 or not rotas[0].name.endswith("servers")):
        raise InputError(
            f"costs has {shown(rotas[0].name)}, which is a table. Give either the servers of one "
            "queue with shifts alone, or parameters that are each one number."
        )
    queue = (
        network._index[rotas[0].place[0]]
        if rotas and rotas[0].place
        else staffed[0]
        if len(staffed) == 1 and not varied
        else None
    )
    away = check.number(
        "shrinkage", units.share(shrinkage or 0), 0, 0.99, "a share below 1, such as 30%"
    )
    if shrinkage is not None and queue is None:
        raise InputError(
            "shrinkage is given, but no shifts are planned. Drop it, or give a queue such as "
            'servers = { counts = [1, 1], step = "30 min" }.'
        )
    if queue is not None:
        found = _by_steps(network, queue, aims, goal, session)
    else:
        judge = Judge(aims, method, goal, session)
        found = _cheapest(network, judge, goal) if costs else _Found()
        if not costs:
            _add_verdicts(found, network, judge, set())
        found.trials = judge.count
    settled, doubts = with_settings(network, found.settings), told_doubts(found.doubts, session)
    notes = [note for aim in aims for note in model_notes(Problem(settled, aim.question))]
    result = Plan(
        found.settings,
        math.fsum(costs[name] * np.sum(own) for name, own in found.settings.items()),
        all(own.met for own in found.verdicts),
        tuple(found.verdicts),
        not doubts,
        tuple(dict.fromkeys([*doubts, *found.notes, *session.notes, *notes])),
        found.trials,
        session.seed,
        session.seconds,
        network.time_unit,
        _network=settled,
    )
    if queue is None:
        return result
    table: Any = settled.queues[queue].servers
    roster = [
        math.ceil(count / (1 - away) - 1e-9) for count in table["counts"] if shrinkage is not None
    ]
    rates = arrivals_by_step(Compiled(Problem(settled, Loss())), queue).tolist()
    return replace(
        result,
        step=table["step"],
        counts=table["counts"],
        arrivals=tuple(rates),
        roster=tuple(roster),
    )


def _cheapest(network: Network, judge: Judge, goal: Goal) -> _Found:
    session, axes = judge.session, {}
    for name, price in (network.costs or {}).items():
        own = parameter(Problem(network, Loss()), name)
        axes[name] = Axis(Span.of_model(own, network, session), price)

    def settings(point: Point) -> dict[str, Any]:
        return {name: axis.value(at) for (name, axis), at in zip(axes.items(), point, strict=True)}

    def gaps(of: Callable[[Network], Iterable[float]]) -> Callable[[Point], Reals]:
        def at(point: Point) -> Reals:
            try:
                own = with_settings(network, settings(point))
            except InputError:
                return np.full(len(judge.aims), math.inf)
            return np.array([*of(own)])

        return at

    def descent(rough: Callable[[Point], Reals], decisive: Callable[[Point], Reals]) -> Descent:
        saving = _LEAST_SAVING * (goal.rel_error or DEFAULT_REL_ERROR)
        return Descent(list(axes.values()), rough, decisive, saving, lambda: session.expired)

    start = tuple(axis.index(axis.span.origin) for axis in axes.values())
    with session.share_of_time(_SEARCH_SHARE):
        guessed = cache(gaps(judge.guessed))
        if not np.isnan(guessed(start)).any():
            (guide := descent(guessed, guessed)).run(start)
            start = guide.best or start
        rough, decisive = (gaps(partial(_gaps, own)) for own in (judge.roughly, judge.decisively))
        # An objective that is far from its target is held only against the answer. If it fails
        # there, the search is made again with it.
        far = np.flatnonzero(rough(point := start) <= -FAR).tolist()
        while True:
            # The start may be no valid model, and then no objective is far below its target.
            first = with_settings(network, settings(start)) if far else network
            with judge.setting_aside(far, first) as were_idle:
                point = (search := descent(rough, decisive)).run(point)
            far = [place for place in were_idle if decisive(point)[place] <= 0]
            if len(far) == len(were_idle) or not search.best or session.expired:
                break
        found = _Found(settings(point), doubts=[_CUT_SHORT] * session.expired)
    settled = with_settings(network, found.settings)
    if not search.best and not found.doubts:
        raise _out_of_reach(settled, found.settings, judge.aims, judge.roughly(settled))
    _add_verdicts(found, settled, judge, search.binding)
    for missed in sorted(search.missed, key=search.cost) if not found.doubts else ():
        if search.cost(missed) < search.cost(point) and math.isfinite(rough(missed).max()):
            trials = judge.roughly(with_settings(network, settings(missed)))
            if not any(own.gap > 0 and own.shown for own in trials):
                found.notes.append(
                    f"The error bars cannot rule out {_listing(settings(missed))}, which costs "
                    f"{search.cost(missed):,.6g}. A smaller relative error may settle it."
                )
                break
    return found


def _gaps(judged: Callable[[Network], list[Trial]], network: Network) -> list[float]:
    """A trial with neither a value nor a bound counts as missing its objective."""
    return [
        math.inf
        if (own.refusal and own.gap > -math.inf) or (own.gap == -math.inf and own.reading.doubts)
        else own.gap
        for own in judged(network)
    ]


def _add_verdicts(found: _Found, network: Network, judge: Judge, binding: set[int]) -> None:
    for place, (aim, trial) in enumerate(zip(judge.aims, judge.precisely(network), strict=True)):
        problem, figure = Problem(network, aim.question), Figure(**figure_fields(trial.reading))
        found.verdicts.append(
            Verdict(problem.name, aim.target, figure, trial.gap <= 0, place in binding)
        )
        found.doubts += [f"{aim.name}: {doubt}" for doubt in trial.reading.doubts]
        found.notes += [f"{aim.name}: {trial.refusal}"] * bool(trial.refusal)
        found.notes += beyond_the_data(problem, trial.reading)
        if trial.smooth and not trial.shown:
            found.notes.append(
                f"The target of {aim.name} lies within its error bar, so whether it is met is "
                "open. A smaller relative error may settle it."
            )


def _listing(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value:,.6g}" for name, value in settings.items())


def _out_of_reach(
    network: Network, settings: Mapping[str, Any], aims: Sequence[Aim], trials: Sequence[Trial]
) -> InputError:
    aim, trial = max(zip(aims, trials, strict=True), key=lambda pair: pair[1].gap)
    why = (
        str(trial.refusal)
        if trial.refusal
        else _why(network, aim, f"it is {math.exp(trial.reading.log_value):.3g}")
    )
    return InputError(f"{aim.name} is out of reach: even with {_listing(settings)}, {why}")


def _why(network: Network, aim: Aim, seen: str) -> str:
    bound = lower_bound(Problem(network, aim.question), steps=1024)
    if bound.log_value > aim.log_target:
        return f"{bound.finding}. {bound.remedy}"
    return (
        f"{seen}, and its target is {aim.target:.3g}. Something else sets it: give that a cost "
        "too, or ease the target."
    )


def _by_steps(
    network: Network, queue: int, aims: Sequence[Aim], goal: Goal, session: Session
) -> _Found:
    rota, found = Rota(network, queue, aims, goal, session), _Found()
    if network.costs:
        ample = rota.ample()
        if ample.is_known and (gaps := ample.gaps(-2 * CLEAR)).max() > 0:
            place, step = divmod(int(gaps.argmax()), gaps.shape[1])
            seen = f"it is {ample.each[place].values[step]:.3g} in step {step + 1}"
            raise InputError(
                f"{aims[place].name} is out of reach: even with servers enough for all, "
                f"{_why(network, aims[place], seen)}"
            )
    measures = rota.search() if network.costs else rota.check()
    found.settings = dict.fromkeys(network.costs or (), rota.counts.tolist())
    found.trials, found.doubts = rota.trials, list(rota.doubts)
    _add_steps(found, network, aims, measures)
    undecided = (measures.worst(CLEAR) > 0) & (measures.worst(-CLEAR) <= 0)
    found.notes += _open_steps(undecided, "whether the objectives are met")
    found.notes += _open_steps(rota.maybe_fewer, "whether one server fewer would do")
    if not measures.is_known or session.expired:
        found.doubts.append(
            _CUT_SHORT
            if network.costs
            else "Time ran out before each step was decided. Allow more time."
        )
    elif (
        rota.spread(measures) > np.maximum((goal.rel_error or DEFAULT_REL_ERROR) * rota.counts, 1)
    )[undecided].any():
        found.doubts.append(
            "The objectives fail too seldom in some steps for plain runs to tell their counts. "
            "Ask for a smaller relative error, which allows more runs."
        )
    return found


def _add_steps(found: _Found, network: Network, aims: Sequence[Aim], measures: Measures) -> None:
    binding = set(measures.gaps().argmax(axis=0)[measures.each[0].bases > 0].tolist())
    # The counts of a plan were raised wherever they missed, so a slight excess is only noise.
    met = measures.gaps(-CLEAR if network.costs else 0).max(axis=1) <= 0
    for place, (aim, own) in enumerate(zip(aims, measures.each, strict=True)):
        steps = tuple(map(_figure, own.values.tolist(), own.errors.tolist()))
        name, worst = Problem(network, aim.question).name, steps[int(own.values.argmax())]
        found.verdicts.append(
            Verdict(
                name,
                aim.target,
                worst,
                bool(met[place]),
                bool(network.costs) and place in binding,
                steps,
            )
        )
        found.doubts += own.doubts


def _figure(value: float, error: float) -> Figure:
    if value:
        return Figure(**figure_fields(Reading(math.log(value), error / value)))
    top = math.log(2 * Z_95 * error) if error else -math.inf
    return Figure(
        **figure_fields(Reading(-math.inf, math.inf if error else 0.0, bounds=(-math.inf, top)))
    )


def _open_steps(steps: Flags, question: str) -> list[str]:
    numbers = [str(step + 1) for step in np.flatnonzero(steps).tolist()]
    listing = (
        ", ".join(numbers)
        if len(numbers) <= 12
        else f"{', '.join(numbers[:10])} and {len(numbers) - 10} more"
    )
    return [
        f"The error bars leave open {question} in step{'s' * (len(numbers) > 1)} {listing}."
    ] * bool(numbers)
