"""Reading `y` as classes, a continuous value or survival times."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from skfdr._inputs._columns import means_missing, read_column
from skfdr._inputs._frames import is_frame, is_series, to_series
from skfdr._inputs._labels import encode_labels, refuse_missing, warn_of_slips
from skfdr._limits import CLASSES
from skfdr._study import Kind, Target
from skfdr._typing import Array, Floats, Ints
from skfdr.exceptions import InputWarning, warn

Column: TypeAlias = pd.Series | Array
"""One target: a Series, or survival records."""

MOST_CLASSES = 20  # more distinct whole numbers are more often an age or a count than classes
_CLOSE_CALL = range(11, 31)  # distinct whole numbers, where both readings are common
_LARGE_CLASS = 10  # beside two of this size, a third class of one row is more likely a slip
_TESTS_FOR = {
    "classes": "'anova' or 'kruskal'",
    "continuous": "'pearson' or 'spearman'",
    "survival": "'logrank'",
}


def split_columns(values: Any) -> list[pd.Series]:
    """Return each column of a vector or a table of per-sample values, with its dtype and name."""
    if is_series(values):
        return [to_series(values)]
    if is_frame(values) and not isinstance(values, pd.DataFrame):
        return [to_series(column) for column in nw.from_native(values).iter_columns()]
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        flat = values.to_flat_index() if isinstance(values, pd.MultiIndex) else values
        return [to_series(pd.Series(flat))]
    if not isinstance(values, pd.DataFrame):
        if sparse.issparse(values):
            values = values.toarray()
        # NumPy would turn the NaN or the numbers in a list that also holds text into text.
        array = np.asanyarray(values, dtype=object if isinstance(values, list | tuple) else None)
        if array.ndim not in (1, 2):
            raise ValueError(f"Expected one value or row for each sample; got shape {array.shape}.")
        array = array.astype(array.dtype.newbyteorder("="), copy=False)  # as pandas needs
        if array.ndim == 1 and type(array) is np.ndarray and array.dtype.kind in "biuf":
            return [pd.Series(array, name=0)]
        values = pd.DataFrame(array).infer_objects()
    return [to_series(column) for _, column in values.items()]


def n_columns(values: Any) -> int:
    """Count the columns of `y` or the like, without making a sparse one dense."""
    shape = values.shape if hasattr(values, "shape") else np.asarray(values, dtype=object).shape
    return int(shape[1]) if len(shape) > 1 else 1


def target_columns(y: Any, kinds: tuple[Kind, ...]) -> list[tuple[Column, str]]:
    """Return each target in `y`, with a name for messages, for a test that takes `kinds`."""
    if is_survival(y):
        _check_records(y)
        return [(y, "y")]
    columns = split_columns(y)
    if not columns:
        raise ValueError("y has no columns.")
    named = [(c, "y" if len(columns) == 1 else f"column {c.name!r} of y") for c in columns]
    for column, name in named:
        refuse_missing(column, name)
    records = _as_records(columns)
    if kinds == ("survival",) and len(columns) > 1:
        if records is None:
            raise ValueError(
                "A survival target has two columns: whether the event was seen, as booleans or as "
                "0 and 1, and the time, which is not negative."
            )
        return [(records, "y")]
    if records is not None and len(np.unique(records["time"])) > 2:
        warn(
            "The two columns of y look like an event and a survival time, but are read as two "
            "targets. For survival, use score_func=Auto(target='survival') or 'logrank'. If they "
            "are two targets, pass the 0/1 column as a pandas category, or as -1 and 1.",
            InputWarning,
        )
    return list(named)


def read_target(
    column: Column,
    name: str,
    kinds: tuple[Kind, ...],
    test: object,
    *,
    read_as: str | None = None,
    quiet: bool = False,
    cure: str = "",
) -> Target:
    """Read one of the `target_columns` as one of the `kinds` that `test` takes.

    `read_as` may make classes of any values. `quiet` is for a test that reads the target by
    itself, so that our reading matters little. `cure` replaces the advice to use another test.
    """
    if isinstance(column, np.ndarray):
        target = Target.of_survival(column)
    elif read_as in ("classes", "ordinal"):
        if read_as == "ordinal":
            column = _in_order(column, name)
        target = _read(column.astype("category"), name, kinds, quiet)
        target = replace(target, ordered=read_as == "ordinal")
    else:
        target = replace(_read(column, name, kinds, quiet), ordered=has_order(column))
    if target.kind not in kinds:
        cure = cure or f"Use score_func='auto', {_TESTS_FOR[target.kind]}."
        message = f"{test} cannot test against a target of this kind ({target.kind}). {cure}"
        if target.kind == "continuous" and "classes" in kinds:
            message += " If its values are class codes, pass them as text or as a pandas category."
        raise ValueError(message)
    return target


def _read(column: pd.Series, name: str, kinds: tuple[Kind, ...], quiet: bool) -> Target:
    """Read a column as a continuous value or as classes, whichever it looks like."""
    if len(column.unique()) < 2:
        raise ValueError(
            f"{name} has only one class or value, {column.iloc[:1].tolist()[0]!r}, in "
            f"{len(column)} sample(s). A test needs at least two."
        )
    given = np.asarray(column)
    numbers = as_numbers(column, name, kinds)
    if numbers is not None and not _are_classes(numbers, name, kinds, quiet):
        refuse_missing(pd.Series(numbers), name)
        return replace(Target.of_numbers(numbers), given=given)
    codes, labels = encode_labels(column, name)
    if len(labels) == len(codes) and "classes" in kinds:
        raise ValueError(
            f"Every label in {name} is different, so each class has one sample. Is it a column "
            "of sample names? If it is a measurement, pass it as numbers and use 'pearson'."
        )
    if not quiet:
        CLASSES.check(len(labels), name)
    _warn_of_odd_classes(codes, labels, name)
    return Target("classes", codes, given, tuple(labels))


def _warn_of_odd_classes(codes: Ints, labels: list[Any], name: str) -> None:
    counts = np.bincount(codes)
    stray = labels[int(counts.argmin())]
    lone_third = len(labels) == 3 and counts.min() == 1 and np.median(counts) >= _LARGE_CLASS
    if lone_third and all(isinstance(label, Real) for label in labels):
        # Evenly spaced numbers are a rating whose top was rare.
        lone_third = labels[0] + labels[2] != 2 * labels[1]
    if lone_third:
        warn(
            f"{name} has two classes, and one row with the label {stray!r}, which is read as a "
            "third class. If it is a slip, correct it; if not, drop that row.",
            InputWarning,
        )
    else:
        warn_of_slips(codes, labels, name)
    for label in labels:
        if isinstance(label, str) and means_missing(label):
            warn(
                f"{name} has a class {label!r}. If that means missing, drop those rows.",
                InputWarning,
            )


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
    repeated = n >= 2 * k
    classes = repeated and k <= MOST_CLASSES
    like_codes = distinct[0] in (0, 1) and distinct[-1] - distinct[0] == k - 1
    doubtful = (
        (repeated and k in _CLOSE_CALL)
        or (repeated and like_codes and not classes)
        or (k < _CLOSE_CALL.start and k < n < 3 * k)
    )
    if "continuous" not in kinds:
        return bool(classes or doubtful)
    if doubtful and not quiet:
        warn(
            f"{name} holds {k} distinct whole numbers in {n} rows, which could be classes or a "
            f"continuous value. They were read as {'classes' if classes else 'continuous'}. To "
            "choose, pass a pandas category for classes, or set target= in the score object.",
            InputWarning,
        )
    return classes


def has_order(y: Any) -> bool:
    """Say whether the labels in `y` are numbers or ordered categories."""
    return all(
        c.dtype.kind in "iuf" or getattr(c.dtype, "ordered", False) for c in split_columns(y)
    )


def _in_order(column: pd.Series, name: str) -> pd.Series:
    """Return labels that sort as they are meant to, which the alphabet seldom gives."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    numbers = as_numbers(column, name, ("continuous",))
    if numbers is None:
        raise ValueError(
            f"The labels in {name} have no order to test for a trend in. Pass numbers, or "
            "pandas.Categorical(y, categories=[...], ordered=True)."
        )
    return column if column.dtype.kind in "biuf" else pd.Series(numbers)


