from dataclasses import replace
from pathlib import Path

import pytest

import rarequeue as rq
from checks import assert_right
from models import MM1, TANGLE, example, single, tandem
from rarequeue import Exponential as Exp
from rarequeue import Overflow
from rarequeue._api.candidate import Choice
from rarequeue._api.choice import choose
from rarequeue._api.estimate import first_reliable
from rarequeue._api.simulations import TABLE
from rarequeue._inference.reading import Reading
from rarequeue._inference.stopping import Goal, Shortfall
from rarequeue._methods.base import Finding
from rarequeue._model.problem import Problem
from rarequeue._model.questions import QUESTIONS
from rarequeue._simulation.session import Session

FIVE = example("five-equal")
LIMITED = rq.Network([replace(FIVE.queues[0], capacity=5), *FIVE.queues[1:]])
BUSY = tandem(1, *[2] * 40)
SECOND = Overflow(60, watch="q2", start={"q2": 1}, until="watched-empty")


@pytest.mark.parametrize(
    ("network", "question", "by_auto", "by_simulate"),
    [
        (MM1, Overflow(20), "exact", "reversal"),
        (FIVE, Overflow(80), "reversal", "reversal"),
        (FIVE, Overflow(80, start={"n3": 4}), "guided", "guided"),
        (LIMITED, Overflow(80), "guided", "guided"),
        (TANGLE, Overflow(30), "exact", "guided"),
        (tandem(1, 4, 2), SECOND, "exact", "map"),
        (tandem(rq.Erlang(2, 1), 2, 2), Overflow(40), "exact", "switching"),
        (tandem(rq.Erlang(2, 1), 2, 2), Overflow(12, watch="q2"), "exact", "guided"),
        (example("feedback"), Overflow(50), "ce", "ce"),
        (BUSY, Overflow(20), "crude", "crude"),
        (FIVE, rq.Tail(80), "exact", "reversal"),
        (FIVE, rq.MeanTime(80), "reversal", "reversal"),
        (example("feedback"), rq.Delay(200), "guided", "guided"),
        (single(Exp(1), Exp(2)), rq.Delay(30), "exact", "product-form"),
        (single(Exp(1), rq.Lomax(3, 1)), rq.Delay(1e4), "exact", "asmussen-kroese"),
        (single(Exp(1), Exp(2), capacity=40), rq.Loss(), "exact", "twisting"),
        (single(Exp(60), Exp(1), servers=120, capacity=120), rq.Loss(), "exact", "guided"),
        (single(Exp(6), rq.Lognormal(1, 1), servers=8), rq.Delay(30), "twisting", "twisting"),
        (tandem(rq.Erlang(2, 1), 2, 2), rq.Delay(30), "twisting", "twisting"),
        (single(rq.FGN(1, 0.1, 0.8, 1), Exp(2)), rq.Tail(40), "burst", "burst"),
    ],
)
def test_the_cheapest_trustworthy_method_comes_first(network, question, by_auto, by_simulate):
    problem = Problem(network, question)
    assert choose("auto", problem, Goal(0.01), 60)[0].method.name == by_auto
    simulations = [choice.method.name for choice in choose("simulate", problem, Goal(0.01), 60)]
    assert simulations[0] == by_simulate
    assert "exact" not in simulations


def test_the_manual_has_the_same_table():
    page = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    lines = page.partition("| Method | Checked by |\n")[2].partition("\n\n")[0].splitlines()[1:]
    cells = [[cell.strip() for cell in line.replace("`", "").split("|")] for line in lines]
    assert [(row[1], row[3], row[4]) for row in cells] == [
        (
            "Any" if len(row.questions) == len(QUESTIONS) else ", ".join(row.questions),
            row.method.name + ", last" * row.last,
            row.checked_by or "",
        )
        for row in TABLE
    ]


def test_the_result_says_which_and_why():
    result = rq.estimate(FIVE, Overflow(80), seed=1)
    assert (result.method, "product form" in result.reason) == ("reversal", True)


