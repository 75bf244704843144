"""Patience, classes, blocking and the rest: solved and simulated, against values found
otherwise."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, optimize, stats

import rarequeue as rq
from checks import assert_right
from feature_models import Draw
from models import example, single
from rarequeue import Exponential as Exp
from rarequeue._methods.exact.explored_answer import solve_explored
from rarequeue._methods.exact.explored_plan import plan_explored
from rarequeue._model.problem import Problem


def one(rate, service=None, *others, classes=(), **keys):
    arrivals = Exp(rate) if isinstance(rate, int | float) else rate
    first = rq.Queue("q", arrivals=arrivals, service=service or Exp(1), **keys)
    return rq.Network([first, *others], classes=classes)


def birth_death(rate, deaths):
    weights = np.cumprod([1, *(rate / np.asarray(deaths, dtype=float))])
    return weights / weights.sum()


def stationary(moves, start):
    """`moves(state)` yields rates and next states. It is solved by plain linear algebra."""
    states, rows = [start], []
    for state in states:
        rows.append([(rate, to) for rate, to in moves(state) if rate])
        states += dict.fromkeys(to for _, to in rows[-1] if to not in states)
    generator = np.zeros((len(states),) * 2)
    for i, row in enumerate(rows):
        for rate, to in row:
            generator[i, states.index(to)] += rate
            generator[i, i] -= rate
    generator[:, 0] = 1
    return dict(zip(states, np.linalg.solve(generator.T, np.eye(len(states))[0]), strict=True))


def erlang_b(work, servers):
    return stats.poisson.pmf(servers, work) / stats.poisson.cdf(servers, work)


def erlang_a():
    contents = np.arange(1, 200)
    chances = birth_death(20, np.minimum(contents, 45) + 2 * np.maximum(contents - 45, 0))
    lost = chances[1:] @ np.maximum(contents - 45, 0) * 2 / 20
    return one(20, servers=45, patience=Exp(2)), rq.Loss(), lost


def time_out():
    """Barrer's formula for one server."""
    late = math.exp(-0.4 * 30)
    return one(0.6, patience=rq.Deterministic(30)), rq.Loss(), 0.4 * 0.6 * late / (1 - 0.36 * late)


def backup():
    second = rq.Queue("backup", service=Exp(1), servers=14, waiting_room=0)
    network = one(6, Exp(1), second, servers=8, waiting_room=0, spill={"backup": 1})
    return network, rq.Loss(watch="backup"), erlang_b(6, 22) / erlang_b(6, 8)


def contention():
    speeds = [1 / (1 + 0.05 * busy) for busy in range(8)]
    deaths = [min(n, 8) * speeds[min(n, 8) - 1] for n in range(1, 31)]
    return one(3, servers=8, speeds=speeds, capacity=30), rq.Loss(), birth_death(3, deaths)[-1]


def sharing():
    return one(0.5, rq.Gamma(2.5, 1), discipline="sharing"), rq.Tail(18), 0.5**18


def urgent_wait():
    """Gold finds the server busy with the chance of the load, and then waits as in its own
    M/M/1."""
    question = rq.Delay(20, waiting=True, customer_class="gold")
    return example("priorities"), question, 0.7 * math.exp(-0.7 * 20)


def preempted_stay():
    """Preemption hides bronze from gold altogether."""
    arrivals = {"gold": Exp(0.3), "bronze": Exp(0.4)}
    network = one(arrivals, classes=list(arrivals), discipline="preemptive")
    return network, rq.Delay(20, customer_class="gold"), math.exp(-0.7 * 20)


def round_robin():
    """Each replica is E3/M/1."""
    root = optimize.brentq(lambda s: (1.8 / (1.8 + 1 - s)) ** 3 - s, 0.01, 0.99)
    network = one(1.8, replicas=3, balance="round-robin")
    return network, rq.Delay(20, waiting=True), root * math.exp(-20 * (1 - root))


def random_replicas():
    return one(2, replicas=4, capacity=20), rq.Loss(), birth_death(0.5, [1] * 20)[-1]


