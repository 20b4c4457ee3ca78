import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.dummy import DummyClassifier
from sklearn.feature_selection import SelectFdr, f_classif, f_regression, r_regression
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline

from skfdr import FDRSelector, FDRSelectorCV, false_discovery_bound
from skfdr.exceptions import NoDiscoveriesWarning
from tests.grids import slow

ALPHAS = [0.001, 0.01, 0.1, 0.3, 0.6, 0.9]


def grid_search(selector, model, **options):
    pipeline = Pipeline([("select", selector), ("model", model)])
    return GridSearchCV(pipeline, {"select__alpha": ALPHAS}, error_score="raise", **options)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, slow(pl.DataFrame)])
@pytest.mark.parametrize(
    ("model", "score", "peer"),
    [(LogisticRegression(), "anova", f_classif), (Ridge(), "pearson", f_regression)],
)
def test_same_as_grid_search_over_select_fdr(data, model, score, peer, container):
    X, y = data
    ours = FDRSelectorCV(model, score, alphas=ALPHAS).fit(container(X), y)
    theirs = grid_search(SelectFdr(peer), model).fit(X, y)
    for key, values in theirs.cv_results_.items():
        if "test_score" in key:
            assert_allclose(
                ours.cv_results_[key], values, atol=1e-3 * (container is sparse.csr_array)
            )
    assert ours.alpha_ == theirs.best_params_["select__alpha"]
    assert_array_equal(ours.get_support(), theirs.best_estimator_[0].get_support())
    assert_allclose(ours.score(container(X), y), theirs.score(X, y), atol=1e-3)
    assert ours.false_discovery_bound_ == false_discovery_bound(ours.pvalues_, ours.get_support())


@pytest.mark.filterwarnings("ignore:The test is made within groups")
@pytest.mark.filterwarnings("ignore::skfdr.exceptions.ResolutionWarning")
@pytest.mark.parametrize("n_jobs", [1, slow(2)])
def test_groups_covariates_weights_and_gaps_reach_every_fold(data, rng, n_jobs):
    X, y = pd.DataFrame(data[0]).add_prefix("g"), pd.Series(data[1])
    X.iloc[::9, 0] = np.nan
    groups, age = np.arange(120) // 4, rng.normal(size=120)
    model = make_pipeline(SimpleImputer(), LogisticRegression())
    options = {"cv": GroupKFold(3), "scoring": "neg_log_loss"}
    ours = FDRSelectorCV(
        model,
        alphas=ALPHAS,
        min_features=1,
        feature_weights=pd.DataFrame.var,
        n_jobs=n_jobs,
        **options,
    )
    ours.fit(X, y, groups=groups, covariates=age)
    theirs = grid_search(
        FDRSelector(min_features=1, feature_weights=pd.DataFrame.var), model, **options
    )
    theirs.fit(X, y, groups=groups, select__groups=groups, select__covariates=age)
    assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"])
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X))


def test_a_number_of_folds_keeps_groups_together(rng):
    donor = np.repeat(np.arange(20), 10)
    X = rng.normal(size=(20, 60))[donor] + rng.normal(0, 0.1, (200, 60))
    tuned = FDRSelectorCV(LogisticRegression(), alphas=[1.0]).fit(X, donor % 2, groups=donor)
    assert tuned.best_score_ < 0.9  # donors on both sides of a split give 1


def test_a_feature_that_varies_only_in_the_test_rows_is_untestable_in_that_fold(data):
    X, y = data
    X[:, 9] = np.where(np.arange(120) < 20, X[:, 9], 0.1)
    tuned = FDRSelectorCV(Ridge(), alphas=[1.0], cv=[(np.arange(20, 120), np.arange(20))])
    assert tuned.fit(X, y).cv_results_["split0_n_features"] == 29


def test_one_test_per_fold_and_one_fit_per_distinct_selection(data):
    calls = {"test": 0, "fit": 0}

    def counted(X, y):
        calls["test"] += 1
        return f_classif(X, y)

    class Counted(Ridge):
        def fit(self, X, y):
            calls["fit"] += 1
            return super().fit(X, y)

    results = FDRSelectorCV(Counted(), counted).fit(*data).cv_results_
    distinct = sum(len(set(results[f"split{i}_n_features"]) - {0}) for i in range(5))
    assert calls == {"test": 6, "fit": distinct + 1}
    assert distinct < 50


