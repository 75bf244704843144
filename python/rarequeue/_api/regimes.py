"""What a user is told of a network that has a usual regime and a congested one."""

import math

from rarequeue._api.attempts import first_reliable
from rarequeue._api.choice import choose
from rarequeue._inference.estimate import CurvePoint, Regimes, figure_fields
from rarequeue._inference.reading import Reading, scientific
from rarequeue._inference.stopping import Goal, beyond_shortfalls
from rarequeue._methods.long_run.usual_regime import known_level
from rarequeue._methods.splitting.splitting import Splitting
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import MeanTime
from rarequeue._model.units import percent
from rarequeue._simulation.session import Session

_ERROR, _VAGUE = 0.2, 0.5
_WORK = 1.5e8  # events
_SEARCH = 3e7  # if so many find no way to tip over, it is taken to be too rare to matter
_SHARE = 0.5  # of the time that is left
_UNKNOWN = Reading(-math.inf, math.inf, bounds=(-math.inf, math.inf))
_LOG_MARGIN = math.log(100)  # by which a rough mean time may be too long

_TOO_OFTEN = (
    "That is so often that this answer depends on just where the usual regime is taken to end. Go "
    "by the mean time, or remove the second regime with a retry_budget or a waiting_room."
)
_UNCHECKED = (
    "If that is short, this answer depends on just where the usual regime is taken to end. Allow "
    "more time, so that it can be found."
)


def regimes_of(network: Network, least_share: float, session: Session) -> Regimes:
    """`least_share` is the smallest share of the customers that the answer can tell from none."""
    if (level := known_level(network, session)) is None:
        return Regimes()
    found, work = _time_to_tip(network, level, session)
    rough = found.rel_error > _VAGUE or bool(beyond_shortfalls(found))
    tipping = CurvePoint(**figure_fields(_UNKNOWN if rough else found), level=level)
    told = _told(network, tipping)
    # The runs end where it tips over, and so drop the customers who are there.
    log_requests = found.log_value + math.log(float(network._outside_rates.sum()))
    dropped = math.exp(min(math.log(level) + rough * _LOG_MARGIN - log_requests, 0))
    if dropped <= least_share or (found.log_value == -math.inf and work >= _SEARCH):
        return Regimes(tipping, (told,))
    return Regimes(tipping, (), (f"{told} {_UNCHECKED if rough else _TOO_OFTEN}",))


def _time_to_tip(network: Network, level: int, session: Session) -> tuple[Reading, float]:
    """The mean time until the network holds that many, which may be rough, and the work spent."""
    problem, goal = Problem(network, MeanTime(level)), Goal(_ERROR)
    own = session.branch(session.seed, _SHARE * session.seconds_left)
    with own.within_work(_WORK):
        choices = choose(Splitting(), problem, goal, own.max_seconds)
        found = first_reliable(choices, problem, goal, own)[0].reading
    session.runs, session.events = session.runs + own.runs, session.events + own.events
    return found, own.work


def _told(network: Network, tipping: CurvePoint) -> str:
    time = (
        network._time(float(f"{tipping.value:.2g}"))
        if tipping.value < math.inf
        else f"{scientific(tipping.log10)} {network.time_unit}"
    )
    lasting = (
        f"That takes {time} on average (± {percent(tipping.rel_error)})."
        if tipping.rel_error < math.inf
        else f"For the mean time until then, ask for mean-time --level {tipping.level}."
    )
    return (
        "The network has two regimes: its timeouts and retries can keep it congested. This "
        f"answer is of the usual one, which ends when the network holds {tipping.level:,} "
        f"customers and tips over. {lasting}"
    )
