import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, WestfallYoung
from skfdr.exceptions import InputWarning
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


@pytest.mark.slow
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


@pytest.mark.slow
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
    keep, site = (np.arange(120) < 40) | (np.arange(120) >= 80), np.arange(120) % 5 + 100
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


@pytest.mark.parametrize("method", ["disk", "tasks", "p2p"])
@pytest.mark.parametrize(
    "reorder",
    [
        lambda frame: frame.shuffle("key"),
        lambda frame: frame.sort_values("key"),
        lambda frame: frame.merge(frame[["g0"]], on="g0", broadcast=False),
    ],
)
def test_rows_whose_order_is_not_settled(data, method, reorder):
    table = pd.DataFrame(data[0]).add_prefix("g").assign(y=data[1], key=np.arange(120) % 3 / 2)
    with dask.config.set({"dataframe.shuffle.method": method}):
        frame = reorder(dd.from_pandas(table, npartitions=4))
        if method != "tasks":
            for X in frame[["g1", "g2"]], frame[["g1", "g2"]].to_dask_array(), data[0]:
                with pytest.raises(ValueError, match="persist"):
                    FDRSelector().fit(X, frame["y"])
            if method == "p2p":
                return  # which only a cluster can run
            frame = frame.persist()
        selector = FDRSelector().fit(frame.drop(columns=["y", "key"]), frame["y"])
    assert_allclose(selector.pvalues_, FDRSelector().fit(*data).pvalues_, rtol=1e-7)


def test_a_frame_that_dask_has_sorted_by_its_index_warns(data, rng):
    table = pd.DataFrame(data[0], index=rng.permutation(120)).add_prefix("g")
    with pytest.warns(InputWarning, match="matched by position"):
        FDRSelector(min_features=1).fit(dd.from_pandas(table, 3), pd.Series(data[1], table.index))


def test_unknown_column_chunks(data):
    X, y = data
    keep = np.arange(30) % 4 > 0
    array = da.from_array(X, chunks=(50, 7))[:, da.from_array(keep, chunks=7)]
    selected = FDRSelector().fit_transform(array, y)
    assert_array_equal(selected.compute(), FDRSelector().fit_transform(X[:, keep], y))


@pytest.mark.parametrize("chunk", [np.asarray, sparse.csr_matrix])
def test_a_slice_of_an_anndata(data, chunk):
    anndata, (X, y) = pytest.importorskip("anndata"), data
    view = anndata.AnnData(da.from_array(X, chunks=(50, 30)).map_blocks(chunk))[10:, :20]
    selector = FDRSelector().fit(view.X, y[10:])
    assert_allclose(selector.pvalues_, FDRSelector().fit(X[10:, :20], y[10:]).pvalues_)
    assert selector.transform(view.X).compute().shape == (110, selector.rejected_.sum())
