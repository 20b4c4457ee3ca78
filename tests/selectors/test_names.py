import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import LogisticRegression

from skfdr import FDRSelector, FDRSelectorCV

NAMES = {
    "gene numbers": pd.Index(7000 + np.arange(30)),
    "positions": pd.RangeIndex(30),
    "wavelengths": pd.Index(400.5 + np.arange(30)),
    "two levels": pd.MultiIndex.from_product([list("abc"), range(10)]),
    "days": pd.date_range("2020-01-01", periods=30),
}


@pytest.mark.parametrize("names", NAMES.values(), ids=list(NAMES))
def test_reordered_columns_are_refused_whatever_their_names(data, names):
    X, y = pd.DataFrame(data[0], columns=names), data[1]
    selector = pickle.loads(pickle.dumps(FDRSelector("anova").fit(X, y)))
    tuned = FDRSelectorCV(LogisticRegression(), alphas=[0.05], cv=2).fit(X, y)
    for call in selector.transform, tuned.predict, lambda X: selector.partial_fit(X, y):
        with pytest.raises(ValueError, match="another order than in the fit: column 0 is"):
            call(X.iloc[:, ::-1])
    for same in X, X.to_numpy(), pd.DataFrame(X.to_numpy()):
        assert_array_equal(selector.transform(same), data[0][:, selector.get_support()])


def test_other_numbers_and_numbers_read_back_as_text(data):
    X, y = pd.DataFrame(data[0], columns=NAMES["gene numbers"]), data[1]
    selector, as_text = FDRSelector("anova").fit(X, y), X.rename(columns=str)
    with pytest.raises(ValueError, match="column 3 is 99, and was 7003"):
        selector.transform(X.rename(columns={7003: 99}))
    with pytest.raises(ValueError, match="another order"):
        selector.transform(as_text.iloc[:, ::-1])
    with pytest.raises(ValueError, match="another order"):
        FDRSelector("anova").fit(as_text, y).transform(X.iloc[:, ::-1])
    with pytest.warns(UserWarning, match="X has feature names"):
        selector.transform(as_text)
    FDRSelector("anova").fit(data[0], y).transform(X)


@pytest.mark.parametrize("start", ["fit", "partial_fit"])
def test_targets_keep_their_places_between_batches(data, start):
    X, y = data[0], pd.DataFrame({"first": data[0][:, 0], "last": data[0][:, -1]})
    selector = getattr(FDRSelector("pearson"), start)(X[:40], y[:40])
    selector.partial_fit(X[40:80], y[40:80].to_numpy())
    with pytest.raises(ValueError, match="columns of y are in another order"):
        selector.partial_fit(X[80:], y[80:][["last", "first"]])
    with pytest.raises(ValueError, match="is 'other', and was 'last'"):
        selector.partial_fit(X[80:], y[80:].rename(columns={"last": "other"}))
    found = selector.partial_fit(X[80:], y[80:]).contrast_summary()
    assert found.loc["first"].index[0] == "x0"
    assert found.loc["last"].index[0] == "x29"
