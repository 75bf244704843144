"""Overflow probabilities and buffer sizes for queueing networks, by rare-event simulation."""

from rarequeue import infinite, methods, mm1
from rarequeue._api.estimate import estimate
from rarequeue._api.size import BufferSize, size_buffer
from rarequeue._checks import InputError
from rarequeue._edges.model_file import load
from rarequeue._inference.estimate import Estimate
from rarequeue._model.bursty import FGN, MMPP
from rarequeue._model.distributions import (
    Coxian,
    Deterministic,
    Distribution,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Lomax,
    Uniform,
    Weibull,
)
from rarequeue._model.network import Network, Queue
from rarequeue._model.questions import Crossing, Delay, Loss, MeanTime, Overflow, Tail
from rarequeue._simulation.batch import Batch, run_batch
from rarequeue._simulation.state_tilt import StateTilt
from rarequeue._simulation.tilt import Tilt

__all__ = [
    "FGN",
    "MMPP",
    "Batch",
    "BufferSize",
    "Coxian",
    "Crossing",
    "Delay",
    "Deterministic",
    "Distribution",
    "Empirical",
    "Erlang",
    "Estimate",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "InputError",
    "Lognormal",
    "Lomax",
    "Loss",
    "MeanTime",
    "Network",
    "Overflow",
    "Queue",
    "StateTilt",
    "Tail",
    "Tilt",
    "Uniform",
    "Weibull",
    "estimate",
    "infinite",
    "load",
    "methods",
    "mm1",
    "run_batch",
    "size_buffer",
]
