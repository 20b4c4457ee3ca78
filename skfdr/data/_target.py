"""Reading `y` as classes, a continuous value or survival times."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self
from unicodedata import normalize

import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._checks import check_choice
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr.data._columns import means_missing, read_column
from skfdr.data._moments import rescale
from skfdr.data._tables import is_polars, to_series
from skfdr.exceptions import InputWarning, warn

Kind = Literal["classes", "continuous", "survival"]

MOST_CLASSES = 20
_TESTS_FOR = {
    "classes": "'anova' or 'kruskal'",
    "continuous": "'pearson' or 'spearman'",
    "survival": "'logrank'",
}


@dataclass(frozen=True)
class Target:
    """One checked target.

    Attributes
    ----------
    values : ndarray of shape (n_samples,)
        Class numbers from 0; continuous values, shifted and scaled; or log-rank scores.
    given : ndarray of shape (n_samples,)
        The same as the user gave it, for their own score functions.
    labels : tuple
        The classes, in order.
    origin : tuple of float
        The shift and scale of continuous values.
    """

    kind: Kind
    values: Array
    given: Array
    labels: tuple[Any, ...] = ()
    origin: tuple[float, float] = (0.0, 1.0)

    @property
    def n_classes(self) -> int:
        """The number of classes, or 0 for another kind of target."""
        return len(self.labels)

    def take(self, rows: Ints) -> Self:
        """Return the target of the given rows."""
        return replace(self, values=self.values[rows], given=self.given[rows])

    def weights(self, order: int = 2) -> Floats:
        """Return the weights for `Moments`: ones, then class indicators or powers to `order`."""
        if self.kind == "classes":
            return class_weights(self.values, self.n_classes)
        return power_weights(self.values, order)


def class_weights(codes: Ints, n_classes: int) -> Floats:
    """Return a row of ones, then one indicator row for each class."""
    return np.vstack([np.ones(len(codes)), codes == np.arange(n_classes)[:, np.newaxis]])


def power_weights(values: Floats, order: int) -> Floats:
    """Return the rows ``values ** 0`` to ``values ** order``."""
    return np.ascontiguousarray(np.vander(values, order + 1, increasing=True).T)


def split_columns(values: Any) -> list[pd.Series]:
    """Return each column of a vector or a table of per-sample values, with its dtype and name."""
    if is_polars(values):
        return [to_series(column).rename(column.name) for column in values.get_columns()]
    if is_polars(values, "Series") or isinstance(values, pd.Series):
        return [to_series(values).rename(values.name)]
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return [pd.Series(values.to_flat_index() if isinstance(values, pd.MultiIndex) else values)]
    if not isinstance(values, pd.DataFrame):
        if sparse.issparse(values):
            values = values.toarray()
        # NumPy would turn the NaN or the numbers in a list that also holds text into text.
        array = np.asanyarray(values, dtype=object if isinstance(values, list | tuple) else None)
        if array.ndim not in (1, 2):
            raise ValueError(f"Expected one value or row for each sample; got shape {array.shape}.")
        array = array.astype(array.dtype.newbyteorder("="), copy=False)  # as pandas needs
        values = pd.DataFrame(array).infer_objects()
    return [values.iloc[:, j] for j in range(values.shape[1])]


def is_survival(y: object) -> bool:
    """Say whether `y` is a structured array, which is how survival times come."""
    return bool(getattr(getattr(y, "dtype", None), "names", None))


def allowed_kinds(kinds: tuple[Kind, ...], read_as: Any) -> tuple[Kind, ...]:
    """Narrow the `kinds` that a test takes to its `target` option, if that is set."""
    check_choice(read_as, "target", (None, "classes", "continuous"))
    return (read_as,) if read_as else kinds


def target_columns(y: Any) -> list[tuple[Any, str]]:
    """Return each target in `y`, as a Series or as survival records, with a name for messages."""
    if is_survival(y):
        survival_fields(y)
        return [(y, "y")]
    columns = split_columns(y)
    if not columns:
        raise ValueError("y has no columns.")
    named = [(c, "y" if len(columns) == 1 else f"column {c.name!r} of y") for c in columns]
    for column, name in named:
        refuse_missing(column, name)
    return named


def read_target(
    column: Any,
    name: str,
    kinds: tuple[Kind, ...],
    test: str,
    *,
    read_as: Any = None,
    quiet: bool = False,
) -> Target:
    """Read one of the `target_columns` as one of the `kinds` that `test` takes, or `read_as`.

    `quiet` is for a test that reads the target by itself, so that our reading matters little.
    """
    kinds = allowed_kinds(kinds, read_as)
    if isinstance(column, pd.Series):
        labels = column.astype("category") if read_as == "classes" else column
        target = _read(labels, name, kinds, quiet)
    else:
        target = Target("survival", _logrank_scores(*survival_fields(column)), column)
    if target.kind not in kinds:
        codes = " If its values are class codes, pass them as text or as a pandas category."
        raise ValueError(
            f"{test} cannot test against a target of this kind ({target.kind}). "
            f"Use score_func='auto', {_TESTS_FOR[target.kind]}."
            + codes
            * (target.kind == "continuous" and "classes" in kinds)
        )
    return target


def refuse_missing(column: pd.Series, name: str) -> None:
    """Raise an error that names the first missing, blank or infinite value."""
    bad = column.isna()
    if column.dtype.kind == "f":
        bad |= column.isin([np.inf, -np.inf])
    elif column.dtype.kind not in "biu":
        blank = [v for v in column.dropna().unique() if isinstance(v, str) and not v.strip()]
        bad |= column.isin(blank)
    if bad.any():
        row = int(bad.to_numpy().argmax())
        raise ValueError(
            f"{name} has a missing (NaN), blank or infinite value in row {row}: "
            f"{column.iloc[row : row + 1].tolist()[0]!r}. Fill it in, or drop that row."
        )


def encode_labels(column: pd.Series, name: str) -> tuple[Ints, list[Any]]:
    """Number the labels in sorted order, or in the order of a pandas category."""
    refuse_missing(column, name)
    codes, uniques = pd.factorize(column, sort=True)
    labels = list(uniques.tolist())
    seen: dict[str, Any] = {}
    for label in labels:
        first = seen.setdefault(normalize("NFKC", str(label)).strip().rstrip(".").casefold(), label)
        if first is not label:
            warn(
                f"The labels {first!r} and {label!r} in {name} differ only in letter case, outer "
                "spaces or the like, and are kept apart. Unify them if they mean the same.",
                InputWarning,
            )
    return codes, labels


def _read(column: pd.Series, name: str, kinds: tuple[Kind, ...], quiet: bool) -> Target:
    if column.nunique() < 2:
        raise ValueError(
            f"{name} has only one class or value, {column.iloc[:1].tolist()[0]!r}, in "
            f"{len(column)} sample(s). A test needs at least two."
        )
    given = np.asarray(column)
    numbers = as_numbers(column, name, kinds)
    if numbers is not None and not _are_classes(numbers, name, kinds, quiet):
        refuse_missing(pd.Series(numbers), name)
        values, shift, scale = rescale(numbers[:, np.newaxis])
        return Target("continuous", values[:, 0], given, origin=(float(shift[0]), float(scale[0])))
    codes, labels = encode_labels(column, name)
    if len(labels) == len(codes) and "classes" in kinds:
        raise ValueError(
            f"Every label in {name} is different, so each class has one sample. Is it a column "
            "of sample names? If it is a measurement, pass it as numbers and use 'pearson'."
        )
    for label in labels:
        if isinstance(label, str) and means_missing(label):
            warn(
                f"{name} has a class {label!r}. If that means missing, drop those rows.",
                InputWarning,
            )
    return Target("classes", codes, given, tuple(labels))


def as_numbers(column: pd.Series, name: str, kinds: tuple[Kind, ...]) -> Floats | None:
    """Return the target as numbers, or None if it is made of labels."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    is_text = pd.api.types.infer_dtype(column) in ("string", "bytes", "mixed", "mixed-integer")
    # Text names classes, unless it is too varied for that or the test takes none.
    if is_text and "classes" in kinds and 2 * column.nunique() <= max(len(column), 4):
        return None
    try:
        kind, numbers = read_column(column, name)
    except ValueError:
        if is_text and "classes" in kinds:
            return None
        raise
    return numbers if kind == "numbers" else None


