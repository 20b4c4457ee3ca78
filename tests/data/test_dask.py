import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, WestfallYoung
from skfdr.scores import Permutation

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_on_a_cluster_nothing_is_read_here(client, data):
    X, y = data
    here = os.getpid()

    def elsewhere(chunk):
        assert os.getpid() != here
        return chunk

    array = da.from_array(X, chunks=(50, 11)).map_blocks(elsewhere, meta=X[:0])
    for selector in (
        FDRSelector(),
        FDRSelector("kruskal"),
        FDRSelector(Permutation("anova", n_resamples=999)),
        FWERSelector(method=WestfallYoung(199)),
    ):
        expected = selector.fit(X, y).adjusted_pvalues_
        with dask.config.set(scheduler=client):
            assert_allclose(selector.fit(array, y).adjusted_pvalues_, expected, rtol=1e-7)


def test_a_worker_is_lost_midway(client, data, tmp_path):
    X, y = data
    marker = Path(tmp_path, "lost")

    def fatal_once(chunk, block_id):
        if block_id == (3, 1) and not marker.exists():
            marker.touch()
            os._exit(1)
        return chunk

    array = da.from_array(X, chunks=(20, 10)).map_blocks(fatal_once, meta=X[:0])
    with dask.config.set(scheduler=client):
        pvalues = FDRSelector().fit(array, y).pvalues_
    assert marker.exists()
    assert_allclose(pvalues, FDRSelector().fit(X, y).pvalues_, rtol=1e-7)


@pytest.mark.parametrize("chunk", [np.asarray, sparse.csr_matrix, sparse.csc_array])
@pytest.mark.parametrize("alpha", [0.01, 1e-99])
@pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")
def test_transform_is_lazy(data, chunk, alpha):
    X, y = data[0][:, ::-1], data[1]
    selector = FDRSelector("anova", alpha=alpha).fit(X, y)
    array = da.from_array(X, chunks=(50, 7)).map_blocks(chunk)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        selected = selector.transform(array)
    assert_array_equal(sparse.csr_array(selected.compute()).toarray(), selector.transform(X))


def test_unknown_and_empty_chunks_with_a_lazy_target_and_design(data):
    X, y = data
    keep, site = (np.arange(120) < 40) | (np.arange(120) >= 80), np.arange(120) % 2
    lazy = [da.from_array(a, chunks=40)[da.from_array(keep, chunks=40)] for a in (X, y, site)]
    for design in [], ["covariates"], ["groups"]:
        ours = FDRSelector().fit(*lazy[:2], **dict.fromkeys(design, lazy[2]))
        expected = FDRSelector().fit(X[keep], y[keep], **dict.fromkeys(design, site[keep]))
        assert_allclose(ours.pvalues_, expected.pvalues_, rtol=1e-7)
    assert np.isnan(lazy[0].shape[0])


def test_a_dataframe(data):
    X = pd.DataFrame(data[0]).add_prefix("g").round().astype({"g1": "Int8"})
    X = X.assign(site=pd.Categorical(list("abc") * 40), y=data[1])
    X.iloc[3, 1] = None
    frame = dd.from_pandas(X, npartitions=3)
    selector = FDRSelector().fit(frame.drop(columns="y"), frame["y"])
    expected = FDRSelector().fit(X.drop(columns="y"), X["y"])
    pd.testing.assert_frame_equal(selector.summary(), expected.summary())
    selected = selector.transform(frame.drop(columns="y"))
    assert list(selected.compute().columns) == list(expected.get_feature_names_out())
    with pytest.raises(ValueError, match="'name'"):
        FDRSelector().fit(frame.assign(name="x"), data[1])


def test_infinity_is_located(data):
    X, y = data
    X[77, 12] = np.inf
    for score in "anova", "kruskal":
        with pytest.raises(ValueError, match="column 12, row 77"):
            FDRSelector(score).fit(da.from_array(X, chunks=(50, 7)), y)


def test_tuning(data):
    X, y = data
    lazy, eager = (FDRSelectorCV(LogisticRegression(), alphas=4, cv=3) for _ in range(2))
    array = da.from_array(X, chunks=(50, 20))
    assert_allclose(lazy.fit(array, y).predict_proba(array), eager.fit(X, y).predict_proba(X))
