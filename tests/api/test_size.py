import pytest

import rarequeue as rq
from checks import assert_near, assert_right
from models import MM1, example, single, tandem
from rarequeue.mm1 import overflow_probability
from reference import chains


def right(level):
    return overflow_probability(0.3, 0.7, level)


def test_the_papers_buffer_is_twenty_two():
    result = rq.size_buffer(example("feedback"), target=1e-10, seed=1)
    assert (result.level, result.level_interval, result.warnings) == (22, (22, 22), ())
    assert_right(result, 5.05e-11, cap=0.01, right_rel_error=0.0109)
    assert repr(result).startswith("<BufferSize level 22: ")


@pytest.mark.parametrize(("method", "level"), [("ce", 2), ("ce", 30), ("ce", 400), ("crude", 5)])
def test_one_simulation_gives_the_closed_form_at_every_level(method, level):
    result = rq.size_buffer(MM1, 1.5 * right(level), method=method, seed=1)
    assert result.level == level
    assert_right(result, right(level), cap=0.01)
    assert [point.level for point in result.curve[: level - 1]] == list(range(2, level + 1))
    for point in result.curve[: level - 1]:
        assert_near(point.value, point.rel_error, right(point.level), cap=0.012)


def test_it_says_when_two_levels_cannot_be_separated():
    result = rq.size_buffer(MM1, right(20), method="ce", runs=5000, seed=1)
    assert result.level_interval == (20, 21)
    assert "cannot separate levels 20 to 21" in result.warnings[0]


@pytest.mark.parametrize("method", ["auto", "exact", "reversal", "subsolution"])
@pytest.mark.parametrize("level", [2, 3, 17, 150])
def test_every_kind_of_method_finds_the_level_of_the_solved_chain(method, level):
    network = tandem(1, 2, 2)
    right = chains.overflow(network, rq.Overflow(level))
    result = rq.size_buffer(network, 1.2 * right, method=method, rel_error=0.02, seed=1)
    assert (result.level, result.level_interval) == (level, (level, level))
    assert result.reliable
    assert result.value == pytest.approx(right, rel=4.5 * result.rel_error + 1e-6, abs=0)
    assert result.rel_error <= 0.02
    assert len(result.curve) >= min(level - 1, 20)


@pytest.mark.parametrize("method", ["auto", "ce"])
def test_a_target_beyond_the_capacities_is_refused(method):
    network = single(rq.Exponential(0.3), rq.Exponential(0.7), capacity=12)
    with pytest.raises(rq.InputError, match="highest possible level, 12"):
        rq.size_buffer(network, 1e-10, method=method, seed=1)


def test_a_target_that_was_never_seen_is_flagged():
    result = rq.size_buffer(MM1, 1e-20, method="crude", runs=1000, seed=1)
    assert not result.reliable
    assert "so it is not known whether that level meets the target" in result.warnings[-1]


@pytest.mark.parametrize("target", [0, 1, -1, "small"])
def test_a_target_must_be_a_probability(target):
    with pytest.raises(rq.InputError, match="target is"):
        rq.size_buffer(MM1, target)