def balanced(balance, seen):
    def moves(state):
        for rank, content in enumerate(state):
            chance = math.comb(len(state) - 1 - rank, seen - 1) / math.comb(len(state), seen)
            for rate, step in ((1.6 * chance * (content < 5), 1), (content > 0, -1)):
                yield rate, tuple(sorted([*state[:rank], content + step, *state[rank + 1 :]]))

    chances = stationary(moves, (0,) * 4)
    lost = sum(p * math.comb(state.count(5), seen) for state, p in chances.items()) / math.comb(
        4, seen
    )
    return one(1.6, replicas=4, capacity=5, balance=balance), rq.Loss(), lost


def blocking():
    def moves(state):
        """The second count takes in a customer who is blocked."""
        first, second = state
        yield first + (second == 3) < 18, (first + 1, second)
        yield 3 * (first > 0 and second < 3), (first - 1, second + 1)
        yield 2.5 * (second > 0), (first, second - 1)

    lost = sum(p for (a, b), p in stationary(moves, (0, 0)).items() if a + (b == 3) == 18)
    back = rq.Queue("back", service=Exp(2.5), capacity=2, when_full="block")
    return one(1, Exp(3), back, capacity=18, routes={"back": 1}), rq.Loss(watch="q"), lost


def batches_and_outages():
    def moves(state):
        content, up = state
        yield from ((0.1, (min(content + size, 40), up)) for size in (1, 3))
        yield up and content > 0, (content - 1, up)
        yield 0.02 if up else 1, (content, not up)

    chances = stationary(moves, (0, True))
    lost = sum(p * max(n + size - 40, 0) for (n, _), p in chances.items() for size in (1, 3)) / 4
    keys = {"batch": {"sizes": [1, 3], "probs": [0.5, 0.5]}, "capacity": 40}
    return one(0.2, breakdowns={"up": Exp(0.02), "down": Exp(1)}, **keys), rq.Loss(), lost


def retries():
    def moves(state):
        busy, orbit = state
        yield (2, (busy + 1, orbit)) if busy < 4 else (2 * 0.8 * (orbit < 40), (busy, orbit + 1))
        yield (orbit, (busy + 1, orbit - 1)) if busy < 4 else (0.2 * orbit, (busy, orbit - 1))
        yield busy, (busy - 1, orbit)

    tail = sum(p for (_, orbit), p in stationary(moves, (0, 0)).items() if orbit >= 12)
    orbit = rq.Queue("orbit", service=Exp(1), servers="infinite", routes={"q": 1})
    network = one(2, Exp(1), orbit, servers=4, capacity=4, spill={"orbit": 0.8})
    return network, rq.Tail(12, watch="orbit"), tail


def rush_hour():
    """With infinite servers the content is Poisson, and its mean follows the rates with a lag."""
    swing = 4 / (1 + math.exp(-3))
    tails = [
        integrate.quad(
            lambda t, rate=rate, gap=gap: stats.poisson.sf(21, rate + gap * math.exp(-t)),
            0,
            3,
            epsabs=0,
        )[0]
        for rate, gap in ((2, swing), (6, -swing))
    ]
    return one(rq.Schedule([2, 6], 3), servers="infinite"), rq.Tail(22), sum(tails) / 6


def from_a_start():
    """The steps from 18 up to 20 of an M/M/1 queue, each a sum of a geometric series."""
    mean = sum((2 ** (n + 1) - 1) / 0.5 for n in range(18, 20))
    return one(0.5), rq.MeanTime(20, start={"q": 18}), mean


def crossing_from_a_start():
    generator = np.diag([0.5] * 19, 1) + np.diag([1.0] * 19, -1) - np.diag([0.5] + [1.5] * 19)
    right = 1 - linalg.expm(10 * generator)[8].sum()
    return one(0.5), rq.Crossing(20, by=10, start={"q": 8}), right


CASES = {
    each.__name__: each
    for each in (
        erlang_a,
        time_out,
        backup,
        contention,
        sharing,
        urgent_wait,
        preempted_stay,
        round_robin,
        random_replicas,
        blocking,
        batches_and_outages,
        retries,
        rush_hour,
        from_a_start,
        crossing_from_a_start,
    )
} | {"shortest": lambda: balanced("shortest", 4), "two_choices": lambda: balanced("two-choices", 2)}