def _are_classes(numbers: Floats, name: str, kinds: tuple[Kind, ...], quiet: bool) -> bool:
    """Read few, repeated whole numbers as classes, and other numbers as continuous."""
    if "classes" not in kinds:
        return False
    distinct = np.unique(numbers)
    k, n = len(distinct), len(numbers)
    if k == 2:
        return True
    if (distinct != np.round(distinct)).any():
        return False
    classes = k <= MOST_CLASSES and n >= 2 * k
    like_codes = distinct[0] in (0, 1) and distinct[-1] - distinct[0] == k - 1 and n >= 2 * k
    close = (10 < k <= 30 and n >= 2 * k) or (k <= 10 and k < n < 3 * k)
    close = close or (like_codes and not classes)
    if "continuous" not in kinds:
        return bool(classes or close)
    if close and not quiet:
        warn(
            f"{name} holds {k} distinct whole numbers in {n} rows, which could be classes or a "
            f"continuous value. They were read as {'classes' if classes else 'continuous'}. To "
            "choose, pass a pandas category for classes, or set target= in the score object.",
            InputWarning,
        )
    return classes


def survival_fields(y: Array) -> tuple[Mask, Floats]:
    """Return whether each event was seen, and the times."""
    fields = [y[name] for name in y.dtype.names or ()]
    kinds = "".join(field.dtype.kind for field in fields)
    if y.ndim != 1 or kinds not in ("bf", "bi", "bu"):
        raise ValueError(
            "A survival target is a structured array of two fields: whether the event was seen "
            f"(bool), then the time (a number). Got dtype {y.dtype}."
        )
    if not np.isfinite(fields[1]).all():
        refuse_missing(pd.Series(fields[1]), "The survival time in y")
    return fields[0], fields[1].astype(np.float64)


def _logrank_scores(event: Mask, time: Floats) -> Floats:
    """Return each sample's events less the number expected by its time (Peto and Peto 1972)."""
    if not event.any():
        raise ValueError("Every survival time in y is censored. A test needs at least one event.")
    moment = np.unique(time, return_inverse=True)[1]
    at_risk = np.cumsum(np.bincount(moment)[::-1])[::-1]
    return np.asarray(event - np.cumsum(np.bincount(moment, event) / at_risk)[moment])