@pytest.mark.parametrize("scoring", [None, "roc_auc", "neg_log_loss"])
def test_selecting_nothing_scores_as_a_model_without_features(data, scoring):
    X, y = data[0][:, 5:], data[1]
    with pytest.warns(NoDiscoveriesWarning, match="in any fold.*wider levels") as caught:
        tuned = FDRSelectorCV(LogisticRegression(), alphas=[1e-6, 1e-9], scoring=scoring).fit(X, y)
    assert sum(issubclass(w.category, UserWarning) for w in caught) == 1
    expected = cross_val_score(DummyClassifier(), X, y, scoring=scoring).mean()
    assert_allclose(tuned.cv_results_["mean_test_score"], expected)
    assert tuned.alpha_ == 1e-9  # the stricter of a tie
    assert_allclose(tuned.predict_proba(X)[:, 1], y.mean())
    assert (tuned.decision_function(X) < 0).all()


def test_the_one_standard_error_rule(data):
    options = {"alphas": np.geomspace(1e-12, 0.5, 25), "scoring": "neg_log_loss"}
    best = FDRSelectorCV(LogisticRegression(), **options).fit(*data)
    strict = FDRSelectorCV(LogisticRegression(), rule="one-standard-error", **options).fit(*data)
    scores = [best.cv_results_[f"split{i}_test_score"][best.best_index_] for i in range(5)]
    good = best.cv_results_["mean_test_score"] >= np.mean(scores) - np.std(scores, ddof=1) / 5**0.5
    assert strict.alpha_ == options["alphas"][good].min() <= best.alpha_


def test_nested_in_cross_val_score(data):
    X, y = data
    assert cross_val_score(FDRSelectorCV(LogisticRegression(), cv=3), X, y, cv=3).mean() > 0.85
    assert cross_val_score(FDRSelectorCV(Ridge(), cv=3), X, X[:, :3].sum(axis=1), cv=3).mean() > 0.9


@pytest.mark.parametrize(
    "options",
    [{"alphas": 0}, {"alphas": 0.05}, {"alphas": [5]}, {"rule": "1se"}, {"scoring": ["f1"]}],
)
def test_bad_parameters(data, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        FDRSelectorCV(Ridge(), **options).fit(*data)


@pytest.mark.parametrize(
    ("selector", "label"),
    [
        (FDRSelectorCV(Ridge(), alphas=3), "Fitting the estimator"),
        (FDRSelector(method="resampling"), "Permuting"),
        (FDRSelector("anova"), "Reading X"),
        (FDRSelector(), "Calibrating"),
    ],
)
def test_progress_bars(data, capsys, selector, label):
    selector.fit(*data)
    assert capsys.readouterr() == ("", "")
    selector.set_params(verbose=1).fit(*data)
    assert f"{label}: 100%" in capsys.readouterr().err


def test_a_regressor_makes_whole_numbers_continuous(data):
    X, y = data[0], data[1] + (data[0][:, 0] > 1)
    assert_allclose(FDRSelectorCV(Ridge(), alphas=2).fit(X, y).effect_sizes_, r_regression(X, y))


def test_a_fold_that_cannot_be_tested_is_named(data):
    X, y = data
    with pytest.raises(ValueError, match=r"fold 0.*determined by"):
        FDRSelectorCV(Ridge()).fit(X, y, covariates=np.append(1 - y[:2], y[2:]))


def test_folds_select_what_a_plain_fit_does_on_data_that_is_not_centred(rng):
    X, y = rng.normal(2, 1, (100, 200)), np.arange(100) % 2
    X[:, :10] += 1.5 * y[:, np.newaxis]
    splits = [(np.setdiff1d(np.arange(100), test), test) for test in np.arange(100).reshape(5, -1)]
    splits.append((rng.integers(80, size=80), np.arange(80, 100)))  # a bootstrap repeats rows
    tuned = FDRSelectorCV(LogisticRegression(), alphas=ALPHAS, cv=splits).fit(X, y)
    for i, (train, _) in enumerate(splits):
        adjusted = FDRSelector().fit(X[train], y[train]).adjusted_pvalues_
        expected = [(adjusted <= alpha).sum() for alpha in ALPHAS]
        assert expected[1] >= 10
        assert tuned.cv_results_[f"split{i}_n_features"].tolist() == expected