@pytest.mark.parametrize("name", CASES)
def test_a_feature_is_solved_and_simulated_to_an_independent_value(name):
    network, question, right = CASES[name]()
    assert not 1e-4 < right < 1e4
    assert rq.estimate(network, question, method="exact").value == pytest.approx(right, rel=1e-5)
    found = rq.estimate(network, question, method="simulate", rel_error=0.05, seed=1)
    assert_right(found, right, cap=0.05)


@pytest.mark.parametrize("method", ["guided", "splitting"])
def test_a_mean_time_counts_the_runs_that_go_straight_from_their_start_to_the_level(method):
    network, question, right = from_a_start()
    found = rq.estimate(network, question, method=method, rel_error=0.03, seed=1)
    assert_right(found, right, cap=0.03)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_chain_of_a_mixture_agrees_with_a_plain_run(seed):
    """Both follow the same rules, so this holds the fingerprints of states and the clocks'
    speeds."""
    rng = np.random.default_rng(seed)
    for _ in range(1000):
        draw = Draw(rng, general=False)
        network = draw.network()
        asking, height = draw.question(network)
        try:
            problem = Problem(network, asking(height / 2)).checked()
            if plan_explored(problem.reduced()).seconds < 0.5:
                right = rq.estimate(network, problem.question, method="exact").value
                if 0.02 < right < 300:
                    break
        except rq.InputError:
            continue
    else:
        pytest.fail("none of 1,000 models had a small chain and a common event")
    found = rq.estimate(network, problem.question, method="crude", rel_error=0.02, seed=1)
    assert_right(found, right, cap=0.02)


@pytest.mark.parametrize(
    "question",
    [
        rq.Overflow(12),
        rq.Tail(12),
        rq.MeanTime(12),
        rq.Crossing(12, after=2, by=9),
        rq.Delay(9, waiting=True, watch="q1"),
    ],
    ids=repr,
)
def test_the_explored_chain_is_the_one_that_is_built_for_basic_queues(question):
    first = rq.Queue(
        "q1",
        arrivals=rq.Erlang(2, 2),
        service=rq.Hyperexponential([0.5, 0.5], [1, 2]),
        servers=2,
        routes={"q2": 1},
    )
    network = rq.Network([first, rq.Queue("q2", service=Exp(3), capacity=4, routes={"q1": 0.2})])
    explored = solve_explored(plan_explored(Problem(network, question)), 500, lambda: False)
    assert math.exp(explored.low) == pytest.approx(
        rq.estimate(network, question, method="exact").value, rel=1e-6
    )


@pytest.mark.parametrize("cause", ["full", "abandoned", None])
def test_the_formula_for_callers_agrees_with_their_chain(cause):
    """A batch of one is no batch, but it leaves the model to the chain."""
    keys = {"servers": 3, "waiting_room": 5, "patience": rq.Erlang(2, 4)}
    chained = one(1, batch={"sizes": [1], "probs": [1]}, **keys)
    others = {"full": rq.Tail(6), "abandoned": rq.Delay(3, waiting=True), None: rq.Delay(12)}
    for question in (rq.Loss(cause=cause), others[cause]):
        solved = [
            rq.estimate(each, question, method="exact").value for each in (one(1, **keys), chained)
        ]
        assert solved[0] == pytest.approx(solved[1], rel=1e-7)


def test_the_formula_for_callers_keeps_its_digits_far_out():
    with mpmath.workdps(40):
        weights = [mpmath.mpf(1)]
        for content in range(1, 1200):
            weights.append(weights[-1] * 60 / (min(content, 50) + max(content - 50, 0) / 4))
        right = float(mpmath.log10(sum(weights[900:]) / sum(weights)))
    found = rq.estimate(one(60, servers=50, patience=Exp(mean=4)), rq.Tail(900))
    assert right < -200
    assert (found.log10, found.method) == (pytest.approx(right, abs=1e-7), "exact")


