import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfdr import FDRSelector, FWERSelector
from skfdr.exceptions import InputWarning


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
