"""DataFrames as matrices. Every library's columns go through the same guesses."""

from collections.abc import Callable, Collection, Hashable, Iterator
from functools import partial
from itertools import compress, pairwise
from typing import Any, NamedTuple, Protocol

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skfdr._inputs._columns import (
    HEAD_ROWS,
    Content,
    as_days,
    code_counts,
    may_number_samples,
    named_like_dates,
    numbers_samples,
    read_column,
    stops_a_model,
)
from skfdr._inputs._frames import frame_to_sparse, is_sparse_frame, to_series
from skfdr._limits import CATEGORIES
from skfdr._matrices import DaskMatrix, Matrix, as_matrix, as_slice, take_dask_columns, to_dense
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr.exceptions import InputWarning, listed, warn

Decoded = dict[int, Floats]
"""What stands in for the columns that are not plain numbers, by position."""

_SMALL_TABLE_CELLS = 2**20  # 8 MB: copied whole, since pandas is slow to take columns apart


class Table(Protocol):
    """What `read_table` asks of a DataFrame, of any library."""

    labels: pd.Index
    numeric: Mask

    def head(self) -> Floats:
        """Return the first rows of the numeric columns."""

    def columns(self, positions: Ints) -> Iterator[pd.Series]:
        """Yield the given columns, whole."""

    def matrix(self, decoded: Decoded) -> Matrix:
        """Return the table as numbers, with the `decoded` columns in place of its own."""


class Notes(NamedTuple):
    """What a matrix does not show of a table's columns, by position.

    `skipped` says whether each untested column holds dates or identifiers. `labels` gives the label
    of each code in a column of categories.
    """

    skipped: dict[int, Content]
    labels: dict[int, dict[float, Any]]


def read_table(table: Table, always_test: Collection[Hashable]) -> tuple[Matrix, Mask, Notes]:
    """Return a DataFrame as a matrix, which of its columns hold category codes, and notes."""
    names = np.asarray(table.labels, dtype=object)
    if unknown := [name for name in always_test if name not in table.labels]:
        raise ValueError(f"always_test names {unknown[0]!r}, which is not a column of X.")
    to_read = ~table.numeric
    to_read[table.numeric] = may_number_samples(names[table.numeric], table.head())

    decoded: Decoded = {}
    as_text = []
    notes = Notes({}, {})
    categorical = np.zeros(len(names), dtype=bool)
    positions = np.flatnonzero(to_read)
    for j, column in zip(positions.tolist(), table.columns(positions), strict=True):
        where = f"column {names[j]!r} of X"
        content, values = read_column(column, where)
        if content == "numbers" and not table.numeric[j] and stops_a_model(column):
            as_text.append(repr(names[j]))
        if names[j] in always_test:
            if content == "dates":
                content, values = "numbers", as_days(column, where)
            elif content == "identifiers":
                content = "categories"
        elif content == "numbers" and numbers_samples(names[j], values):
            content = "dates" if named_like_dates(names[j]) else "identifiers"
        if content == "categories":
            if len(values) > CATEGORIES.most:
                CATEGORIES.check(len(np.unique(values[values >= 0])), f"Column {names[j]!r} of X")
            categorical[j] = True
            notes.labels[j] = _labels(column, values)
        if content in ("dates", "identifiers"):
            notes.skipped[j] = content
            decoded[j] = np.full(len(values), np.nan)
        elif not table.numeric[j]:
            decoded[j] = values
    if as_text:
        warn(
            "These columns of X hold text such as '3,81' or 'n/a'. They are tested as numbers, but "
            f"transform passes them on as text, which a model cannot read: {listed(as_text)}. "
            "Convert them first, as decimal=',' and na_values= do when pandas reads the file.",
            InputWarning,
        )
    if notes.skipped:
        _warn_of_skipped({names[j]: content for j, content in notes.skipped.items()})
    matrix = table.matrix(decoded)
    matrix.labels = table.labels
    return matrix, categorical, notes


def _labels(column: pd.Series, codes: Floats) -> dict[float, Any]:
    """Return the first cell of the column that has each code."""
    if isinstance(cells := column.array, pd.Categorical):  # from which pandas is slow to take any
        names, used = cells.categories.tolist(), code_counts(cells.codes)
        return {float(code): names[code] for code in used.nonzero()[0].tolist()}
    distinct, first = np.unique(codes, return_index=True)
    first = np.sort(first[~np.isnan(distinct)])
    return dict(zip(codes[first].tolist(), cells.take(first).tolist(), strict=True))


def _warn_of_skipped(skipped: dict[Hashable, Content]) -> None:
    columns = [f"{name!r} ({content})" for name, content in skipped.items()]
    warn(
        "These columns of X do not look like measurements, and are left untested: "
        f"{listed(columns)}. Drop them, or move them to the index. To test one "
        f"anyway, name it in the selector, as in always_test={list(skipped)[:1]!r}.",
        InputWarning,
    )