def test_a_number_of_runs_asks_for_simulation():
    assert rq.estimate(MM1, Overflow(20), runs=5000, seed=1).runs == 5000


class Paced(rq.methods.Method):
    """It needs so many seconds for 1%, which it takes from a clock that the test holds."""

    def __init__(self, name, seconds, clock):
        self.name, self.seconds, self.clock = name, seconds, clock

    def _answer(self, problem, goal, session):
        spent = min(self.seconds, session.seconds_left)
        self.clock[0] += spent + 1e-9
        reading = Reading(-9.0, 0.01 * (self.seconds / spent) ** 0.5)
        return Finding(reading.doubted(*map(Shortfall, goal.shortfall(reading, 1))))


@pytest.mark.parametrize(
    ("first", "second", "winner"), [(5, 50, "a"), (20, 500, "a"), (500, 20, "b"), (500, 1, "b")]
)
def test_a_method_that_is_short_of_time_gives_way_only_to_a_quicker(
    monkeypatch, first, second, winner
):
    clock = [0.0]
    monkeypatch.setattr("rarequeue._simulation.session.time.perf_counter", lambda: clock[0])
    choices = [Choice(Paced("a", first, clock), "", 0.1), Choice(Paced("b", second, clock), "")]
    session = Session(1, max_seconds=10)
    finding, choice = first_reliable(choices, Problem(MM1, Overflow(40)), Goal(0.01), session)
    assert choice.method.name == winner
    assert finding.reading.rel_error <= 0.01 * max(min(first, second) / 7, 1) ** 0.5


def test_a_doubtful_answer_gives_way_to_the_next_method():
    blind = Choice(rq.methods.Crude(), "first")
    sturdy = Choice(rq.methods.Reversal(), "second")
    problem = Problem(MM1, Overflow(40))
    finding, choice = first_reliable([blind, sturdy], problem, Goal(None, 1000), Session(1))
    assert (choice.reason, finding.reading.doubts) == ("crude left doubt, and second", ())


@pytest.mark.parametrize("method", ["auto", "simulate", "ce", "crude", "reversal"])
def test_a_network_that_never_empties_is_refused_at_once(method):
    with pytest.raises(rq.InputError, match=r"empty only about 1e-12 of the time.*watched-empty"):
        rq.estimate(BUSY, Overflow(200), method=method)


def test_the_advice_for_a_busy_network_works():
    question = Overflow(20, watch="q1", until="watched-empty")
    assert rq.estimate(BUSY, question).value == pytest.approx(1 / (2**20 - 1))
    assert_right(rq.estimate(BUSY, question, method="simulate", seed=1), 1 / (2**20 - 1), cap=0.01)


def test_a_solved_answer_for_a_busy_queue_comes_with_the_warning():
    result = rq.estimate(single(Exp(60), Exp(1), servers=120, capacity=120), Overflow(120))
    assert (result.method, "means little" in result.warnings[0]) == ("exact", True)


@pytest.mark.parametrize(
    ("method", "network", "question", "words"),
    [
        ("reversal", TANGLE, Overflow(9), 'queue "b" has a capacity. Method exact does'),
        ("reversal", FIVE, Overflow(80, start={"n1": 2}), "start and end.*Method guided does"),
        ("state-ce", example("feedback"), Overflow(50), "exponential times.*Method ce does"),
        ("map", FIVE, Overflow(80), "two queues in tandem. Method reversal does"),
        ("map", tandem(1, 2, 3), Overflow(9), "second queue alone"),
        ("h-transform", tandem(1, 2, 3), Overflow(9), "just one of the two"),
        ("heuristic", FIVE, Overflow(9), "in tandem, or in parallel"),
        ("stochastic-approximation", FIVE, Overflow(80), "a value for each state"),
    ],
)
def test_a_method_that_does_not_apply_says_why_and_names_one_that_does(
    method, network, question, words
):
    with pytest.raises(rq.InputError, match=f"method {method} does not apply: .*{words}"):
        rq.estimate(network, question, method=method)
