"""Few groups, features that are constant within groups, and covariates that are not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut

from simulations import studies
from simulations.error_rates import measure
from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, WestfallYoung
from skfdr._matrices import Block, sparse_indicators
from skfdr._study._levels import Levels
from skfdr.exceptions import InputWarning, NoDiscoveriesWarning
from skfdr.scores import Anova, Auto, Pearson, Permutation

REAL = np.arange(50) < 5


# Few groups


@pytest.mark.parametrize("score", ["auto", "moderated"])
def test_a_time_course_in_three_mice(score):
    assert measure(FDRSelector(score), studies.time_course, 10, n_real=0)[0] <= 0.2
    assert measure(FDRSelector(score), studies.time_course, 2)[1] > 0.5


@pytest.mark.parametrize(("score", "mice"), [(Auto(), 2), (Anova(), 3)])
def test_groups_too_few_to_confirm_anything_are_said_to_be(score, mice, rng):
    X, y, _, groups = studies.time_course(rng, REAL, mice)
    with pytest.warns(InputWarning, match=f"only {mice} group.*taken as independent"):
        pvalues = score(X, pd.Categorical(y, ordered=True), groups=groups)[1]
    assert pvalues[REAL].max() < np.median(pvalues[~REAL])


def test_an_empty_selection_says_that_the_groups_are_few(rng):
    donor = np.arange(1000) // 100
    with pytest.warns(NoDiscoveriesWarning, match="leave 8 degrees of freedom.*about 0.87"):
        FDRSelector().fit(rng.normal(size=(1000, 50)), donor % 2, groups=donor)
    t = stats.t.isf(0.05 / 50 / 2, 8)
    assert round(t / np.sqrt(t**2 + 8), 2) == 0.87


@pytest.mark.parametrize(("n_groups", "cv"), [(4, LeaveOneGroupOut()), (6, 2), (7, 2)])
def test_the_folds_and_the_refit_read_the_groups_alike(n_groups, cv, rng):
    X, y, *_ = studies.shifted(rng, np.arange(60) < 5, (1100, 1100), 0.9)
    train = np.arange(2200) % 11 == 0
    groups = np.arange(200) % n_groups
    model = FDRSelectorCV(LogisticRegression(), cv=cv, scoring="roc_auc")
    with pytest.warns(InputWarning, match="in every fold"):
        model.fit(X[train], y[train], groups=groups)
    by_row = Auto()(X[train], y[train], covariates=groups.astype(str))[1]
    assert_allclose(np.log(model.pvalues_), np.log(by_row), rtol=0.2, atol=0.05)
    assert roc_auc_score(y[~train], model.decision_function(X[~train])) > 0.88


# Features that are constant within groups


def as_kind(y, kind):
    if kind == "continuous":
        return y
    if kind == "survival":
        return np.rec.fromarrays([y > -1, np.exp(-np.maximum(y, -1))])
    return pd.qcut(y, kind, list("abc")[:kind]).astype(str)


@pytest.mark.parametrize("kind", ["continuous", 2, 3, "survival"])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_steady_features_are_tested_between_the_groups(kind, container, rng):
    customer, taste = np.arange(2400) // 24, rng.normal(size=100)
    X = (rng.normal(size=(100, 1000)) + np.outer(taste, np.arange(1000) < 20))[customer]
    X[rng.random(X.shape) < 0.1] = np.nan
    y = as_kind(taste[customer] + 1.5 * rng.normal(size=2400), kind)
    selector = FDRSelector().fit(container(X), y, groups=customer)
    assert selector.rejected_[:20].all()
    assert (selector.pvalues_[20:] < 0.01).sum() < 20
    assert selector.explain()["direction"].iloc[:20].notna().all()


def test_a_classical_test_of_them_is_that_of_the_means_and_leaves_the_others_alone(rng):
    X, y, _, groups = studies.traits_of_customers(rng, REAL)
    X[:, 25:] += rng.normal(size=(len(y), 25))
    selector = FDRSelector("pearson").fit(X, y, groups=groups)
    expected = [stats.pearsonr(x[::4], y.reshape(-1, 4).mean(axis=1)).pvalue for x in X.T[:5]]
    assert_allclose(selector.pvalues_[:5], expected, rtol=1e-6)
    assert_allclose(selector.pvalues_[25:], Pearson()(X[:, 25:], y, groups=groups)[1])
    limits = selector.summary(confidence=0.95)["ci_low"]
    assert limits[[f"x{j}" for j in range(50)]].isna().tolist() == [True] * 25 + [False] * 25


@pytest.mark.parametrize("change", ["one moves", "drift", "first visit only", "categories"])
def test_so_are_features_that_are_nearly_steady(change, rng):
    X, y, _, groups = studies.traits_of_customers(rng, REAL, customers=600)
    if change == "one moves":
        X[0] += 1
    elif change == "drift":
        X += np.resize([0, 0.05, 0.1, 0.15], len(y))[:, np.newaxis] * rng.normal(size=X.shape)
    elif change == "first visit only":
        X[np.arange(len(y)) % 4 > 0] = np.nan
    else:
        X = pd.DataFrame(np.digitize(X, [-0.5, 0.5])).astype("category")
    assert_array_equal(FWERSelector(alpha=0.01).fit(X, y, groups=groups).rejected_, REAL)


@pytest.mark.parametrize("score", ["auto", "pearson"])
def test_westfall_young_counts_steady_features(score):
    selector = FWERSelector(score, method=WestfallYoung(199))
    assert measure(selector, studies.traits_of_customers, 20, m=50, n_real=0)[0] <= 0.2
    assert measure(selector, studies.traits_of_customers, 2, m=50, n_real=5)[1] > 0.7


def test_a_test_that_cannot_compare_them_names_them(rng):
    X, y, _, groups = studies.traits_of_customers(rng, REAL[:2])
    table = pd.DataFrame({"trait": X[:, 0], "basket": rng.normal(size=len(y))})
    with pytest.warns(InputWarning, match="constant within each group: 'trait'.*'auto'"):
        Permutation("spearman", n_resamples=99)(table, y, groups=groups)


def test_a_batch_that_moves_the_target_and_the_features_is_still_no_discovery(rng):
    batch = np.arange(600) // 20
    level = rng.normal(size=30)[batch]
    X, y = 3 * level[:, np.newaxis] + rng.normal(size=(600, 200)), level + rng.normal(size=600)
    assert (Auto()(X, y, groups=batch)[1] < 0.01).sum() < 8


# Covariates that vary within groups


@pytest.mark.parametrize(
    ("study", "least"),
    [
        (studies.lacking_a_cell_type, 0.7),
        (studies.cells_and_a_confounder, 0.7),
        (studies.repeated_events, 0.7),
    ],
)
def test_power_and_error_together(study, least):
    fdr, power = measure(FDRSelector(), study, 4)
    assert fdr < 0.085
    assert power > least


def test_the_levels_are_those_of_a_two_way_fit(rng):
    person, kind = np.divmod(np.flatnonzero(rng.random(120) < 0.7) // 3, 4)
    x = rng.normal(size=(len(person), 3)) + kind[:, np.newaxis]
    x[:, 1], x[person == 2, 2] = 0.1 * kind, np.nan
    with np.errstate(invalid="ignore"):
        found = Levels(sparse_indicators(person, 10).T.tocsr(), kind).of_block(Block(x))
    terms = np.hstack([np.eye(10)[person], np.eye(4)[kind][:, 1:]])
    expected = sm.OLS(x[:, 0], terms).fit().params[:10]
    assert_allclose(found[:, 0] - found[0, 0], expected - expected[0], atol=1e-12)
    assert not np.ptp(found[:, 1])
    assert np.isnan(found[:, 2]).tolist() == (np.arange(10) == 2).tolist()


def test_cell_types_that_are_missing_values_cost_no_more_than_lost_rows(rng):
    X, y, kind, person = studies.lacking_a_cell_type(rng, np.arange(1000) < 100)
    X[rng.random(X.shape) < 0.15] = np.nan
    rejected = FDRSelector().fit(X, y, covariates=kind, groups=person).rejected_
    assert rejected[:100].mean() > 0.6
    assert rejected[100:].sum() < 12


def test_a_constant_covariate_costs_the_means_nothing(rng):
    X, y, _, groups = studies.eight_visits(rng, REAL)
    y = y + rng.random(len(y))  # so that the weights of a slope add up to 1 only within rounding
    found = Pearson()(X, y, groups=groups, covariates=["a"] * len(y))[1]
    assert_allclose(found, Pearson()(X, y, groups=groups)[1])


def test_patients_of_a_few_centres_keep_their_rows(rng):
    centre, risk = np.arange(400) % 5, rng.normal(size=400)
    y = np.rec.fromarrays([rng.random(400) < 0.7, rng.exponential(np.exp(-risk))])
    X = rng.normal(size=(400, 50)) + np.outer(risk, 0.5 * REAL)
    assert np.median(Auto()(X, y, groups=centre)[1][REAL]) < 1 / 2**5 / 50  # beyond five groups


def test_slopes_that_are_all_alike_beside_a_covariate_of_the_groups(rng):
    person, visit = np.divmod(np.arange(66), 3)
    X, dose = rng.normal(size=(66, 50)) + np.outer(visit, 2 * REAL), rng.random(22)[person]
    assert (Auto()(X, visit + 0.5, covariates=dose, groups=person)[1][REAL] < 1e-4).all()


def test_four_groups_make_four_folds_by_default(data):
    with pytest.warns(InputWarning, match="in every fold"):
        model = FDRSelectorCV(LogisticRegression()).fit(*data, groups=np.arange(120) % 4)
    assert {"split3_test_score", "split4_test_score"} & set(model.cv_results_) == {
        "split3_test_score"
    }
