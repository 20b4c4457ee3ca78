"""``alphas="auto"``, and the warnings that point to it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.dummy import DummyRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from skfdr import FDRSelector, FDRSelectorCV, false_discovery_bound
from skfdr.exceptions import NoDiscoveriesWarning, ResolutionWarning
from skfdr.selectors import _tuned


@pytest.fixture
def tall(rng):
    """Thirty noisy views of what y measures. The first is the best, and all are significant."""
    cause = rng.normal(size=1500)
    X = cause[:, np.newaxis] + rng.normal(size=(1500, 30)) * np.append(0.05, np.linspace(1, 4, 29))
    return X, cause + 0.3 * rng.normal(size=1500)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_same_as_a_search_over_select_k_best(data, container):
    X, y = data
    model = Ridge(solver="sparse_cg", tol=1e-10)
    ours = FDRSelectorCV(model, "pearson", alphas="auto").fit(container(X), y)
    results = ours.cv_results_
    assert results["param_size"].tolist() == [0, 1, 2, 3, 5, 6, 9, 12, 16, 22, 30]
    grid = {"selectkbest__k": results["param_size"][1:]}
    theirs = GridSearchCV(make_pipeline(SelectKBest(f_regression), model), grid).fit(X, y)
    assert_allclose(results["mean_test_score"][1:], theirs.cv_results_["mean_test_score"], 1e-6)
    assert_allclose(results["mean_test_score"][0], cross_val_score(DummyRegressor(), X, y).mean())
    assert_array_equal(ours.get_support(), theirs.best_estimator_[0].get_support())
    assert_array_equal(results["mean_n_features"], results["param_size"])


@pytest.mark.parametrize("method", ["bh", "bky", "storey"])
def test_a_sizes_level_is_that_of_its_weakest_feature(data, method):
    tuned = FDRSelectorCV(Ridge(), "pearson", alphas="auto", method=method).fit(*data)
    plain = FDRSelector("pearson", alpha=tuned.alpha_, method=method).fit(*data)
    results, support = tuned.cv_results_, tuned.get_support()
    levels = np.append(0, np.sort(plain.adjusted_pvalues_))
    assert_array_equal(results["param_alpha"], levels[results["param_size"]])
    assert tuned.alpha_ == tuned.adjusted_pvalues_[support].max()
    assert results["params"][tuned.best_index_] == {"size": support.sum(), "alpha": tuned.alpha_}
    assert tuned.pi0_ == plain.pi0_
    assert tuned.false_discovery_bound_ == false_discovery_bound(plain.pvalues_, support)


def test_where_all_levels_choose_alike_the_warning_names_auto_which_does_better(tall):
    with pytest.warns(ResolutionWarning, match="20 levels all choose alike.*alphas='auto'"):
        by_level = FDRSelectorCV(KNeighborsRegressor(), cv=2).fit(*tall)
    by_size = FDRSelectorCV(KNeighborsRegressor(), alphas="auto", cv=2).fit(*tall)
    assert by_level.get_support().all()
    assert by_size.get_support().sum() < 10
    assert by_size.best_score_ > by_level.best_score_ + 0.05
    FDRSelectorCV(Ridge(), alphas=[0.01, 0.05]).fit(*tall)  # levels that are listed get no warning


def test_a_size_holds_among_pvalues_that_are_all_zero(rng):
    X = rng.normal(size=(5000, 1)) + rng.normal(size=(5000, 6)) * np.linspace(0.6, 0.1, 6)
    tuned = FDRSelectorCV(Ridge(), alphas="auto", cv=2, max_features=2)
    assert tuned.fit(X, X[:, 4:].sum(axis=1)).alpha_ == 0
    assert tuned.rejected_.all()
    told = pickle.loads(pickle.dumps(tuned)).explain()
    assert sorted(told.index[:2]) == ["x4", "x5"]
    assert told["reason"].tolist() == 2 * ["discovery"] + 4 * ["beyond the tuned size"]


def test_where_no_level_chooses_anything_the_warning_names_auto(rng):
    y = np.arange(200) % 2
    X = rng.normal(size=(200, 400)) + 0.1 * y[:, np.newaxis]
    with pytest.warns(NoDiscoveriesWarning, match="alphas='auto'"):
        FDRSelectorCV(LogisticRegression(), alphas=[0.001, 0.01]).fit(X, y)
    tuned = FDRSelectorCV(LogisticRegression(), alphas="auto", scoring="roc_auc").fit(X, y)
    assert tuned.get_support().sum() > 50
    assert tuned.best_score_ > 0.6


def test_of_sizes_that_tie_the_surely_real_features_are_all_taken(rng):
    y = np.arange(40) % 2
    X = rng.normal(size=(40, 100)) + 8 * np.outer(y, np.arange(100) < 8)
    tuned = FDRSelectorCV(LogisticRegression(), alphas="auto").fit(X, y)
    assert (tuned.cv_results_["mean_test_score"][1:9] == 1).all()
    assert tuned.get_support(indices=True).tolist() == list(range(8))
    assert tuned.set_params(rule="one-standard-error").fit(X, y).get_support().sum() == 1


def test_no_features_may_win(rng):
    X, y = rng.normal(size=(40, 200)), rng.normal(size=40)
    with pytest.warns(NoDiscoveriesWarning, match="better than a model without features"):
        tuned = FDRSelectorCV(
            DummyRegressor(strategy="constant", constant=9), alphas="auto", scoring="r2"
        ).fit(X, y)
    assert (tuned.alpha_, tuned.false_discovery_bound_) == (0, 0)
    assert_allclose(tuned.predict(X), y.mean())
    with pytest.warns(NoDiscoveriesWarning, match="No feature could be tested"):
        FDRSelectorCV(Ridge(), alphas="auto").fit(0 * X, y)


def test_sizes_run_between_the_limits_and_leave_out_what_is_always_kept_or_untested(data):
    X, y = data
    X[:, 20:] = 1
    tuned = FDRSelectorCV(Ridge(), alphas="auto", always_keep=[0, 29], min_features=3)
    results = tuned.fit(X, y).cv_results_
    assert results["param_size"][[0, -1]].tolist() == [3, 19]
    assert_array_equal(results["mean_n_features"], results["param_size"] + 2)
    assert tuned.get_support()[[0, 29]].all()
    sizes = tuned.set_params(max_features=6).fit(X, y).cv_results_["param_size"]
    assert sizes.tolist() == [3, 4, 5, 6]
    tuned.set_params(min_features=50, max_features=None).fit(X, y)
    assert tuned.cv_results_["param_size"].tolist() == [19]


def test_near_copies_do_not_count_and_pruning_stops(rng, monkeypatch):
    sources = rng.normal(size=(300, 700))
    y = sources[:, :3].sum(axis=1) + 0.5 * rng.normal(size=300)
    X = pd.DataFrame(np.hstack([sources, sources[:, :3] + rng.normal(0, 0.01, (300, 3))]))
    tuned = FDRSelectorCV(Ridge(), alphas="auto", cv=2, max_correlation=0.9).fit(X, y)
    assert tuned.cv_results_["param_size"][-1] == 700
    assert sorted(tuned.get_support(indices=True) % 700) == [0, 1, 2]
    assert (tuned.explain()["reason"] == "redundant").sum() == 3
    monkeypatch.setattr(_tuned, "MOST_PRUNED", 40)
    assert tuned.fit(X, y).cv_results_["mean_n_features"][-1] == 40
    assert sorted(tuned.get_support(indices=True) % 700) == [0, 1, 2]


def test_the_bound_holds_for_the_size_that_is_chosen(rng):
    y, exceeded, n_false = np.arange(80) % 2, 0, 0
    for _ in range(25):
        X = rng.normal(size=(80, 60)) + np.outer(y, np.arange(60) < 15) * 0.6
        tuned = FDRSelectorCV(Ridge(300), "pearson", alphas="auto", cv=2, min_features=1).fit(X, y)
        n_false += tuned.get_support()[15:].sum()
        exceeded += tuned.get_support()[15:].sum() > tuned.false_discovery_bound_
    assert n_false > 25
    assert exceeded <= 3


@pytest.mark.parametrize("alphas", ["all", "", None, ["auto"]])
def test_other_words_are_refused(data, alphas):
    with pytest.raises(ValueError, match="alphas must be"):
        FDRSelectorCV(Ridge(), alphas=alphas).fit(*data)
