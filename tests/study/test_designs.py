"""Covariates, groups and several targets."""

from itertools import permutations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn import config_context
from sklearn.feature_selection import chi2
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import Pipeline

from skfdr import FDRSelector, FWERSelector, WestfallYoung
from skfdr.exceptions import InputWarning
from skfdr.scores import Anova, Auto, Kruskal, Pearson, Permutation
from tests.grids import covering

pytestmark = [
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning"),
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.ResolutionWarning"),
]
LINEAR = ["auto", "anova", "moderated", Permutation("anova", n_resamples=999)]


def found(score, X, y, **design):
    return FDRSelector(score).fit(X, y, **design).rejected_.sum()


def holds(pvalues, level):
    expected = level * (~np.isnan(pvalues)).sum()
    return (pvalues <= level).sum() <= expected + 3 * np.sqrt(expected)


@pytest.fixture
def batches(rng):
    y = np.arange(200) % 2
    batch = np.where(rng.random(200) < 0.85, y, 1 - y)
    return rng.normal(size=(200, 200)) + 2 * batch[:, np.newaxis], y, np.array(["a", "b"])[batch]


@pytest.fixture
def donors(rng):
    donor = np.repeat(np.arange(6), 50)
    return rng.normal(size=(6, 500))[donor] + rng.normal(size=(300, 500)), donor % 2, donor


@pytest.mark.parametrize("score", LINEAR)
def test_a_batch_is_no_discovery_but_an_effect_beside_it_is(batches, score):
    X, y, batch = batches
    assert found(score, X, y) == 200
    assert found(score, X, y, covariates=batch) == 0
    assert found(score, X + 1.5 * y[:, np.newaxis], y, covariates=batch) == 200


def test_covariates_in_any_form_and_redundant_ones(batches, rng):
    X, y, batch = batches
    age = rng.integers(20, 80, 200)
    frame = pd.DataFrame({"batch": batch, "age": age})
    forms = [
        frame.astype({"batch": "category", "age": "Int64"}),
        frame.assign(again=batch == "a", months=12 * age, ones=1, born=1e9 - age),
        frame.assign(batch=np.where(batch == "a", "2020-01-01", "2020-02-01"), age=age * 1e-200),
        pl.DataFrame({"batch": batch.tolist(), "age": age}),
        np.column_stack([batch.astype(object), age + 0.5]),
    ]
    for covariates in forms:
        assert_allclose(Anova()(X, y, covariates=covariates), Anova()(X, y, covariates=frame), 1e-7)


def test_the_effect_is_the_adjusted_difference(batches):
    X, y, batch = batches
    slopes = np.linalg.lstsq(np.column_stack([y, batch == "a", batch == "b"]), X, rcond=None)[0][0]
    assert_allclose(FDRSelector().fit(X, y, covariates=batch).effect_sizes_, slopes)


def test_a_feature_that_is_a_covariate_is_untestable(batches):
    X, y, batch = batches
    X[:, 0] = 0.1 + 0.7 * (batch == "a")
    assert np.isnan(Auto()(X, y, covariates=batch)[1][0])


def test_bad_covariates_are_named(batches, rng):
    X, y, batch = batches
    age = rng.normal(size=200)
    cases = {
        "determined by covariate 'site',": {"age": age, "site": np.where(y, "u", "v"), "b": batch},
        "by covariate 'age' and covariate 'sum'": {"age": age, "b": batch, "sum": age + y},
        "covariate 'age' has a missing.*row 3": {"age": np.where(np.arange(200) == 3, np.nan, age)},
        "covariate 'b' has a missing.*row 0": {"b": ["n/a", *batch[1:]]},
        "covariate 'day' holds dates": {"day": pd.to_datetime(np.arange(200), unit="D")},
        "X has 200 rows and covariates has 5": {"age": age[:5]},
    }
    for message, columns in cases.items():
        with pytest.raises(ValueError, match=message):
            FDRSelector().fit(X, y, covariates=pd.DataFrame(columns))
    with pytest.warns(InputWarning, match="one slope"):
        FDRSelector().fit(X, y, covariates=np.arange(200) % 5)


