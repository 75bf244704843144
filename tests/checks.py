"""The one rule for statistical tests: a band of 4.5 standard errors, and a cap on the error."""

import math

BAND = 4.5


def assert_near(value, rel_error, right, *, cap, right_rel_error=0.0):
    assert rel_error <= cap
    assert abs(value / right - 1) <= BAND * math.hypot(rel_error, right_rel_error)


def assert_right(estimate, right, *, cap, right_rel_error=0.0):
    assert estimate.reliable, estimate.warnings
    assert_near(estimate.value, estimate.rel_error, right, cap=cap, right_rel_error=right_rel_error)


def assert_figure(figure, right, cap=0.05):
    assert_near(figure.value, figure.rel_error, right, cap=cap)
