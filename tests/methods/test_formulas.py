"""The tail of a formula. In a Jackson tandem the contents are independent and geometric."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rarequeue as rq
from checks import assert_right
from models import single, tandem
from rarequeue import Exponential as Exp
from rarequeue._model.condition import condition_of

TANDEM = tandem(1, 2, 4)


def holds(condition, contents):
    if condition.parts:
        return (any if condition.any else all)(holds(part, contents) for part in condition.parts)
    return sum(term.factor * contents[term.service] for term in condition.terms) >= condition.least


@pytest.mark.parametrize(
    ("formula", "right"),
    [
        ("q1.content >= 14 and q2.waiting >= 6", 0.5**14 * 0.25**7),
        ("q1.content == 1 OR not q2.serving < 1", 1 - 0.75 * 0.75),
        pytest.param("q1.content > 29 or q2.content > 14", 2 * 0.5**30, marks=pytest.mark.long),
        pytest.param("q2.content - q1.content >= 12", 0.25**12 * 4 / 7, marks=pytest.mark.long),
    ],
)
def test_a_formula_in_a_tandem_has_the_product_form(formula, right):
    found = rq.estimate(TANDEM, rq.Tail(when=formula), rel_error=0.04, seed=1)
    assert_right(found, right, cap=0.04)


def test_a_formula_counts_classes_and_replicas_that_are_down():
    arrivals = {"gold": Exp(0.2), "bronze": Exp(0.3)}
    outages = {"up": rq.Uniform(0, 6), "down": Exp(1)}
    queue = rq.Queue("web-1", arrivals=arrivals, service=Exp(1), replicas=2, breakdowns=outages)
    model = rq.Network([queue], classes=list(arrivals))
    found = rq.estimate(model, rq.Tail(when="web-1.down == 2"), rel_error=0.02, seed=1)
    assert_right(found, 0.25**2, cap=0.02)
    found = rq.estimate(model, rq.Tail(when="gold.content > 1"), rel_error=0.02, seed=1)
    level = rq.estimate(model, rq.Tail(2, customer_class="gold"), rel_error=0.02, seed=2)
    assert_right(found, level.value, cap=0.02, right_rel_error=level.rel_error)


@pytest.mark.parametrize("method", ["exact", "guided", "reversal", "twisting", "restart"])
def test_a_method_that_knows_only_levels_refuses_a_formula(method):
    with pytest.raises(rq.InputError, match="does not take a formula"):
        rq.estimate(single(Exp(1), Exp(2)), rq.Tail(when="content > 3"), method=method)


SIDES = st.sampled_from(["a", "b", "2", "a + 1", "2 * a - b", "-b + 3", "(a - b) * 2"])
COMPARISONS = st.tuples(SIDES, st.sampled_from(["<", "<=", "==", "!=", ">", ">="]), SIDES)
FORMULAS = st.recursive(
    COMPARISONS.map(" ".join),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["and", "or", "and not"]), inner)
        .map(" ".join)
        .map("({})".format)
    ),
    max_leaves=4,
)


@given(FORMULAS, st.integers(0, 4), st.integers(0, 4))
def test_a_formula_means_what_python_takes_it_to(formula, a, b):
    named = formula.replace("and", "&").replace("a", "q1.content").replace("b", "q2.content")
    condition = condition_of(named.replace("&", "and"), TANDEM)
    assert holds(condition, [a, b]) == eval(formula, {"a": a, "b": b})


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("q1.conten > 3", 'Did you mean "q1.content"'),
        ("q1.content = 3", "Equality is =="),
        ("q1.content > 2.5", "whole numbers"),
        ("q1.content * q2.content > 2", "sums of counts"),
        ("q1.content", "compares nothing"),
        ("q1.serving > 1", "rule out"),
        ("q1.content >= 0", "always holds"),
        ("q1.content > 10000000000", "above 1,000,000,000"),
        ("__import__('os').getcwd() > 1", "unknown count"),
        ("(" * 240 + ")" * 240, "no formula"),
        ("q1.content > 1" + " " * 500, "at most 500"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(formula, said):
    with pytest.raises(rq.InputError, match=said):
        rq.estimate(TANDEM, rq.Tail(when=formula))


def test_a_formula_has_no_level_beside_it():
    with pytest.raises(rq.InputError, match="Drop them"):
        rq.Tail(3, when="q1.content > 1")
