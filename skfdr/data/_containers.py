"""Telling what kind of container `X` is: to read it, and to take columns from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from skfdr._typing import Array, Ints, Mask
from skfdr.data._dense import DenseMatrix
from skfdr.data._matrix import Matrix
from skfdr.data._sparse import SparseMatrix
from skfdr.data._tables import is_polars, read_table


@dataclass(frozen=True)
class Features:
    """A checked `X`: its numbers, which columns are category codes, and its pandas index."""

    matrix: Matrix
    categorical: Mask
    index: pd.Index | None = None


def is_table(X: object) -> bool:
    """Say whether `X` is a pandas or polars DataFrame."""
    return isinstance(X, pd.DataFrame) or is_polars(X)


def is_dask(X: object) -> bool:
    """Say whether `X` is a Dask collection, without importing Dask."""
    return type(X).__module__.split(".")[0] in ("dask", "dask_expr")


def check_container(X: Any) -> Any:
    """Return `X` itself if it can be read in place, and as an ndarray otherwise."""
    if is_dask(X):
        if X.ndim != 2:
            raise ValueError(f"X must have two dimensions, samples by features; got {X.ndim}.")
        return X
    if type(X).__module__.startswith("pyarrow") and hasattr(X, "column_names"):
        X = X.to_pandas()
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(np.float64 if X.dtype.kind in "biuf" else object), np.nan)
    in_place = is_table(X) or sparse.issparse(X) or _is_on_disk(X)
    if in_place and len(X.shape) == 2 and 0 not in X.shape:
        if not is_table(X) and X.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: X has dtype {X.dtype}.")
        return X
    if is_table(X):
        X = np.empty(X.shape)  # for scikit-learn's usual words on an empty array
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def read_features(X: Any) -> Features:
    """Check `X` and wrap it, without copying its numbers."""
    X = check_container(X)
    if is_dask(X):
        from skfdr.data._dask import read_dask

        return Features(*read_dask(X))
    if is_table(X):
        return Features(*read_table(X), index=None if is_polars(X) else X.index)
    if X.dtype.kind not in "biuf":
        return Features(*read_table(pd.DataFrame(np.asarray(X))))
    matrix = SparseMatrix(X) if sparse.issparse(X) else DenseMatrix(X)
    return Features(matrix, np.zeros(X.shape[1], dtype=bool))


def outline(X: Any) -> Any:
    """Return an empty stand-in with the columns of `X`, for scikit-learn to check the names on.

    It reads names that are held by Arrow one at a time, which takes as long as a whole fit.
    """
    empty = np.empty((0, X.shape[1]))
    if not hasattr(X, "columns"):
        return empty
    names = pd.Index(np.asarray(X.columns, dtype=object), dtype=object, tupleize_cols=False)
    return pd.DataFrame(empty, columns=names)


def take_columns(X: Any, columns: Ints) -> Any:
    """Copy columns of a checked container into one of the same kind; from disk, into memory."""
    if is_dask(X):
        from skfdr.data._dask import take_dask_columns

        return take_dask_columns(X, columns)
    if isinstance(X, pd.DataFrame):
        return X.iloc[:, columns]
    if is_polars(X):
        return X[:, columns.tolist()] if len(columns) else pd.DataFrame(index=range(len(X)))
    if sparse.issparse(X):
        return SparseMatrix(X).matrix[:, columns]
    if not len(columns):
        return np.empty((X.shape[0], 0), dtype=X.dtype)
    return np.asarray(X[:, columns])


def take_rows(values: Any, rows: Ints) -> Any:
    """Copy rows of `X`, or of anything that has an entry for each sample; None stays None."""
    values = in_memory(values) if hasattr(values, "columns") else values
    if isinstance(values, pd.DataFrame | pd.Series):
        return values.iloc[rows]
    if isinstance(values, list | tuple):
        return [values[row] for row in rows]
    if sparse.issparse(values):
        return values.tocsr()[rows]
    if values is None:
        return None
    return (
        values[rows]
        if hasattr(values, "shape") and not _is_on_disk(values)
        else np.asarray(values)[rows]
    )


def in_memory(X: Any) -> Any:
    """Compute `X` if it is a Dask collection."""
    return X.compute() if is_dask(X) else X


def as_output(selected: Any, output: str) -> Any:
    """Prepare selected columns for scikit-learn to hand out as `set_output` asks."""
    if output == "default":
        return table_to_array(selected) if is_table(selected) else selected
    if output == "pandas" and is_polars(selected):  # column by column, to keep each dtype
        return pd.DataFrame({column.name: column.to_numpy() for column in selected.get_columns()})
    return in_memory(selected)


def table_to_array(table: Any) -> Array:
    """Return a DataFrame as an ndarray; nullable numbers become floats with NaN."""
    if not table.shape[1]:
        return np.empty(table.shape)
    array: Array = table.to_numpy()
    boxed = array.dtype == object and not is_polars(table)
    if boxed and all(dtype.kind in "biuf" for dtype in table.dtypes):
        return np.asarray(table.to_numpy(np.float64, na_value=np.nan))
    return array


def _is_on_disk(X: object) -> bool:
    if isinstance(X, np.ndarray):
        return isinstance(X, np.memmap)
    sliceable = hasattr(X, "shape") and hasattr(X, "__getitem__") and not hasattr(X, "dims")
    return sliceable and isinstance(getattr(X, "dtype", None), np.dtype)
