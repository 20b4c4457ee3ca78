"""`explain` and `effect_name_`. The directions have a file of their own."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import f_classif
from sklearn.linear_model import LogisticRegression

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector
from skfdr.scores import Anova, Permutation
from tests.grids import sampled, slow
from tests.helpers import STORAGES, Idle, stored

pytestmark = pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")
skips_columns = pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning")

SELECTORS = [FDRSelector(), FWERSelector(), FDRSelectorCV(LogisticRegression(), alphas=[0.01])]


def said(selector, name):
    return tuple(selector.explain().loc[name, ["evidence", "direction"]])


def own_test(X, y):
    z = (y - y.mean()) @ X / np.sqrt(len(y) * y.var() * X.var(axis=0))
    return z, 2 * stats.norm.sf(np.abs(z))


@pytest.mark.parametrize("selector", SELECTORS, ids=lambda s: type(s).__name__)
def test_a_gene_that_is_up_in_the_knockout(selector, data):
    X, y = data
    selector = clone(selector)
    with pytest.raises(NotFittedError):
        selector.explain()
    assert not hasattr(selector, "effect_name_")
    selector.fit(X, np.where(y, "KO", "WT"))
    assert selector.effect_sizes_[0] < 0
    assert selector.effect_name_ == "difference of means, WT minus KO"
    told, summary = selector.explain(), selector.summary()
    assert tuple(told.loc["x0"]) == (True, "discovery", "means", "higher in KO", None)
    assert list(told) == ["kept", "reason", "evidence", "direction", "related"]
    assert told["kept"].equals(summary["selected"])
    assert " ".join(summary) == "score effect_size pvalue adjusted_pvalue rejected selected"


@pytest.mark.parametrize(
    ("test", "n_levels", "name"),
    [
        ("auto", 3, "share of the variance that the classes explain"),
        ("auto", 0, "correlation with the target"),
        ("welch", 2, "difference of means, b minus a"),
        (Permutation("kruskal", n_resamples=999), 2, "rank-biserial correlation, b minus a"),
        ("spearman", 0, "rank correlation with the target"),
        ("contingency", 3, "Cramér's V"),
        ("counts", 2, "log2 fold change, b over a"),
        ("counts", 3, "log2 fold change, the highest class over the lowest"),
        ("counts", 0, "log2 fold change per unit of the target"),
    ],
)
def test_the_effect_is_named(test, n_levels, name, rng):
    y = np.resize(list("abc")[:n_levels], 60) if n_levels else rng.normal(size=60)
    assert FDRSelector(test).fit(rng.poisson(2, (60, 3)), y).effect_name_ == name


def test_one_huge_control_does_not_turn_the_direction(rng):
    y = np.repeat(["case", "control"], 40)
    x = np.where(y == "case", 3.2, 1.0) * rng.lognormal(0, 0.3, 80)
    x[-1] = 1000
    selector = FDRSelector().fit(x[:, np.newaxis], y)
    assert selector.effect_sizes_[0] > 0
    assert said(selector, "x0") == ("ranks", "higher in case")


def test_each_kind_of_evidence(rng):
    y = np.repeat(["sick", "well"], 150)
    sick = y == "sick"
    a, b, c, d = rng.normal(size=(4, 300))
    X = pd.DataFrame({"a": a, "pair": np.where(sick, a, -a), "wide": b * (1 + 3 * sick)})
    X["lost"] = np.where(sick & (c > 0), np.nan, d)
    X["smokes"] = np.where(rng.random(300) < 0.2 + 0.5 * sick, "yes", "no")
    X["ward"] = np.where(sick & (rng.random(300) < 0.5), "acute", rng.choice(["day", "eye"], 300))
    selector = FDRSelector("dependence").fit(X, y)
    assert said(selector, "lost") == ("gaps", "missing more often in sick")
    assert said(selector, "wide") == ("spread", "more extreme in sick")
    assert said(selector, "smokes") == ("categories", "'yes' more common in sick")
    assert said(selector, "ward") == ("categories", "'acute' more common in sick")
    assert selector.effect_name_.endswith("for three or more categories, Cramér's V")
    assert_frame_equal(
        clone(selector).fit(pl.DataFrame(X.to_dict("list")), pl.Series(y)).explain(),
        selector.explain(),
    )
    row = FDRSelector("interactions").fit(X, y).explain().loc["a"]
    assert tuple(row) == (True, "discovery", "interaction", "product higher in sick", "pair")
    stage = np.digitize(a + b, [-1, 0, 1])
    assert said(FDRSelector().fit(X, stage), "a") == ("trend", "rises with the target")
    ends = FDRSelector("dependence").fit(-(a[:, np.newaxis] ** 2), a)
    assert said(ends, "x0") == ("spread", "lower at both ends of the target")


def untestable(rng, n=60):
    return pd.DataFrame(
        {
            "fine": rng.poisson(20, n),
            "constant": 7,
            "missing": np.nan,
            "date": pd.date_range("2024-01-01", periods=n),
            "identifier": [f"s{i}" for i in range(n)],
            "visit_date": 20240101 + rng.integers(28, size=n),
            "row": np.arange(n),
        }
    )


CAUSES = ["constant", "missing", "date", "identifier", "date", "identifier"]


@skips_columns
@pytest.mark.parametrize(
    "test",
    [
        *("auto", "interactions", "anova", "welch", "moderated", "kruskal", "contingency"),
        *("counts", "pearson", "spearman", "logrank", own_test, f_classif),
        Anova(calibrated=True),
        Permutation(n_resamples=99),
    ],
    ids=lambda test: getattr(test, "__name__", str(test)),
)
def test_each_untested_column_has_its_reason(test, rng):
    X, y = untestable(rng), np.arange(60) % 2
    y = np.rec.fromarrays([y > 0, rng.random(60)]) if test == "logrank" else y
    told = FDRSelector(test).fit(X, y).explain().loc[X.columns[1:]]
    assert told["reason"].tolist() == CAUSES
    assert told[["evidence", "direction", "related"]].isna().all(axis=None)


@skips_columns
@pytest.mark.parametrize("test", ["auto", "anova", Anova(calibrated=True)], ids=str)
def test_a_column_that_the_design_accounts_for(test, rng):
    X, y, pairs = untestable(rng), np.arange(60) % 2, np.arange(60) // 2
    X["age"] = rng.normal(size=30)[pairs]
    X.loc[0, "missing"] = 1
    for options, reason in [
        ({"covariates": X["age"]}, "covariates"),
        ({"covariates": pairs.astype(str)}, "covariates"),
        ({"groups": pairs}, "groups"),
    ]:
        selector = FDRSelector(test).fit(X, y, **options)
        assert selector.explain()["reason"][X.columns[1:]].tolist() == [*CAUSES, reason]
        assert selector.effect_name_.endswith("1 minus 0, adjusted")


@skips_columns
@pytest.mark.parametrize("first", ["fit", "partial_fit"])
def test_batches_explain_as_one_fit(first, rng):
    X, y = untestable(rng), np.array(list("cab"))[np.sort(np.arange(60) % 3)]
    X["fine"] += 30 * (y == "b")
    X["one class"] = np.where(y == "a", rng.random(60), np.nan)
    selector = getattr(FDRSelector("anova"), first)(X[:30], y[:30]).partial_fit(X[30:], y[30:])
    whole = FDRSelector("anova").fit(X, y)
    assert_frame_equal(selector.explain(), whole.explain())
    assert selector.effect_name_ == whole.effect_name_
    assert said(selector, "fine") == ("anova", "highest in b")
    assert selector.explain().loc["one class", "reason"] == "missing"


@pytest.mark.parametrize("storage", sampled(STORAGES, ["pandas", "csr", "hdf5", "dask"]))
def test_every_storage_explains_alike(storage, data, tmp_path, rng):
    X, y = data
    X[:, 5], X[:, 6], X[:, 7] = 0, np.nan, np.exp(2 * X[:, 7] - 3 * y)
    X[np.flatnonzero(y)[:30], 8] = np.nan
    for options in {}, {"covariates": X[:, 9]}:
        expected = FDRSelector().fit(X, y, **options).explain()
        told = FDRSelector().fit(stored(storage, X, tmp_path, rng), y, **options).explain()
        assert told.to_numpy().tolist() == expected.to_numpy().tolist()


def test_contrasts_and_targets_say_which_one_counted(rng):
    y = np.resize(list("abc"), 90)
    X = rng.normal(size=(90, 3)) + 2 * np.c_[y == "a", -1 * (y == "b"), np.zeros(90)]
    rest = FDRSelector(contrasts="one-vs-rest").fit(X, y)
    assert said(rest, "x0")[1] == "higher in a than in the rest"
    assert said(rest, "x1")[1] == "lower in b than in the rest"
    assert rest.effect_name_.endswith("difference of means, the class minus the rest")
    pair = FDRSelector(contrasts=[("a", "c")]).fit(X, y)
    assert said(pair, "x0")[1] == "higher in a than in c"
    assert pair.effect_name_ == "difference of means, a minus c"
    assert said(FDRSelector(contrasts=[("b", "c"), ("c", "a")]).fit(X, y), "x0")[1] == (
        "lower in c than in a"
    )
    targets = pd.DataFrame({"kind": np.where(y == "a", "odd", "usual"), "age": -(X[:, 2] ** 3)})
    several = FDRSelector().fit(X, targets)
    assert said(several, "x0")[1] == "higher in odd (kind)"
    assert said(several, "x2")[1] == "falls with the target (age)"
    assert "kind (difference of means, usual minus odd), age (corr" in several.effect_name_


def test_a_function_is_named_and_given_no_direction_that_it_did_not_state(data):
    assert said(FDRSelector(own_test).fit(*data), "x0") == ("own_test", None)
    assert said(FDRSelector(f_classif).fit(*data), "x0") == ("f_classif", "higher in 1")


def test_the_reasons_follow_the_parameters(data):
    X, y = data
    X = pd.DataFrame(np.c_[X, X[:, 0]], columns=range(100, 131))
    selector = FDRSelector(alpha=0.001, max_correlation=0.9, always_keep=[120]).fit(X, y)
    told = selector.explain()
    assert tuple(told.loc[130, ["kept", "reason", "related"]]) == (False, "redundant", 100)
    assert told.loc[120, "reason"] == "always_keep"
    for options, reason in (
        ({"max_features": 3}, "max_features"),
        ({"min_features": 7}, "min_features"),
    ):
        changed = pickle.loads(pickle.dumps(selector)).set_params(max_correlation=None, **options)
        told = changed.explain()
        assert (told["reason"] == reason).sum() == (3 if reason == "max_features" else 1)
        assert_array_equal(told["kept"][X.columns], changed.get_support())
    before = selector.explain()
    selector.set_params(score_func="kruskal", contrasts="pairwise")
    assert_frame_equal(selector.explain(), before)


def test_a_discovery_that_only_copies_carried(rng):
    p = np.r_[np.full(50, 1e-9), 0.02, np.linspace(0.5, 1, 49)]
    X = rng.normal(size=(40, 100))
    X[:, :50] = X[:, :1]
    selector = FDRSelector(lambda X, y: (1 - p, p), max_correlation=0.9).fit(X, np.arange(40) % 2)
    assert selector.explain().loc["x50", "reason"] == "too weak without copies"


def test_a_tuned_selector_explains_what_its_model_was_fitted_on(data):
    tuned = FDRSelectorCV(Idle(), alphas=[0.001], min_features=8).fit(*data)
    before = tuned.explain()
    assert (before["reason"] == "min_features").sum() == 3
    assert_frame_equal(tuned.set_params(min_features=0).explain(), before)
    del tuned._chosen  # as release 0.2.0 stored it
    assert_frame_equal(tuned.explain(), before)


def test_the_grounds_take_a_few_bytes_a_feature(rng):
    X, y = rng.normal(size=(60, 2000)), np.arange(60) % 2
    assert sum(a.nbytes for a in FDRSelector().fit(X, y)._grounds.values()) <= 4 * 2000


@pytest.mark.parametrize("storage", ["array", "pandas", "csr", slow("dask")])
def test_counts_pass_a_kept_column_that_holds_none(storage, tmp_path, rng):
    y = np.arange(24) % 2
    counts = rng.poisson(30 * 3.0 ** np.outer(y, np.arange(40) < 2))
    X = stored(storage, np.c_[counts, 50 * rng.normal(size=24)], tmp_path, rng)
    with pytest.raises(ValueError, match="negative values"):
        FDRSelector("counts").fit(X, y)
    for options in {}, {"groups": np.arange(24) % 12}:
        selector = FDRSelector("counts", always_keep=[40]).fit(X, y, **options)
        alone = FDRSelector("counts").fit(counts, y, **options)
        assert_allclose(selector.pvalues_, [*alone.pvalues_, np.nan], rtol=1e-6)
        assert selector.get_support()[40]
    assert selector.set_params(always_keep=None).explain().loc["x40", "reason"] == "untested"
    assert (
        FDRSelectorCV(Idle(), "counts", alphas=1, cv=2, always_keep=40).fit(X, y).get_support()[40]
    )


def test_keeping_a_gene_of_estimated_counts_does_not_change_its_test(rng):
    X, y = rng.gamma(30, size=(24, 40)) * 3, np.arange(24) % 2
    kept = FDRSelector("counts", always_keep=[0]).fit(X, y)
    assert_array_equal(kept.pvalues_, FDRSelector("counts").fit(X, y).pvalues_)
