from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import mutual_info_classif

from skfdr import FDRSelector
from skfdr.exceptions import ResolutionWarning
from skfdr.resampling._permutations import restrict
from skfdr.scores import Anova, Pearson, Permutation


def f_statistic(X, y):
    return stats.f_oneway(*(X[y == k] for k in np.unique(y))).statistic


@pytest.mark.parametrize("statistic", ["anova", f_statistic])
@pytest.mark.parametrize("sizes", [(4, 4), (3, 2, 2)])
def test_small_designs_are_enumerated_with_their_ties(rng, statistic, sizes):
    y = np.repeat(np.arange(len(sizes)), sizes)
    X = rng.integers(0, 5, (len(y), 6)) * 0.1 + 0.3 * y[:, np.newaxis]
    X[0, 0] = np.nan
    expected = [
        stats.permutation_test(
            [x[(y == k) & ~np.isnan(x)] for k in range(len(sizes))],
            lambda *groups, axis: stats.f_oneway(*groups, axis=axis).statistic.round(8),
            alternative="greater",
            n_resamples=np.inf,
        ).pvalue
        for x in X.T
    ]
    assert_allclose(Permutation(statistic)(X, y)[1], expected)


def test_a_continuous_target_on_one_side(rng):
    X, y = rng.normal(size=(6, 3)), rng.normal(size=6)
    method = stats.PermutationMethod(np.inf)
    expected = [stats.pearsonr(x, y, alternative="less", method=method).pvalue for x in X.T]
    assert_allclose(Permutation(Pearson(alternative="less"))(X, y)[1], expected)


def test_random_permutations_approach_the_f_test(data):
    pvalues = Permutation("anova", n_resamples=999)(*data)[1]
    assert_array_equal(pvalues[:5], 1 / 1000)
    assert_allclose(pvalues[5:], Anova()(*data)[1][5:], rtol=0.5)


def test_stopped_pvalues_are_valid(rng):
    X, y = rng.lognormal(0, 2, (30, 20_000)), np.arange(30) < 5
    pvalues = Permutation("anova", n_resamples=1999)(X, y)[1]
    for level in 0.005, 0.05, 0.25:
        assert_allclose((pvalues <= level).mean(), level, atol=3.5 * np.sqrt(level / 20_000))


def test_null_features_stop_early_with_the_same_pvalues_on_either_path(data):
    widths = []

    def counting(X, y):
        widths.append(X.shape[1])
        return np.abs(X[y == 1].mean(axis=0) - X[y == 0].mean(axis=0))

    slow = Permutation(counting, n_resamples=1999)(*data)[1]
    assert sum(widths) < 0.4 * 30 * 1999
    assert_array_equal(slow, Permutation("anova", n_resamples=1999)(*data)[1])


def test_a_statistic_that_looks_at_all_features_always_gets_them_all(data):
    widths = []

    def relative(X, y):
        widths.append(X.shape[1])
        difference = np.abs(X[y == 1].mean(axis=0) - X[y == 0].mean(axis=0))
        return difference / difference.sum()

    Permutation(relative, n_resamples=999)(*data)
    assert sum(width < 30 for width in widths) == 1  # the trial that found it out


def test_mutual_information_finds_what_has_no_mean_difference(rng):
    y = np.arange(60) % 2
    X = np.column_stack([y * rng.choice([-3, 3], 60), np.zeros(60)]) + rng.normal(0, 0.3, (60, 2))
    score = Permutation(partial(mutual_info_classif, random_state=0), n_resamples=99)
    assert FDRSelector(score).fit(X, y).get_support().tolist() == [True, False]


def test_threads_and_storage_change_nothing_but_the_seed_does(rng):
    X, y = rng.poisson(1, (30, 2500)), np.arange(30) % 3
    score = Permutation("anova", n_resamples=299)
    expected = score(X, y)[1]
    selector = FDRSelector(score, alpha=1, n_jobs=2).fit(sparse.csr_array(X), y)
    assert_array_equal(selector.pvalues_, expected)
    assert (score.set_params(random_state=1)(X, y)[1] != expected).any()


def test_too_few_resamples_warn(data):
    with pytest.warns(ResolutionWarning, match="n_resamples"):
        FDRSelector(Permutation("anova", n_resamples=19), min_features=1).fit(*data)


def test_a_restricted_permutation_is_uniform(rng):
    batch = rng.permuted(np.tile(np.arange(7), (6000, 1)), axis=1)
    restricted = restrict(batch, np.array([1, 0, 0, 1, 0, 1, 0], dtype=bool))
    orders, counts = np.unique(restricted, axis=0, return_counts=True)
    assert_array_equal(np.sort(orders, axis=1), [[0, 1, 2]] * 6)
    assert stats.chisquare(counts).pvalue > 0.001
