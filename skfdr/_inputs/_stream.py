"""What `partial_fit` keeps of the rows that it has seen, so that more can be added."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skfdr._inputs._columns import HEAD_ROWS, may_number_samples, read_column
from skfdr._inputs._containers import Features, as_names, read_features
from skfdr._inputs._frames import is_dask, is_frame
from skfdr._inputs._labels import encode_labels, refuse_missing
from skfdr._inputs._tables import DaskTable, Notes, OtherTable, PandasTable, Table
from skfdr._inputs._target import MOST_CLASSES, Column, as_numbers
from skfdr._limits import CLASSES, KEPT_SUMS
from skfdr._matrices import Matrix, Moments, Weights, rescale
from skfdr._study import Kind, Study
from skfdr._typing import Array, Floats, Ints
from skfdr._workers import Workers
from skfdr.exceptions import InputWarning, listed, muted, warn

# Past so many rows or cells, the verdict on identifiers stands and the doubtful columns' values are
# dropped, so that neither the memory nor the time of a batch grows with the stream.
_MOST_ROWS = 10_000
_MOST_CELLS = 2**20
_LEAST_TEXTS = 3  # two distinct texts may as well be the two levels of a category


@dataclass(frozen=True)
class Stream:
    """The moments of the features under one target, and how that target is encoded.

    Attributes
    ----------
    labels : tuple or None
        The classes that have been seen, in order; None for a continuous target.
    origin : tuple of float
        The shift and scale of a continuous target.
    allowed : tuple or None
        The classes that the user announced.
    """

    moments: Moments | None
    labels: tuple[Any, ...] | None
    origin: tuple[float, float] = (0.0, 1.0)
    allowed: tuple[Any, ...] | None = None

    @classmethod
    def of_study(cls, study: Study) -> Self:
        """Continue from a whole fit."""
        return cls(study.moments, study.target.labels or None, study.target.origin)

    @classmethod
    def of_state(cls, state: dict[str, Any]) -> Self:
        """Rebuild a stream from the result of its `state` method."""
        return replace(cls(**state), moments=Moments(**state["moments"]))

    def state(self) -> dict[str, Any]:
        """Return the fields as plain values, so that a pickle of them names no private class."""
        return vars(self) | {"moments": vars(self.moments)}

    @classmethod
    def start(cls, column: Column, name: str, kinds: tuple[Kind, ...], classes: Any) -> Self:
        """Decide from the first batch, which may be a single row, how to read the target."""
        if not isinstance(column, pd.Series):
            raise ValueError("partial_fit cannot take a survival target. Use fit.")
        if classes is not None:
            if "classes" not in kinds:
                raise ValueError("classes was given, but this test takes a continuous target.")
            return cls(None, (), allowed=tuple(pd.Series(list(classes)).tolist()))
        numbers = as_numbers(column, name, kinds) if "continuous" in kinds else None
        if "classes" not in kinds or (numbers is not None and (numbers % 1).any()):
            _, shift, scale = rescale(_numbers(column, name)[:, np.newaxis])
            return cls(None, None, (float(shift[0]), float(scale[0])))
        if numbers is not None and column.dtype.kind != "b":
            warn(
                f"One batch cannot show whether the whole numbers in {name} are classes. They "
                "are read as such. Pass classes=, or set target='continuous' in the score object.",
                InputWarning,
            )
        return cls(None, ())

    @property
    def n_classes(self) -> int:
        """The number of classes so far, or 0 for a continuous target."""
        return len(self.labels or ())

    def moments_without(self, columns: list[int]) -> Moments:
        """Return the moments as if the given columns held no values."""
        assert self.moments is not None
        if not columns:
            return self.moments
        sums = self.moments.sums.copy()
        sums[..., columns] = 0
        return replace(self.moments, sums=sums)

    def add(self, X: Matrix, column: pd.Series, name: str, workers: Workers, n_alike: int) -> Self:
        """Return a new stream with one more batch.

        `n_alike` is the number of targets, each of which has such a stream, for the limit on size.
        """
        seen, labels = self.moments, self.labels
        if labels is None:
            shift, scale = self.origin
            weights = Weights.of_numbers(_numbers(column, name) / scale - shift / scale)
        else:
            codes, new = encode_labels(column, name)
            labels = self._with_labels(new, column, name)
            CLASSES.check(len(labels), name)
            place = {label: k for k, label in enumerate(labels)}
            weights = Weights.of_levels(
                np.array([place[label] for label in new])[codes], len(labels)
            )
        KEPT_SUMS.check(n_alike * weights.size * X.shape[1], "This fit")
        if seen is not None and labels is not None and labels != self.labels:
            # Make room for the new classes. The sums over all rows come before those by class.
            sums = np.zeros((3, weights.size, X.shape[1]))
            sums[:, [0, *(1 + place[label] for label in self.labels or ())]] = seen.sums
            seen = replace(seen, sums=sums)
        batch = X.moments(weights, 2, workers)
        return replace(self, moments=batch if seen is None else seen.merge(batch), labels=labels)

    def _with_labels(self, new: list[Any], column: pd.Series, name: str) -> tuple[Any, ...]:
        """Return all the classes so far, in the order that one fit would give them."""
        strangers = [label for label in new if label not in (self.allowed or new)]
        if strangers:
            raise ValueError(
                f"{name} holds {strangers[0]!r}, which is not among the classes given."
            )
        both = pd.Series(list(dict.fromkeys([*(self.labels or ()), *new])))
        if isinstance(column.dtype, pd.CategoricalDtype):
            if both.isin(column.cat.categories).all():
                both = both.astype(column.dtype)
        elif self.allowed is None and len(both) > self.n_classes and _seem_continuous(both):
            raise ValueError(
                f"{name} has taken {len(both)} different values and seems continuous. Use "
                "score_func='pearson', or pass classes= in the first call if they are classes."
            )
        return tuple(encode_labels(both, name)[1])


def _numbers(column: pd.Series, name: str) -> Floats:
    kind, numbers = read_column(column, name)
    if kind != "numbers":
        raise ValueError(f"{name} must hold numbers. For classes, use score_func='anova'.")
    refuse_missing(pd.Series(numbers), name)
    return numbers


def _seem_continuous(labels: pd.Series) -> bool:
    if labels.dtype.kind not in "iuf":
        return False
    return len(labels) > (2 if (labels % 1).any() else MOST_CLASSES)


class StreamIdentifiers(NamedTuple):
    """Which columns are identifiers, by the rows so far.

    A row or two cannot show that a column numbers the samples, and a sorted batch can make a
    measurement look as if it did. So sums are taken of every column, and the few doubtful ones are
    kept and read again with each batch, as one fit would read them.

    Attributes
    ----------
    found : tuple of int
        The columns of identifiers or dates.
    doubtful : dict or None
        The values of each column that more rows may judge otherwise; None before any row.
    undecided : tuple of int
        The columns that hold too few texts to tell names from categories.
    dates : tuple of int
        The columns among `found` that hold dates.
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
        """Return the verdict after one more batch, and that batch with no numeric column blank."""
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
        """Add the batch to the doubtful columns, and read them as one fit would."""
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
    """Return a copy of each of the given columns, by its position."""
    head = table.head()
    if table.numeric.all() and len(head) < HEAD_ROWS:  # spares taking a wide table apart
        return dict(zip(positions.tolist(), head.T[positions], strict=True))
    return {
        j: column.to_numpy(np.float64 if table.numeric[j] else object, copy=True, na_value=np.nan)
        for j, column in zip(positions.tolist(), table.columns(positions), strict=True)
    }


def _doubtful(table: Table) -> Ints:
    """Return the columns that may be identifiers.

    With fewer than `HEAD_ROWS` rows, only a fraction shows that a column is a measurement.
    """
    head = table.head()
    doubtful = ~table.numeric
    if len(head) < HEAD_ROWS:
        doubtful[table.numeric] = ~(head > np.floor(head)).any(axis=0)
    else:
        doubtful[table.numeric] = may_number_samples(table.labels[table.numeric].to_numpy(), head)
    return np.flatnonzero(doubtful)
