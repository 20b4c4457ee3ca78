from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

from simulations.error_rates import measure
from simulations.studies import COUNTS, bulk
from skfdr import FDRSelector, FWERSelector
from skfdr._kernels import count_sum_tail
from skfdr.exceptions import InputWarning
from skfdr.scores import Anova, Counts
from skfdr.scores._count_logs import weighted_least_squares
from skfdr.scores._count_model import CountModel, Depths
from tests.grids import sampled
from tests.helpers import peak_bytes


def holds(pvalues, level):
    expected = level * np.isfinite(pvalues).sum()
    return (pvalues <= level).sum() <= expected + 3 * np.sqrt(expected)


@pytest.mark.parametrize("name", sampled(COUNTS, list(COUNTS)[::3]))
def test_null_pvalues_hold_under_unequal_depth(name, rng):
    X, y, *_ = COUNTS[name](rng, np.zeros(6000))
    pvalues = Counts()(X, y)[1]
    assert all(holds(pvalues, level) for level in (0.005, 5e-4))


@pytest.mark.parametrize(
    ("name", "n_real", "least"),
    [
        ("bulk, 3 / 3", 100, 0.25),
        ("bulk, 24 / 3", 100, 0.25),  # more controls may not cost power
        ("bulk, 20 / 20, all changes one way", 300, 0.7),
    ],
)
def test_power_and_error_together(name, n_real, least):
    fdr, power = measure(FDRSelector("counts"), COUNTS[name], 6, n_real=n_real)
    assert fdr < 0.08
    assert power > least


def test_sparse_cells_lose_little_beside_a_study_of_equal_depths():
    study = COUNTS["cells, 100 / 100"]
    fdr, power = measure(FDRSelector("counts"), study, 6)
    # Depths of 1 and 1 / 1.5 say as much of a ratio as two of their harmonic mean, 0.8.
    even = partial(study, depth=1.0, log_mean=study.keywords["log_mean"] + np.log(0.8))
    _, ideal = measure(FDRSelector(Anova(calibrated=True)), even, 6)
    assert fdr < 0.08
    assert power > 0.8 * ideal


def test_one_failed_library_costs_no_more_than_leaving_it_out(rng):
    X, y, *_ = bulk(rng, np.arange(2000) < 200, sizes=(5, 5), depth=1)
    X[-1] = rng.binomial(X[-1], 0.02)
    with_it, without = (FDRSelector("counts").fit(X[:n], y[:n]).rejected_[:200] for n in (10, 9))
    assert with_it.sum() >= 0.9 * without.sum()


def test_a_small_class_may_lack_a_gene_by_chance_only_where_genes_drop_out(rng):
    X, y, *_ = bulk(rng, np.zeros(500), sizes=(20, 4), depth=1)
    X[:, 0] = rng.poisson(500, 24) * (y == 0)
    assert Counts()(X, y)[1][0] < 1e-10
    X[:, 1:] *= rng.random((24, 499)) > 0.1
    assert Counts()(X, y)[1][0] > 0.5 / special.comb(24, 4)


def test_a_small_class_is_no_likelier_to_seem_low_than_high(rng):
    y = np.arange(43) >= 40
    X = rng.negative_binomial(3, 3 / 1003, (43, 10_000))
    assert holds(Counts(alternative="less")(X, y)[1], 5e-4)


def test_the_weighted_fit_of_logs_against_statsmodels(rng):
    terms = np.column_stack([np.ones(12), np.ones(12), rng.normal(size=12), np.arange(12) % 2])
    logs, weights = rng.normal(size=(12, 1)), rng.random((12, 1)) * (np.arange(12) > 0)[:, None]
    fit = weighted_least_squares(CountModel(terms, 3, Depths.even(np.ones(12))), logs, weights)
    expected = sm.WLS(logs[1:], terms[1:, 1:], weights[1:, 0]).fit()
    assert_allclose(fit.f(), expected.tvalues[-1] ** 2)
    assert_allclose(fit.slope, expected.params[-1])
    assert_allclose(fit.residual / fit.df_residual / fit.information, expected.bse[-1] ** 2)


