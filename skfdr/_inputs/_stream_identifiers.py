"""Telling identifiers from measurements where the rows come in batches.

A row or two cannot show that a column numbers the samples, and a sorted batch can make a
measurement look as if it did. So sums are taken of every column, and the few doubtful ones are
kept and judged on all the rows so far, as one fit would judge them.
"""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skfdr._inputs._columns import read_column
from skfdr._inputs._containers import Features, read_features, take_columns
from skfdr._inputs._dask import DaskTable, in_memory, is_dask
from skfdr._inputs._frames import is_frame
from skfdr._inputs._identifiers import HEAD_ROWS, may_number_samples, numbers_samples
from skfdr._inputs._labels import listed
from skfdr._inputs._tables import OtherTable, PandasTable, Table
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import InputWarning, muted, warn

# Past either of these the verdict stands and the values are dropped, so that neither the memory
# nor the time of a batch grows with the stream.
_MOST_ROWS = 10_000
_MOST_CELLS = 2**20
_LEAST_TEXTS = 3  # two distinct texts may as well be the two levels of a category


@dataclass(frozen=True)
class StreamIdentifiers:
    """Which columns are identifiers, by the rows so far.

    Attributes
    ----------
    found : ndarray of int
        Their positions.
    doubtful : ndarray of int or None
        The positions of the columns that more rows may judge otherwise; None before any row.
    values : ndarray of shape (n_rows, n_doubtful) or None
        Their values so far, with text as hashes.
    """

    found: Ints
    doubtful: Ints | None = None
    values: Floats | None = None

    @classmethod
    def of_state(cls, state: dict[str, Any] | None) -> Self:
        """Continue from the fields as plain values, or start."""
        return cls(np.empty(0, dtype=np.intp)) if state is None else cls(**state)

    @classmethod
    def of_fit(
        cls, X: Any, n_rows: int, empty: Mask, always_test: Collection[Hashable] | None
    ) -> Self:
        """Keep the verdict of a whole fit, to which the `empty` columns gave no value."""
        if n_rows < HEAD_ROWS:  # too few for a verdict
            with muted():
                return cls.of_state(None).add(X, always_test)[0]
        found = np.flatnonzero(empty)
        table = _as_table(in_memory(take_columns(X, found))) if len(found) else None
        if table is None:
            return cls(found[:0], found[:0])
        has_values = [column.notna().any() for column in table.columns(np.arange(len(found)))]
        return cls(found[has_values], found[:0])

    def add(self, X: Any, always_test: Collection[Hashable] | None) -> tuple[Self, Features]:
        """Return the verdict with one more batch, and its features with no number left out."""
        table = _as_table(X)
        if table is None:
            return self, read_features(X, always_test)
        exempt = {always_test} if isinstance(always_test, str) else set(_or_empty(always_test))
        names = np.asarray(table.labels, dtype=object)
        others = np.flatnonzero(~table.numeric)
        hashes, is_number = {}, table.numeric.copy()
        for j, column in zip(others.tolist(), table.columns(others), strict=True):
            content, _ = read_column(column, f"column {names[j]!r} of X")
            is_number[j] = content == "numbers"
            if content in ("categories", "identifiers"):
                hashes[j] = _hashed(column)
        features = read_features(X, exempt | set(names[is_number]))

        doubtful = self.doubtful
        if doubtful is None:
            suspect = ~table.numeric
            suspect[table.numeric] = _may_be_identifiers(names[table.numeric], table.head())
            doubtful = _without(np.flatnonzero(suspect), names, exempt)
        added = self._judged(names, doubtful, _values(features, doubtful, hashes), set(hashes))
        added = replace(added, found=_without(added.found, names, exempt))
        new = [repr(names[j]) for j in np.setdiff1d(added.found, self.found) if is_number[j]]
        if new:
            warn(
                f"These columns of X look like identifiers by the rows so far, and are left "
                f"untested: {listed(new)}. Drop them, or name them in always_test.",
                InputWarning,
            )
        categorical = features.categorical.copy()
        categorical[added.found] = False
        return added, replace(features, categorical=categorical)

    def _judged(self, names: Array, doubtful: Ints, batch: Floats, texts: set[int]) -> Self:
        if not len(doubtful):
            return replace(self, doubtful=doubtful, values=None)
        values = batch if self.values is None else np.vstack([self.values, batch])
        is_text = np.isin(doubtful, list(texts))
        still = is_text | _may_be_identifiers(names[doubtful], values[:HEAD_ROWS])
        doubtful, values, is_text = doubtful[still], values[:, still], is_text[still]
        worth_judging = is_text | may_number_samples(names[doubtful], values[:HEAD_ROWS])
        found = [
            _names_samples(values[:, k])
            if is_text[k]
            else numbers_samples(names[doubtful[k]], values[:, k])
            for k in np.flatnonzero(worth_judging)
        ]
        identifiers = doubtful[worth_judging][np.array(found, dtype=bool)]
        if len(values) >= HEAD_ROWS and (len(values) > _MOST_ROWS or values.size > _MOST_CELLS):
            return type(self)(identifiers, doubtful[:0])
        return type(self)(identifiers, doubtful, values)


def _as_table(X: Any) -> Table | None:
    """Return `X` as a table if `read_features` makes guesses about its columns."""
    if is_dask(X):
        return DaskTable(X) if hasattr(X, "columns") else None
    if isinstance(X, np.ndarray) and X.dtype.kind not in "biuf":
        X = pd.DataFrame(X)
    if isinstance(X, pd.DataFrame):
        return PandasTable(X)
    return OtherTable(X) if is_frame(X) else None


def _or_empty(names: Collection[Hashable] | None) -> Collection[Hashable]:
    return () if names is None else names


def _without(columns: Ints, names: Array, exempt: set[Hashable]) -> Ints:
    return columns[np.array([name not in exempt for name in names[columns]], dtype=bool)]


def _may_be_identifiers(names: Array, head: Floats) -> Mask:
    """Until the first rows are all there, only a fraction clears a column."""
    if len(head) < HEAD_ROWS:
        return np.asarray(~(head > np.floor(head)).any(axis=0))
    return may_number_samples(names, head)


def _values(features: Features, columns: Ints, hashes: dict[int, Floats]) -> Floats:
    matrix = features.matrix
    tiles = matrix.map_columns(lambda tile, _: tile, Workers(), columns) if len(columns) else []
    values = np.hstack([np.empty((matrix.shape[0], 0)), *tiles])
    for k in np.flatnonzero(np.isin(columns, list(hashes))):
        values[:, k] = hashes[columns[k]]
    return values


def _hashed(texts: pd.Series) -> Floats:
    """Give each text a number that, unlike its code, is the same in every batch."""
    return np.where(texts.isna(), np.nan, pd.util.hash_array(texts.to_numpy(object)))


def _names_samples(hashes: Floats) -> bool:
    present = pd.Series(hashes).dropna()
    if len(present) < _LEAST_TEXTS:
        return bool(present.is_unique)
    return read_column(present.astype("category"), "X")[0] == "identifiers"