def test_service_factors_lengthen_the_services_of_their_step():
    """Nobody waits, so a stay is its own service; a quarter of the customers get the factor 3."""
    network = one(rq.Schedule([3, 1], 5, [1, 3]), servers="infinite")
    found = rq.estimate(network, rq.Delay(40), rel_error=0.03, seed=1)
    assert_right(found, 0.25 * math.exp(-40 / 3) + 0.75 * math.exp(-40), cap=0.03)
    assert "step 2, from 5 s to 10 s, where the value is about 4 times" in found.warnings[0]


@pytest.mark.long
def test_a_day_of_millions_of_events_is_sampled_in_windows():
    """Each step is so long that the queue is in that step's own steady state."""
    network = one(rq.Schedule([0.2, 0.5, 0.3], 1e7))
    found = rq.estimate(network, rq.Tail(20), method="simulate", rel_error=0.05, seed=1)
    assert_right(found, (0.2**20 + 0.5**20 + 0.3**20) / 3, cap=0.05)
    assert "step 2" in found.warnings[0]


@pytest.mark.parametrize("second_peak", [0.2, 0.7])
def test_plain_runs_on_a_long_calendar_gather_at_its_peaks_and_stay_right(second_peak):
    """Each step is so long that the queue is in that step's own steady state."""
    rates = [0.2] * 200
    rates[50:57], rates[150:157] = [0.8] * 7, [second_peak] * 7
    found = rq.estimate(
        one(rq.Schedule(rates, 1e6)), rq.Tail(6), method="crude", rel_error=0.02, seed=1
    )
    assert_right(found, sum(rate**6 for rate in rates) / len(rates), cap=0.02)


def test_a_service_of_no_length_changes_no_delay():
    door = rq.Queue("door", arrivals=Exp(0.5), service=rq.Deterministic(0), routes={"q": 1})
    network = rq.Network([door, rq.Queue("q", service=Exp(1))])
    assert_right(
        rq.estimate(network, rq.Delay(25), rel_error=0.05, seed=1), math.exp(-12.5), cap=0.05
    )


@pytest.mark.long
def test_an_mmpp_of_256_equal_phases_is_poisson():
    generator = np.roll(np.eye(256), 1, axis=1) - np.eye(256)
    network = one(rq.MMPP([0.5] * 256, generator), capacity=15)
    found = rq.estimate(network, rq.Loss(), method="simulate", rel_error=0.05, seed=1)
    assert_right(found, birth_death(0.5, [1] * 15)[-1], cap=0.05)


def test_kroese_and_nicolas_queue_with_breakdowns_is_simulated_to_its_solved_value():
    network, question = example("breakdowns"), rq.Overflow(160)
    right = rq.estimate(network, question, method="exact")
    assert right.rel_error == 0
    assert_right(
        rq.estimate(network, question, method="simulate", rel_error=0.02, seed=1),
        right.value,
        cap=0.02,
    )


@pytest.mark.long
def test_a_retry_storm_tips_over_after_its_solved_mean_time():
    solved, simulated = (
        rq.sweep(
            example("retry-storm"),
            rq.MeanTime(60),
            {"pool.arrivals.rate": [125]},
            method=method,
            rel_error=0.05,
            seed=1,
        )
        .points[0]
        .estimate
        for method in ("exact", "guided")
    )
    assert_right(simulated, solved.value, cap=0.05)


def test_a_second_regime_that_plain_runs_never_meet_is_flagged():
    found = rq.estimate(
        example("retry-storm"), rq.Tail(22), method="simulate", rel_error=0.05, seed=1
    )
    assert not found.reliable
    assert "second, congested regime" in found.warnings[0]


def test_workers_and_a_checkpoint_give_the_same_digits(tmp_path):
    asked = example("call-centre"), rq.Loss()
    effort = {"method": "guided", "rel_error": 0.1, "seed": 1}
    alone = rq.estimate(*pickle.loads(pickle.dumps(asked)), **effort).value
    with ThreadPoolExecutor(2) as pool:
        assert (
            rq.estimate(*asked, executor=pool, checkpoint=tmp_path / "work", **effort).value
            == alone
        )
    assert rq.estimate(*asked, checkpoint=tmp_path / "work", **effort).value == alone


