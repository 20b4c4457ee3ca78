import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from skfdr import FDRSelector, FWERSelector
from skfdr.exceptions import InputWarning
from tests.grids import slow


@pytest.mark.parametrize(
    "selector",
    [FDRSelector(), FDRSelector("kruskal"), FWERSelector("anova", method="westfall-young")],
)
def test_what_needs_whole_columns_says_so(data, selector):
    assert not hasattr(selector, "partial_fit")
    with pytest.raises(ValueError, match=r"whole columns.*('anova'|'holm')"):
        selector.partial_fit(*data)


@pytest.mark.parametrize("score", ["anova", "pearson"])
def test_it_goes_on_from_fit_and_from_a_pickle(data, score):
    X, y = pd.DataFrame(data[0]).add_prefix("g"), data[1] * 10 + 3
    selector = FDRSelector(score, feature_weights="variance").fit(X[:60], y[:60])
    selector = pickle.loads(pickle.dumps(selector)).partial_fit(X[60:], y[60:])
    expected = FDRSelector(score, feature_weights="variance").fit(X, y)
    pd.testing.assert_frame_equal(selector.summary(), expected.summary())


def test_late_classes_keep_the_order_of_a_category(data):
    X, y = data[0], pd.Categorical.from_codes(data[1], ["low", "high"])
    selector = FDRSelector("welch")
    for rows in y == "high", y == "low":
        selector.partial_fit(X[rows], y[rows])
    assert_allclose(selector.effect_sizes_, FDRSelector("welch").fit(X, y).effect_sizes_)


def test_a_refused_batch_changes_nothing(data):
    X, y = data
    selector = FDRSelector("anova").partial_fit(X, y, classes=[0, 1])
    before = pickle.dumps(selector)
    batches = {
        "infinite": (np.where(X > 3, np.inf, X), y),
        "has 3 features": (X[:, :3], y),
        "not among the classes": (X, y + 1),
        "missing": (X, np.where(y, np.nan, 0)),
        "earlier batches": (X, np.column_stack([y, y])),
    }
    for message, batch in batches.items():
        with pytest.raises(ValueError, match=message):
            selector.partial_fit(*batch)
        assert pickle.dumps(selector) == before


def test_targets_that_one_batch_cannot_settle(data):
    X, y = data
    with pytest.raises(ValueError, match="'pearson'"):
        FDRSelector("anova").partial_fit(X, X[:, 0])
    with pytest.warns(InputWarning, match="classes="):
        FDRSelector("moderated").partial_fit(X, y)


def test_rows_cannot_be_added_to_an_adjusted_fit(data):
    X, y = data
    with pytest.raises(ValueError, match="covariates"):
        FDRSelector("anova").fit(X, y, covariates=X[:, -1]).partial_fit(X, y)


@pytest.fixture
def sorted_table(rng):
    """Sorted by class, so that whatever numbers the rows would be the best discovery."""
    y = np.repeat(["control", "sick"], 15)
    X = pd.DataFrame(rng.normal(size=(30, 3)) + np.outer(y == "sick", [3, 0, 0]), columns=[*"abc"])
    X["count"], X["id"] = rng.poisson(5, 30), 7 * np.arange(30) + 100
    X["line"], X["name"] = np.arange(30), [f"sample {i}" for i in range(30)]
    X["age"] = np.r_[20:32, rng.integers(20, 80, 18)]  # ascends at first, like row numbers
    return X, y


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning")
@pytest.mark.parametrize(
    ("size", "container"), [slow(1, pd.DataFrame), (2, pl.DataFrame), (12, pd.DataFrame)]
)
def test_identifiers_are_judged_on_all_the_rows(sorted_table, size, container):
    X, y = sorted_table
    selector = FDRSelector("moderated")
    for start in range(0, len(y), size):
        rows = slice(start, start + size)
        selector.partial_fit(container(X[rows].to_dict("list")), y[rows])
        selector = pickle.loads(pickle.dumps(selector))
    expected = FDRSelector("moderated").fit(X, y)
    assert list(X.columns[np.isnan(expected.pvalues_)]) == ["id", "line", "name"]
    assert_allclose(selector.pvalues_, expected.pvalues_)


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning")
@pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")
@pytest.mark.parametrize("first", [slow(4), 20])
def test_identifiers_stay_out_after_a_fit(sorted_table, first):
    order = np.r_[13:17, 17:30, 0:13] if first == 4 else np.arange(30)
    X, y = sorted_table[0].drop(columns="age"), sorted_table[1][order]
    selector = FDRSelector("anova").fit(X[:first], y[:first])
    for row in range(first, 30):
        selector.partial_fit(X[row : row + 1], y[row : row + 1])
    assert_allclose(selector.pvalues_, FDRSelector("anova").fit(X, y).pvalues_)


def test_an_identifier_is_named_once_and_can_be_tested(sorted_table):
    X, y = sorted_table[0][["a", "id"]], sorted_table[1]
    selector, forced = FDRSelector("anova"), FDRSelector("anova", always_test=["id"])
    selector.partial_fit(X[:2], y[:2])
    with pytest.warns(InputWarning, match="'id'"):
        selector.partial_fit(X[2:4], y[2:4])
    assert selector.partial_fit(X[4:], y[4:]).get_support().tolist() == [True, False]
    assert forced.partial_fit(X[:2], y[:2]).partial_fit(X[2:], y[2:]).get_support().all()


def test_categories_are_refused_once_they_show(sorted_table):
    X, y = sorted_table[0][["a"]].assign(sex=["f", "m"] * 15), sorted_table[1]
    selector = FDRSelector("anova").partial_fit(X[:2], y[:2])
    with pytest.raises(ValueError, match="'sex' of X holds categories"):
        selector.partial_fit(X[2:4], y[2:4])


def test_a_long_stream_keeps_no_values(rng):
    X = pd.DataFrame({"id": np.arange(24_000), "a": rng.normal(size=24_000)})
    y, selector = np.arange(24_000) >= 12_000, FDRSelector("anova")
    with pytest.warns(InputWarning, match="'id'"):
        selector.partial_fit(X[:6000], y[:6000])
    for start in range(6000, 24_000, 6000):
        selector.partial_fit(X[start : start + 6000], y[start : start + 6000])
    assert np.isnan(selector.pvalues_).tolist() == [True, False]
    assert len(pickle.dumps(selector)) < len(y) / 2