class PandasTable(Table):
    """A pandas DataFrame, which is often one array underneath."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame, self.labels = frame, frame.columns
        self.numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes.tolist()])
        self._whole = None
        if is_sparse_frame(frame):
            self._whole = frame_to_sparse(frame)
        elif self.numeric.all():
            self._whole = _as_array(frame)

    def head(self) -> Floats:
        if self._whole is not None:
            return to_dense(self._whole[:HEAD_ROWS])
        frame, numeric = self._frame, np.flatnonzero(self.numeric)
        if 2 * len(numeric) < len(self.labels):  # pandas would slice each of the others by itself
            frame, numeric = frame.iloc[:, numeric], np.arange(len(numeric))
        return _numbers(frame.iloc[:HEAD_ROWS], numeric)

    def columns(self, positions: Ints) -> Iterator[pd.Series]:
        if 2 * len(positions) < len(self.labels):
            return (self._frame.iloc[:, j] for j in positions)
        wanted = np.isin(range(len(self.labels)), positions)
        return compress((column for _, column in self._frame.items()), wanted)

    def matrix(self, decoded: Decoded) -> Matrix:
        if self._whole is not None and not decoded:
            return as_matrix(self._whole)
        return TableMatrix(self._frame.shape, partial(_numbers, self._frame), decoded)


class OtherTable(Table):
    """A DataFrame of polars, Arrow or another library that narwhals knows."""

    def __init__(self, frame: Any) -> None:
        self._frame = nw.from_native(frame, eager_only=True)
        schema = self._frame.schema
        self.labels = pd.Index(schema.names(), dtype=object)
        self.numeric = np.array(
            [d.is_float() or d.is_integer() or d == nw.Boolean for d in schema.dtypes()]
        )

    def head(self) -> Floats:
        if not self.numeric.any():
            return np.empty((0, 0))
        head = self._frame.head(HEAD_ROWS)
        return self._numbers(head if self.numeric.all() else head[:, np.flatnonzero(self.numeric)])

    def columns(self, positions: Ints) -> Iterator[pd.Series]:
        return (to_series(self._frame.get_column(name)) for name in self.labels[positions])

    def matrix(self, decoded: Decoded) -> Matrix:
        return TableMatrix(
            self._frame.shape, lambda columns: self._numbers(self._frame[:, columns]), decoded
        )

    @staticmethod
    def _numbers(frame: nw.DataFrame[Any]) -> Floats:
        return np.asarray(frame.to_numpy(), dtype=np.float64)


class DaskTable(Table):
    """A Dask DataFrame. Its numbers stay where they lie, and its other columns are computed."""

    def __init__(self, frame: Any) -> None:
        import dask

        self._frame, self.labels = frame, frame.columns
        self.numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes.tolist()])
        self._partitions = frame.to_delayed()
        numeric = np.flatnonzero(self.numeric)
        describe = dask.delayed(lambda part: (part.index, part.iloc[:HEAD_ROWS, numeric]))
        described = dask.compute(*(describe(partition) for partition in self._partitions))
        indexes = [index for index, _ in described]
        heads = [head for _, head in described]
        self.index = indexes[0].append(indexes[1:])
        self._edges = np.cumsum([0, *map(len, indexes)])
        self._head = pd.concat([head for head in heads if len(head)] or heads).iloc[:HEAD_ROWS]

    def head(self) -> Floats:
        return np.asarray(self._head.to_numpy(np.float64, na_value=np.nan))

    def columns(self, positions: Ints) -> Iterator[pd.Series]:
        if len(positions):
            for _, column in take_dask_columns(self._frame, positions).compute().items():
                yield column

    def matrix(self, decoded: Decoded) -> Matrix:
        import dask
        import dask.array

        blocks = []
        for partition, (top, bottom) in zip(self._partitions, pairwise(self._edges), strict=True):
            decoded_rows = {j: values[top:bottom] for j, values in decoded.items()}
            numbers = dask.delayed(_frame_to_numbers)(partition, decoded_rows)
            shape = int(bottom - top), len(self.labels)
            blocks.append(dask.array.from_delayed(numbers, shape, np.float64))
        return DaskMatrix(dask.array.concatenate(blocks))


class TableMatrix(Matrix):
    """A DataFrame whose columns lie apart in memory, read a few at a time."""

    def __init__(
        self, shape: tuple[int, int], numbers: Callable[[Ints], Floats], decoded: Decoded
    ) -> None:
        super().__init__(shape)
        self._numbers, self._decoded = numbers, decoded

    def corner(self, height: int, width: int) -> Floats:
        return super().corner(height, min(width, 2))  # columns can only be read whole

    def read(self, columns: Ints) -> Array:
        is_decoded = np.array([column in self._decoded for column in columns.tolist()])
        if not is_decoded.any():
            return self._numbers(columns)
        block = np.empty((self.shape[0], len(columns)), order="F")
        block[:, is_decoded] = np.transpose([self._decoded[c] for c in columns[is_decoded]])
        if not is_decoded.all():
            block[:, ~is_decoded] = self._numbers(columns[~is_decoded])
        return block


def _frame_to_numbers(frame: pd.DataFrame, decoded: Decoded) -> Floats:
    """Return all of a small DataFrame as floats."""
    matrix = TableMatrix(frame.shape, partial(_numbers, frame), decoded)
    return matrix.read(np.arange(frame.shape[1]))


def _numbers(frame: pd.DataFrame, columns: Ints) -> Floats:
    return np.asarray(frame.iloc[:, as_slice(columns)].to_numpy(np.float64, na_value=np.nan))


def _as_array(frame: pd.DataFrame) -> Array | None:
    """Return a frame of numbers as one array, unless that takes a large copy."""
    if frame.size <= _SMALL_TABLE_CELLS:
        return np.asarray(frame.to_numpy(np.float64, na_value=np.nan))
    # Two columns first, since even one row is slow to take where every column lies apart.
    for width in 2, None:
        row = frame.iloc[:, :width].iloc[:1]
        values = row.to_numpy()
        if values.dtype == object or not np.may_share_memory(values, row.to_numpy()):
            return None
    return np.asarray(frame.to_numpy())
