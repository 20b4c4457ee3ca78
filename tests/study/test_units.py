"""Covariates that curve, and groups as the unit of evidence."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, stats

from simulations import studies
from simulations.error_rates import measure
from simulations.studies import DESIGNS
from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, WestfallYoung
from skfdr._study import Target, noise_ratio
from skfdr._study._cox import Cox
from skfdr.exceptions import InputWarning
from skfdr.scores import Anova, Auto, Dependence, Pearson, Permutation
from tests.grids import sampled, slow
from tests.helpers import Idle

QUICK = DESIGNS | {
    "counts, adjusted for depth": partial(studies.counts_by_depth, n=600),
    "diagnoses, adjusted for age": partial(studies.diagnoses_by_age, n=1000),
    "survival, adjusted for a risk score": partial(studies.survival_by_risk, n=800),
}


@pytest.mark.parametrize("name", sampled(QUICK, list(QUICK)[::4]))
def test_null_pvalues_hold(name, rng):
    found = []
    for _ in range(2):
        X, y, covariates, groups = QUICK[name](rng, np.zeros(2500, dtype=bool))
        found.append(Auto()(X, y, covariates=covariates, groups=groups)[1])
    for level in 0.005, 5e-4:
        assert (np.array(found) <= level).sum() <= 5000 * level + 3 * np.sqrt(5000 * level)


@pytest.mark.parametrize(
    ("name", "least"),
    [
        slow("counts, adjusted for depth", 0.5),
        ("twenty covariates in 100 rows", 0.8),
        ("a covariate that separates the classes", 0.5),
        ("15 / 15, with three confounders", 0.8),
        slow("cells of 8 donors in two conditions", 0.85),
        slow("eight visits of 20 people", 0.75),
        slow("the same, numbered 1 to 8", 0.65),
        ("one of 60 people changes class", 0.8),
        slow("controls beside pairs", 0.85),
        slow("15 pairs and 40 halves", 0.3),
        ("matched sets of 1 and 4", 0.7),
        slow("6 people in four conditions", 0.6),
        slow("two tissues of 12 / 12 people", 0.8),
        slow("the same, a fifth of the samples lost", 0.8),
    ],
)
def test_power_and_error_together(name, least):
    fdr, power = measure(FDRSelector(), DESIGNS[name], 4)
    assert fdr < 0.085
    assert power > least


@pytest.mark.parametrize("name", sampled(QUICK, list(QUICK)[2::4]))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_design_inside_tuning(name, rng):
    X, y, covariates, groups = QUICK[name](rng, np.arange(40) < 10)
    held_out = (np.arange(len(y)) if groups is None else groups) % 5 == 1
    train, alphas = np.flatnonzero(~held_out), [0.01, 0.1, 0.5, 0.9]
    tuned = FDRSelectorCV(Idle(), alphas=alphas, cv=[(train, np.flatnonzero(held_out))])
    design = {
        k: v for k, v in {"covariates": covariates, "groups": groups}.items() if v is not None
    }
    tuned.fit(sparse.csr_array(X), y, **design)
    of_train = {k: v.take(train, axis=0) for k, v in design.items()}
    plain = FDRSelector().fit(X[train], y[train], **of_train)
    expected = [(plain.adjusted_pvalues_ <= alpha).sum() for alpha in alphas]
    assert tuned.cv_results_["split0_n_features"].tolist() == expected


@pytest.mark.slow
def test_pooled_pvalues_allow_for_a_bend_too():
    fdr, _ = measure(FDRSelector(), studies.few_donors_and_a_bend, 10, m=500, n_real=0)
    assert fdr <= 0.3  # at the level 0.05, more has a chance of 0.001


@pytest.mark.parametrize("n", [16, 200])
def test_a_jump_that_is_the_target_is_not_adjusted_away(n, rng):
    smoker = np.arange(n) % 2
    X = rng.normal(size=(n, 50)) + np.outer(smoker, 20 * (np.arange(50) < 5))
    pack_years = smoker * rng.exponential(10, n)
    assert FDRSelector().fit(X, smoker, covariates=pack_years).rejected_[:5].all()


@pytest.mark.slow
def test_the_logistic_score_guards_rare_features_of_rare_classes(rng):
    """The carriers are all among those at high risk, where the class is no rarity."""
    risk = rng.normal(size=3000)
    y = rng.logistic(3 * risk) > 7
    X = rng.random((3000, 3000)) < 0.1 * (risk[:, np.newaxis] > 2)
    pvalues = Auto()(X, y, covariates=risk)[1]
    assert all((pvalues <= t).sum() <= 3000 * t + 3 * np.sqrt(3000 * t) for t in (0.01, 0.001))


def test_the_tail_of_survival_in_two_cohorts(rng):
    found = []
    for _ in range(6):
        X, y, covariates, _ = studies.old_and_new_cohort(rng, np.zeros(5000))
        found.append(Auto()(X, y, covariates=covariates)[1])
    for level in 0.01, 0.001:
        assert (np.array(found) <= level).sum() <= 30_000 * level + 2 * np.sqrt(30_000 * level)


@pytest.mark.parametrize("n_strata", [1, 3])
def test_coxs_score_test_against_statsmodels(n_strata, rng, monkeypatch):
    monkeypatch.setattr("skfdr._study._cox._PRIOR_PRECISION", 1e-12)
    z, x, strata = rng.normal(size=(200, 2)), rng.normal(size=(200, 1)), np.arange(200) % n_strata
    time, event = rng.exponential(np.exp(z[:, 0] + 0.3 * x[:, 0])), rng.random(200) < 0.7
    null = sm.PHReg(time, z, event, strata=strata).fit().params
    full, at = sm.PHReg(time, np.hstack([z, x]), event, strata=strata), np.append(null, 0)
    expected = full.score(at) @ np.linalg.solve(-full.hessian(at), full.score(at))
    found, _ = Cox(np.rec.fromarrays([event, time]), z, strata).score_test(x)
    assert_allclose(found**2, expected, rtol=1e-4)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_donor_and_condition_are_one_observation(container, rng):
    sample = np.repeat(np.arange(12), rng.integers(3, 30, 12))
    X = 1.0 * rng.poisson(2, (len(sample), 20))
    X[0, 0], X[:, 1] = np.nan, X[:, 1] + 1e6
    means = pd.DataFrame(X).groupby(sample).mean().to_numpy()
    selector = FDRSelector("anova", min_features=1).fit(
        container(X), sample % 2, groups=sample // 2
    )
    assert_allclose(selector.pvalues_, stats.ttest_rel(means[::2], means[1::2]).pvalue, rtol=1e-6)
    assert_allclose(selector.effect_sizes_, (means[1::2] - means[::2]).mean(axis=0), atol=1e-8)


def test_follow_up_that_goes_with_a_feature_is_no_dependence(rng):
    X, y, *_ = studies.old_and_new_cohort(rng, np.zeros(1000))
    assert (Dependence()(X, y)[1] < 0.005).sum() < 12


@pytest.mark.parametrize("kind", ["classes", "continuous"])
def test_the_noise_ratio_leaves_absent_groups_out(kind, rng):
    values, sizes = np.arange(30) % 3, rng.integers(5, size=(30, 4))
    target = Target(kind, values, values, (0, 1, 2) if kind == "classes" else ())
    for own, found in zip(sizes.T, noise_ratio(target, sizes), strict=True):
        y, noise = values[own > 0], 1 / own[own > 0]
        contrasts = [1.0 * (y == k) for k in range(3)] if kind == "classes" else [y]
        worst = max(np.average(noise, weights=(c - c.mean()) ** 2) for c in contrasts)
        assert_allclose(found, worst / noise.mean())


def test_a_course_over_time_is_one_slope(rng):
    X, y, _, groups = studies.eight_visits(rng, np.arange(20) < 5)
    slopes = [np.polyfit(y[groups == g], X[groups == g], 1)[0] for g in range(20)]
    assert_allclose(Pearson()(X, y, groups=groups)[1], stats.ttest_1samp(slopes, 0).pvalue)


@pytest.mark.parametrize(
    "name", ["cells of 8 donors in two conditions", slow("the same, numbered 1 to 8")]
)
@pytest.mark.parametrize(
    "selector",
    [
        FDRSelector("anova"),
        FDRSelector("moderated"),
        FWERSelector("anova", method=WestfallYoung(99)),
    ],
)
def test_the_classical_tests_take_the_group_as_the_unit_too(name, selector):
    assert measure(selector, DESIGNS[name], 30, m=200, n_real=0)[0] < 0.17


def test_matched_sets_keep_their_rows_under_a_classical_test(rng):
    X, y, _, groups = studies.matched_sets(rng, np.zeros(10))
    expected = Anova()(X, y, covariates=pd.Categorical(groups))
    assert_allclose(Anova()(X, y, groups=groups), expected)


def test_both_parts_of_a_mixed_design_count(rng):
    X, y, _, groups = studies.incomplete_pairs(rng, np.ones(300))
    both = Anova()(X, y, groups=groups)[1]
    within, between = Anova()(X[:30], y[:30], groups=groups[:30])[1], Anova()(X[30:], y[30:])[1]
    assert np.median(both) < min(np.median(within), np.median(between)) / 3


@pytest.mark.parametrize("score", ["anova", "kruskal", Permutation("anova", n_resamples=999)])
@pytest.mark.parametrize("method", ["bh", "resampling"])
def test_one_converter_costs_no_test_its_power(score, method):
    assert (
        measure(FDRSelector(score, method=method), studies.one_changes_class, 1, m=200, n_real=50)[
            1
        ]
        > 0.8
    )


def test_westfall_young_uses_the_comparison_between_groups():
    selector = FWERSelector("anova", method=WestfallYoung(299))
    assert measure(selector, studies.controls_beside_pairs, 1, m=200, n_real=20)[1] > 0.7


def test_a_target_that_hardly_changes_within_people(rng):
    person = np.arange(180) // 3
    weight = rng.normal(size=60)[person] + rng.normal(0, 0.05, 180)
    X = rng.normal(size=(60, 100))[person] + rng.normal(size=(180, 100))
    X[:, :20] += weight[:, np.newaxis]
    assert FDRSelector().fit(X, weight, groups=person).rejected_[:20].mean() > 0.9


def test_categories_in_groups(rng):
    donor, y = np.divmod(np.arange(800) // 20, 2)
    X = pd.DataFrame({"real": rng.integers(3, size=800) * (rng.random(800) < 1 - y / 2)})
    X["by donor"] = (rng.random(800) < rng.random(40)[2 * donor + y]) * rng.integers(1, 3, 800)
    for groups in donor, 2 * donor + y:
        selector = FDRSelector(alpha=0.001).fit(X.astype("category"), y, groups=groups)
        assert selector.rejected_.tolist() == [True, False]


def test_a_few_sites_are_compared_within_and_it_is_said(data):
    site = np.arange(120) % 2
    with pytest.warns(InputWarning, match="only 2 group.*independent"):
        assert_allclose(Anova()(*data, groups=site), Anova()(*data, covariates=site))


def test_what_cannot_be_compared_is_named(rng):
    site = np.repeat(list("abcde"), 20)
    y = np.where(site == "e", "other", np.resize(["case", "control"], 100))
    X = rng.normal(size=(100, 5))
    with pytest.warns(InputWarning, match="left out: class 'other', group 'e'"):
        Anova()(X, y, groups=site)
    with pytest.warns(InputWarning, match="cannot be compared: 'other'"):
        Anova()(X, y, covariates=site)


def test_a_classical_test_warns_before_unequal_groups_break_it(rng):
    X, y, _, groups = studies.cases_with_fewer_cells(rng, np.zeros(5))
    with pytest.warns(InputWarning, match="rows in a group goes with the target"):
        Anova()(X, y, groups=groups)


def test_a_trend_between_groups_where_a_class_has_no_group_of_its_own(rng):
    y = pd.Series(pd.Categorical([0] * 12 + [1] * 12 + [2, 1, 0, 2], ordered=True))
    X = rng.normal(size=(28, 5))
    X[:, 0] += 9 * y.cat.codes
    with pytest.warns(InputWarning, match="only 2 group"):
        pvalues = Auto()(X, y, groups=np.arange(28) // 2)[1]
    assert pvalues[0] < 0.02
    assert np.isfinite(pvalues).all()
