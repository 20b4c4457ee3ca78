"""Dense, sparse, on-disk, streamed and Dask input all give the same p-values."""

import tracemalloc

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skfdr import FDRSelector
from skfdr.data import _dense, _sparse
from skfdr.scores import SCORES


def scrambled(X, layout, index_dtype):
    """Each value split into two entries, in no order, and some zeros stored."""
    X = X if layout is sparse.csr_array else X.T
    lines, places = np.nonzero((X != 0) | (np.arange(X.shape[1]) % 7 == 0))
    order = np.lexsort((-np.tile(places, 2) % 5, np.tile(lines, 2)))
    pointers = np.append(0, np.cumsum(2 * np.bincount(lines, minlength=len(X))))
    shape = X.shape if layout is sparse.csr_array else X.shape[::-1]
    matrix = layout(
        (np.tile(X[lines, places] / 2, 2)[order], np.tile(places, 2)[order], pointers), shape
    )
    matrix.indices, matrix.indptr = (a.astype(index_dtype) for a in (matrix.indices, matrix.indptr))
    return matrix


def stored(storage, X, folder, rng):
    if storage in ("csr", "csc"):
        return scrambled(X, getattr(sparse, f"{storage}_array"), rng.choice(["i4", "i8"]))
    if storage == "memmap":
        np.save(path := folder / f"{rng.integers(10**9)}.npy", X)
        return np.load(path, mmap_mode="r")
    if storage == "hdf5":
        file = h5py.File(folder / f"{rng.integers(10**9)}.h5", "w")
        return file.create_dataset("X", data=X, chunks=(8, 4))
    if storage == "zarr":
        return pytest.importorskip("zarr").array(X, chunks=(40, 8))
    array = pytest.importorskip("dask.array").from_array(
        X, chunks=tuple(rng.integers([15, 5], [90, 30]))
    )
    return array if storage == "dask" else array.map_blocks(sparse.csr_matrix)


def draw(rng, name):
    n = int(rng.choice([14, 90]))
    signal = rng.permutation(np.arange(n) % rng.integers(2, 4))
    y = {
        "classes": signal,
        "continuous": signal + rng.normal(size=n),
        "survival": np.rec.fromarrays([rng.random(n) < 0.8, rng.integers(5, size=n) + signal]),
    }[rng.choice(SCORES[name].targets)]
    X = rng.poisson(rng.uniform(0.1, 2, 24) * (1 + signal[:, np.newaxis]), (n, 24)) * 1.0
    if name != "contingency":
        X[:, 12:] *= rng.lognormal(size=(n, 12))
        X[:, 18:] += rng.normal(size=(n, 6))
    X[:, 0], X[:, 1], X[:, 19], X[:, 20] = 0, 0.1, X[:, 19] + 1e7, X[:, 20] * 1e-90
    X[rng.random(X.shape) < np.tile([0, 0, 0.1], 8)] = np.nan
    return X, y


def pvalues(name, X, y, **design):
    return FDRSelector(name, alpha=1, n_jobs=2).fit(X, y, **design).pvalues_


@pytest.mark.parametrize("name", SCORES)
@pytest.mark.parametrize("storage", ["csr", "csc", "memmap", "hdf5", "zarr", "dask", "sparse dask"])
def test_any_storage_gives_the_same_pvalues(name, storage, tmp_path, rng, monkeypatch):
    monkeypatch.setattr(_sparse, "_TASK_ENTRIES", 200)
    monkeypatch.setattr(_dense, "_TASK_CELLS", 300)
    monkeypatch.setattr(_dense, "_TASK_RUN", 10)
    for _ in range(3):
        X, y = draw(rng, name)
        other = stored(storage, X, tmp_path, rng)
        assert_allclose(pvalues(name, other, y), pvalues(name, X, y), rtol=1e-7)


@pytest.mark.parametrize("name", ["anova", "pearson", "welch", "moderated"])
def test_any_split_into_batches_gives_the_same_pvalues(name, rng):
    for _ in range(8):
        X, y = draw(rng, name)
        classes = np.unique(y) if y.dtype.kind == "i" else None
        selector = FDRSelector(name, alpha=1)
        for rows in np.split(np.argsort(y), np.unique([1, *rng.integers(1, len(y), 4)])):
            batch = sparse.csr_array(X[rows]) if rng.random() < 0.5 else X[rows]
            selector.partial_fit(batch, y[rows], classes=classes)
        whole = FDRSelector(name, alpha=1).fit(X, y)
        assert_allclose(selector.adjusted_pvalues_, whole.adjusted_pvalues_, rtol=1e-7)
        assert_allclose(selector.effect_sizes_, whole.effect_sizes_, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("name", ["auto", "kruskal", "contingency"])
@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_array])
def test_a_matrix_that_is_not_canonical_is_left_so(name, layout, rng):
    X, y = rng.poisson(1, (30, 6)) * 1.0, np.arange(30) % 2
    matrix = scrambled(X, layout, "i4")
    before = matrix.data.copy(), matrix.indices.copy()
    FDRSelector(name, alpha=1).fit_transform(matrix, y)
    assert_array_equal((matrix.data, matrix.indices), before)


@pytest.mark.parametrize("name", ["auto", "anova", "kruskal"])
def test_a_sparse_matrix_is_never_made_dense(name, rng):
    n, m = 100_000, 5000  # 4 GB if dense
    X = sparse.csr_array(
        (rng.random(50_000), (rng.integers(n, size=50_000), rng.integers(m, size=50_000))), (n, m)
    )
    tracemalloc.start()
    FDRSelector(name, alpha=1).fit(X, np.arange(n) % 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


@pytest.mark.parametrize("storage", ["memmap", "hdf5", "zarr"])
def test_genotypes_on_disk_transform_into_memory(storage, tmp_path, rng):
    X, y = rng.integers(3, size=(60, 40), dtype=np.int8), np.arange(60) % 2
    X[:, 7] = 2 * y
    selected = FDRSelector(alpha=1e-4).fit_transform(stored(storage, X, tmp_path, rng), y)
    assert_array_equal(selected, X[:, [7]], strict=True)
