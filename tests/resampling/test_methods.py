from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skfdr import FDRSelector, FWERSelector, ResamplingFDR, WestfallYoung, adjust_pvalues
from skfdr.exceptions import ResolutionWarning
from tests.grids import slow


def t_test(X, y):
    result = stats.ttest_ind(X[y == 1], X[y == 0])
    return np.abs(result.statistic), result.pvalue


@pytest.fixture
def enumerated(rng):
    """Data that spans several tiles, and its statistics under every split, the observed first."""
    splits = [np.isin(np.arange(9), chosen) for chosen in combinations(range(9), 4)]
    X = rng.normal(size=(9, 1)) + 0.2 * rng.normal(size=(9, 2500))
    X[:, :1200] += splits[0][:, np.newaxis] * rng.uniform(0, 6, 1200)
    return X, splits[0], np.array([t_test(X, split)[0] for split in splits])


@pytest.mark.parametrize("score", ["anova", t_test])
def test_westfall_young_by_brute_force(enumerated, score):
    X, y, t = enumerated
    order = np.argsort(-t[0])
    raw = [(t[:, order[i:]].max(axis=1) >= t[0, j]).mean() for i, j in enumerate(order)]
    adjusted = FWERSelector(score, method="westfall-young").fit(X, y).adjusted_pvalues_
    assert_allclose(adjusted[order], np.maximum.accumulate(raw))


def test_resampling_fdr_by_brute_force(enumerated):
    X, y, t = enumerated
    estimates = np.array([(t >= cut).sum() / len(t) / (t[0] >= cut).sum() for cut in t[0]])
    expected = [min(estimates[t[0] <= cut].min(), 1) for cut in t[0]]
    adjusted = FDRSelector("anova", method="resampling").fit(X, y).adjusted_pvalues_
    assert_allclose(adjusted, expected, rtol=5e-3)


def test_copies_of_a_feature_cost_westfall_young_nothing_even_with_gaps(data):
    X, y = data[0][:, 5:6] + 0.55 * data[1][:, np.newaxis], data[1]
    selector = FWERSelector("anova", method=WestfallYoung(1999), min_features=1)
    alone = selector.fit(X, y).adjusted_pvalues_[0]
    copies = np.tile(X, 40)
    assert_array_equal(selector.fit(copies, y).adjusted_pvalues_, alone)
    copies[np.arange(1, 40), np.arange(1, 40)] = np.nan
    assert selector.fit(copies, y).adjusted_pvalues_[0] < 3 * alone + 0.002


@pytest.mark.parametrize("gaps", [0, slow(0.15)])
@pytest.mark.parametrize(
    "selector",
    [
        FWERSelector("anova", method=WestfallYoung(99)),
        FDRSelector("anova", method=ResamplingFDR(99)),
    ],
)
def test_the_error_rate_holds_on_skewed_noise(selector, gaps, rng):
    y, errors = np.arange(24) < 5, 0
    for _ in range(150):
        X = np.where(rng.random((24, 12)) < gaps, np.nan, rng.lognormal(0, 2, (24, 12)))
        errors += selector.set_params(min_features=1).fit(X, y).rejected_.any()
    assert errors / 150 <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 150)


def test_threads_change_nothing(rng):
    X, y = rng.normal(size=(20, 3000)), np.arange(20) % 3
    one, two = (FWERSelector(alpha=1, method=WestfallYoung(299), n_jobs=n) for n in (1, 2))
    assert_array_equal(one.fit(X, y).adjusted_pvalues_, two.fit(X, y).adjusted_pvalues_)


def test_too_few_resamples_warn(data):
    with pytest.warns(ResolutionWarning):
        FWERSelector("anova", method=WestfallYoung(9), min_features=1).fit(*data)


def test_pvalues_alone_are_not_enough():
    with pytest.raises(ValueError, match="needs X"):
        adjust_pvalues([0.1], "westfall-young")
