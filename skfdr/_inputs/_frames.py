"""Telling the libraries' containers apart, and converting them.

pandas is read directly, and other DataFrames through narwhals. Dask, xarray and AnnData are known
by their attributes, so that none of them has to be imported.
"""

import re
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._typing import Array

# narwhals is slow to say no, since it asks each library and plugin in turn.
_NOT_OF_NARWHALS = np.ndarray, sparse.spmatrix, sparse.sparray, pd.DataFrame, pd.Series, type(None)
# Tasks of the two ways to shuffle a DataFrame that deliver its rows in the order of arrival.
_UNSETTLED_TASKS = ("zpartd", "shuffle-transfer", "hash-join-transfer")
# Steps after which the order of the rows depends on how they were partitioned.
_REGROUPING = re.compile("shuffle|merge|join|groupby", re.IGNORECASE)


def is_frame(values: object) -> bool:
    """Say whether `values` is a DataFrame in memory: of pandas, polars, Arrow or the like."""
    if isinstance(values, _NOT_OF_NARWHALS):
        return isinstance(values, pd.DataFrame)
    return nw.dependencies.is_into_dataframe(values)


def is_series(values: object) -> bool:
    """Say whether `values` is one column in memory: of pandas, polars, Arrow or the like."""
    if isinstance(values, _NOT_OF_NARWHALS):
        return isinstance(values, pd.Series)
    return nw.dependencies.is_into_series(values)


def as_usual(values: Any) -> Any:
    """Return an Arrow batch as a table, and NumPy's strings of any length as objects."""
    arrow = nw.dependencies.get_pyarrow()
    if arrow is not None and isinstance(values, arrow.RecordBatch):
        return arrow.Table.from_batches([values])
    is_text = isinstance(values, np.ndarray) and values.dtype.kind == "T"
    return values.astype(object) if is_text else values


def refuse_lazy_frame(values: object, name: str) -> None:
    """Refuse a query that has no rows yet."""
    if nw.dependencies.is_polars_lazyframe(values):
        raise ValueError(
            f"{name} is a polars LazyFrame, which has no rows yet. Pass {name}.collect()."
        )


def is_anndata(X: object) -> bool:
    """Say whether `X` is an AnnData, without importing anndata."""
    return hasattr(type(X), "var_names") and hasattr(type(X), "X")


def is_dask(values: Any) -> bool:
    """Say whether `values` follows Dask's protocol for collections, and is no xarray around one."""
    return hasattr(type(values), "__dask_graph__") and not is_xarray(values)


def is_xarray(values: object) -> bool:
    """Say whether `values` is a labelled array of xarray."""
    return hasattr(type(values), "isel")


def in_memory(values: Any) -> Any:
    """Compute `values` if it is a Dask collection."""
    return values.compute() if is_dask(values) else values


def column_labels(X: Any) -> pd.Index | None:
    """Return the names of the columns, or None if `X` has none."""
    if is_anndata(X):
        return pd.Index(X.var_names)
    if is_frame(X) and not isinstance(X, pd.DataFrame):
        return pd.Index(nw.from_native(X).columns, dtype=object)
    return pd.Index(X.columns) if hasattr(X, "columns") else None


def to_series(column: Any) -> pd.Series:
    """Return any library's Series as a pandas one, and its categories as pandas categories."""
    if isinstance(column, pd.Series):
        dtype = column.dtype
        if isinstance(dtype, np.dtype):
            return unboxed(column) if dtype.kind == "O" else column
        if not (isinstance(dtype, pd.ArrowDtype) and dtype.name.startswith("dictionary")):
            return column
        categories = _of_dictionary(column.array.__arrow_array__())
        return pd.Series(categories, index=column.index, name=column.name)
    column = nw.from_native(column, series_only=True)
    if column.dtype == nw.Enum:
        values = pd.Categorical(column.to_list(), column.dtype.categories, ordered=True)
    elif column.dtype != nw.Categorical:
        values = column.to_list()
    elif column.implementation.is_pyarrow():
        values = _of_dictionary(column.to_native())
    else:
        values = pd.Categorical(column.to_list())
    return pd.Series(values, name=column.name)


def unboxed(values: Any) -> Any:
    """Replace each cell of an object array or Series that is a 0-d array by its value."""
    if not isinstance(values, np.ndarray | pd.Series) or values.dtype != object:
        return values
    cells = np.asarray(values).ravel()
    if np.ndarray not in set(map(type, cells)):
        return values
    column = pd.Series([c[()] if type(c) is np.ndarray else c for c in cells], dtype=object)
    if isinstance(values, pd.Series):
        return column.infer_objects().set_axis(values.index).rename(values.name)
    return column.infer_objects().to_numpy().reshape(values.shape)


