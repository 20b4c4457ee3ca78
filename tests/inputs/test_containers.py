"""Unusual containers give the p-values of the plain array, or a message with the cure."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector
from skfdr.exceptions import InputWarning
from skfdr.preprocessing import LogCPM
from tests.grids import covering
from tests.helpers import STORAGES, stored

pytestmark = pytest.mark.filterwarnings("ignore::skfdr.exceptions.ResolutionWarning")


def boxed(values):
    """Each cell as an array without dimensions."""
    cells = np.empty(values.shape, object)
    for place, value in np.ndenumerate(values):
        cells[place] = np.array(value)
    return cells


def with_dummies(X):
    dummies = pd.get_dummies(X[:, 0].astype(int), prefix="is", sparse=True).iloc[:, 1:]
    return pd.concat([dummies, with_fill(0)(X[:, 1:])], axis=1)


def with_fill(fill):
    return lambda X: pd.DataFrame(X).add_prefix("x").astype(pd.SparseDtype(float, fill))


def batch(X):
    return pytest.importorskip("pyarrow").RecordBatch.from_pandas(pd.DataFrame(X).add_prefix("x"))


def strings(values):
    if not hasattr(np.dtypes, "StringDType"):
        pytest.skip("NumPy 2 brought these")
    return values.astype(str).astype(np.dtypes.StringDType())


FEATURES = {
    "dummies": with_dummies,
    "fill of 1": with_fill(1),
    "fill of NaN": with_fill(np.nan),
    "dummies and a fill": lambda X: with_dummies(X).assign(x0=with_fill(np.nan)(X)["x1"]),
    "batch": batch,
    "boxed": boxed,
    "boxed frame": lambda X: pd.DataFrame(boxed(X)),
    "strings": strings,
}


@pytest.mark.parametrize("kind", FEATURES)
def test_features(kind, rng):
    y = np.arange(90) % 2
    counts = 1.0 * rng.poisson(1 + 2 * np.outer(y, np.arange(12) < 4))
    counts[:, 0] = y + (rng.random(90) < 0.3)
    X = FEATURES[kind](counts)
    plain = np.column_stack([counts[:, :1] == [1, 2], counts[:, 1:]])
    plain = plain if "dummies" in kind else counts

    selector, expected = FDRSelector().fit(X, y), FDRSelector().fit(plain, y)
    assert_allclose(selector.pvalues_, expected.pvalues_)
    selected = selector.transform(X)
    if isinstance(selected, pd.DataFrame):  # SciPy's matrices leave out only zeros
        selected = np.column_stack([column for _, column in selected.items()])
    selected = selected.toarray() if sparse.issparse(selected) else selected
    assert_array_equal(np.asarray(selected, float), expected.transform(plain))
    assert_allclose(LogCPM().fit_transform(X), LogCPM().fit_transform(plain))
    batches = (FDRSelector("anova").partial_fit(own, y > 0) for own in (X, plain))
    assert_allclose(*(own.pvalues_ for own in batches))
    tuned = FDRSelectorCV(LogisticRegression(), alphas=[0.01, 1], cv=2)
    assert_allclose(*(tuned.fit(own, y).predict_proba(own) for own in (X, plain)), atol=1e-3)


@pytest.mark.filterwarnings("ignore:A column-vector y")
@pytest.mark.parametrize(
    ("argument", "container"), covering(["y", "covariates", "groups"], [strings, boxed, batch])
)
def test_the_other_arguments(argument, container, data):
    X, y = data
    plain = {"y": y, argument: y if argument == "y" else np.arange(120) // 4}
    plain[argument] = np.array([f"label {k}" for k in plain[argument]])
    odd = plain | {argument: container(plain[argument])}
    for selector in FDRSelector(), FDRSelectorCV(LogisticRegression(), alphas=[0.05], cv=2):
        assert_allclose(*(selector.fit(X, **own).pvalues_ for own in (odd, plain)))


def test_a_measured_target_in_boxes(data):
    X, y = data[0][:, 1:], data[0][:, 0]
    assert_allclose(FDRSelector().fit(X, boxed(y)).pvalues_, FDRSelector().fit(X, y).pvalues_)


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize("n_common", [1, 2])
def test_a_label_that_is_seen_once_is_skipped_in_its_fold(container, n_common, data):
    X, y = data
    Y = np.column_stack([np.arange(120) == 0, y, X[:, 9] > 0])[:, : 1 + n_common].astype(int)
    train = np.arange(40, 120)
    tuned = FDRSelectorCV(KNeighborsClassifier(), alphas=[0.05], cv=[(train, np.arange(40))])
    without = FDRSelector().fit(X[train], Y[train, 1:])
    assert tuned.fit(X, container(Y)).cv_results_["split0_n_features"] == without.rejected_.sum()


@pytest.mark.parametrize(
    "container",
    [
        list,
        pd.Series,
        pl.Series,
        lambda y: list(map(set, y)),
        lambda y: pd.Series(list(map(np.array, y))),
        lambda y: pytest.importorskip("pyarrow").array(y),
    ],
    ids=["lists", "pandas", "polars", "sets", "arrays", "arrow"],
)
def test_lists_of_labels(container, data):
    y = container([["news"], ["news", "sport"], ["art"]] * 40)
    tuned, streamed = FDRSelectorCV(KNeighborsClassifier()), FDRSelector("anova")
    for fit in FDRSelector().fit, tuned.fit, streamed.partial_fit:
        with pytest.raises(ValueError, match=r"y holds a list.*MultiLabelBinarizer"):
            fit(data[0], y)


def test_sample_weight(data):
    with pytest.raises(TypeError, match=r"^FWERSelector.fit\(\).*to the model alone"):
        FWERSelector().fit(*data, sample_weight=np.ones(120))
    with pytest.raises(TypeError, match=r"^FDRSelector.partial_fit\(\).*takes X, y, classes\.$"):
        FDRSelector("anova").partial_fit(*data, groups=np.ones(120))


@pytest.mark.parametrize("storage", STORAGES)
def test_unequal_depth_warns_in_every_storage(storage, tmp_path, rng):
    y = np.arange(60) % 2
    X = 1.0 * rng.poisson(5 + 5 * y[:, np.newaxis], (60, 120))
    with pytest.warns(InputWarning, match="totals differ"):
        FDRSelector("anova").fit(stored(storage, X, tmp_path, rng), y)