@pytest.mark.parametrize("score", [*LINEAR, "kruskal"])
def test_donors_are_no_discoveries(donors, score):
    X, y, donor = donors
    with pytest.warns(InputWarning, match="pass that as groups"):
        assert found(score, X, y) > 300
    assert found(score, X, y, groups=donor) == 0


@pytest.mark.parametrize("kept", [True, False])
def test_the_groups_are_the_samples(donors, rng, kept, set_block_size):
    set_block_size(2**17 if kept else 8)
    X, y, donor = donors
    X[rng.random(X.shape) < 0.1] = np.nan
    means, age = pd.DataFrame(X).groupby(donor).mean(), np.array([31, 45, 52, 38, 67, 59])
    assert_allclose(Anova()(sparse.csr_array(X), y, groups=donor), Anova()(means, y[::50]))
    assert_allclose(Pearson()(X, age[donor], groups=donor), Pearson()(means, age))
    adjusted = Anova()(X, y, groups=donor, covariates=age[donor])
    assert_allclose(adjusted, Anova()(means, y[::50], covariates=age))


def test_one_group_a_class_is_an_error(donors):
    X, y, _ = donors
    with pytest.raises(ValueError, match="only two groups"):
        FDRSelector().fit(X, y, groups=y)


@pytest.mark.parametrize("statistic", ["anova", lambda X, y: np.abs((2 * y - 1) @ X)])
def test_permutations_stay_within_pairs(rng, statistic):
    pair, y = np.tile(np.arange(7), 2), np.repeat([0, 1], 7)
    X = 10 * rng.normal(size=(7, 4))[pair] + rng.normal(size=(14, 4)) + y[:, np.newaxis]
    expected = stats.permutation_test(
        [X[7:] - X[:7]],
        lambda d, axis: np.abs(d.mean(axis)),
        permutation_type="samples",
        alternative="greater",
    ).pvalue
    assert_allclose(Permutation(statistic)(X, y, groups=pair)[1], expected)
    sampled = Permutation(statistic, n_resamples=126)(X, y, groups=pair)[1]
    assert_allclose(sampled, expected, atol=0.12)


def test_freedman_lane_written_out(rng):
    z, y = rng.normal(size=(2, 6))
    x = z + rng.normal(size=6)
    fitted = np.polyval(np.polyfit(z, x, 1), z)
    permuted = fitted[:, np.newaxis] + np.transpose(list(permutations(x - fitted)))
    f = Pearson()(permuted, y, covariates=z)[0]
    expected = (f >= f[0] * (1 - 1e-9)).mean()
    for statistic in "pearson", "moderated":  # the fast path, and the general one
        assert_allclose(Permutation(statistic)(x[:, np.newaxis], y, covariates=z)[1], expected)


