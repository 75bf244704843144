"""Holding the runs against the rates of arrival that the model fixes.

Runs that dwell too long in some phase, or on some part of the calendar, bring the wrong number of
customers, whatever their error bar says of the score.
"""

import math

import numpy as np

from rarequeue._arrays import Flags, Reals, closure
from rarequeue._model.flows import flows
from rarequeue._model.network import Network
from rarequeue._model.problem import Problem
from rarequeue._model.questions import Delay, Failure

_ERRORS = 5.0
_LEEWAY = 0.005  # for the customers whom the ends of a window cut off


def losing(network: Network) -> Flags:
    """The buffers that may turn customers away or see them give up."""
    buffers = network._buffers
    limited = np.repeat([q._dynamics.turns_away for q in network.queues], len(buffers.classes))
    return limited | (buffers.abandonment > 0)


def fixed_flows(network: Network) -> Reals:
    """The rate at which customers are offered to each buffer. It is NaN behind one that loses
    some or makes calls, and where closed users come."""
    buffers = network._buffers
    varying = losing(network) | [bool(calls) for calls in buffers.calls]
    seeds = [*np.flatnonzero(buffers.links[varying].any(axis=0)), *buffers.populations]
    behind = closure(buffers.links, seeds)
    return np.where(behind, math.nan, flows(buffers.outside_rates, buffers.routing) * buffers.fed)


def fixed_base(problem: Problem) -> float:
    """The customers whom a loss or a delay counts in a unit of time, or NaN if that is not
    fixed."""
    network, question, counted = problem.network, problem.question, problem.watched_buffers
    if problem.name == "loss":
        return float(fixed_flows(network)[counted].sum())
    lost = isinstance(question, Delay) and (counted & losing(network)).any()
    if not isinstance(question, Delay | Failure) or lost or network._buffers.populations:
        return math.nan
    rates = fixed_flows(network) if question.waiting else network._buffers.outside_rates
    return float(rates[counted].sum())


def flow_doubts(network: Network, fixed: float, measured: float, rel_error: float) -> list[str]:
    if (
        not (fixed > 0 and measured > 0)
        or abs(fixed / measured - 1) <= _ERRORS * rel_error + _LEEWAY
    ):
        return []
    return [
        f"Customers came at {network._rate(measured)} in the runs, and the model has "
        f"{network._rate(fixed)}. So the runs have missed some slow change in the arrivals, and "
        "the value may be off. Allow more time, or use method exact."
    ]
