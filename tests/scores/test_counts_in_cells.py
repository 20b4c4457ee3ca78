"""Counts in many cells and in microbiomes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special

from skfdr import FDRSelector
from skfdr._matrices import Block
from skfdr.exceptions import InputWarning
from skfdr.scores import Counts, _count_model
from tests.grids import sampled
from tests.helpers import peak_bytes

pytestmark = [
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning"),
    pytest.mark.filterwarnings("ignore:These .* row.s. of X have no counts"),
]


def holds(pvalues, level):
    expected = level * np.isfinite(pvalues).sum()
    return (pvalues <= level).sum() <= expected + 3 * np.sqrt(expected)


def test_the_fold_change_of_a_rare_gene(rng):
    y = np.arange(1000) >= 500
    rates = np.append(np.geomspace(0.02, 5, 100), rng.lognormal(-1, 1, 900))
    means = np.outer(rng.lognormal(0, 0.3, 1000), rates)
    means[y, :100] *= 8
    selector = FDRSelector(Counts(min_effect=1)).fit(rng.poisson(means), y)
    table = selector.summary(0.95).loc[[f"x{j}" for j in range(100)]]
    assert_allclose(table["effect_size"][:25].median(), 3, atol=0.15)
    assert ((table["ci_low"] < 3) & (table["ci_high"] > 3)).mean() >= 0.85
    assert table["rejected"].all()


@pytest.mark.parametrize(("each", "dispersion"), [(3, 0.05), (6, 0.5), (10, 0.1)])
@pytest.mark.parametrize("mean", [1, 3, 100])
def test_the_fold_change_of_a_rare_gene_in_a_small_study(rng, each, dispersion, mean):
    y = np.arange(2 * each) >= each
    means = np.tile(np.append(np.full(300, mean), rng.lognormal(3, 1.5, 2000)), (2 * each, 1))
    means[y, :300] *= 8
    X = rng.negative_binomial(1 / dispersion, 1 / (1 + dispersion * means))
    table = FDRSelector("counts").fit(X, y).summary(0.95).loc[[f"x{j}" for j in range(300)]]
    assert_allclose(table["effect_size"].median(), 3, atol=0.25)
    assert ((table["ci_low"] < 3) & (table["ci_high"] > 3)).mean() >= 0.9


@pytest.mark.parametrize("n_samples", [60, 600])
def test_half_precision(rng, n_samples):
    X, y = rng.poisson(0.3, (n_samples, 100)), np.arange(n_samples) % 2
    assert_allclose(Counts()(X.astype(np.float16), y)[1], Counts()(X, y)[1])


@pytest.mark.parametrize(("each", "log_mean"), [(4, 4), (12, 0), (200, -1)])
def test_neither_the_names_of_the_classes_nor_the_order_of_the_rows_matters(rng, each, log_mean):
    step = np.arange(3).repeat(each)
    means = rng.lognormal(log_mean, 1, 400) * np.exp(0.4 * np.outer(step, np.arange(400) < 40))
    X, order = rng.poisson(means * rng.gamma(10, 0.1, means.shape)), rng.permutation(3 * each)
    first = Counts()(X, np.array(list("abc"))[step])[1]
    assert_allclose(Counts()(X[order], np.array(list("cab"))[step][order])[1], first, rtol=1e-4)


@pytest.mark.parametrize(("n_small", "depth"), [(2, 0.33), (5, 0.2), (10, 0.1)])
def test_a_few_shallow_cells_do_not_drag_the_depths_along(rng, n_small, depth):
    y = np.arange(900) < n_small
    for classes in y, y, y, np.where(y, 2, np.arange(900) % 2):
        depths = rng.lognormal(0, 0.5, 900) * np.where(y, depth, 1)
        X = rng.negative_binomial(2, 2 / (2 + np.outer(depths, rng.lognormal(-1.5, 1.5, 500))))
        assert FDRSelector("counts").fit(X, classes).rejected_.sum() <= 1


def microbiome(rng, y, n_own, depths):
    """The first taxa live in one class each. The others come and go."""
    abundance = rng.lognormal(1, 1.5, 300) * rng.gamma(0.3, 1 / 0.3, (len(y), 300))
    own = y[:, np.newaxis] == np.arange(n_own) % (y.max() + 1)
    abundance[:, :n_own] = own * rng.lognormal(3, 1.5, (len(y), n_own))
    return rng.poisson(abundance * (rng.lognormal(0, 0.4, len(y)) * np.take(depths, y))[:, None])


def test_taxa_that_a_class_lacks_are_found_though_one_library_failed(rng):
    y = np.arange(19) % 2
    X = microbiome(rng, y, 20, [1, 1])
    X[-1] = rng.binomial(X[-1], 0.003)
    found = FDRSelector("counts").fit(X, y).rejected_
    assert found[:20].sum() >= 15
    assert found[20:].sum() <= 2


@pytest.mark.parametrize("sizes", [(12, 12), (30, 10), (10, 30), (10, 10, 10)], ids=str)
def test_the_level_holds_in_microbiomes_of_unequal_depth(rng, sizes):
    y = np.repeat(np.arange(len(sizes)), sizes)
    pvalues = np.hstack([Counts()(microbiome(rng, y, 0, [1, 4, 2]), y)[1] for _ in range(8)])
    assert all(holds(pvalues, level) for level in (0.05, 0.005, 0.001))


def test_a_pair_of_weights_finds_the_taxa_that_a_class_lacks(rng):
    y = np.arange(30) % 3
    selector = FDRSelector("counts", contrasts={"pair": {0: 1, 1: -1}})
    found = selector.fit(microbiome(rng, y, 30, [1, 1, 1]), y).rejected_
    differs = (np.arange(300) < 30) & (np.arange(300) % 3 < 2)
    assert found[differs].sum() >= 15
    assert found[~differs].sum() <= 2

    noise = [selector.fit(microbiome(rng, y, 0, [1, 4, 2]), y).pvalues_ for _ in range(8)]
    assert all(holds(np.hstack(noise), level) for level in (0.05, 0.005, 0.001))


@pytest.mark.parametrize("each", [8, 200])
def test_negated_weights_change_only_the_sign(rng, each):
    y = np.arange(4 * each) % 4
    X = microbiome(rng, y, 20, [1, 2, 1, 3])
    fits = []
    for sign in 1, -1:
        weights = {0: sign, 1: -sign / 2, 2: -sign / 2}
        fits.append(FDRSelector("counts", contrasts={"contrast": weights}).fit(X, y))
    assert_allclose(fits[0].pvalues_, fits[1].pvalues_, rtol=1e-4)
    assert_allclose(fits[0].effect_sizes_, -fits[1].effect_sizes_, atol=1e-4)


def test_the_level_holds_in_equal_classes_of_sums_over_few_and_many_cells(rng):
    y = np.arange(60) % 2
    n_cells = np.where(y, 2, 200)[:, np.newaxis] * rng.integers(2, 4, (60, 1))
    shape = n_cells / 4
    X = rng.negative_binomial(shape, shape / (shape + n_cells * rng.lognormal(-1, 1, 3000)))
    assert all(holds(Counts()(X, y)[1], level) for level in (0.01, 0.001))


def cells(rng, kind, n=4000, m=150):
    """Return counts whose first genes change, a target, and covariates."""
    cause = rng.integers(3, size=n)
    batch = (rng.random(n) < 0.3 + 0.2 * cause).astype(int)
    y = {"three": cause, "three, batch": cause, "continuous": cause + rng.normal(size=n)}
    logs = np.outer(cause, 0.15 * (np.arange(m) < 30)) + rng.normal(-1.5, 1.2, m)
    covariates = None
    if "batch" in kind:
        logs += np.outer(batch, rng.normal(0, 0.5, m))
        covariates = pd.DataFrame({"batch": pd.Categorical(batch)})
    if kind == "two, batch and sex":
        covariates["sex"] = rng.random(n) < 0.5
    means = np.exp(logs) * (rng.lognormal(0, 0.3, n) * 1.2**cause)[:, np.newaxis]
    return rng.poisson(means * rng.gamma(2, 0.5, (n, m))) * 1.0, y.get(kind, cause > 1), covariates


KINDS = ["two", "three", "continuous", "two, batch", "three, batch", "two, batch and sex"]


@pytest.mark.parametrize("kind", KINDS)
def test_bins_give_what_single_cells_do(rng, monkeypatch, kind):
    X, y, covariates = cells(rng, kind)
    X[rng.random(len(X)) < 0.1, 3] = np.nan
    X[5] = 0
    binned = FDRSelector("counts").fit(sparse.csr_array(X), y, covariates=covariates)
    assert_allclose(Counts()(X, y, covariates=covariates)[1], binned.pvalues_, rtol=1e-6)
    monkeypatch.setattr(_count_model, "_LEAST_BINNED", np.inf)
    single = FDRSelector("counts").fit(X, y, covariates=covariates)
    assert (binned.pvalues_ != single.pvalues_).mean() > 0.9
    loose = 5 if kind == "continuous" else 1  # the target is rounded too
    clear = np.abs(single.scores_ - 1) > 0.1  # of 0.1, below which the score test has its say
    assert_allclose(
        binned.scores_[clear], single.scores_[clear], rtol=0.03 * loose, atol=0.06 * loose
    )
    assert_allclose(binned.effect_sizes_, single.effect_sizes_, atol=0.01 * loose)


@pytest.mark.parametrize("kind", sampled(KINDS, ["three", "two, batch"]))
def test_the_level_holds_in_bins(rng, kind):
    X, y, covariates = cells(rng, kind, n=3000, m=2000)
    pvalues = Counts()(sparse.csr_array(X), y, covariates=covariates)[1][30:]
    assert all(holds(pvalues, level) for level in (0.05, 0.005, 0.001))


def test_the_level_holds_in_bins_where_two_covariates_act_together(rng):
    site, sex = rng.integers(2, size=(2, 6000))
    y = rng.random(6000) < special.expit(2.5 * site + 2.5 * sex - 4)
    means = np.outer(rng.lognormal(0, 0.3, 6000), rng.lognormal(-1.5, 1, 1500))
    means *= np.exp(np.outer(site * sex, rng.normal(size=1500)))
    X, covariates = sparse.csr_array(rng.poisson(means)), np.column_stack([site, sex])
    pvalues = Counts()(X, y, covariates=covariates)[1]
    assert all(holds(pvalues, level) for level in (0.05, 0.005, 0.001))


@pytest.mark.parametrize("kind", KINDS)
def test_sparse_cells_are_never_made_dense(rng, monkeypatch, kind):
    X, y, covariates = cells(rng, kind)
    monkeypatch.delattr(Block, "dense")
    assert FDRSelector("counts").fit(sparse.csr_array(X), y, covariates=covariates).rejected_.any()


@pytest.mark.slow
def test_memory_follows_the_stored_values(rng):
    X = sparse.random(40_000, 4000, 0.05, "csr", np.float32, rng, data_rvs=np.ones)
    size, y = X.data.nbytes + X.indices.nbytes, np.arange(40_000) % 6
    assert peak_bytes(lambda: FDRSelector("counts").fit(X, y)) < size


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_min_count_is_the_rule_of_edger(rng, container):
    y = np.arange(9) < 3
    X = rng.poisson(np.outer(rng.lognormal(0, 0.5, 9), rng.lognormal(2, 1, 300)))
    per_million = 1e6 * X / X.sum(axis=1, keepdims=True)
    expected = (per_million >= 1e6 * 10 / np.median(X.sum(axis=1)) - 1e-9).sum(axis=0) >= 3
    selector = FDRSelector(Counts(min_count=10)).fit(container(X), y)
    assert_array_equal(np.isfinite(selector.pvalues_), expected)
    assert 50 < selector.n_tests_ < 250
    assert set(selector.explain()["reason"][selector.n_tests_ :]) == {"min_count"}


def test_min_count_says_when_it_leaves_next_to_nothing(rng):
    with pytest.warns(InputWarning, match="min_count leaves 0 features"):
        Counts(min_count=10)(rng.poisson(0.5, (100, 50)), np.arange(100) % 2)


@pytest.mark.parametrize("value", [-1, np.nan, "10", None, True])
def test_a_bad_min_count(rng, value):
    with pytest.raises(ValueError, match="min_count must be a number"):
        Counts(min_count=value)(rng.poisson(5, (6, 30)), np.arange(6) % 2)


@pytest.mark.parametrize("design", ["empty sample", "pairs", "batches", "groups"])
def test_complete_counts_are_never_called_missing(rng, design):
    X, y = rng.poisson(rng.lognormal(-1, 2, 300), (12, 300)), np.arange(12) % 2
    X[:, 0], X[:, 1], X[:, 2] = 0, np.arange(12) < 2, 0
    X[4] *= design != "empty sample"
    arguments = {
        "pairs": {"groups": np.arange(12) // 2},
        "batches": {"covariates": list("aabbbbcccccc")},
        "groups": {"groups": np.arange(12) % 6},
    }
    told = FDRSelector("counts").fit(X, y, **arguments.get(design, {})).explain()
    assert told.loc["x0", "reason"] == "constant"
    assert not told["reason"].isin(["missing", "untested"]).any()


@pytest.mark.parametrize("sizes", [(40, 8), (600, 100)], ids=str)
def test_a_small_class_that_varies_more_is_named_unless_depth_explains_it(rng, sizes):
    y, rates = np.repeat([0, 1], sizes), rng.lognormal(5, 1, 300)

    def fit(dispersion, depth):
        shape = 1 / np.where(y, dispersion, 0.1)[:, np.newaxis]
        means = np.outer(np.where(y, depth, 1), rates)
        FDRSelector("counts").fit(rng.negative_binomial(shape, shape / (shape + means)), y)

    fit(0.1, depth=0.1)
    with pytest.warns(InputWarning, match="varies more within some classes"):
        fit(0.4, depth=1)
