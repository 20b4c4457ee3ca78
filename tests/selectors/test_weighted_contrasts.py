import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, plotting
from skfdr.scores import Anova, Counts, Moderated

pytestmark = pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")

CLASSES = np.array(["KO+", "KO-", "WT+", "WT-"])
CONTRASTS = {
    "interaction": {"KO+": 1, "KO-": -1, "WT+": -1, "WT-": 1},
    "pair": {"KO+": 1, "KO-": -1},
    "against_rest": {"KO+": 3, "KO-": -1, "WT+": -1, "WT-": -1},
}
INTERACTION = {"interaction": CONTRASTS["interaction"]}


@pytest.fixture(scope="module")
def limma():
    path = Path(__file__).parents[1] / "reference" / "contrasts_reference.json"
    return json.loads(path.read_text())


def in_order(selector, name):
    table = selector.contrast_summary(0.95).loc[name]
    return table.loc[[f"x{j}" for j in range(selector.n_features_in_)]]


@pytest.mark.parametrize("design", ["plain", "covariate", "blocks", "lone_samples"])
def test_moderated_contrasts_equal_those_of_limma(limma, design):
    rows = [0, 1, 2, 3, 6, 7, 10, 11] if design == "lone_samples" else slice(None)
    X, y = np.array(limma["X"])[rows], np.array(limma["y"])[rows]
    arguments = {"covariate": {"covariates": limma["age"]}, "blocks": {"groups": limma["block"]}}
    fits = [
        FDRSelector(test, contrasts=CONTRASTS).fit(X, y, **arguments.get(design, {}))
        for test in (Moderated(), Moderated(min_effect=1))
    ]
    for name, expected in limma[design].items():
        table = in_order(fits[0], name)
        assert_allclose(table["pvalue"], expected["p"], rtol=1e-6)
        assert_allclose(table["effect_size"], expected["effect"], atol=1e-8)
        assert_allclose(table["ci_low"], expected["ci_low"], atol=1e-6)
        assert_allclose(table["ci_high"], expected["ci_high"], atol=1e-6)
        assert_allclose(in_order(fits[1], name)["pvalue"], expected["treat_p"], rtol=1e-6)


def least_squares(x, y, others, weights):
    """Return the contrast's t test by statsmodels, on the rows that have `x`."""
    terms = np.column_stack([y[:, np.newaxis] == CLASSES, others]).astype(float)
    padded = [weights.get(label, 0) for label in CLASSES] + [0] * (terms.shape[1] - 4)
    return sm.OLS(x, terms, missing="drop").fit().t_test(padded)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("design", ["covariates", "one class each", "within", "split"])
