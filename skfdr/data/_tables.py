"""pandas and polars DataFrames."""

import re
import sys
from typing import Any

import numpy as np
import pandas as pd

from skfdr._typing import Array, Floats, Ints, Mask
from skfdr.data._columns import read_column
from skfdr.data._dense import DenseMatrix
from skfdr.data._matrix import Matrix, as_slice
from skfdr.exceptions import InputWarning, warn

_SMALL_TABLE_CELLS = 2**20  # 8 MB: copied whole, since pandas is slow to take columns apart
_ID_NAME = re.compile(
    r"(.*[\W_])?(?i:id|date)|.*[a-z]I[Dd]|Unnamed: 0|level_0|eid|[FI]ID||"
    r"(?i:(index|row|sample|subject|patient)([\W_]?(id|no|nr|number))?)"
)


def is_polars(X: object, kind: str = "DataFrame") -> bool:
    """Say whether `X` is a polars DataFrame, or another `kind`, without importing polars."""
    return "polars" in sys.modules and isinstance(X, getattr(sys.modules["polars"], kind))


def named_like_ids(name: object) -> bool:
    """Say whether a column's name suggests that it numbers the samples."""
    return _ID_NAME.fullmatch(str(name)) is not None


def to_series(column: Any) -> pd.Series:
    """Return a pandas or polars Series as a pandas one, without needing PyArrow."""
    if not is_polars(column, "Series"):
        return column
    name = column.dtype.base_type().__name__
    if name == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    return pd.Series(column.to_list(), dtype="category" if name == "Categorical" else None)


class TableMatrix(Matrix):
    """A DataFrame whose columns lie apart in memory, read a few at a time.

    `decoded` stands in for the columns that are not numbers, by position.
    """

    def __init__(self, frame: Any, decoded: dict[int, Floats]) -> None:
        super().__init__(frame.shape)
        self.frame, self.decoded = frame, decoded

    def read(self, columns: Ints) -> Array:
        is_decoded = np.array([column in self.decoded for column in columns.tolist()])
        if not is_decoded.any():
            return self._read_numbers(columns)
        tile = np.empty((self.shape[0], len(columns)), order="F")
        tile[:, is_decoded] = np.transpose([self.decoded[c] for c in columns[is_decoded]])
        if not is_decoded.all():
            tile[:, ~is_decoded] = self._read_numbers(columns[~is_decoded])
        return tile

    def _read_numbers(self, columns: Ints) -> Array:
        if is_polars(self.frame):
            return np.array(
                [self.frame.to_series(c).cast(float).to_numpy() for c in columns.tolist()], float
            ).T
        part = self.frame.iloc[:, as_slice(columns)]
        return np.asarray(part.to_numpy(np.float64, na_value=np.nan))


def read_table(frame: Any) -> tuple[Matrix, Mask]:
    """Return a DataFrame as a matrix, and which of its columns hold category codes."""
    labels = pd.Index(frame.columns)
    names = np.asarray(labels, dtype=object)
    numeric = _are_numeric(frame)
    array = _as_array(frame) if numeric.all() and not is_polars(frame) else None
    # Numbered samples are told by the column's name, and only whole numbers need the look.
    whole = np.flatnonzero(numeric if array is None else _are_whole(array[0]))
    numbered = [j for j in whole if named_like_ids(names[j])]

    decoded: dict[int, Floats] = {}
    categorical = np.zeros(len(labels), dtype=bool)
    skipped = []
    for j in map(int, [*numbered, *np.flatnonzero(~numeric)]):
        column = to_series(frame.to_series(j) if is_polars(frame) else frame.iloc[:, j])
        kind, decoded[j] = read_column(column, f"column {labels[j]!r} of X")
        if (
            kind == "numbers"
            and named_like_ids(names[j])
            and _are_whole(np.nan_to_num(decoded[j])).all()
        ):
            kind = "identifiers"
        categorical[j] = kind == "categories"
        if kind in ("dates", "identifiers"):
            decoded[j] = np.full(len(column), np.nan)
            skipped.append(f"{labels[j]!r} ({kind})")
    if skipped:
        warn(
            f"These columns of X are not measurements, and are left untested: "
            f"{', '.join(skipped[:10])}. Drop them, or move them to the index.",
            InputWarning,
        )

    matrix = TableMatrix(frame, decoded) if array is None or skipped else DenseMatrix(array)
    matrix.labels = labels
    return matrix, categorical


def _are_numeric(frame: Any) -> Mask:
    if is_polars(frame):
        return np.array([dtype.is_integer() or dtype.is_float() for dtype in frame.dtypes])
    return np.array([dtype.kind in "biuf" for dtype in frame.dtypes.tolist()])


def _are_whole(values: Array) -> Mask:
    return np.asarray(np.floor(values, dtype=np.float64) == values)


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
