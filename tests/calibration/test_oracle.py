"""The oracle, against answers that are known exactly."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simulations import oracle
from tests.grids import slow

LARGEST = np.finfo(float).max
FEW = {
    "normal": [0.3, -1.2, 0.8, 2.1, -0.4, 1.7],
    "tied": [0, 1, 1, 0, 2, 1],
    "many scales": [LARGEST, 1, 5e-324, LARGEST, 3.4e38, 1 + 2**-52],
}


def assert_near(found, exact):
    assert found.reached
    assert found.low * (1 - 1e-12) <= exact <= found.high * (1 + 1e-12)
    assert found.error < 0.5


def literal(x, statistic, strata):
    """The tail over every ordering of the rows that keeps the strata, in fractions."""
    x = [Fraction(value) for value in x]
    orders = [o for o in itertools.permutations(range(len(x))) if [strata[i] for i in o] == strata]
    return np.mean([statistic([x[i] for i in order]) >= statistic(x) for order in orders])


def flags(n, ones, in_class, hits):
    """A class of the first rows, and a feature with `hits` of its ones in that class."""
    rows = np.arange(n)
    return 1.0 * ((rows < hits) | (rows >= n - ones + hits)), rows < in_class


@pytest.mark.parametrize("strata", [[0] * 6, [0, 1, 0, 1, 0, 1], [0, 0, 1, 1, 1, 2]])
@pytest.mark.parametrize("y", [[0, 0, 1, 1, 0, 1], [0.1, -3, 0.2, 1e30, 0.1, 7]])
@pytest.mark.parametrize("x", FEW.values(), ids=FEW)
def test_listing_a_linear_statistic(x, y, strata):
    exact = literal(x, lambda x: sum(a * Fraction(b) for a, b in zip(x, y, strict=True)), strata)
    assert oracle.linear(x, y, strata).listed() == (exact, 0, True)


@pytest.mark.parametrize("x", FEW.values(), ids=FEW)
def test_listing_several_classes(x):
    exact = literal(x, lambda x: x[0] ** 2 + sum(x[1:3]) ** 2 / 2 + sum(x[3:]) ** 2 / 3, [0] * 6)
    assert oracle.between_classes(x, list("abbccc")).listed().p == exact


@pytest.mark.parametrize(
    "counts", [(40, 3, 10, 2), (100, 30, 50, 18), (100, 12, 10, 7), (1000, 20, 20, 8)]
)
def test_flags_against_the_hypergeometric(counts, rng):
    n, ones, in_class, hits = counts
    exact = stats.hypergeom.sf(hits - 1, n, ones, in_class)
    assert_near(oracle.linear(*flags(*counts)).tail(rng), exact)


@pytest.mark.parametrize(("n", "positive"), [(12, 10), (50, 30), (50, 47), (30, 30)])
def test_signs_against_the_binomial(n, positive, rng):
    differences = np.where(np.arange(n) < positive, 0.1, -0.1)
    assert_near(oracle.paired(differences).tail(rng), stats.binom.sf(positive - 1, n, 0.5))


def test_strata_against_a_sum_of_hypergeometrics(rng):
    x, y = (np.tile(part, 3) for part in flags(20, 8, 6, 5))
    each = stats.hypergeom.pmf(np.arange(7), 20, 8, 6)
    exact = np.convolve(np.convolve(each, each), each)[15:].sum()
    batch = np.repeat([0, 1, 2], 20)
    assert_near(oracle.linear(x + 100 * batch, y, batch).tail(rng), exact)


def test_the_best_order_of_a_continuous_target(rng):
    x, y = np.sort(rng.lognormal(0, 3, (2, 12)))
    assert_near(oracle.linear(x, y).tail(rng), 1 / math.factorial(12))


def test_three_classes_that_do_not_overlap(rng):
    exact = 6 * math.factorial(6) ** 3 / math.factorial(18)
    assert_near(oracle.between_classes(np.arange(18), np.arange(18) // 6).tail(rng), exact)


@pytest.mark.parametrize("code", [3.4e38, LARGEST])
def test_small_values_decide_where_huge_ones_tie(code, rng):
    x, y = flags(60, 20, 20, 16)
    x[[17, 18]] = code  # both in the class, so the flags have 18 of its places left
    exact = stats.hypergeom.pmf(2, 60, 2, 20) * stats.hypergeom.sf(15, 58, 20, 18)
    assert_near(oracle.linear(x, y).tail(rng), exact)
    with_ties = oracle.linear(x, y, slack=1e-6).tail(rng)
    assert_near(with_ties, stats.hypergeom.pmf(2, 60, 2, 20))


def test_slack_is_in_standard_deviations():
    differences = np.ones(16)  # the sum is 16, in steps of 2, with a deviation of 4
    assert oracle.paired(differences, slack=0.49).listed().p == 1 / 2**16
    assert oracle.paired(differences, slack=0.5).listed().p == 17 / 2**16


def test_a_tail_out_of_reach_is_an_upper_bound(rng):
    found = oracle.paired(np.ones(60)).tail(rng, smallest=1e-4)
    assert not found.reached
    assert found.low < 2.0**-60 < found.p < 1e-4


@pytest.mark.parametrize("runs", [12, slow(150)])
@pytest.mark.parametrize("sigma", [slow(1), 10])
def test_splitting_is_unbiased_and_knows_its_error(sigma, runs, rng):
    x = np.sort(rng.lognormal(0, sigma, 20))
    null = oracle.linear(x, np.isin(np.arange(20), [3, 8, *range(12, 20)]))
    exact, found = null.listed().p, [null.split(rng) for _ in range(runs)]
    errors = np.array([math.log(tail.p / exact) / tail.error for tail in found])
    assert abs(errors.mean()) < 3.5 / math.sqrt(runs)
    assert_allclose(errors.std(), 1, atol=0.6)