def _of_dictionary(chunks: Any) -> pd.Categorical:
    """Read an Arrow dictionary. Unless it is ordered, its order is only that of appearance."""
    array = chunks.combine_chunks()
    order = pd.Index(array.dictionary.to_pylist()).dropna().unique() if array.type.ordered else None
    return pd.Categorical(array.to_pylist(), order, ordered=array.type.ordered)


def to_pandas(frame: Any) -> pd.DataFrame:
    """Convert column by column, which keeps each dtype and needs no PyArrow."""
    if isinstance(frame, pd.DataFrame):
        return frame
    return pd.DataFrame(
        {
            c.name: to_series(c) if c.dtype in (nw.Categorical, nw.Enum) else c.to_numpy()
            for c in nw.from_native(frame).iter_columns()
        }
    )


def frame_to_array(frame: Any) -> Array:
    """Return a DataFrame as an ndarray; nullable numbers become floats with NaN."""
    if not frame.shape[1]:
        return np.empty(frame.shape)
    if not isinstance(frame, pd.DataFrame):
        frame = nw.from_native(frame)
        if not any(dtype == nw.Datetime for dtype in frame.schema.dtypes()):
            return np.asarray(frame.to_numpy())
        frame = to_pandas(frame)  # polars finds no common dtype for times, numbers and text
    array: Array = as_scikit_learn_reads(frame).to_numpy()
    if array.dtype == object and all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return np.asarray(frame.to_numpy(np.float64, na_value=np.nan))
    return array


def is_sparse_frame(frame: object) -> bool:
    """Say whether `frame` is a pandas DataFrame whose columns are all sparse."""
    if not isinstance(frame, pd.DataFrame) or not frame.shape[1]:
        return False
    return all(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes)


def frame_to_sparse(frame: pd.DataFrame) -> sparse.csr_matrix | None:
    """Return a sparse DataFrame as SciPy's matrix, or None if a fill value is not 0."""
    if not all(map(_fills_with_zero, set(frame.dtypes))):
        return None
    # pandas itself finds no common dtype for booleans and numbers.
    columns = [column.array for _, column in frame.items()]
    values = np.concatenate([column.sp_values for column in columns])
    rows = np.concatenate([column.sp_index.to_int_index().indices for column in columns])
    pointers = np.cumsum([0, *(column.npoints for column in columns)])
    return sparse.csc_matrix((values, rows, pointers), frame.shape).tocsr()


def as_scikit_learn_reads(X: Any) -> Any:
    """Change the sparse columns of a DataFrame that scikit-learn would refuse or misread."""
    dtypes = set(X.dtypes) if isinstance(X, pd.DataFrame) else set()
    of_sparse = [dtype for dtype in dtypes if isinstance(dtype, pd.SparseDtype)]
    if not all(map(_fills_with_zero, of_sparse)):
        X = X.copy(deep=False)
        for j in np.flatnonzero([isinstance(dtype, pd.SparseDtype) for dtype in X.dtypes]).tolist():
            X.isetitem(j, np.asarray(X.iloc[:, j]))
    elif len(of_sparse) == len(dtypes) > 1:
        X = X.astype(pd.SparseDtype(np.float64, 0))
    return X


def _fills_with_zero(dtype: pd.SparseDtype) -> bool:
    return dtype.kind in "biuf" and not pd.isna(dtype.fill_value) and bool(dtype.fill_value == 0)


def refuse_unsettled_order(values: Any, name: str) -> None:
    """Refuse a collection whose rows may come in another order each time that it is computed."""
    lowered = values.optimize() if hasattr(values, "expr") else values
    tasks = {str(key[0] if isinstance(key, tuple) else key) for key in lowered.__dask_graph__()}
    # Parquet is read in other partitions for the one column of y than for the many of X.
    repartitioned = any("read_parquet" in task for task in tasks) and _regroups(values, tasks)
    if repartitioned or any(task.startswith(_UNSETTLED_TASKS) for task in tasks):
        raise ValueError(
            f"{name} comes from a Dask merge, shuffle, sort or the like, which orders the rows "
            "anew each time that it is computed, so X and y would not line up. Call "
            "df = df.persist() first, and take both X and y from the result."
        )


def _regroups(values: Any, tasks: set[str]) -> bool:
    """Say whether any step of a Dask collection shuffles, merges, joins or groups its rows."""
    if hasattr(values, "expr"):
        steps = values.optimize(fuse=False).expr.walk()
        tasks = {type(step).__name__ for step in steps if not _looks_up(step)}
    return any(map(_REGROUPING.search, tasks))


def _looks_up(step: Any) -> bool:
    """Say whether a step merges one small table into each partition, which keeps their order."""
    if type(step).__name__ != "BlockwiseMerge":
        return False
    return step.how in ("left", "inner") and step.right.npartitions == 1 < step.left.npartitions
