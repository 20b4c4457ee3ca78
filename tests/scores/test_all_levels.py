"""The test of all the categories of a column together."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from simulations.error_rates import measure
from simulations.studies import CATEGORIES, twenty_categories
from skfdr import FDRSelector
from skfdr.scores import Auto, _categories


@pytest.fixture
def together(monkeypatch):
    """Give the best category no weight."""
    monkeypatch.setattr(_categories, "_TOGETHER", 1.0)
    return lambda codes, y, **design: Auto()(pd.DataFrame(codes).astype("category"), y, **design)[1]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("adjusted", [False, True])
def test_against_statsmodels(adjusted, gaps, together, rng, monkeypatch):
    monkeypatch.setattr(_categories, "missing_weight", lambda share: 1e-12 + 0 * share)
    batch = rng.integers(3, size=2000) * adjusted
    codes = rng.integers(8 - 2 * batch[:, np.newaxis], size=(2000, 3))
    y = stats.norm.ppf(stats.rankdata(0.2 * (codes % 2).sum(axis=1) + rng.normal(size=2000)) / 2001)
    codes = np.where(gaps & (rng.random(codes.shape) < 0.2), np.nan, codes)
    expected = []
    for x in codes.T:
        rows = ~np.isnan(x)
        null = 1.0 * pd.get_dummies(batch[rows]).to_numpy()
        full = np.hstack([null, pd.get_dummies(x[rows], drop_first=True)])
        before, after = (sm.OLS(y[rows], terms).fit() for terms in (null, full))
        expected.append(before.df_resid * (1 - after.ssr / before.ssr))
    found = together(codes, y, covariates=batch.astype(str) if adjusted else None)
    # A category in whose batch the target happens to spread more counts for a little less.
    shrinkage = stats.chi2.isf(found, 7) / expected
    assert ((shrinkage > (0.95 if adjusted else 0.99)) & (shrinkage <= 1)).all()


@pytest.mark.slow
@pytest.mark.parametrize("target", ["lognormal", "mostly zero", "few events"])
def test_rare_categories_hold_against_a_lopsided_target(target, together, rng):
    y, rare = rng.lognormal(0, 2, 300), rng.random(300) < 0.08
    y = {"lognormal": y, "mostly zero": y * rare, "few events": np.rec.fromarrays([rare, y])}[
        target
    ]
    pvalues = together(np.minimum(rng.geometric(0.2, (300, 2000)), 25), y)
    assert (pvalues <= 0.001).sum() <= 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least"), list(zip(CATEGORIES, (0.85, 0.6, 0.6, 0.6), strict=True))
)
def test_power_and_error_together(name, least):
    fdr, power = measure(FDRSelector(), CATEGORIES[name], 30, m=50, n_real=5)
    assert fdr < 0.1  # 0.05, and three standard errors
    assert power > least


def test_a_column_that_one_class_lacks_is_found_by_its_gaps(rng):
    y = np.arange(120) % 2
    X = pd.DataFrame({"kind": pd.Categorical(np.where(y, np.nan, rng.integers(4, size=120)))})
    assert Auto()(X, y, covariates=rng.normal(size=120))[1] < 1e-6


def test_the_evidence_is_named_and_the_names_do_not_matter(rng):
    X, y, *_ = twenty_categories(rng, np.arange(6) < 2)
    selector = FDRSelector().fit(X, y)
    assert set(selector.explain()["evidence"][:2]) == {"categories"}
    renamed = X.apply(lambda x: pd.Categorical(rng.permutation(20)[x]))
    assert_allclose(FDRSelector().fit(renamed, y).pvalues_, selector.pvalues_)
