import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skfdr import adjust_pvalues, estimate_error_rates, estimate_pi0, local_fdr, simes_pvalue
from skfdr.exceptions import FallbackWarning

METHODS = ["storey", "lowest-slope", "smoother", "bootstrap"]


@pytest.fixture
def mixture(rng):
    """One-sided z tests of which a fifth have mean 3, and which those are."""
    real = np.arange(50_000) < 10_000
    return stats.norm.sf(rng.normal(3 * real)), real


@pytest.mark.parametrize("method", METHODS)
def test_pi0_is_near_the_truth_or_above(mixture, method):
    assert 0.77 < estimate_pi0(mixture[0], method) < (0.95 if method == "lowest-slope" else 0.83)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("p", [[], [0.01], np.linspace(0, 0.05, 500), np.full(500, 1e-9)])
def test_too_few_or_truncated_pvalues_give_one(p, method):
    with pytest.warns(FallbackWarning):
        assert estimate_pi0(p, method) == 1


@pytest.mark.parametrize("method", METHODS)
def test_discrete_nulls_are_not_taken_for_effects(method, rng):
    assert estimate_pi0(stats.binom.sf(rng.binomial(5, 0.3, 2000) - 1, 5, 0.3), method) > 0.95


def test_qvalues_of_pvalues_that_stop_short_of_one():
    p = np.linspace(0.001, 0.9, 200)
    with pytest.warns(FallbackWarning):
        assert_allclose(adjust_pvalues(p, "qvalue"), adjust_pvalues(p, "bh"))


def test_error_rates_match_the_truth(mixture):
    p, real = mixture
    rates, rejected = estimate_error_rates(p, 0.01), p <= 0.01
    truth = [
        (~real[rejected]).mean(),
        real[~rejected].mean(),
        real[~rejected & (p <= 0.05)].mean(),
        (rejected != real).mean(),
    ]
    assert_allclose(rates[:4], truth, rtol=0.15)
    assert rates.n_rejected == rejected.sum()


def test_error_rates_of_empty_sets_are_zero():
    assert estimate_error_rates([0.3, 0.9], 0.1).fdr == 0
    assert estimate_error_rates([0.3, 0.9], 1)[1:3] == (0, 0)
    with pytest.raises(ValueError, match="threshold"):
        estimate_error_rates([0.3, 0.9], 5)


def test_local_fdr_matches_bayes_rule(mixture):
    p = mixture[0]
    z = stats.norm.isf(p)
    truth = 1 / (1 + 0.25 * stats.norm.pdf(z - 3) / stats.norm.pdf(z))
    assert np.abs(local_fdr(p) - truth).mean() < 0.02


def test_local_fdr_keeps_labels_ties_and_gaps():
    p = pd.Series([0.9, 0, np.nan, 0.01, 0.01], index=list("abcde"))
    assert_allclose(local_fdr(p, pi0=0.5).loc[list("abcde")], [1, 0, np.nan, 0.01, 0.01])


def test_simes_is_uniform_under_independence(rng):
    assert stats.kstest([simes_pvalue(p) for p in rng.random((1000, 10))], "uniform").pvalue > 0.01
    assert np.isnan(simes_pvalue([]))
