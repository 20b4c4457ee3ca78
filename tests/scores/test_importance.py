import pickle
from typing import ClassVar

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge, RidgeClassifier
from sklearn.metrics import brier_score_loss
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, cross_val_predict
from sklearn.multiclass import OutputCodeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from simulations import tall
from skfdr import FDRSelector, FDRSelectorCV, FWERSelector
from skfdr.scores import Importance, Permutation
from tests.grids import sampled

pytestmark = pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")


@pytest.fixture
def linear(rng):
    X = rng.normal(size=(600, 8))
    return X, 2 * X[:, 0] - X[:, 1] + rng.normal(size=600)


@pytest.fixture
def mixed(rng):
    n = 900
    X = pd.DataFrame(
        {
            "dose": rng.lognormal(size=n),
            "ward": pd.Categorical(rng.choice(list("abcde"), n)),
            "test": np.where(rng.random(n) < 0.4, np.nan, 1.0),
            "noise": rng.normal(size=n),
            "town": rng.choice(["x", "y", "z", None], n),
            "same": 1.0,
        }
    )
    y = np.log(X["dose"]) ** 2 + 2 * X["ward"].isin(["b", "d"]) + 2 * X["test"].isna()
    return X, y + rng.normal(size=n)


def kept(selector):
    return selector.get_support(indices=True).tolist()


@pytest.mark.parametrize("selector", [FDRSelector, FWERSelector])
def test_the_default_model_takes_categories_missing_values_and_curves(mixed, selector):
    X, y = mixed
    before = X.copy()
    for target in pd.qcut(y, 3, labels=["low", "mid", "high"]), y:
        fitted = selector("importance").fit(X, target)
        assert kept(fitted) == [0, 1, 2]
    assert fitted.explain().loc["same", "reason"] == "constant"
    assert fitted.explain().loc["dose", "evidence"] == "importance"
    assert fitted.explain()["direction"].isna().all()
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).pvalues_, fitted.pvalues_)
    assert_frame_equal(X, before)


def test_it_drops_what_a_model_can_do_without(rng):
    cause = rng.normal(size=2000)
    X = np.column_stack([cause, cause + 2 * rng.normal(size=2000)])
    y = cause + rng.normal(size=2000)
    assert kept(FDRSelector().fit(X, y)) == [0, 1]
    assert kept(FDRSelector("importance").fit(X, y)) == [0]


def test_the_effect_size_is_the_rise_in_the_held_out_error(rng):
    X = rng.normal(size=(20_000, 3))
    y = 2 * X[:, 0] - X[:, 1] + rng.normal(size=20_000)
    selector = FDRSelector(Importance(LinearRegression())).fit(X, y)
    assert_allclose(selector.effect_sizes_, [8, 2, 0], atol=0.15)  # twice each squared slope
    assert "mean squared error" in selector.effect_name_

    chances = cross_val_predict(LogisticRegression(), X, y > 0, method="predict_proba")[:, 1]
    shuffled = np.column_stack([rng.permutation(X[:, 0]), X[:, 1:]])
    without = LogisticRegression().fit(X, y > 0).predict_proba(shuffled)[:, 1]
    rise = brier_score_loss(y > 0, without) - brier_score_loss(y > 0, chances)
    selector = FDRSelector(Importance(LogisticRegression())).fit(X, y > 0)
    assert_allclose(selector.effect_sizes_[0], rise, rtol=0.04)


def test_the_score_is_the_t_of_each_groups_rise(rng):
    # With two rows held out at a time, a shuffle swaps them or does nothing.
    X = rng.normal(size=(40, 1))
    y, groups = X[:, 0] + rng.normal(size=40), np.arange(40) // 2
    test = Importance(LinearRegression(), cv=GroupKFold(20), n_repeats=2000)
    rises = []
    for train, rows in GroupKFold(20).split(X, y, groups):
        predicted = LinearRegression().fit(X[train], y[train]).predict(X[rows])
        rises.append(np.sum((predicted[::-1] - y[rows]) ** 2 - (predicted - y[rows]) ** 2))
    assert_allclose(test(X, y, groups=groups)[0], stats.ttest_1samp(rises, 0).statistic, rtol=0.03)