def test_a_gene_of_rare_bursts_may_be_absent_from_a_few_deep_cells(rng):
    y = np.arange(200) >= 20
    X = rng.poisson(np.where(y, 3, 9)[:, np.newaxis], (200, 300))
    X[:, 0] = 0
    X[20:36, 0] = [1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 4, 5, 8, 9, 25, 40]
    # 9% of the shallow cells have it, so that twenty cells lack it by chance rather often.
    assert Counts()(X, y)[1][0] > 0.005


def test_the_score_tail_against_the_negative_binomial():
    halves, total = np.full((1, 20), 0.5), 30  # the means, and the dispersions
    tail = count_sum_tail(np.ones((1, 20)), halves, halves, np.array([total - 10.0]), np.ones(1))
    assert_allclose(tail, stats.nbinom.sf(total - 1, 40, 0.8), rtol=0.03)


@pytest.mark.parametrize("n", [8, 200])
@pytest.mark.parametrize("kind", ["two", "three", "continuous", "covariate"])
def test_the_effect_is_the_log2_fold_change(kind, n, rng):
    y = {"three": np.arange(n) % 3, "continuous": 10 + 2 * rng.random(n)}.get(
        kind, np.arange(n) % 2
    )
    batch = (np.arange(n) % 4 > 0) * (kind == "covariate")
    logs = np.outer(y - y.min(), np.arange(600) < 60) + np.outer(batch, rng.normal(size=600))
    X = rng.poisson(300 * 2**logs * 1.5 ** (y - y.min())[:, np.newaxis])
    score = Counts(target="continuous" if kind == "continuous" else "classes")
    selector = FDRSelector(score).fit(X, y, covariates=batch if batch.any() else None)
    assert_allclose(np.median(selector.effect_sizes_[:60]), 2 if kind == "three" else 1, rtol=0.05)
    assert selector.rejected_[:60].all()
    assert selector.rejected_[60:].sum() < 10


@pytest.mark.parametrize("design", ["within", "mostly between"])
def test_a_fold_change_is_per_unit_of_the_target_in_groups_too(design, rng):
    donor, y = np.arange(80) // 4, np.resize([0, 5, 20, 50], 80) + 0.5
    if design == "mostly between":
        y = 2.5 * donor + y / 50
    X = rng.poisson(200 * 2 ** np.outer(y, 0.03 * (np.arange(600) < 60)))
    selector = FDRSelector("counts").fit(X, y, groups=donor)
    assert_allclose(np.median(selector.effect_sizes_[:60]), 0.03, rtol=0.05)


@pytest.mark.parametrize("n", [4, 30])
def test_intervals_cover_and_a_least_effect_holds_on_its_border(n, rng):
    y, real = np.arange(2 * n) % 2, np.arange(3000) < 600
    X = rng.negative_binomial(
        10, 10 / (10 + 100 * 2 ** np.outer(y, real * np.resize([1.0, -1], 3000)))
    )
    table = FDRSelector("counts").fit(pd.DataFrame(X).add_prefix("g"), y).summary(0.95)
    table = table.loc[[f"g{j}" for j in range(0, 600, 2)]]
    assert ((table["ci_low"] < 1) & (table["ci_high"] > 1)).mean() > 0.91
    pvalues = Counts(min_effect=1)(X, y)[1]
    assert holds(pvalues[real], 0.05)
    assert np.median(Counts(min_effect=0.2)(X, y)[1][real]) < 0.05


@pytest.mark.parametrize("name", ["bulk, 3 / 3", "cells, 180 / 20 shallow"])
def test_an_interval_agrees_with_the_pvalue(name, rng):
    X, y, *_ = COUNTS[name](rng, np.arange(1000) < 100)
    X[:, 0] = rng.poisson(3 * (y == 0))
    table = FDRSelector("counts").fit(X, y).summary(0.95).dropna()
    side = np.sign(table["ci_low"] * table["ci_high"])
    assert (side[table["pvalue"] <= 0.05] >= 0).all()
    assert (side[table["pvalue"] > 0.05] <= 0).all()
    assert table["effect_size"].between(table["ci_low"], table["ci_high"]).all()


