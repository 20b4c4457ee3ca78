"""What several test files use, and their worker processes must be able to import."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse, stats
from sklearn.base import BaseEstimator

STORAGES = ["array", "fortran", "pandas", "sparse pandas", "polars", "arrow", "csr", "csc"]
STORAGES += ["memmap", "hdf5", "zarr", "dask", "sparse dask", "dask frame"]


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
    path = folder / str(rng.integers(10**9))
    chunks = tuple(int(rng.integers(side // 5 + 1, side + 1)) for side in X.shape)
    frame = pd.DataFrame(X).add_prefix("x")
    match storage:
        case "array" | "fortran":
            return X.copy(order="F" if storage == "fortran" else "C")
        case "pandas":
            return frame
        case "sparse pandas":
            return frame.astype(pd.SparseDtype(X.dtype, 0))
        case "polars":
            return pl.DataFrame(X)
        case "arrow":
            return pytest.importorskip("pyarrow").table(frame)
        case "csr" | "csc":
            return scrambled(X, getattr(sparse, f"{storage}_array"), rng.choice(["i4", "i8"]))
        case "memmap":
            np.save(path, X)
            return np.load(f"{path}.npy", mmap_mode="r")
        case "hdf5":
            layout = chunks if rng.random() < 0.7 else None
            return (
                pytest.importorskip("h5py")
                .File(path, "w")
                .create_dataset("X", data=X, chunks=layout)
            )
        case "zarr":
            return pytest.importorskip("zarr").array(X, chunks=chunks)
        case "dask frame":
            return pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=3)
    array = pytest.importorskip("dask.array").from_array(X, chunks=chunks)
    return array if storage == "dask" else array.map_blocks(sparse.csr_matrix)


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def across_features(X, y):
    """A test that first sets each value against the rest of its row, as a normalisation does."""
    X = X.toarray() if sparse.issparse(X) else X
    shares = stats.rankdata(X, axis=1) + np.sin(np.arange(len(X)))[:, np.newaxis]
    return stats.f_oneway(*(shares[y == k] for k in np.unique(y)))


class Idle(BaseEstimator):
    """A model that takes anything."""

    def fit(self, X, y):
        self.fitted_ = True
        return self

    def score(self, X, y):
        return 0.0