class Spy(RegressorMixin, BaseEstimator):
    tables: ClassVar[list] = []

    def fit(self, X, y):
        self.trained_ = set(X["person"].to_list())
        self.tables.append(X)
        return self

    def predict(self, X):
        assert not self.trained_ & set(X["person"].to_list())
        self.tables.append(X)
        return np.asarray(X["dose"])


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning")
@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("tuned", [False, True])
def test_the_model_gets_the_users_table_and_whole_groups(mixed, library, tuned):
    X, y = mixed
    X = X.assign(person=np.arange(900) // 9, day=pd.Timestamp("2020-01-01"), count=np.int8(3))
    if library == "polars":
        X = pl.DataFrame({"dose": X["dose"].tolist(), "person": X["person"].tolist()})
        X = X.with_columns(ward=pl.Series(["a", "b", "c"] * 300, dtype=pl.Categorical))
    Spy.tables.clear()
    selector = FDRSelector(Importance(Spy()))
    if tuned:
        selector = FDRSelectorCV(Ridge(), Importance(Spy()), alphas="auto", cv=2, max_features=1)
    selector.fit(X, y, groups=np.arange(900) // 9)
    assert kept(selector) == [0]
    assert len(Spy.tables) >= 9
    for table in Spy.tables:
        assert type(table) is type(X)
        assert list(table.columns) == list(X.columns)
        assert list(table.dtypes) == list(X.dtypes)


def test_a_pipeline_may_name_columns_and_read_text_that_is_always_kept(mixed):
    X, y = mixed
    X = X.assign(note=[f"word{k} of many" for k in range(900)])
    encode = make_column_transformer(
        (OneHotEncoder(), ["ward"]), (CountVectorizer(), "note"), ("passthrough", ["noise"])
    )
    selector = FDRSelector(Importance(make_pipeline(encode, Ridge())), always_keep=["note"])
    assert kept(selector.fit(X, y)) == [1, 6]
    assert selector.pvalues_[0] == 1  # which the model never sees


@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csc_matrix, pd.DataFrame])
def test_containers_agree(linear, container):
    X, y = linear
    X[X < 0.5] = 0
    test = Importance(Ridge(solver="sparse_cg", tol=1e-12))
    assert_allclose(test(container(X), y), test(X, y), rtol=1e-5)


@pytest.mark.parametrize(
    "model", [RidgeClassifier(), OutputCodeClassifier(RidgeClassifier(), code_size=3)], ids=str
)
def test_classifiers_without_chances(linear, model):
    X, y = linear
    for labels in np.where(y > 0, "ill", "well"), np.array(list("cab"))[np.digitize(y, [-1, 1])]:
        assert kept(FDRSelector(Importance(model)).fit(X, labels)) == [0, 1]


def test_a_model_that_writes_to_its_input_changes_nothing(linear):
    X, y = linear
    X += 5
    before = X.copy()
    tests = [
        Importance(make_pipeline(StandardScaler(copy=copy), Ridge())) for copy in (True, False)
    ]
    for table in X, pd.DataFrame(X, copy=False):
        assert_allclose(tests[1](table, y), tests[0](table, y))
    assert_array_equal(X, before)


@pytest.mark.parametrize("n_jobs", sampled([1, 2], [1]))
def test_the_seed_alone_decides_the_result(linear, n_jobs, capsys):
    X, y = linear
    forest = RandomForestRegressor(5)
    first = FDRSelector(Importance(forest, random_state=1)).fit(X, y).scores_
    again = FDRSelector(Importance(forest, random_state=1), n_jobs=n_jobs, verbose=1).fit(X, y)
    assert_array_equal(again.scores_, first)
    assert "Shuffling features: 100%" in capsys.readouterr().err
    assert (Importance(forest, random_state=2)(X, y)[0] != first).all()
    assert forest.random_state is None


def test_contrasts_and_several_targets(rng):
    X = rng.normal(size=(900, 4))
    y = np.arange(900) % 3
    X[y == 1, 0] += 2
    X[y == 2, 1] += 2
    selector = FDRSelector(Importance(LogisticRegression()), contrasts=[(1, 0), (2, 0)]).fit(X, y)
    found = selector.contrast_summary().query("rejected").index.tolist()
    assert found == [("1 vs 0", "x0"), ("2 vs 0", "x1")]
    Y = X[:, 2:] + rng.normal(size=(900, 2))
    assert kept(FDRSelector(Importance(Ridge())).fit(X, Y)) == [2, 3]


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning")
def test_many_categories_a_class_of_two_and_a_column_of_one_value(rng):
    X = pd.DataFrame({"shop": pd.Categorical(rng.integers(400, size=3000)), "lone": np.nan})
    X.loc[0, "lone"], X["size"] = 1, rng.normal(size=3000)
    y = np.where(np.arange(3000) < 2, "rare", np.where(X["size"] > 0, "a", "b"))
    assert kept(FDRSelector("importance").fit(X, y)) == [2]


def test_near_copies_of_noise_are_not_taken_for_real():
    # Least squares gives such a pair large and opposite slopes, and then suffers from a shuffle.
    fdr, power = tall.error_rate(
        tall.DESIGNS["Pairs of near-copies"], linear=True, n_real=2, runs=40
    )
    assert fdr <= 0.05
    assert power == 1


def test_near_copies_whose_difference_matters_are_kept(rng):
    X = rng.normal(size=(600, 1)) + 0.1 * rng.normal(size=(600, 2))
    y = 10 * (X[:, 0] - X[:, 1]) + rng.normal(size=600)
    assert kept(FDRSelector(Importance(Ridge())).fit(X, y)) == [0, 1]