@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")  # in statsmodels
def test_anova_against_statsmodels_with_groups_and_missing_values(rng, design, container):
    unit = np.arange(32)
    y, age = CLASSES[unit % 4], rng.normal(size=32)
    X = rng.normal(size=(32, 3))
    X[[3, 9], 1] = np.nan
    group = {"within": unit // 4, "split": unit // 2}.get(design, unit)
    others = age if design in ("covariates", "one class each") else np.eye(32)[group]
    # With groups, each sample comes as three rows.
    rows = unit if design == "covariates" else unit.repeat(3)
    noise = 0 if design == "covariates" else np.tile([[-1.0], [0], [1]], (32, 1))
    arguments = {"groups": group[rows], "covariates": age[rows] if others is age else None}
    contrasts = INTERACTION if design == "split" else CONTRASTS
    selector = FDRSelector("anova", contrasts=contrasts)
    selector.fit(container(X[rows] + noise), y[rows], **arguments)
    for name, weights in contrasts.items():
        for x, (_, row) in zip(X.T, in_order(selector, name).iterrows(), strict=True):
            expected = least_squares(x, y, others, weights)
            assert_allclose([row["effect_size"]], expected.effect)
            assert_allclose(row["pvalue"], expected.pvalue)
            assert_allclose([[row["ci_low"], row["ci_high"]]], expected.conf_int())


def test_one_side_two_classes_and_numbered_classes(data):
    X, y = data
    plain = FDRSelector(Anova(alternative="less")).fit(X, y)
    doubled = FDRSelector(Anova(alternative="greater"), contrasts={"c": {0: 2, 1: -2}}).fit(X, y)
    assert_allclose(doubled.pvalues_, plain.pvalues_)
    assert_allclose(doubled.effect_sizes_, -2 * plain.effect_sizes_)
    doses = np.arange(120) % 4
    trend = {"trend": pd.Series([-3, -1, 1, 3])}
    selector = FDRSelector(Moderated(alternative="greater"), contrasts=trend)
    assert selector.fit(X + np.outer(doses, np.arange(30) == 7), doses).summary().index[0] == "x7"


def test_a_class_without_values_matters_only_if_it_has_weight(limma):
    X, y = np.array(limma["X"]), np.array(limma["y"])
    X[y == "WT-", 0] = np.nan
    selector = FDRSelector("anova", contrasts=CONTRASTS).fit(X, y)
    pvalues = selector.contrast_summary().xs("x0", level="feature")["pvalue"]
    assert pvalues.isna().to_dict() == {"interaction": True, "pair": False, "against_rest": True}


def two_by_two_counts(rng, each, n_real, mean=200):
    """Every gene answers to the drug and to the genotype. The first also to both together."""
    y = CLASSES.repeat(each)
    logs = np.outer(np.char.endswith(y, "+"), rng.normal(0, 0.7, 1000))
    logs += np.outer(np.char.startswith(y, "KO"), rng.normal(0, 0.7, 1000))
    logs[y == "KO+", :n_real] += 2
    depths = rng.lognormal(0, 0.2, len(y)) * np.where(y == "WT-", 2, 1)
    means = np.outer(depths, mean * rng.lognormal(size=1000)) * 2**logs
    return rng.negative_binomial(20, 20 / (20 + means)), y


@pytest.mark.parametrize(("each", "mean"), [(4, 200), (20, 200), (20, 3), (300, 0.5)])
def test_counts_find_an_interaction_beside_two_plain_effects(rng, each, mean):
    X, y = two_by_two_counts(rng, each, 50, mean)
    table = in_order(FDRSelector("counts", contrasts=INTERACTION).fit(X, y), "interaction")
    real, null = table[:50], table[50:]
    assert real["rejected"].mean() > 0.7
    assert (null["pvalue"] < 0.01).sum() <= 19  # three deviations above the 9.5 that are due
    assert_allclose(real["effect_size"].median(), 2, atol=0.15)
    assert ((real["ci_low"] < 2) & (real["ci_high"] > 2)).mean() > 0.85


@pytest.mark.parametrize(
    ("sizes", "weights"),
    [((6, 6, 6, 6), (1, -1, -1, 1)), ((3, 3, 12), (1, -0.5, -0.5)), ((3, 3, 12), (1, -1, 0))],
    ids=str,
)
def test_counts_hold_their_level_where_the_classes_differ_in_other_ways(rng, sizes, weights):
    y, contrast = np.repeat(np.arange(len(sizes)), sizes), np.array(weights)
    changes = rng.normal(0, 3, (len(sizes), 6000)) * (np.arange(6000) < 2000)
    changes -= np.outer(contrast, contrast @ changes) / (contrast @ contrast)
    means = rng.lognormal(0, 0.3, (len(y), 1)) * rng.lognormal(4, 1.5, 6000) * 2 ** changes[y]
    selector = FDRSelector("counts", contrasts={"null": dict(enumerate(weights))})
    pvalues = selector.fit(rng.negative_binomial(50, 50 / (50 + means)), y).pvalues_
    assert (pvalues < 0.001).sum() <= 6 + 3 * np.sqrt(6)


def test_counts_add_up_the_cells_of_each_donor_and_class(rng):
    X, y = two_by_two_counts(rng, 4, 50)
    donor, sample = np.arange(16) % 4, np.arange(16).repeat(5)
    cells = rng.multinomial(X, [0.2] * 5).transpose(0, 2, 1).reshape(80, -1)
    selector = FDRSelector(Counts(min_count=10), contrasts=CONTRASTS)
    by_cell = clone(selector).fit(sparse.csr_array(cells), y[sample], groups=donor[sample])
    assert_allclose(by_cell.pvalues_, selector.fit(X, y, groups=donor).pvalues_, rtol=1e-6)


def test_the_names_reach_the_tables_and_the_plots(limma):
    X, y = limma["X"], limma["y"]
    selector = FWERSelector("moderated", contrasts=CONTRASTS).fit(X, y)
    selector = pickle.loads(pickle.dumps(selector))
    assert selector.contrast_summary().index.unique("contrast").tolist() == list(CONTRASTS)
    assert "weighted sum of the classes' means" in selector.effect_name_
    assert selector.explain()["direction"].iloc[0] == "against_rest: above 0"
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = plotting.VolcanoDisplay.from_estimator(selector, contrast="pair", ax=figure.subplots()).ax_
    assert "pair" in ax.get_xlabel()
    assert "weighted sum" in ax.get_xlabel()


def test_tuning(rng):
    y = CLASSES.repeat(30)
    X = rng.normal(size=(120, 20))
    X[y == "KO+", :2] += 3
    X[np.char.endswith(y, "+"), 2:4] += 3
    tuned = FDRSelectorCV(LogisticRegression(), "anova", alphas=[0.001], contrasts=INTERACTION)
    assert tuned.fit(X, y).get_support(indices=True).tolist() == [0, 1]


@pytest.mark.parametrize("test", ["auto", "kruskal", "welch", Anova(calibrated=True)], ids=str)
def test_other_tests_take_only_a_named_pair(rng, test):
    X, y = rng.normal(size=(80, 4)), CLASSES.repeat(20)
    named = FDRSelector(test, contrasts={"KO+ vs KO-": CONTRASTS["pair"]}).fit(X, y)
    pair = FDRSelector(test, contrasts=[("KO+", "KO-")]).fit(X, y)
    assert_frame_equal(named.contrast_summary(), pair.contrast_summary())
    with pytest.raises(ValueError, match=r"cannot test the weights.*'interaction'.*'moderated'"):
        FDRSelector(test, contrasts=CONTRASTS).fit(X, y)


@pytest.mark.parametrize(
    ("contrasts", "message"),
    [
        ({"c": {"KO+": 1, "KO-": -0.5}}, "'c' add up to 0.5"),
        ({"c": {"KO+": 1, "ko-": -1}}, "names 'ko-', which is no class.*'WT-'"),
        ({"c": {"KO+": 0}}, "compares nothing"),
        ({"c": {"KO+": np.nan, "KO-": -1}}, "finite number"),
        ({"c": {"KO+": "1", "KO-": -1}}, "finite number"),
        ({"KO+": 1, "KO-": -1}, "gives each name its weights"),
        ({}, "gives each name its weights"),
    ],
)
def test_bad_weights(limma, contrasts, message):
    with pytest.raises(ValueError, match=message):
        FDRSelector("moderated", contrasts=contrasts).fit(limma["X"], limma["y"])


def test_a_contrast_that_the_groups_hide_is_refused(rng):
    y, mouse = np.tile(CLASSES, 6), np.arange(24) // 2
    genotype = {"genotype": {"KO+": 0.5, "KO-": 0.5, "WT+": -0.5, "WT-": -0.5}}
    with pytest.raises(ValueError, match=r"contrast 'genotype'.*cannot be told apart"):
        FDRSelector("anova", contrasts=genotype).fit(rng.normal(size=(24, 5)), y, groups=mouse)


def test_a_pair_of_lone_samples_is_pointed_to_weights(rng):
    with pytest.raises(ValueError, match=r"weighted contrast.*\{'a vs b': \{'a': 1, 'b': -1\}\}"):
        FDRSelector("moderated", contrasts=[("a", "b")]).fit(rng.random((6, 9)), list("abccdd"))


def test_a_name_may_be_a_tuple(rng):
    contrasts = {("a", "b"): {0: 1, 1: -1}, 3: {0: 1, 2: -1}}
    selector = FDRSelector("anova", contrasts=contrasts).fit(rng.normal(size=(9, 1)), [0, 1, 2] * 3)
    assert selector.contrast_summary().index.tolist() == [(("a", "b"), "x0"), (3, "x0")]
