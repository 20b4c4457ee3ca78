"""Telling identifiers from measurements where the rows come in batches.

A row or two cannot show that a column numbers the samples, and a sorted batch can make a
measurement look as if it did. So sums are taken of every column, and the few doubtful ones are
kept and read again with each batch, as one fit would read them.
"""

from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skfdr._inputs._containers import Features, as_names, read_features
from skfdr._inputs._dask import DaskTable, is_dask
from skfdr._inputs._frames import is_frame
from skfdr._inputs._identifiers import HEAD_ROWS, may_number_samples
from skfdr._inputs._tables import Notes, OtherTable, PandasTable, Table
from skfdr._typing import Array, Ints
from skfdr.exceptions import InputWarning, listed, muted, warn

# Past either of these the verdict stands and the values are dropped, so that neither the memory
# nor the time of a batch grows with the stream.
_MOST_ROWS = 10_000
_MOST_CELLS = 2**20
_LEAST_TEXTS = 3  # two distinct texts may as well be the two levels of a category


class StreamIdentifiers(NamedTuple):
    """Which columns are identifiers, by the rows so far.

    `doubtful` has the values of those that more rows may judge otherwise, and is None before any
    row. `undecided` columns hold too few texts to tell names from categories. `dates` are among
    the `found`.
    """

    found: tuple[int, ...] = ()
    doubtful: dict[int, Array] | None = None
    undecided: tuple[int, ...] = ()
    dates: tuple[int, ...] = ()

    @property
    def untested(self) -> list[int]:
        """The columns to leave out for now."""
        return [*self.found, *self.undecided]

    @property
    def notes(self) -> Notes:
        """What one fit would note of the rows so far."""
        return Notes({j: "dates" if j in self.dates else "identifiers" for j in self.found}, {})

    @classmethod
    def of_fit(cls, X: Any, features: Features, always_test: Collection[Hashable] | None) -> Self:
        """Continue from a whole fit, whose verdict stands unless it had too few rows for one."""
        if features.matrix.shape[0] >= HEAD_ROWS:
            skipped = features.notes.skipped
            return cls(tuple(skipped), {}, dates=tuple(j for j in skipped if skipped[j] == "dates"))
        with muted():
            return cls().add(X, always_test)[0]

    def add(self, X: Any, always_test: Collection[Hashable] | None) -> tuple[Self, Features]:
        """Return the verdict with one more batch, and its features with no number left out."""
        table = _as_table(X)
        if table is None:
            return self, read_features(X, always_test)
        exempt = as_names(always_test)
        added = self._judged(table, exempt)
        if new := [repr(table.labels[j]) for j in added.found if j not in self.found]:
            warn(
                "These columns of X do not look like measurements by the rows so far, and are "
                f"left untested: {listed(new)}. Drop them, or name them in always_test.",
                InputWarning,
            )
        summed = table.numeric.copy()
        summed[list(added.doubtful or ())] = True
        features = read_features(X, {*exempt, *table.labels[summed]})
        categorical = features.categorical.copy()
        categorical[added.untested] = False
        return added, replace(features, categorical=categorical)

    def _judged(self, batch: Table, exempt: list[Hashable]) -> Self:
        before = self.doubtful or {}
        positions = _doubtful(batch) if self.doubtful is None else np.array(list(before), int)
        positions = positions[~batch.labels[positions].isin(exempt)]
        if not len(positions):
            return self._replace(doubtful={})
        values = _values(batch, positions)
        if before:
            values = {j: np.concatenate([before[j], new]) for j, new in values.items()}
        rows = pd.DataFrame(values).set_axis(batch.labels[positions], axis=1)
        still = _doubtful(PandasTable(rows))
        rows, positions = rows.iloc[:, still], positions[still]
        if not len(positions):
            return type(self)((), {})
        with muted():
            features = read_features(rows)
        n_given = rows.count().to_numpy()
        blanked = np.isnan(features.matrix.read(np.arange(len(positions)))).all(axis=0)
        found = tuple(positions[blanked & (n_given > 0)].tolist())
        undecided = tuple(positions[features.categorical & (n_given < _LEAST_TEXTS)].tolist())
        dates = tuple(
            int(positions[j]) for j, content in features.notes.skipped.items() if content == "dates"
        )
        if len(rows) >= HEAD_ROWS and (len(rows) > _MOST_ROWS or rows.size > _MOST_CELLS):
            return type(self)(found, {}, dates=dates)
        return type(self)(found, {j: values[j] for j in positions.tolist()}, undecided, dates)


def _as_table(X: Any) -> Table | None:
    """Return `X` as a table if `read_features` makes guesses about its columns."""
    if is_dask(X):
        return DaskTable(X) if hasattr(X, "columns") else None
    if isinstance(X, np.ndarray) and X.dtype.kind not in "biuf":
        X = pd.DataFrame(X)
    if isinstance(X, pd.DataFrame):
        return PandasTable(X)
    return OtherTable(X) if is_frame(X) else None


def _values(table: Table, positions: Ints) -> dict[int, Array]:
    head = table.head()
    if table.numeric.all() and len(head) < HEAD_ROWS:  # spares taking a wide table apart
        return dict(zip(positions.tolist(), head.T[positions], strict=True))
    return {
        j: column.to_numpy(np.float64 if table.numeric[j] else object, copy=True, na_value=np.nan)
        for j, column in zip(positions.tolist(), table.columns(positions), strict=True)
    }


def _doubtful(table: Table) -> Ints:
    """Until the first rows are all there, only a fraction clears a column."""
    head = table.head()
    doubtful = ~table.numeric
    if len(head) < HEAD_ROWS:
        doubtful[table.numeric] = ~(head > np.floor(head)).any(axis=0)
    else:
        doubtful[table.numeric] = may_number_samples(table.labels[table.numeric].to_numpy(), head)
    return np.flatnonzero(doubtful)
