"""The calibrated tails, against all permutations and against long runs of them."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simulations.tails import SHAPES, continuous, pairs, two_classes
from skfdr._calibration import _null
from skfdr._kernels import outcome_sum_tail, permutation_tail
from skfdr._pvalues import cauchy_combination, f_tail, lancaster_combination
from skfdr.scores import Anova, Contingency, Pearson
from tests.grids import sampled, slow

MILD = ["normal", "counts", "heavy tails"]
# One or two values that outweigh all the others make the tail a staircase, whose upper edge the
# p-value follows. It is then too large by more, and never too small.
MEDIAN_IF_VERY_SKEWED = 2.5


@pytest.mark.parametrize("shape", SHAPES)
def test_few_arrangements_are_counted_exactly(shape, rng):
    assert_allclose(np.concatenate([two_classes(rng, shape, 14, 7) for _ in range(5)]), 1)


@pytest.mark.parametrize("k", [10, slow(40)])
@pytest.mark.parametrize("shape", SHAPES)
def test_two_classes_from_a_hundredth_to_a_millionth(shape, k, rng):
    ratios = np.concatenate([two_classes(rng, shape, 80, k) for _ in range(4)])
    assert ratios.min() > 0.9
    most = MEDIAN_IF_VERY_SKEWED if shape == "very skewed" else 1.35
    assert (ratios.max() if shape in MILD else np.median(ratios)) < most


@pytest.mark.parametrize("shape", sampled(SHAPES, ["mostly zero"]))
def test_pairs(shape, rng):
    ratios = np.concatenate([pairs(rng, shape, 25) for _ in range(8)])
    assert ratios.min() > 0.9
    assert np.median(ratios) < (MEDIAN_IF_VERY_SKEWED if shape == "very skewed" else 1.5)
    few = np.concatenate([pairs(rng, shape, 12) for _ in range(20)])
    assert len(few) or shape == "mostly zero"
    assert_allclose(few, 1)


@pytest.mark.parametrize("shape", ["normal", "lognormal", "counts", "heavy tails"])
def test_a_continuous_target(shape, rng):
    ratios = np.concatenate([continuous(rng, shape, 50, 100_000) for _ in range(3)])
    assert 0.75 < ratios.min() <= ratios.max() < 1.5


def test_a_clear_cut_feature_gets_the_chance_of_its_own_arrangement(rng):
    x, y = np.sort(rng.lognormal(0, 2, (30, 5)), axis=0), np.arange(30) >= 15
    assert_allclose(Anova(calibrated=True)(x, y)[1], 2 / 155_117_520)


def test_one_outlier_does_not_hide_the_rest(rng):
    x = np.append(np.sort(rng.normal(size=39)), 15)
    y = np.arange(40) >= 20
    y[[18, 21]] = True, False
    assert Anova(calibrated=True)(x[:, np.newaxis], y)[1] < 1e-6


@pytest.mark.parametrize("nonzero", [0.03, slow(0.1)])
def test_the_class_that_stands_out_pays_for_having_been_chosen(nonzero, rng):
    y = np.repeat(np.arange(6), [150, 10, 10, 10, 10, 10])
    X = rng.lognormal(0, 1.5, (200, 20_000)) * (rng.random((200, 20_000)) < nonzero)
    pvalues = Anova(calibrated=True)(X, y)[1]
    assert (pvalues <= 0.005).sum() < 100 + 3 * 10


def test_the_price_of_one_class_among_several():
    x, y = np.isin(np.arange(200), [0, 1, 2, 3]), np.repeat(np.arange(5), [5, 15, 60, 60, 60])
    exact = stats.hypergeom.sf(3, 200, 4, 5)
    assert_allclose(Anova(calibrated=True)(x[:, np.newaxis], y)[1], 2 * 5 * exact)


@pytest.mark.parametrize(("n", "chance", "hits"), [(500, 0.01, 16), (60, 0.5, 45), (30, 0.1, 30)])
def test_a_sum_of_independent_terms_against_the_binomial(n, chance, hits):
    terms = np.ones((1, 1)), np.full((1, 1), float(n)), np.zeros((1, 1), np.intp)
    outcomes = np.array([[1 - chance, chance]]), np.array([[0.0, 1.0]])
    tail = outcome_sum_tail(*terms, *outcomes, np.array([hits - n * chance]), np.ones(1))
    assert_allclose(tail, stats.binom.sf(hits - 1, n, chance), rtol=0.03)


@pytest.mark.parametrize("far", [-2000.0, -100.0])
def test_a_term_whose_tilt_underflows_only_halves_the_tail(far):
    terms = np.array([[1, far]]), np.array([[400.0, 1]]), np.zeros((1, 2), np.intp)
    outcomes = np.array([[0.5, 0.5]]), np.array([[0.0, 1.0]])
    tail = outcome_sum_tail(*terms, *outcomes, np.array([40 - far / 2]), np.ones(1))
    assert_allclose(tail, stats.binom.sf(239, 400, 0.5) / 2, rtol=0.1)


@pytest.mark.parametrize("shared", [True, False])
def test_each_feature_reads_its_own_rows_of_the_chances(shared):
    rows = np.broadcast_to(np.intp(1), (2, 1)) if shared else np.array([[0], [1]], np.intp)
    chances = np.array([[0.7, 0.3], [0.5, 0.5]])
    own = chances[rows[:, 0], 1]
    terms = np.ones((2, 1)), np.full((2, 1), 60.0), rows
    tails = outcome_sum_tail(*terms, chances, np.tile([0.0, 1], (2, 1)), 45 - 60 * own, np.ones(2))
    assert_allclose(tails, stats.binom.sf(44, 60, own), rtol=0.03)


@pytest.mark.parametrize("n", [100, 4094, 4095, 4096, 4097, 4110, 100_000])
def test_a_table_of_two_by_two_is_exact_with_small_factorials_and_large(n):
    own, k, both = 12, n // 3, 10
    x, y = ((np.arange(2.0), np.array([n - m, m], float), np.array([0, 2])) for m in (own, k))
    r = (both * n - own * k) / np.sqrt(1.0 * own * (n - own) * k * (n - k))
    tail = permutation_tail(x, y, np.array([r]), np.ones(1), np.array([1.0 * n]))
    assert_allclose(tail, stats.hypergeom.sf(both - 1, n, own, k), rtol=1e-8)


@pytest.mark.parametrize("correlation", [0, 0.7, 1])
def test_cauchys_rule_holds_in_the_tail_and_nearly_so_above(correlation, rng):
    z = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 1_000_000).T
    joined = cauchy_combination(2 * stats.norm.sf(np.abs(z)), np.array([[0.6], [0.4]]))
    for level in 0.001, 0.05, 0.5:
        assert_allclose((joined <= level).mean(), level, rtol=0.12)


def test_a_test_with_nothing_to_say_has_no_veto():
    pvalues = np.array([[1e-4, 1e-4, 1e-300, np.nan], [1, np.nan, 0.5, np.nan]])
    assert_allclose(
        cauchy_combination(pvalues, np.full((2, 1), 0.5)), [2e-4, 1e-4, 2e-300, np.nan], rtol=1e-3
    )


def test_lancasters_rule_is_fishers_with_equal_weights_and_holds_with_others(rng):
    pvalues = rng.random((2, 200_000))
    expected = [stats.combine_pvalues(pair).pvalue for pair in pvalues.T[:5]]
    assert_allclose(lancaster_combination(pvalues[:, :5], np.full((2, 1), 0.5)), expected)
    assert (
        stats.kstest(lancaster_combination(pvalues, np.array([[0.9], [0.1]])), "uniform").pvalue
        > 1e-3
    )


def test_a_lopsided_table_is_not_given_pearsons_tail():
    x, y = np.arange(2000) < 105, np.isin(np.arange(2000), [*range(20), *range(1920, 2000)])
    table = stats.contingency.crosstab(x, y).count
    exact = stats.fisher_exact(table).pvalue
    assert stats.chi2_contingency(table, correction=False).pvalue < exact / 1000
    assert exact / 2 < Contingency()(x[:, np.newaxis], y)[1] < 2 * exact


@pytest.mark.parametrize("df", [3, 49, 50, 300, 10**6])
def test_the_quick_tail_of_t(df):
    f = np.geomspace(1e-6, min(3 * df, 1000), 500)
    assert_allclose(
        f_tail(f, np.ones(500), np.full(500, df)), 2 * stats.t.sf(np.sqrt(f), df), rtol=1e-10
    )


@pytest.mark.parametrize("target", ["even", "uneven", "normal"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_short_cuts_stay_near_the_full_saddlepoint(shape, target, rng, monkeypatch):
    n, noise = 400, rng.normal(size=400)
    y = {"even": noise > 0, "uneven": noise > 1.2, "normal": noise}[target]
    signal = np.outer(y / y.std(), np.linspace(0.05, 0.5, 150)) + rng.normal(size=(n, 150))
    values = np.sort([SHAPES[shape](rng, n) for _ in range(150)]).T
    X = np.take_along_axis(values, signal.argsort(axis=0).argsort(axis=0), axis=0)
    test = (Pearson if target == "normal" else Anova)(calibrated=True)
    quick = test(X, y)[1]
    monkeypatch.setattr(_null, "_MOST_ERROR", 0)
    monkeypatch.setattr(_null, "_TAIL_DEVIATE", 0)
    full = test(X, y)[1]
    ratios, usual = quick / full, (full < 0.02) & (full > 1e-7)
    assert 0.8 < ratios[usual].min() <= ratios[usual].max() < 1.25
    assert ratios.min() > 0.5
    assert stats.spearmanr(quick, full).statistic > 0.999


def blakers_pvalues(x, y):
    """Of each arrangement of `x`: the share of all whose smaller tail is no larger than its own."""
    orders = np.array(list(placings(x)), dtype=float)
    sums = np.round(orders @ y, 9)
    smaller = np.minimum(stats.rankdata(sums, "max"), stats.rankdata(-sums, "max"))
    return orders, stats.rankdata(smaller, "max") / len(sums), 2 * smaller / len(sums)


def placings(x):
    for places in itertools.permutations(range(len(x)), int(np.count_nonzero(x))):
        order = np.zeros(len(x))
        order[list(places)] = x[x != 0]
        yield order


@pytest.mark.parametrize("values", [[1, 1, 1], [1, 2, 7], [-1, 1, 1], [-2, -2, -3]], ids=str)
@pytest.mark.parametrize("small", [2, 3, 4])
def test_two_sides_cost_no_less_than_blakers_rule_and_no_more_than_double(values, small):
    x, y = np.r_[values, np.zeros(21)], 1.0 * (np.arange(24) < small)
    orders, blaker, doubled = blakers_pvalues(x, y)
    shown = np.unique(np.where(blaker < 0.02, blaker, 0), return_index=True)[1][1:]
    assert len(shown)
    for k in shown:
        (found,) = Anova(calibrated=True)(orders[k, :, np.newaxis], y)[1]
        assert blaker[k] * (1 - 1e-9) <= found <= doubled[k] * (1 + 1e-9)
        if min(values) * max(values) > 0:  # the other side is out of reach
            assert_allclose(found, blaker[k])
