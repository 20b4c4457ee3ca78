"""max_correlation, max_features and always_keep, against slow and literal versions."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector
from skfdr.exceptions import NoDiscoveriesWarning
from skfdr.procedures import PROCEDURES
from skfdr.scores import SCORES
from tests.grids import covering
from tests.helpers import STORAGES, Idle, peak_bytes, stored

pytestmark = [
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.ResolutionWarning"),
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.FallbackWarning"),
]


@pytest.fixture
def small_blocks(set_block_size):
    set_block_size(1024)  # which compares two terms at a time


@pytest.fixture
def crowds(rng):
    """Twelve signals of rising strength with five blurred copies each, and then noise."""
    y = np.arange(120) % 2
    signals = rng.normal(size=(120, 12)) + np.outer(y, np.linspace(0.3, 1.3, 12))
    X = rng.normal(size=(120, 100))
    X[:, :60] = np.repeat(signals, 5, axis=1) + rng.uniform(0.1, 0.6, 60) * X[:, :60]
    return X * rng.choice([-1, 1], 100), y


def correlations(X):
    frame = pd.DataFrame(X)
    scores = stats.norm.ppf((frame.rank() - 3 / 8) / (frame.count() + 1 / 4))
    return pd.DataFrame(scores).corr().abs().to_numpy()


def survivors(selector, X):
    r, left = correlations(X), []
    for j in np.lexsort((-selector.scores_, selector.pvalues_, selector.adjusted_pvalues_)):
        if selector.rejected_[j] and not (r[j, left] > selector.max_correlation).any():
            left.append(j)
    return np.array(left)


def focused_bh(selector, X, m=None, weights=None):
    left = survivors(selector, X)
    p = (selector.pvalues_ / (1 if weights is None else weights))[left]
    passes = np.sort(p) <= selector.alpha * np.arange(1, len(p) + 1) / (m or selector.n_tests_)
    return np.sort(left[p <= np.sort(p)[passes].max()])


def explained(selector):
    """`explain`, in the order of the columns."""
    return selector.explain().loc[[f"x{j}" for j in range(selector.n_features_in_)]]


def kept(selector):
    return selector.get_support(indices=True).tolist()


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("gap_share", "storage"), covering([0, 0.1], STORAGES))
def test_it_is_focused_bh_on_every_storage(crowds, storage, gap_share, tmp_path, rng):
    X, y = crowds
    X[rng.random(X.shape) < gap_share * (np.arange(100) % 2)] = np.nan
    selector = FDRSelector(max_correlation=0.8, n_jobs=2).fit(stored(storage, X, tmp_path, rng), y)
    assert_array_equal(kept(selector), focused_bh(selector, X))
    assert 2 * len(kept(selector)) < selector.rejected_.sum()
    assert_allclose(selector.pvalues_, FDRSelector().fit(X, y).pvalues_)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("gap_share", [0, 0.01])
def test_columns_that_stay_sparse(gap_share, rng):
    y = np.arange(1500) % 2
    sources = rng.lognormal(size=(1500, 8)) * (rng.random((1500, 8)) < 0.02 + 0.08 * y[:, None])
    X = np.repeat(sources, 5, axis=1) * (rng.random((1500, 40)) < rng.uniform(0.6, 1, 40))
    X[:, ::9] += rng.normal(size=(1500, 5)) + y[:, None]
    X[rng.random(X.shape) < gap_share] = np.nan
    selector = FDRSelector(max_correlation=0.8).fit(sparse.csr_array(X), y)
    assert_array_equal(kept(selector), focused_bh(selector, X))
    assert len(kept(selector)) < selector.rejected_.sum()


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2])
def test_the_step_up_of_other_procedures(crowds, alpha, rng):
    X, y = crowds
    by = FDRSelector(alpha=alpha, method="by", max_correlation=0.8).fit(X, y)
    assert_array_equal(kept(by), focused_bh(by, X, m=100 * (1 / np.arange(1, 101)).sum()))
    storey = FDRSelector(alpha=alpha, method="storey", max_correlation=0.8).fit(X, y)
    assert_array_equal(kept(storey), focused_bh(storey, X, m=100 * storey.pi0_))
    weighted = clone(by).set_params(method="bh", feature_weights=rng.lognormal(size=100)).fit(X, y)
    assert_array_equal(kept(weighted), focused_bh(weighted, X, weights=weighted.feature_weights_))


def test_what_is_left_is_judged_by_its_weighted_pvalues(rng):
    """One lone feature, nine copies of another and ten of noise, with weights that average 1.

    Over their weights, the first two p-values are 0.0024 and 0.02. Of the two features that are
    left, the lone one passes, as 20 * 0.0024 / 1 < 0.05, and the other fails, as 20 * 0.02 / 2 is
    0.2. By the unweighted p-values the lone feature would seem to be the weaker.
    """
    sizes = [1, 9, 10]
    pvalues, weights = np.repeat([0.012, 0.01, 0.9], sizes), np.repeat([5, 0.5, 1.05], sizes)
    X = rng.normal(size=(50, 20))
    X[:, 1:10] = X[:, [1]]
    selector = FDRSelector(
        lambda X, y: (1 - pvalues, pvalues), feature_weights=weights, max_correlation=0.9
    ).fit(X, np.arange(50) % 2)
    assert_allclose(selector.adjusted_pvalues_[:10], 0.04)
    assert kept(selector) == [0]


@pytest.mark.parametrize("method", PROCEDURES)
def test_every_procedure(crowds, method):
    X, y = crowds
    cls = FDRSelector if PROCEDURES[method].error_rate == "FDR" else FWERSelector
    selector = cls("anova", method=method, max_correlation=0.8).fit(X, y)
    left = set(survivors(selector, X))
    assert set(kept(selector)) == left if cls is FWERSelector else set(kept(selector)) <= left
    assert len(kept(selector)) > 3
    selector.set_params(max_correlation=1).fit(X, y)
    assert_array_equal(selector.get_support(), selector.rejected_)


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning")
@pytest.mark.parametrize("name", sorted(set(SCORES) - {"importance"}))  # which may drop a copy
def test_every_test(name, rng):
    y = np.arange(200) % 2
    X = rng.poisson(2 + 3 * np.outer(y, np.arange(30) < 3))
    X = np.hstack([X, X[:, :3]])
    if name == "logrank":
        y = np.rec.fromarrays([np.ones(200, bool), y + rng.random(200)])
    selector = FDRSelector(name, alpha=0.001, max_correlation=0.9, always_keep=[9]).fit(X, y)
    assert kept(selector) == [0, 1, 2, 9]
    assert selector.rejected_[30:].all()


@pytest.mark.parametrize("design", ["targets", "contrasts", "covariates", "groups"])
def test_other_designs(crowds, design, rng):
    X, y = crowds
    selector, arguments = FDRSelector(max_correlation=0.8), {}
    if design == "targets":
        y = np.column_stack([y, X[:, 70] + rng.normal(size=120)])
    elif design == "contrasts":
        y = y * rng.integers(1, 3, 120)
        selector.set_params(contrasts="pairwise")
    else:
        arguments[design] = np.arange(120) // 2 + 0.5
    assert_array_equal(kept(selector.fit(X, y, **arguments)), focused_bh(selector, X))


@pytest.mark.slow
def test_the_rate_holds_for_what_is_left(rng):
    y, shares = np.arange(60) % 2, []
    for _ in range(100):
        X = rng.normal(size=(60, 400))
        X[:, :200] = np.repeat(X[:, :4] + 1.5 * y[:, None], 50, axis=1) + 0.1 * X[:, :200]
        selector = FDRSelector("anova", alpha=0.1, max_correlation=0.9).fit(X, y)
        pruned_only = explained(selector)["reason"].to_numpy() == "too weak without copies"
        sets = selector.get_support(), selector.get_support() | pruned_only
        shares.append([own[200:].sum() / own.sum() for own in sets])
    ours, without_step_up = np.mean(shares, axis=0)
    assert ours <= 0.1 < 0.5 < without_step_up


def test_the_earlier_of_two_equals_stays(data, rng):
    x, y = data[0][:, :1], data[1]
    X = x * rng.normal(size=20) + rng.normal(size=20)
    for test in "auto", "anova":
        selector = FDRSelector(test, max_correlation=0.99).fit(X, y)
        assert len(set(selector.pvalues_)) > 1
        assert kept(selector) == [0]
    assert explained(selector)["related"].tolist() == [None, *["x0"] * 19]


def test_a_fill_code_makes_no_copies_and_few_shared_rows_neither(data):
    X, y = data[0][:, :2].copy(), data[1]
    X[:3] = 3.4e38
    assert kept(FDRSelector(max_correlation=0.9).fit(X, y)) == [0, 1]
    X = data[0][:, :2].copy()
    X[:59, 0] = X[61:, 1] = np.nan
    assert kept(FDRSelector(max_correlation=0.9).fit(X, y)) == [0, 1]


@pytest.mark.parametrize("levels", [4, 60])
def test_categories_are_compared_whatever_their_names(levels, rng):
    y = np.arange(1200) % 2
    a, b = (
        rng.integers(levels // 2, size=1200) * 2 + (rng.random(1200) < 0.2 + 0.6 * y) for _ in "ab"
    )
    X = pd.DataFrame({"a": a, "renamed": rng.permutation(levels)[a], "b": b}).astype("category")
    selector = FDRSelector(max_correlation=0.9).fit(X, y)
    assert kept(selector) == [0, 2]


def test_categories_go_by_cramers_v_and_the_correlation_ratio(rng):
    y = np.arange(600) % 2
    a = rng.integers(3, size=600) + y
    b = np.where(rng.random(600) < 0.7, a % 3, rng.integers(3, size=600))
    x = pd.Series(
        stats.norm.ppf((stats.rankdata(b % 2 + y + a + rng.random(600)) - 3 / 8) / 600.25)
    )
    v = stats.contingency.association(pd.crosstab(a, b).to_numpy())
    ratio = x.groupby(a).transform("mean").std() / x.std()
    for other, size in (pd.Categorical(b), v), (x, ratio):
        X = pd.DataFrame({"a": pd.Categorical(a), "other": other})
        counts = [
            len(kept(FWERSelector(alpha=1, max_correlation=size + step).fit(X, y)))
            for step in (-1e-6, 1e-6)
        ]
        assert counts == [1, 2]


def test_no_matrix_of_all_pairs_is_held(rng):
    y = np.arange(40) % 2
    X = rng.normal(size=(40, 5000)) + 2 * y[:, None]
    selector = FDRSelector("anova", max_correlation=0.95)
    assert peak_bytes(lambda: selector.fit(X, y)) < 5000**2 / 2
    assert len(kept(selector)) > 4000


def test_sparse_columns_are_not_made_dense(rng):
    X = sparse.random_array((20_000, 300), density=0.002, format="csc", random_state=rng)
    y, selector = np.arange(20_000) % 2, FDRSelector("anova", alpha=1)
    plain = peak_bytes(lambda: selector.fit(X, y))
    added = peak_bytes(lambda: selector.set_params(max_correlation=0.9).fit(X, y)) - plain
    assert added < 20_000 * 300  # a byte a cell
    assert len(kept(selector)) == 300


def test_the_steps_and_their_reasons(crowds):
    X, y = crowds
    X[:, 99] = 1
    pruned = FDRSelector(max_correlation=0.8).fit(X, y)
    strongest = [int(name[1:]) for name in pruned.summary().query("selected").index]
    selector = clone(pruned).set_params(max_features=3, always_keep=[strongest[0], 99]).fit(X, y)
    assert kept(selector) == sorted([*strongest[:4], 99])
    table = explained(selector)
    reasons = table["reason"].to_numpy()
    assert set(reasons[strongest[4:]]) == {"max_features"}
    assert reasons[99] == "always_keep"
    copies = np.flatnonzero(reasons == "redundant")
    related = [int(name[1:]) for name in table["related"].iloc[copies]]
    assert set(related) <= set(strongest[:4])
    assert correlations(X)[copies, related].min() > 0.8
    columns = ["score", "pvalue", "adjusted_pvalue", "rejected"]
    assert selector.summary()[columns].equals(FDRSelector().fit(X, y).summary()[columns])


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("alpha", "least"), [(0, 9), (0.05, 40), (0.05, 1000)])
def test_the_top_up_is_not_redundant(crowds, alpha, least):
    X, y = crowds
    selector = FDRSelector(alpha=alpha, min_features=least, max_correlation=0.8).fit(X, y)
    every = FDRSelector(alpha=1, max_correlation=0.8).fit(X, y)
    assert kept(selector) == sorted(survivors(every, X)[:least])


def test_a_crowd_that_is_significant_only_together(rng):
    y = np.arange(100) % 2
    x = stats.zscore(rng.normal(size=(50, 1))).repeat(2, axis=0) + 0.55 * y[:, None]
    X = np.hstack([x.repeat(50, axis=1), rng.normal(size=(100, 50))])
    with pytest.warns(NoDiscoveriesWarning, match="max_correlation leaves none"):
        assert FDRSelector(max_correlation=0.9).fit(X, y).rejected_[:50].all()


def test_parameters_that_are_set_after_the_fit(crowds):
    fitted = FDRSelector(alpha=0.1, max_correlation=0.8).fit(*crowds)
    for change in (
        {"alpha": 0.001},
        {"max_features": 2},
        {"always_keep": [80]},
        {"max_correlation": None},
    ):
        selector = pickle.loads(pickle.dumps(fitted)).set_params(**change)
        assert kept(selector) == kept(clone(selector).fit(*crowds)) != kept(fitted)
    for change in {"alpha": 0.9}, {"min_features": 50}, {"max_correlation": 0.5}:
        with pytest.raises(ValueError, match="Fit again"):
            pickle.loads(pickle.dumps(fitted)).set_params(**change).get_support()


@pytest.mark.parametrize("storage", ["array", "csr", "hdf5", "dask"])
def test_each_level_of_each_fold_is_a_plain_fit_of_its_rows(crowds, storage, tmp_path, rng):
    X, y = crowds
    seen = []

    def record(model, X_test, y_test):
        X_test = X_test.toarray() if sparse.issparse(X_test) else X_test
        seen.append(np.flatnonzero(np.isin(X[80], X_test[0])).tolist())
        return len(seen[-1])

    options = {"max_correlation": 0.8, "max_features": 12, "min_features": 3, "always_keep": [90]}
    alphas, folds = [1e-9, 0.01, 0.5], [(np.arange(80), np.arange(80, 120))]
    tuned = FDRSelectorCV(Idle(), alphas=alphas, cv=folds, scoring=record, **options)
    tuned.fit(stored(storage, X, tmp_path, rng), y)
    assert seen == [kept(FDRSelector(alpha=a, **options).fit(X[:80], y[:80])) for a in alphas]
    plain = FDRSelector(alpha=tuned.alpha_, **options).fit(X, y)
    assert kept(tuned.set_params(max_features=4)) == kept(plain)
    columns = ["reason", "related"]
    assert_array_equal(explained(tuned)[columns], explained(plain)[columns])


def test_batches(crowds):
    X, y = crowds
    X = pd.DataFrame(X).add_prefix("x").assign(ward=["a", "b", "c"] * 40)
    selector = FDRSelector("anova", max_features=3, always_keep=["ward"])
    for rows in np.split(np.arange(120), 3):
        selector.partial_fit(X.iloc[rows], y[rows])
    assert kept(selector) == kept(clone(selector).fit(X, y))
    assert len(kept(selector)) == 4
    assert not hasattr(selector.set_params(max_correlation=0.9), "partial_fit")
    with pytest.raises(ValueError, match="max_correlation needs whole columns"):
        selector.partial_fit(X, y)


@pytest.mark.parametrize("container", ["pandas", "polars", "objects", "dask"])
@pytest.mark.parametrize("test", ["auto", "anova"])
def test_columns_that_cannot_be_tested_pass_without_a_word(data, container, test):
    X, y = pd.DataFrame(data[0][:, 4:6], columns=["real", "noise"]), data[1]
    X["ward"], X["dose"] = ["a", "b", "c"] * 40, ["5", "high"] * 60
    X["name"], X["day"] = [f"p{i}" for i in range(120)], pd.date_range("2020", periods=120)
    before, names = X.copy(), ["ward", "dose", "name", "day"]
    if container == "polars":
        given = pl.DataFrame(X.to_dict("list"))
    elif container == "dask":
        given = pytest.importorskip("dask.dataframe").from_pandas(X, 2)
    else:
        given, names = (X, names) if container == "pandas" else (X.to_numpy(), range(2, 6))
    selector = FDRSelector(test, always_keep=names).fit(given, y)
    assert kept(selector) == [0, 2, 3, 4, 5]
    assert selector.n_tests_ == 2 + (test == "auto")
    assert list(np.asarray(selector.transform(given))[1, 1:4]) == ["b", "high", "p1"]
    assert X.equals(before)


def test_a_number_is_a_name_before_it_is_a_position(data):
    X = pd.DataFrame(data[0][:, 5:8], columns=[2, 70, 80])
    assert kept(FDRSelector(always_keep=[2, 1]).fit(X, data[1])) == [0, 1]


@pytest.mark.parametrize(
    "make", [FDRSelector, FWERSelector, lambda **kw: FDRSelectorCV(LogisticRegression(), **kw)]
)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"max_correlation": v}, "from 0 to 1, such as 0.9")
            for v in (-0.1, 90, np.nan, True, "1")
        ),
        *(({"max_features": v}, "integer of at least 1") for v in (0, 0.5, True)),
        ({"max_features": 2, "min_features": 3}, "below min_features"),
        *(({"always_keep": [v]}, "position from 0 to 29") for v in ("age", 30, -1, 1.5, [1])),
        ({"always_keep": np.ones(30, bool)}, "For a mask"),
        ({"always_keep": 1.5}, "list of names or positions"),
    ],
)
def test_bad_values(data, make, options, message):
    selector = make(**options)
    with pytest.raises(ValueError, match=message):
        selector.fit(*data)
    assert not hasattr(selector, "n_features_in_")
