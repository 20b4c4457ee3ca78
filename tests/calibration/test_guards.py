"""Each guard of the calibration, on an input that needs it."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skfdr._pvalues import cauchy_combination
from skfdr.scores import Anova, Auto, Pearson
from tests.grids import sampled

GREATER = Anova(alternative="greater", calibrated=True)


def of_labellings(x, chosen):
    """Return the p-values of `x` with each row of `chosen` as the later class."""
    rest = np.array([np.setdiff1d(np.arange(len(x)), own) for own in chosen])
    y = np.arange(len(x)) < chosen.shape[1]
    return np.array([GREATER(x[row, np.newaxis], y)[1][0] for row in np.hstack([chosen, rest])])


@pytest.mark.filterwarnings("ignore:Neighbouring rows")
def test_edgeworths_tail_of_two_binary_variables_is_near_fishers():
    y = np.arange(400) < 200
    X = np.array([np.isin(np.arange(400), np.r_[:k, 300 + k : 400]) for k in range(52, 58)]).T
    exact = stats.hypergeom.sf(np.arange(51, 57), 400, 100, 200)
    assert_allclose(GREATER(X, y)[1], exact, rtol=0.03)


def test_edgeworths_tail_allows_for_skewness():
    n, k = 40_000, 4000
    x = np.repeat([0, 1, 2, 3], [36_000, 2800, 800, 400])
    # The sum over the class is exact from the chances of its counts of 1, 2 and 3.
    ones, twos, threes = np.ogrid[180:380, 30:140, 5:85]
    counts = np.stack(np.broadcast_arrays(k - ones - twos - threes, ones, twos, threes), axis=-1)
    chances = stats.multivariate_hypergeom.pmf(counts, np.bincount(x), k)
    exact = chances[ones + 2 * twos + 3 * threes >= 310 + 2 * 95 + 3 * 48].sum()
    y = np.isin(np.arange(n), np.r_[:3547, 36_000:36_310, 38_800:38_895, 39_600:39_648])
    assert_allclose(GREATER(x[:, np.newaxis], y)[1], exact, rtol=0.1)


def test_an_outlier_that_meets_an_outlier(rng):
    x, y = rng.normal(size=(2, 60))
    x[0], y[0] = 10, 5
    null, hits = rng.permuted(np.tile(x, (100_000, 1)), axis=1), np.array([500, 800, 1250])
    X = null[np.argsort(-null @ y)[hits]].T
    pvalues = Pearson(alternative="greater", calibrated=True)(X, y)[1]
    assert_allclose(pvalues, hits / len(null), rtol=0.25)


def test_a_moderate_pvalue_beside_an_outlier_is_not_too_small():
    chosen, ranks = np.array(list(combinations(range(20), 10))), np.array([10, 20, 40, 60]) * 1000
    for seed in range(12):
        x = np.random.default_rng(seed).lognormal(0, 2, 20)
        pvalues = of_labellings(x, chosen[np.argsort(-x[chosen].sum(axis=1))[ranks]])
        assert (pvalues > 0.97 * ranks / len(chosen)).all()


def test_large_pvalues_hold_where_follow_up_goes_with_the_spread(rng):
    long, time = np.arange(300) < 100, rng.exponential(size=300)
    end = np.where(long, 50, 0.1)
    X = rng.normal(size=(300, 2000)) * np.where(long, 4, 1)[:, np.newaxis]
    pvalues = Auto()(X, np.rec.fromarrays([time < end, np.minimum(time, end)]))[1]
    assert (pvalues < 0.2).mean() < 0.23


def test_no_comparison_is_passed_over(rng):
    y = np.arange(500) % 2
    values = np.sort((rng.random((500, 1500)) < 0.05) * rng.lognormal(size=(500, 1500)), axis=0)
    order = (rng.normal(size=values.shape) + 0.7 * y[:, np.newaxis]).argsort(axis=0)
    X = np.take_along_axis(values, order.argsort(axis=0), axis=0)
    scores = stats.norm.ppf((stats.rankdata(X, axis=0) - 3 / 8) / 500.25)
    each = np.array([Anova(calibrated=True)(form, y)[1] for form in (X, scores)])
    assert_allclose(Auto()(X, y)[1], cauchy_combination(each, np.full((2, 1), 0.5)))


@pytest.mark.parametrize("draw", sampled(range(4), [0]))
def test_the_last_arrangements_of_many(draw):
    x = np.random.default_rng(draw).lognormal(size=20)
    chosen = np.array(list(combinations(range(20), 10)))
    best = chosen[np.argsort(-x[chosen].sum(axis=1))[:12]]
    ratios = of_labellings(x, best) * len(chosen) / np.arange(1, 13)
    assert 0.5 < ratios.min() <= ratios.max() < 4


def test_a_second_try_among_three_classes_keeps_the_level(rng):
    y = np.arange(36) % 3
    X = rng.normal(size=(36, 2000)) + 1.2 * (y == 2)[:, np.newaxis]
    X[0] = -8  # the classical p-value is then far above the exact one of the third class
    classical, calibrated = Anova()(X, y)[1], Anova(calibrated=True)(X, y)[1]
    alone = Anova(calibrated=True)(X, y == 2)[1]
    assert np.mean(np.isclose(calibrated, 6 * alone, rtol=0.01) & (calibrated < classical)) < 0.02


def five_against_five(rng, m):
    y = np.arange(10) >= 5
    return rng.normal(size=(10, m)) + 4 * np.outer(y, np.arange(m) < 50), y


def test_a_pooled_pvalue_is_not_below_the_classical_one(rng):
    X, y = five_against_five(rng, 2000)
    pooled, classical = Anova(calibrated=True)(X, y)[1], Anova()(X, y)[1]
    from_pool = pooled < 2 / 252 * 0.99
    assert from_pool.sum() > 30
    assert (pooled >= classical * (1 - 1e-9))[from_pool].all()


def test_tied_and_skewed_features_have_no_say_in_the_pool_of_the_others(rng):
    X, y = five_against_five(rng, 500)
    tied = rng.integers(2, size=(10, 3000)) * 20 + rng.integers(3, size=(10, 3000))
    tied = tied[:, [len(set(x)) <= 6 for x in tied.T]]
    beside = Anova(calibrated=True)(np.hstack([X, tied]), y)[1][:500]
    assert_allclose(beside, Anova(calibrated=True)(X, y)[1])


def test_a_skewed_feature_keeps_its_own_pvalue_short_of_its_last_arrangement(rng):
    y = np.arange(14) >= 7
    X = rng.lognormal(0, 2, (14, 1000))
    X[:, 0] = [1, 2, 3, 4, 5, 6, 8, 7, 9, 10, 11, 12, 13, 500]
    assert_allclose(Anova(calibrated=True)(X, y)[1][0], 2 * 2 / 3432)