def target_names(y: Any, count: int) -> list[Hashable]:
    """Return the names of the `count` targets in `y`, or their places if the names repeat."""
    names = [column.name for column in split_columns(y)] if count > 1 else []
    return names if len(set(names)) == count else list(range(count))


def is_survival(y: object) -> bool:
    """Say whether `y` is a structured array, which is how survival times come."""
    return bool(getattr(getattr(y, "dtype", None), "names", None))


def _as_records(columns: list[pd.Series]) -> Array | None:
    """Return two columns as survival records, in either order, or None if they cannot be."""
    if len(columns) != 2 or any(column.dtype.kind not in "biuf" for column in columns):
        return None
    for event, time in columns, columns[::-1]:
        if event.isin([0, 1]).all() and time.dtype.kind != "b" and time.min() >= 0:
            fields = event.to_numpy(bool), time.to_numpy(np.float64)
            return np.asarray(np.rec.fromarrays(fields, dtype=[("event", bool), ("time", float)]))
    return None


def _check_records(y: Array) -> None:
    """Refuse a structured array that does not hold an event and a finite time."""
    fields = [y[name] for name in y.dtype.names or ()]
    kinds = "".join(field.dtype.kind for field in fields)
    if y.ndim != 1 or kinds not in ("bf", "bi", "bu"):
        raise ValueError(
            "A survival target is a structured array of two fields: whether the event was seen "
            f"(bool), then the time (a number). Got dtype {y.dtype}."
        )
    if not np.isfinite(fields[1]).all():
        refuse_missing(pd.Series(fields[1]), "The survival time in y")