def test_sweeps_sizes_and_sensitivities_follow_the_new_keys():
    network = one(2, servers=3, waiting_room=0, speeds=[1])
    swept = rq.sweep(network, rq.Loss(), {"q.servers": [4, 9]})
    assert [point.estimate.value for point in swept.points] == pytest.approx(
        [erlang_b(2, 4), erlang_b(2, 9)]
    )
    classes, question, _ = urgent_wait()
    slopes = {
        each.parameter: each.elasticity for each in rq.sensitivity(classes, question).elasticities
    }
    assert slopes["api.arrivals.bronze.rate"] == pytest.approx(4 / 7, rel=1e-3)
    (point,) = rq.sweep(classes, question, {"api.arrivals.gold.rate": [0.1]}).points
    assert point.estimate.value == pytest.approx(0.5 * math.exp(-0.9 * 20))
    assert rq.size_buffer(random_replicas()[0], 5e-7, measure="loss").level == 20


def test_the_chain_reaches_a_congested_regime_behind_a_deep_valley():
    speeds = [1] * 39 + [0.04]
    chances = birth_death(2, [min(n, 40) * speeds[min(n, 40) - 1] for n in range(1, 401)])
    assert chances[39] < 1e-30 * chances[2]
    found = rq.estimate(one(2, servers=40, speeds=speeds, capacity=400), rq.Tail(6), method="exact")
    assert found.value == pytest.approx(chances[6:].sum(), rel=1e-6)
    assert found.value > 2 * stats.poisson.sf(5, 2)


@pytest.mark.long
def test_a_mean_time_that_a_rare_recovery_may_decide_is_flagged():
    question = rq.MeanTime(150, start={"pool": 120})
    found = rq.estimate(example("retry-storm"), question, method="simulate", rel_error=0.05, seed=1)
    assert not found.reliable
    assert "rare recovery" in found.warnings[0]


def giving_up_to_retry():
    orbit = rq.Queue("orbit", service=Exp(0.4), servers="infinite", routes={"q": 1})
    return one(
        1, Exp(1), orbit, servers=3, waiting_room=4, patience=Exp(0.25), spill={"orbit": 0.5}
    ), 26


def sharing_behind_a_balancer():
    return one(1.3, waiting_room=5, discipline="sharing", replicas=2, balance="shortest"), 35


@pytest.mark.parametrize("make", [giving_up_to_retry, sharing_behind_a_balancer])
def test_a_long_stay_is_found_where_the_customers_own_wait_is_not_its_cause(make):
    network, over = make()
    right = rq.estimate(network, rq.Delay(over), method="exact").value
    assert right < 1e-4
    found = rq.estimate(network, rq.Delay(over), method="simulate", rel_error=0.08, seed=1)
    assert_right(found, right, cap=0.08)


def test_a_service_can_be_preempted_at_a_replica_that_a_tagged_customer_has_left_behind():
    """Preemption hides bronze, so for gold the replicas are a Jackson network with loads of 0.3."""
    arrivals = {"gold": Exp(0.3), "bronze": Exp(0.2)}
    network = one(
        arrivals,
        {"gold": Exp(1), "bronze": rq.Erlang(2, 1)},
        classes=list(arrivals),
        discipline="preemptive",
        replicas=2,
        routes={"q": 0.5},
    )
    question = rq.Delay(15, waiting=True, customer_class="gold")
    found = rq.estimate(network, question, method="simulate", rel_error=0.05, seed=1)
    assert_right(found, 0.3 * math.exp(-0.7 * 15), cap=0.05)


def test_a_solve_under_a_schedule_waits_for_a_slow_mode():
    # From 25 customers on the service all but stops, and the queue then stays full.
    keys = {"servers": 6, "capacity": 60, "discipline": "sharing", "speeds": [1] * 24 + [0.1]}
    values = [
        rq.estimate(single(arrivals, Exp(1), **keys), rq.Tail(8), method="exact").value
        for arrivals in (rq.Schedule([2, 2], 10), Exp(2))
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-6)
    assert values[1] > 0.99
