"""Mangled arguments, straight into the extension. The sanitizers run this too."""

import math
import os
import random
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarequeue as rq
from models import TANGLE, every_rule, example, single
from rarequeue import _core

JUNK = [0, -1, -2, 1, 2, 7, 2**31 - 1, 2**70, 1e-320, 1e308, math.nan, math.inf]
SAMPLERS = ["run_batch", "run_splitting", "run_warm_up", "run_restart", "run_bursts"]
SAMPLERS += ["run_paths", "run_stationary", "run_tandem", "run_network", "run_twisted"]
SAMPLERS += ["run_excursions", "run_episodes", "run_ensemble", "run_plain"]
BUILDERS = [
    "Network",
    "Cycle",
    "CompiledModel",
    "Importance",
    "Lateness",
    "InfiniteQueue",
    "explore",
]
LAWS = ["gamma", "uniform", "lomax", "lognormal", "discrete", "hyperexponential", "coxian"]
MIXED = single(rq.Coxian([1, 2], [0.5]), rq.Lomax(3, 1), servers=2)
NOISY = single(rq.FGN(0.5, 0.1, 0.7, 2), rq.Uniform(0, 2), capacity=4)
RULES = every_rule("preemptive", "two-choices", lambda mean: rq.Erlang(2, mean))
LIMITED = single(rq.Exponential(1), rq.Erlang(2, 0.2), rate_limit={"rate": 4, "burst": 12})
SHOCKED = single(
    rq.MMPP([0.3, 2], [[-1e-7, 1e-7], [0.01, -0.01]]),
    rq.Hyperexponential([1 - 1e-7, 1e-7], [1, 200]),
    capacity=9,
    breakdowns={"up": rq.Deterministic(1e6), "down": rq.Uniform(50, 90)},
)
JOBS = [
    (SHOCKED, rq.Loss(), "crude"),
    (SHOCKED, rq.MeanTime(9), "crude"),
    (RULES, rq.Crossing(3, by=2), "batch"),
    (TANGLE, rq.Overflow(5), "crude"),
    (TANGLE, rq.Tail(6), "guided"),
    (TANGLE, rq.MeanTime(3), "crude"),
    (MIXED, rq.Delay(5), "guided"),
    (TANGLE, rq.Delay(30), "guided"),
    (MIXED, rq.Overflow(5, start={"q": 2}), "splitting"),
    (RULES, rq.Delay(9), "splitting"),
    (RULES, rq.Loss(), "crude"),
    (RULES, rq.Loss(), "guided"),
    (LIMITED, rq.Tail(when="spent > 8 or content > 9 and waiting != 2"), "splitting"),
    (RULES, rq.Crossing(2, by=1), "exact"),
    (NOISY, rq.Loss(), "burst"),
    (NOISY, rq.Tail(3), "restart"),
    (NOISY, rq.Delay(2), "crude"),
    (NOISY, rq.Overflow(3), "crude"),
    (single(rq.Exponential(1), rq.Exponential(1), servers=2), rq.Delay(9), "product-form"),
    (single(rq.Exponential(1), rq.Lognormal(1, 1), servers=3), rq.Delay(6), "twisting"),
    (single(rq.Exponential(1), rq.Erlang(2, 1), servers=3, capacity=6), rq.Loss(), "twisting"),
    (example("tandem"), rq.Delay(12), "twisting"),
    (example("tandem"), rq.Delay(2), "crude"),
    (example("feedback"), rq.Delay(20), "crude"),
    (example("tandem"), rq.Overflow(8), "switching"),
    (single(rq.Exponential(2), rq.Lognormal(1, 1), servers=9), rq.Crossing(6, by=2), "conditional"),
]


def mangled(value, rng):
    """`value` with one number changed, or one list cut short."""
    if isinstance(value, np.ndarray):
        changed = np.array(value, dtype=float)
        if not changed.size or rng.randrange(5) == 0:
            return changed[:-1]
        changed.flat[rng.randrange(changed.size)] = rng.choice(JUNK)
        return changed
    if hasattr(value, "_fields"):
        name = rng.choice(value._fields)
        return value._replace(**{name: mangled(getattr(value, name), rng)})
    if isinstance(value, SimpleNamespace):
        name = rng.choice(list(vars(value)))
        return SimpleNamespace(**vars(value) | {name: mangled(getattr(value, name), rng)})
    if isinstance(value, list | tuple) and value:
        place = rng.randint(0, len(value))
        inner = [mangled(entry, rng) for entry in value[place : place + 1]]
        return [*value[: place - (not inner)], *inner, *value[place + 1 :]]
    return rng.choice(JUNK) if isinstance(value, int | float | None) else None


@settings(max_examples=int(os.environ.get("RAREQUEUE_FUZZ_EXAMPLES", 150)))
@given(st.sampled_from(JOBS), st.integers(0, 14), st.integers(0, 10**6))
def test_one_mangled_argument_raises_or_runs(job, victim, seed):
    calls, rng = [], random.Random(seed)

    def spoiling(name, real):
        def call(*arguments, **named):
            calls.append(name)
            changed = [*arguments, *named.values()]
            if len(calls) == victim + 1:
                place = rng.randrange(len(changed) - 2 * (name in SAMPLERS))
                changed[place] = mangled(changed[place], rng)
            return real(*changed)

        return call

    network, question, method = job
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        for name in (*SAMPLERS, *BUILDERS, *LAWS):
            patch.setattr(_core, name, spoiling(name, getattr(_core, name)))
        try:
            outcome = (
                rq.run_batch(network, question, 8, seed=1, event_limit=10_000)
                if method == "batch"
                else rq.estimate(network, question, method=method, runs=8, max_seconds=0.05, seed=1)
            )
        except (ValueError, TypeError, ArithmeticError, RuntimeError) as error:
            outcome = error
    assert calls
    if len(calls) <= victim:
        assert not isinstance(outcome, Exception), "nothing was mangled"
    elif isinstance(outcome, Exception):
        assert str(outcome).strip(), "an error must say what is wrong"
    elif method == "batch":
        assert outcome.overflows + outcome.cut_off <= outcome.runs <= 8
    else:
        # A mangled model may have any value, but one with no error bar must be flagged.
        assert math.isfinite(outcome.rel_error) if outcome.reliable else outcome.warnings
