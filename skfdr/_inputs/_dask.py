"""Dask collections as input. Dask is imported only once one of them is met."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from skfdr._inputs._identifiers import HEAD_ROWS
from skfdr._inputs._tables import Decoded, Table, frame_to_numbers
from skfdr._matrices import DaskMatrix, Matrix, take_dask_columns
from skfdr._typing import Floats, Ints

# Tasks of the two ways to shuffle a DataFrame that deliver its rows in the order of arrival.
_UNSETTLED_TASKS = ("zpartd", "shuffle-transfer", "hash-join-transfer")
# Steps after which the order of the rows depends on how they were partitioned.
_REGROUPING = re.compile("shuffle|merge|join|groupby", re.IGNORECASE)


def is_dask(values: Any) -> bool:
    """Say whether `values` follows Dask's protocol for collections, and is no xarray around one."""
    return hasattr(type(values), "__dask_graph__") and not is_xarray(values)


def is_xarray(values: object) -> bool:
    """Say whether `values` is a labelled array of xarray."""
    return hasattr(type(values), "isel")


def in_memory(values: Any) -> Any:
    """Compute `values` if it is a Dask collection."""
    return values.compute() if is_dask(values) else values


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
    if hasattr(values, "expr"):
        steps = values.optimize(fuse=False).expr.walk()
        tasks = {type(step).__name__ for step in steps if not _looks_up(step)}
    return any(map(_REGROUPING.search, tasks))


def _looks_up(step: Any) -> bool:
    """Say whether a step merges one small table into each partition, which keeps their order."""
    if type(step).__name__ != "BlockwiseMerge":
        return False
    return step.how in ("left", "inner") and step.right.npartitions == 1 < step.left.npartitions


class DaskTable(Table):
    """A Dask DataFrame. Its numbers stay where they lie, and its other columns come here."""

    def __init__(self, frame: Any) -> None:
        import dask

        self._frame, self.labels = frame, frame.columns
        self.numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes.tolist()])
        self._partitions = frame.to_delayed()
        numeric = np.flatnonzero(self.numeric)
        describe = dask.delayed(lambda part: (part.index, part.iloc[:HEAD_ROWS, numeric]))
        indexes, heads = zip(*dask.compute(*map(describe, self._partitions)), strict=True)
        self.index = indexes[0].append(list(indexes[1:]))
        self._edges = np.cumsum([0, *map(len, indexes)])
        self._head = pd.concat([head for head in heads if len(head)] or heads).iloc[:HEAD_ROWS]

    def head(self) -> Floats:
        return np.asarray(self._head.to_numpy(np.float64, na_value=np.nan))

    def columns(self, positions: Ints) -> Iterator[pd.Series]:
        if len(positions):
            yield from (c for _, c in take_dask_columns(self._frame, positions).compute().items())

    def matrix(self, decoded: Decoded) -> Matrix:
        import dask
        import dask.array

        blocks = []
        for partition, (top, bottom) in zip(self._partitions, pairwise(self._edges), strict=True):
            decoded_rows = {j: values[top:bottom] for j, values in decoded.items()}
            numbers = dask.delayed(frame_to_numbers)(partition, decoded_rows)
            shape = int(bottom - top), len(self.labels)
            blocks.append(dask.array.from_delayed(numbers, shape, np.float64))
        return DaskMatrix(dask.array.concatenate(blocks))