def test_copies_of_a_row_are_one_sample_but_rows_of_few_values_are_not(rng):
    X, y = rng.normal(size=(400, 10)), rng.normal(size=400)
    twice = rng.permutation(800) % 400
    assert not FDRSelector("importance").fit(X[twice], y[twice]).rejected_.any()
    X = rng.integers(2, size=(400, 3))
    y = (X[:, 0] ^ X[:, 1]) + 0.3 * y
    assert kept(FDRSelector("importance").fit(X, y)) == [0, 1]


def test_one_wild_value_hides_nothing(linear):
    X, y = linear
    assert kept(FDRSelector("importance").fit(X, np.append(y[:-1], 9999))) == [0, 1]
    X[0, 0] = 40
    assert kept(FDRSelector(Importance(Ridge())).fit(X, y)) == [0, 1]


def test_a_model_in_place_of_a_test_is_pointed_here(linear):
    with pytest.raises(ValueError, match=r"Importance\(Ridge\(\)\)"):
        FDRSelector(Ridge()).fit(*linear)


class MeansOfCodes(RegressorMixin, BaseEstimator):
    """Adds up the mean of y in each category of each column, and is quick."""

    def fit(self, X, y):
        self.means_ = np.array([np.bincount(codes, y) / np.bincount(codes) for codes in X.T])
        return self

    def predict(self, X):
        return np.take_along_axis(self.means_.T, X, axis=0).sum(axis=1) / X.shape[1]


@pytest.mark.slow
def test_small_pvalues_hold_where_a_model_fits_many_numbers_to_a_feature(rng):
    # Twice the plain p-value is under 0.002 in 0.6% of these.
    pvalues = []
    for run in range(1000):
        X, y = rng.integers(40, size=(2400, 10)), rng.normal(size=2400)
        pvalues.extend(Importance(MeansOfCodes(), random_state=run)(X, y)[1])
    for level in 0.002, 0.01, 0.05:
        assert (
            stats.binomtest(sum(p <= level for p in pvalues), 10_000, level, "greater").pvalue
            > 0.01
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", tall.DESIGNS)
def test_the_level_holds_on_noise(name):
    for linear, runs in (True, 60), (False, 15):
        on_noise, _ = tall.error_rate(tall.DESIGNS[name], linear=linear, n_real=0, runs=runs)
        assert stats.binomtest(round(on_noise * runs), runs, 0.05, "greater").pvalue > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": KMeans()}, "classifier or regressor"),
        ({"estimator": Ridge}, "classifier or regressor"),
        ({"estimator": "ridge"}, "classifier or regressor"),
        ({"estimator": LogisticRegression()}, "a regressor for a continuous value"),
        ({"estimator": Ridge(alpha=-1)}, "Ridge could not be fitted.*alpha"),
        ({"cv": 1}, "cv of Importance must be an integer of at least 2"),
        ({"cv": 2.5}, "number of folds, or a splitter"),
        ({"cv": 601}, "cannot make cv=601 folds of 600"),
        ({"cv": ShuffleSplit()}, "no row out twice"),
        ({"n_repeats": 0}, "n_repeats"),
        ({"random_state": "a"}, "seed"),
        ({"target": "survival"}, "target must be"),
    ],
)
def test_bad_options(linear, options, message):
    selector = FDRSelector(Importance(**options))
    with pytest.raises(ValueError, match=message):
        selector.fit(*linear)
    assert not hasattr(selector, "pvalues_")


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_refusals_come_before_any_model_is_fitted(linear):
    X, y = linear
    test = Importance(Spy())
    Spy.tables.clear()
    for selector, arguments, message in [
        (FDRSelector(test), {"covariates": X[:, 0]}, "cannot adjust for covariates"),
        (FDRSelector(test, method="resampling"), {}, "cannot be permuted"),
        (FWERSelector(test, method="westfall-young"), {}, "cannot be permuted"),
        (FDRSelector(Permutation(test)), {}, "cannot be permuted"),
        (FDRSelector(test, feature_weights="variance"), {}, "variance"),
        (FDRSelector(Importance(Spy(), cv=KFold(7))), {"groups": np.arange(600) % 9}, "whole"),
        (FDRSelector(test), {"X": np.tile(X, 126)}, "1,008 features.*limit is 1,000"),
        (FDRSelector(test), {"X": np.where(X > 3, np.inf, X)}, "infinite"),
    ]:
        with pytest.raises(ValueError, match=message):
            selector.fit(**({"X": X, "y": y} | arguments))
    with pytest.raises(ValueError, match="limit is 20,000,000"):
        FDRSelector(test).fit(sparse.eye(30_000, 1000), np.sqrt(np.arange(30_000)))
    assert not Spy.tables


def test_the_default_model_learns_from_a_few_rows(rng):
    X = rng.normal(size=(45, 5))
    assert FDRSelector("importance").fit(X, X[:, 0]).get_support(indices=True).tolist() == [0]