def test_empty_samples_are_left_out_unless_a_class_has_no_others(rng):
    X, y, *_ = bulk(rng, np.zeros(200), sizes=(4, 4))
    X[-1] = 0
    with pytest.warns(InputWarning, match="no counts at all.*: 7\\."):
        assert_allclose(Counts()(X, y)[1], Counts()(X[:-1], y[:-1])[1], atol=0.03)
    with pytest.raises(ValueError, match="4 of 8 samples are empty"), pytest.warns(InputWarning):
        Counts()(X * (y == 0)[:, np.newaxis], y)


def test_empty_samples_are_named_as_in_the_table(rng):
    X, y = rng.poisson(20, (12, 50)) * 1.0, np.arange(12) % 3
    X[7], X[7, 0] = 0, np.nan
    with pytest.warns(InputWarning, match="no counts at all.*: 's7'"):
        Counts()(pd.DataFrame(X, index=[f"s{i}" for i in range(12)]), y)
    with pytest.warns(InputWarning, match="no counts at all.*: 7"):
        FDRSelector("counts", contrasts=[(1, 2)], min_features=1).fit(sparse.csr_array(X), y)


@pytest.mark.parametrize("paired", [False, True])
def test_a_groups_counts_are_added_up(paired, rng):
    sample = np.repeat(np.arange(10), rng.integers(20, 60, 10))
    X = rng.poisson(rng.lognormal(-1, 1, 300) * rng.lognormal(0, 0.3, (10, 300))[sample])
    sums, y = pd.DataFrame(X).groupby(sample).sum().to_numpy(), np.arange(10) % 2
    expected = Counts()(sums, y, groups=np.arange(10) // 2 if paired else None)[1]
    found = Counts()(sparse.csr_array(X), y[sample], groups=sample // 2 if paired else sample)[1]
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.slow
def test_sparse_counts_are_never_dense_whole(rng):
    X = sparse.random(10_000, 1000, 0.005, "csr", random_state=0, data_rvs=np.ones)
    selector = FDRSelector("counts", min_features=1)
    with pytest.warns(InputWarning, match="no counts at all"):
        assert peak_bytes(lambda: selector.fit(X, np.arange(10_000) % 2)) < 10_000 * 1000 * 8 / 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (np.log1p, "small fractions"),
        (lambda X: X - 5, "negative values in column"),
        (lambda X: 1e6 * X / X.sum(axis=1, keepdims=True), "same total"),
    ],
)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_what_is_plainly_not_counts_is_refused(change, message, container, rng):
    X, y, *_ = bulk(rng, np.zeros(200), sizes=(4, 4))
    with pytest.raises(ValueError, match=message):
        Counts()(container(change(X)), y)
    Counts()(container(X * rng.uniform(0.9, 1, X.shape)), y)  # estimated counts have fractions


def test_counts_are_not_permuted(rng):
    X, y, *_ = bulk(rng, np.zeros(50), sizes=(4, 4))
    with pytest.raises(ValueError, match="cannot be permuted"):
        FWERSelector("counts", method="westfall-young").fit(X, y)


@pytest.mark.parametrize("score", ["auto", "anova", "kruskal"])
@pytest.mark.parametrize("name", ["bulk, 20 / 20", "cells, 100 / 100"])
def test_other_tests_warn_of_depth(score, name, rng):
    X, y, *_ = COUNTS[name](rng, np.zeros(500))
    with pytest.warns(InputWarning, match="'counts'.*LogCPM"):
        FDRSelector(score, min_features=1).fit(sparse.csr_array(X), y)


def test_but_not_of_genotypes_tables_or_a_few_real_changes(rng):
    y = np.arange(200) % 2
    few_real = rng.poisson(20 * (1 + 3 * np.outer(y, np.arange(500) % 10 == 0)))
    genotypes = rng.binomial(2, 0.2 + 0.2 * y[:, np.newaxis], (200, 500))
    for X in few_real, genotypes, rng.poisson(20 + 20 * y[:, np.newaxis], (200, 30)):
        FDRSelector("anova").fit(X, y)
