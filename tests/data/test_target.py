import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes, load_digits
from sklearn.feature_selection import f_classif

from skfdr import FDRSelector
from skfdr.exceptions import InputWarning


def scores(score, X, y):
    return FDRSelector(score, min_features=1).fit(X, y).scores_


@pytest.mark.parametrize("score", ["anova", f_classif])
def test_a_continuous_target_names_the_test_to_use(data, score):
    for X, y in (data[0], data[0][:, 0]), load_diabetes(return_X_y=True):
        with pytest.raises(ValueError, match="'pearson'"):
            FDRSelector(score).fit(X, y)


def test_labels_with_pearson_name_the_test_to_use(data):
    with pytest.raises(ValueError, match="'anova'"):
        FDRSelector("pearson").fit(data[0], list("abc") * 40)


def test_whole_numbers(data, rng):
    clear = [
        (*load_diabetes(return_X_y=True), "pearson"),
        (*load_digits(return_X_y=True), "anova"),
        (data[0], rng.integers(18, 90, 120), "pearson"),
        (data[0], np.arange(120.0) % 3, "anova"),
        (data[0], pd.Categorical(np.arange(120) % 30), "anova"),
        (data[0], data[0][:, 0].round(3).astype(str), "pearson"),
    ]
    for X, y, score in clear:
        assert_allclose(scores("auto", X, y), scores(score, X, y))


@pytest.mark.parametrize(
    ("k", "read_as"), [(15, "classes"), (25, "continuous"), (40, "continuous")]
)
def test_a_close_call_warns(data, k, read_as):
    X, y = data[0], np.arange(120) % k
    with pytest.warns(InputWarning, match=f"read as {read_as}"):
        found = scores("auto", X, y)
    assert_allclose(found, scores("anova" if read_as == "classes" else "pearson", X, y))


def test_a_category_sets_the_order_of_the_classes(data):
    X, y = data
    labels = pd.Categorical.from_codes(y, ["low", "high"])
    assert FDRSelector().fit(X, labels).effect_sizes_[0] > 0


@pytest.mark.parametrize("twin", ["Case", "case ", "case.", "\uff43ase"])
def test_near_equal_labels_warn(data, twin):
    with pytest.warns(InputWarning, match=repr(twin)):
        scores("anova", data[0], ["case", twin, "control"] * 40)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (["a"] * 120, "only one class"),
        (["a", "b", None] * 40, "missing.*row 2"),
        (["a", "b", np.nan] * 40, "missing.*row 2"),
        (["a", "b", " "] * 40, "blank.*row 2"),
        ([0.5, np.inf, 1.5] * 40, "infinite.*row 1"),
        (pd.array([0, 1, None] * 40), "missing.*row 2"),
        ([f"S{i}" for i in range(120)], "Every label in y is different"),
        ([0, 1], "X has 120 rows and y has 2"),
        (None, "requires y"),
    ],
)
def test_bad_targets(data, y, message):
    with pytest.raises(ValueError, match=message):
        FDRSelector().fit(data[0], y)


def test_a_label_that_may_mean_missing_warns(data):
    with pytest.warns(InputWarning, match="'nan'"):
        scores("auto", data[0], ["a", "b", "nan"] * 40)


def test_a_big_endian_target(data):
    assert_allclose(scores("auto", data[0], data[1].astype(">i4")), scores("auto", *data))
