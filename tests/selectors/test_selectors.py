import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from threadpoolctl import threadpool_info

from skfdr import FDRSelector, FWERSelector, adjust_pvalues
from skfdr.exceptions import NoDiscoveriesWarning
from skfdr.scores import Anova


@pytest.mark.parametrize(("cls", "method"), [(FDRSelector, "bh"), (FWERSelector, "holm")])
def test_fitted_attributes(data, cls, method):
    selector = pickle.loads(pickle.dumps(cls("anova").fit(*data)))
    assert_array_equal(selector.adjusted_pvalues_, adjust_pvalues(Anova()(*data)[1], method))
    assert selector.rejected_[:5].all()
    assert selector.threshold_ == selector.pvalues_[selector.rejected_].max()
    assert (selector.n_tests_, selector.pi0_) == (30, 1.0)
    assert isinstance(selector.score_func_, Anova)
    assert selector.set_params(alpha=1).rejected_.all()


def test_min_features_tops_up_without_rejecting(data):
    summary = FWERSelector(alpha=1e-3, min_features=8).fit(*data).summary()
    assert summary["pvalue"].is_monotonic_increasing
    assert summary["rejected"].tolist() == [True] * 5 + [False] * 25
    assert summary["selected"].tolist() == [True] * 8 + [False] * 22


@pytest.mark.parametrize(
    ("container", "output"),
    [
        (np.asarray, None),
        (sparse.csr_array, None),
        (sparse.csc_matrix, None),
        (pd.DataFrame, "pandas"),
    ],
)
def test_nothing_significant(data, container, output):
    X, y = container(data[0][:, 5:]), data[1]
    selector = FDRSelector(alpha=1e-4).set_output(transform=output)
    with pytest.warns(NoDiscoveriesWarning, match="min_features") as caught:
        selected = selector.fit_transform(X, y)
    assert len(caught) == 1
    assert f"{selector.adjusted_pvalues_.min():.3g}" in str(caught[0].message)
    assert type(selected) is type(X)
    assert selected.shape == (120, 0)
    assert selector.threshold_ == 0.0
    assert selector.inverse_transform(selected).shape == X.shape


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_transform_and_back(data, container):
    X, y = data[0][:, ::-1].astype(np.float32), data[1]
    X[0, -1] = np.nan
    selector = FWERSelector().fit(X, y)
    back = selector.inverse_transform(selector.transform(container(X)))
    assert back.dtype == np.float32
    assert_array_equal(sparse.csr_array(back).toarray(), X * selector.get_support())


def test_set_output_keeps_names_and_dtypes_and_survives_clone(data):
    X = pd.DataFrame(data[0]).add_prefix("g").round().astype({"g0": "Int8", "g1": "f4"})
    selector = FWERSelector(alpha=1e-3)
    assert selector.fit_transform(X, data[1]).dtype == np.float64
    selected = clone(selector.set_output(transform="pandas")).fit_transform(X, data[1])
    pd.testing.assert_frame_equal(selected, X.iloc[:, :5])
    frame = pl.DataFrame(data[0]).cast({"column_0": pl.Int8})
    assert (
        selector.set_output(transform="polars").fit_transform(frame, data[1]).equals(frame[:, :5])
    )


def test_grid_search(data):
    pipeline = Pipeline(
        [("select", FDRSelector(Anova(), min_features=1)), ("model", LogisticRegression())]
    )
    grid = {
        "select__alpha": [1e-30, 0.05],
        "select__method": ["bh", "by"],
        "select__score_func__alternative": ["less", "greater"],
    }
    best = GridSearchCV(pipeline, grid, error_score="raise").fit(*data).best_params_
    assert (best["select__alpha"], best["select__score_func__alternative"]) == (0.05, "greater")


@pytest.mark.parametrize(
    ("selector", "message"),
    [
        (FDRSelector(method="holm"), "Use it in FWERSelector"),
        (FWERSelector(method="bh"), "Use it in FDRSelector"),
        (FDRSelector(alpha=5), "alpha must be"),
        (FDRSelector(alpha=np.nan), "alpha must be"),
        (FDRSelector(min_features=0.5), "min_features must be"),
        (FDRSelector(n_jobs=0), "n_jobs must be"),
    ],
)
def test_bad_parameters(data, selector, message):
    with pytest.raises(ValueError, match=message):
        selector.fit(*data)


def test_a_failed_fit_changes_nothing(data):
    X, y = data
    bad = pd.DataFrame({"a": np.full(120, np.inf)})
    selector = FDRSelector()
    with pytest.raises(ValueError, match="infinite"):
        selector.fit(bad, y)
    with pytest.raises(NotFittedError):
        selector.transform(bad)
    before = pickle.dumps(selector.fit(X, y))
    with pytest.raises(ValueError, match="infinite"):
        selector.fit(bad, y)
    assert pickle.dumps(selector) == before


def test_overlapping_fits_give_blas_its_threads_back(data):
    before = threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: FDRSelector(n_jobs=2).fit(*data), range(40)))
    assert threadpool_info() == before
