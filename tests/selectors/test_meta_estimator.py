"""`FDRSelectorCV` as a wrapper: its methods, its metric, its metadata and its side effects."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.dummy import DummyClassifier
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score, cross_validate
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from skfdr import FDRSelector, FDRSelectorCV
from skfdr.exceptions import InputWarning, NoDiscoveriesWarning, ResolutionWarning
from skfdr.scores import Anova
from tests.grids import covering, slow

METHODS = ["predict", "predict_proba", "predict_log_proba", "decision_function", "score"]
NOTHING = 1e-200


def search(model=None, **options):
    return GridSearchCV(model or GaussianNB(), {}, cv=options.pop("cv", 2), **options)


@pytest.mark.parametrize(
    ("model", "metric"),
    [
        (search(scoring="neg_log_loss"), "neg_log_loss"),
        slow(make_pipeline(StandardScaler(), search(scoring="neg_log_loss")), "neg_log_loss"),
        slow(search(search(scoring="neg_brier_score")), "neg_brier_score"),
        slow(search(scoring=["accuracy", "neg_log_loss"], refit="neg_log_loss"), "neg_log_loss"),
        (search(scoring={"a": "accuracy", "b": "roc_auc"}, refit="b"), "roc_auc"),
        (search(), "accuracy"),
    ],
)
def test_an_empty_level_is_scored_by_the_estimators_metric(data, model, metric):
    tuned = FDRSelectorCV(model, alphas=[NOTHING, 1e-3, 1.0], cv=3).fit(*data)
    expected = cross_val_score(DummyClassifier(), *data, cv=3, scoring=metric).mean()
    assert_allclose(tuned.cv_results_["mean_test_score"][0], expected)
    assert tuned.alpha_ > NOTHING


def test_a_metric_that_only_the_estimator_knows(data):
    X, y = data[0], np.exp(data[0][:, 0])
    tuned = FDRSelectorCV(PoissonRegressor(), "pearson", alphas=[NOTHING, 1.0]).fit(X, y)
    expected = cross_val_score(PoissonRegressor(), np.zeros((120, 1)), y).mean()
    assert_allclose(tuned.cv_results_["mean_test_score"][0], expected)


@pytest.mark.parametrize(
    ("alpha", "model"),
    covering([NOTHING, 0.05], [GaussianNB(), LinearSVC(), LogisticRegression(), Ridge()]),
)
@pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")
def test_it_has_the_methods_of_the_estimator_and_no_others(data, model, alpha):
    tuned, offered = FDRSelectorCV(model, alphas=[alpha]), [m for m in METHODS if hasattr(model, m)]
    assert [m for m in METHODS if hasattr(tuned, m)] == offered
    tuned.fit(*data)
    assert [m for m in METHODS if hasattr(tuned, m)] == offered
    assert all(len(getattr(tuned, m)(data[0])) == 120 for m in offered[:-1])


@pytest.mark.parametrize("model", [GaussianNB(), LogisticRegression()])
def test_one_label_of_several_selects_nothing(data, model):
    X, y = data
    labels = np.column_stack([np.arange(120) % 5 == 0, y])
    with pytest.warns(NoDiscoveriesWarning):
        each = OneVsRestClassifier(FDRSelectorCV(model, alphas=[1e-5])).fit(X, labels)
    assert not each.predict(X)[:, 0].any()
    assert (each.predict(X)[:, 1] == y).mean() > 0.9


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_the_estimator_and_the_scorer(data, rng, routing):
    (X, y), weights, alphas = data, rng.lognormal(size=120), [NOTHING, 1e-3, 1.0]
    with config_context(enable_metadata_routing=routing):
        model, scorer = LogisticRegression(), get_scorer("neg_log_loss")
        if routing:
            model.set_fit_request(sample_weight=True)
            scorer.set_score_request(sample_weight=True)
        tuned = FDRSelectorCV(model, alphas=alphas, cv=KFold(2), scoring=scorer)
        params = {"sample_weight" if routing else "fdrselectorcv__sample_weight": weights}
        make_pipeline(tuned).fit(X, y, **params)
    train, test = slice(60, None), slice(60)
    for level, peer in (0, DummyClassifier()), (2, LogisticRegression()):
        peer.fit(X[train], y[train], sample_weight=weights[train])
        expected = get_scorer("neg_log_loss")(peer, X[test], y[test], sample_weight=weights[test])
        assert_allclose(tuned.cv_results_["split0_test_score"][level], expected)
    peer = LogisticRegression().fit(tuned.transform(X), y, sample_weight=weights)
    assert_allclose(tuned.predict_log_proba(X), peer.predict_log_proba(tuned.transform(X)))


def test_a_scoring_function_without_weights_is_announced(data):
    tuned = FDRSelectorCV(Ridge(), alphas=[0.05], scoring=lambda model, X, y: 0)
    with pytest.warns(InputWarning, match="no sample_weight"):
        tuned.fit(*data, sample_weight=np.ones(120))


@config_context(enable_metadata_routing=True)
def test_metadata_that_nobody_has_asked_for_is_refused(data):
    with pytest.raises(UnsetMetadataPassedError):
        FDRSelectorCV(Ridge().set_fit_request(sample_weight=None)).fit(
            *data, sample_weight=np.ones(120)
        )
    with pytest.raises(TypeError, match="dose"):
        FDRSelectorCV(Ridge()).fit(*data, dose=np.ones(120))


@pytest.mark.parametrize("tested", [True, False])
@config_context(enable_metadata_routing=True)
def test_groups_reach_an_inner_search_and_the_test_unless_declined(data, tested):
    (X, y), groups = data, np.arange(120) // 6
    tuned = FDRSelectorCV(search(cv=GroupKFold(2)), "anova", alphas=[0.05], cv=3)
    tuned.set_fit_request(groups=tested)
    outer = cross_validate(
        tuned,
        X,
        y,
        cv=GroupKFold(2),
        params={"groups": groups},
        return_estimator=True,
        return_indices=True,
        error_score="raise",
    )
    rows = outer["indices"]["train"][0]
    expected = Anova()(X[rows], y[rows], groups=groups[rows] if tested else None)[1]
    assert_allclose(outer["estimator"][0].pvalues_, expected)


class Shifted(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict(self, X, shift=0):
        return np.full(len(X), shift)


@config_context(enable_metadata_routing=True)
def test_metadata_of_predict_and_score(data):
    X, y = data
    tuned = FDRSelectorCV(Shifted().set_predict_request(shift="offset"), alphas=[0.05]).fit(X, y)
    assert tuned.predict(X, offset=1).all()
    tuned.estimator.set_score_request(sample_weight=True)
    assert make_pipeline(tuned).score(X, y, sample_weight=1 - y) == 1


@pytest.mark.parametrize(
    "model",
    [
        CalibratedClassifierCV(DecisionTreeClassifier(), cv=2),
        search(DecisionTreeClassifier()),
        Shifted(),
    ],
)
def test_missing_values_are_left_to_the_estimator(data, model):
    X, y = data
    X[::7, 0] = np.nan
    tuned = FDRSelectorCV(model, alphas=[0.05], cv=2).fit(X, y)
    assert tuned.get_support()[0]
    assert tuned.predict(X).shape == y.shape


def test_a_fit_in_one_thread_mutes_no_other(data):
    X, y = data
    inside, done = threading.Event(), threading.Event()

    def waiting(X, y):
        inside.set()
        assert done.wait(30)
        return Anova()(X, y)

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        fit = pool.submit(FDRSelectorCV(Ridge(), waiting, alphas=[0.05]).fit, X, y)
        assert inside.wait(30)
        FDRSelector().fit(pd.DataFrame(X), pd.Series(y, index=np.arange(120)[::-1]))
        done.set()
        fit.result()
        assert warnings.filters == filters
    assert [w.category for w in caught if issubclass(w.category, UserWarning)] == [InputWarning]


def test_the_widest_level_wins(rng):
    y = np.arange(300) % 2
    X = rng.poisson(1 + 0.12 * np.outer(y, rng.choice([-1, 1], 600)))
    with pytest.warns(ResolutionWarning, match=r"widest level, alpha=0\.5.*alphas="):
        FDRSelectorCV(GaussianNB(), alphas=4).fit(X, y)
    FDRSelectorCV(GaussianNB(), alphas=[0.05, 0.5, 1]).fit(X, y)


@pytest.mark.parametrize("change", [{"min_features": 20}, {"alphas": 2}, {"method": "by"}])
def test_setting_parameters_leaves_the_fitted_model_working(data, change):
    tuned = FDRSelectorCV(LogisticRegression(), alphas=[0.01]).fit(*data)
    before = tuned.predict_proba(data[0])
    assert_array_equal(tuned.set_params(**change).predict_proba(data[0]), before)
