"""Telling what kind of container `X` is: to read it, and to take columns from it."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from skfdr._inputs._frames import (
    as_scikit_learn_reads,
    as_usual,
    column_labels,
    frame_to_array,
    frame_to_sparse,
    in_memory,
    is_anndata,
    is_dask,
    is_frame,
    is_series,
    is_sparse_frame,
    is_xarray,
    refuse_lazy_frame,
    refuse_unsettled_order,
    to_pandas,
)
from skfdr._inputs._tables import DaskTable, Notes, OtherTable, PandasTable, read_table
from skfdr._matrices import (
    BackedSparseMatrix,
    DaskMatrix,
    DenseMatrix,
    DiskMatrix,
    Matrix,
    Rows,
    SparseMatrix,
    checked,
    plain,
    take_dask_columns,
    with_known_chunks,
)
from skfdr._typing import Array, Ints, Mask


@dataclass(frozen=True)
class Features:
    """A checked `X`: its numbers, which columns are category codes, and its pandas index.

    `container` is `X` as the user passed it. The matrix has its `rows`, or all if that is None.
    """

    matrix: Matrix
    categorical: Mask
    notes: Notes = field(default_factory=lambda: Notes({}, {}))
    index: pd.Index | None = None
    container: Any = None
    rows: Ints | None = None

    def take(self, rows: Ints) -> "Features":
        """Return the features of some rows, without a copy."""
        in_container = rows if self.rows is None else self.rows[rows]
        matrix = Rows(self.matrix, rows)
        return Features(matrix, self.categorical, container=self.container, rows=in_container)

    def table(self) -> Any:
        """Return the features in memory with their names and dtypes, as a model takes them."""
        table = in_memory(take_columns(self.container, np.arange(self.matrix.shape[1])))
        return as_scikit_learn_reads(table if self.rows is None else take_rows(table, self.rows))


def check_container(X: Any) -> Any:
    """Return `X` itself if it can be read in place, and as an ndarray otherwise."""
    refuse_lazy_frame(X, "X")
    X = as_usual(X)
    labels = column_labels(X)
    if labels is not None and not labels.is_unique:
        repeated = labels[labels.duplicated()].tolist()[0]
        # Numbers as names are left alone by scikit-learn, and gene numbers do repeat.
        if isinstance(repeated, str):
            cure = "as X.var_names_make_unique() does" if is_anndata(X) else "or pass X.to_numpy()"
            raise ValueError(
                f"X has several columns named {repeated!r}. Give each a name of its own, {cure}."
            )
    if is_anndata(X):
        if X.X is None or 0 in X.shape:
            raise ValueError(
                "The AnnData has no values in X. Put a layer there, or pass the layer."
            )
        return X
    if is_xarray(X):
        X = X.data
    if is_dask(X):
        if X.ndim != 2:
            raise ValueError(f"X must have two dimensions, samples by features; got {X.ndim}.")
        return with_known_chunks(X) if labels is None and np.isnan(X.shape[1]) else X
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(np.float64 if X.dtype.kind in "biuf" else object), np.nan)
    of_numpy = isinstance(X, np.memmap) or (type(X) is np.ndarray and X.dtype.kind in "biuf")
    in_place = of_numpy or is_frame(X) or sparse.issparse(X) or _is_on_disk(X)
    if in_place and len(X.shape) == 2 and 0 not in X.shape:
        if not is_frame(X) and X.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: X has dtype {X.dtype}.")
        return X
    if is_frame(X):
        X = np.empty(X.shape)  # for scikit-learn's usual words on an empty array
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def read_features(X: Any, always_test: Collection[Hashable] | None = None) -> Features:
    """Wrap a checked container, without copying its numbers."""
    names = as_names(always_test)
    if is_anndata(X):
        features = read_features(check_container(X.X))
        features.matrix.labels = X.var_names
        return replace(features, index=X.obs_names)
    if is_dask(X):
        refuse_unsettled_order(X, "X")
        if hasattr(X, "columns"):
            table = DaskTable(X)
            return Features(*read_table(table, names), table.index, X)
        matrix: Matrix = DaskMatrix(X)
    elif isinstance(X, pd.DataFrame):
        return Features(*read_table(PandasTable(X), names), X.index, X)
    elif is_frame(X):
        return Features(*read_table(OtherTable(X), names), container=X)
    elif X.dtype.kind not in "biuf":
        return Features(*read_table(PandasTable(pd.DataFrame(np.asarray(X))), names), container=X)
    elif sparse.issparse(X):
        matrix = SparseMatrix(X)
    else:
        matrix = _from_disk(X) if _is_on_disk(X) else DenseMatrix(X)
    return Features(matrix, np.zeros(matrix.shape[1], dtype=bool), container=X)


def as_names(always_test: Collection[Hashable] | None) -> list[Hashable]:
    """Return `always_test`, which may be None or a single name, as a list of names."""
    if always_test is None:
        return []
    return [always_test] if isinstance(always_test, str) else list(always_test)


def without_rows(X: Any) -> Array | pd.DataFrame:
    """Return an empty stand-in with the columns of `X`, for scikit-learn to check the names on.

    scikit-learn reads names that Arrow holds one at a time, which takes as long as a whole fit.
    """
    empty, labels = np.empty((0, X.shape[1])), column_labels(X)
    if labels is None:
        return empty
    names = pd.Index(np.asarray(labels, dtype=object), dtype=object, tupleize_cols=False)
    return pd.DataFrame(empty, columns=names)


def take_columns(X: Any, columns: Ints) -> Any:
    """Copy columns of a checked container into one of the same kind; from disk, into memory."""
    if is_anndata(X):
        return take_columns(check_container(X.X), columns)
    if is_dask(X):
        return take_dask_columns(X, columns)
    if isinstance(X, pd.DataFrame):
        return X.iloc[:, columns]
    if is_frame(X):
        if not len(columns):  # such a frame would have no rows either
            return pd.DataFrame(index=range(len(X)))
        selected = nw.from_native(X)[:, columns.tolist()]
        # Not every supported scikit-learn takes an Arrow table.
        if selected.implementation.is_pyarrow():
            return selected.to_pandas()
        return selected.to_native()
    if sparse.issparse(X):
        return checked(X)[:, columns]
    return _from_disk(X).read(columns) if _is_on_disk(X) else np.asarray(X[:, columns])


def take_rows(values: Any, rows: Ints) -> Any:
    """Copy rows of `X`, or of anything that has an entry for each sample; None stays None."""
    if values is None:
        return None
    if hasattr(values, "columns"):
        values = in_memory(values)
    if isinstance(values, pd.DataFrame | pd.Series):
        taken = values.iloc[rows]
        # Of all the rows, pandas 3 gives a view, which scikit-learn's copy=False would write to.
        return taken.copy() if len(taken) == len(values) else taken
    if is_frame(values) or is_series(values):
        return nw.from_native(values, allow_series=True)[rows].to_native()
    if isinstance(values, list | tuple):
        return [values[row] for row in rows]
    if sparse.issparse(values):
        return values.tocsr()[rows]
    if _is_on_disk(values):
        return plain(values[:])[rows]
    return values[rows] if hasattr(values, "shape") else np.asarray(values)[rows]


def take_mixed_rows(X: Any, rows: Ints, donors: Ints, from_donor: Mask) -> Any:
    """Copy `rows` of a table in memory, with the cells that `from_donor` marks from `donors`."""
    if sparse.issparse(X):
        X = X.tocsr()
        return type(X)(np.where(from_donor, X[donors].toarray(), X[rows].toarray()))
    if not is_frame(X):
        return np.where(from_donor, X[donors], X[rows])
    mixed = take_rows(X, rows)
    if isinstance(X, pd.DataFrame):
        mixed = mixed.copy()
    for j in np.flatnonzero(from_donor.any(axis=0)).tolist():
        sources = np.where(from_donor[:, j], donors, rows)
        if isinstance(X, pd.DataFrame):
            mixed.isetitem(j, X.iloc[sources, j].array)
        else:
            column = nw.from_native(X)[:, j][sources]
            mixed = nw.from_native(mixed).with_columns(column).to_native()
    return mixed


def as_output(selected: Any, output: str) -> Any:
    """Prepare selected columns for scikit-learn to hand out as `set_output` asks."""
    if not is_frame(selected):
        return selected if output == "default" else in_memory(selected)
    if output != "default":
        return to_pandas(selected) if output == "pandas" else selected
    if is_sparse_frame(selected):
        matrix = frame_to_sparse(selected)
        return selected if matrix is None else matrix
    return frame_to_array(selected)


def _from_disk(X: Any) -> Matrix:
    return BackedSparseMatrix(X) if getattr(X, "format", None) in ("csr", "csc") else DiskMatrix(X)


def _is_on_disk(X: object) -> bool:
    """Say whether `X` is an array of another library that gives its values by slices."""
    others = np.ndarray | pd.Series | pd.Index
    if isinstance(X, others) or sparse.issparse(X) or is_dask(X) or is_xarray(X):
        return False
    sliceable = hasattr(X, "shape") and hasattr(X, "__getitem__")
    return sliceable and isinstance(getattr(X, "dtype", None), np.dtype)