@pytest.mark.parametrize(
    ("design", "shape"), covering(["covariates", "pairs", "blocks"], ["lognormal", "rare"])
)
@pytest.mark.filterwarnings("ignore:The target varies within only 3")
def test_auto_stays_calibrated(rng, shape, design):
    size = 120, 6000
    X = rng.lognormal(0, 1.5, size) if shape == "lognormal" else 1.0 * (rng.random(size) < 0.05)
    block = np.arange(120) // 40
    y = np.arange(120) % 40 < np.array([2, 4, 12])[block]
    if design == "pairs":
        pvalues = Auto()(X, np.arange(120) % 2, groups=np.arange(120) // 2)[1]
    elif design == "blocks":  # and the features vary most where the classes are most even
        pvalues = Auto()(X * (1 + block[:, np.newaxis]) ** 2, y, groups=block)[1]
    else:
        pvalues = Auto()(X + block[:, np.newaxis], y, covariates=block.astype(str))[1]
    assert all(holds(pvalues, level) for level in (0.05, 0.005, 5e-4))


@pytest.mark.parametrize(
    ("score", "design", "message"),
    [
        ("kruskal", "covariates", "cannot adjust"),
        ("welch", "covariates", "cannot adjust"),
        (Permutation(Kruskal()), "covariates", "cannot adjust"),
        (chi2, "covariates", "chi2 cannot adjust"),
        ("kruskal", "groups", "within groups"),
        (chi2, "groups", "within groups"),
    ],
)
def test_what_cannot_be_honoured_is_refused(batches, score, design, message):
    X, y, batch = batches
    with pytest.raises(ValueError, match=message):
        FDRSelector(score).fit(X, y, **{design: batch})


def test_categories_cannot_be_averaged(donors):
    X, y, donor = donors
    with pytest.raises(ValueError, match="means of groups"):
        FDRSelector("contingency").fit(X > 0, y, groups=donor)


@pytest.mark.parametrize("routing", [False, True])
def test_covariates_and_groups_travel_through_scikit_learn(batches, routing):
    X, y, batch = batches
    design = {"covariates": batch, "groups": np.arange(200) // 4}
    pipeline = Pipeline([("select", FDRSelector(min_features=1)), ("model", LogisticRegression())])
    params = design if routing else {f"select__{name}": value for name, value in design.items()}
    splitter = {} if routing else {"groups": design["groups"]}
    with config_context(enable_metadata_routing=routing):
        search = GridSearchCV(pipeline, {"select__alpha": [0.05]}, cv=GroupKFold(3))
        search.fit(X, y, **params, **splitter)
        folds = cross_validate(
            pipeline,
            X,
            y,
            cv=GroupKFold(3),
            params=params,
            return_estimator=True,
            return_indices=True,
            **splitter,
        )
    assert_array_equal(search.best_estimator_[0].pvalues_, Auto()(X, y, **design)[1])
    rows = folds["indices"]["train"][0]
    expected = Auto()(X[rows], y[rows], **{name: value[rows] for name, value in design.items()})[1]
    assert_array_equal(folds["estimator"][0][0].pvalues_, expected)


@pytest.mark.parametrize("selector", [FDRSelector(), FWERSelector(method=WestfallYoung(499))])
def test_a_feature_of_any_target_is_found(data, selector):
    X, y = data
    targets = pd.DataFrame({"label": np.where(y, "a", "b"), "dose": X[:, 10] + X[:, 11]})
    assert selector.fit(X, targets).rejected_[[0, 1, 2, 3, 4, 10, 11]].all()
    assert selector.rejected_.sum() <= 8


def test_several_targets_hold_however_they_depend(rng):
    X, labels = rng.normal(size=(100, 10_000)), rng.random((100, 4)) < 0.3
    labels[:, 1] = labels[:, 0]
    pvalues = Auto()(X, labels)[1]
    assert all(holds(pvalues, level) for level in (0.05, 0.005))
    assert_array_equal(Auto()(X, sparse.csr_array(labels))[1], pvalues)


def test_many_batch_codes_as_text_are_categories(rng):
    site = np.arange(240) // 20
    X, y = rng.normal(size=(240, 5)), rng.random(240) < 0.5
    expected = Anova()(X, y, covariates=pd.Categorical(site))
    assert_allclose(Anova()(X, y, covariates=site.astype(str)), expected)
    with pytest.warns(InputWarning, match="one slope"):
        Anova()(X, y, covariates=site)


@pytest.mark.slow
def test_westfall_young_holds_where_spread_and_balance_differ_by_batch(rng):
    late, errors = np.arange(200) >= 160, []
    for _ in range(60):
        y = rng.random(200) < np.where(late, 0.4, 0.02)
        X = rng.random((200, 100)) < np.where(late, 0.15, 0.005)[:, np.newaxis]
        selector = FWERSelector("anova", method=WestfallYoung(99)).fit(X, y, covariates=late)
        errors.append(selector.rejected_.any())
    assert np.mean(errors) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 60)


def test_group_sizes_that_go_with_the_target_warn(rng):
    donor = np.repeat(np.arange(24), [2] * 6 + [50] * 18)
    X = rng.normal(size=(len(donor), 5))
    with pytest.warns(InputWarning, match="'welch'"):
        FDRSelector("anova").fit(X, donor < 6, groups=donor)
    FDRSelector("welch").fit(X, donor < 6, groups=donor)


def test_a_persons_number_as_text_gets_a_term_for_each_value(rng):
    person, y = np.arange(39) // 2, np.arange(39) % 2
    X = 5 * rng.normal(size=(20, 20))[person] + rng.normal(size=(39, 20)) + 2 * y[:, np.newaxis]
    expected = Anova()(X, y, covariates=pd.Categorical(person))
    assert_allclose(Anova()(X, y, covariates=person.astype(str)), expected)
    assert found("auto", X, y, covariates=person.astype(str)) == 20
    with pytest.warns(InputWarning, match="one slope"):
        Anova()(X, y, covariates=person)


def test_a_measurement_as_text_is_announced(data, rng):
    days = rng.integers(10_000, size=120)
    with pytest.warns(InputWarning, match="gets one slope"):
        assert_allclose(
            Anova()(*data, covariates=days.astype(str)), Anova()(*data, covariates=days)
        )


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("within", [False, True])
def test_group_means_of_the_largest_numbers_do_not_overflow(rng, container, within):
    donor = np.arange(120) // 6
    y = np.arange(120) % 2 if within else donor % 2
    X = rng.uniform(-1.7, 1.5, (120, 4)) + 0.2 * y[:, np.newaxis]
    X[:, 2:] = np.maximum(X[:, 2:], 0)
    for test in Auto(), Anova():
        expected = test(X, y, groups=donor)[1]
        assert np.isfinite(expected).all()
        assert_allclose(test(container(X * 1e308), y, groups=donor)[1], expected, rtol=1e-6)


@pytest.mark.parametrize("n_batches", [1, 4, 80])
@pytest.mark.parametrize("trouble", ["a code in a covariate", "a code in the target", "twins"])
@pytest.mark.parametrize("size", [1e2, 1e6, 1e30])
def test_rows_that_a_feature_lacks_have_no_say(rng, n_batches, trouble, size):
    """Those rows hold nearly all that sets one term apart from the others."""
    (age, cause), batch = rng.normal(size=(2, 300)), np.arange(300) % n_batches
    y, X = cause + rng.normal(size=300), cause[:, np.newaxis] + rng.normal(size=(300, 10))
    if trouble == "twins":
        cause = age + cause / min(size, 1e6) + (np.arange(300) == 0)
    else:
        (y if "target" in trouble else cause)[0] = size
    X[0] = X[rng.random(X.shape) < 0.2] = np.nan
    X[batch == 1, :5] = np.nan
    expected = []
    for x, seen in zip(X.T, ~np.isnan(X.T), strict=True):
        terms = np.column_stack([pd.get_dummies(batch[seen]), age[seen], cause[seen], y[seen]])
        r, df = np.linalg.qr(np.column_stack([terms, x[seen]]), "r"), len(terms) - terms.shape[1]
        expected.append(stats.f.sf((r[-2, -1] / r[-1, -1]) ** 2 * df, 1, df))
    covariates = pd.DataFrame({"age": age, "cause": cause, "batch": pd.Categorical(batch)})
    covariates = covariates.iloc[:, : 2 + (n_batches > 1)]
    selector = FDRSelector("pearson").fit(X, y, covariates=covariates)
    assert_allclose(selector.pvalues_, expected, rtol=1e-4)
