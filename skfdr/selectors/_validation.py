"""What a selector checks itself: its call, the names of the columns, and `always_keep`."""

import inspect
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import replace
from functools import wraps
from numbers import Integral
from typing import Any, TypeAlias, TypeVar, cast

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skfdr._inputs import (
    Features,
    as_names,
    column_labels,
    in_memory,
    is_frame,
    read_features,
    take_columns,
    without_other_than_counts,
)
from skfdr._limits import ADJUSTED_CATEGORIES, CATEGORIES
from skfdr._typing import Ints
from skfdr.exceptions import muted
from skfdr.scores import Permutation, Score

AlwaysKeep: TypeAlias = Collection[Hashable] | str | int | None
AlwaysTest: TypeAlias = Collection[Hashable] | None
FitMethod = TypeVar("FitMethod", bound=Callable[..., Any])

_WHY_NO_SAMPLE_WEIGHT = (
    " The tests count each row once, since weights would make their p-values wrong. Pass "
    "sample_weight to the model alone: in a Pipeline, as fit(X, y, <step>__sample_weight=...). "
    "For rows that belong together, pass groups."
)


def with_clear_errors(fit: FitMethod) -> FitMethod:
    """Make a fit say what to do about an unknown keyword argument, or a lack of memory."""
    parameters = inspect.signature(fit).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())

    @wraps(fit)
    def checked(self: object, *args: Any, **options: Any) -> Any:
        called = f"{type(self).__name__}.{fit.__name__}"
        unknown = [name for name in options if name not in parameters]
        if unknown and not takes_any:
            message = (
                f"{called}() got an unexpected keyword argument {unknown[0]!r}. It takes "
                f"{', '.join(list(parameters)[1:])}."
            )
            if "sample_weight" in unknown:
                message += _WHY_NO_SAMPLE_WEIGHT
            raise TypeError(message)
        try:
            return fit(self, *args, **options)
        except MemoryError as error:
            raise MemoryError(
                f"{called} ran out of memory, and the selector is as it was. Use fewer features, "
                "classes, targets or threads, or pass X as an array on disk."
            ) from error

    return cast(FitMethod, checked)


def refuse_other_names(before: Sequence[Hashable], now: Sequence[Hashable], owner: str) -> None:
    """Raise if the column names of `owner`, "X" or "y", show other columns than the fit had.

    scikit-learn checks only names that are all text. A different number of columns is left for
    the caller to report. The names 0, 1, 2 and so on are what pandas gives unnamed columns, and
    text in place of numbers is a change of notation. Neither is refused, unless the same names
    come in another order.
    """
    old = pd.Index(before, dtype=object, tupleize_cols=False)
    new = pd.Index(now, dtype=object, tupleize_cols=False)
    if len(old) != len(new) or old.equals(new):
        return
    old_texts = [str(name) for name in old]
    new_texts = [str(name) for name in new]
    if old_texts == new_texts:
        return
    reordered = sorted(old_texts) == sorted(new_texts)
    unnamed = are_positions(before) or are_positions(now)
    if not reordered and (unnamed or isinstance(old[0], str) != isinstance(new[0], str)):
        return
    place = next(j for j, text in enumerate(old_texts) if text != new_texts[j])
    raise ValueError(
        f"The columns of {owner} are {'in another order than' if reordered else 'not those'} in "
        f"the fit: column {place} is {new[place]!r}, and was {old[place]!r}. Pass the same "
        "columns, in the same order."
    )


def read_input_features(input_features: Any, n_features: int, names_in: Any) -> list[Any]:
    """Check the names that a user gives the features, against any `names_in` that the fit saw."""
    # A vectoriser's vocabulary_ is a dictionary, whose order is not that of the columns.
    if isinstance(input_features, str | Mapping | Set) or np.ndim(input_features) != 1:
        raise ValueError(
            "input_features must list a name for each column of X, in order, as an earlier step's "
            f"get_feature_names_out() does; got a {type(input_features).__name__} that does not."
        )
    names = list(input_features)
    if len(names) != n_features:
        raise ValueError(
            f"input_features has {len(names)} names, and the fit had {n_features} features. Name "
            "all the columns of X, and not only the selected ones."
        )
    if names_in is not None and names != list(names_in):
        raise ValueError(
            "input_features is not equal to feature_names_in_. X had names of its own, so leave "
            "input_features out, and use the table's rename to show others."
        )
    return names


def are_positions(names: Sequence[Hashable]) -> bool:
    """Say whether the names are 0, 1, 2 and so on."""
    return list(names) == list(range(len(names)))


def column_positions(
    wanted: AlwaysKeep, parameter: str, names: Iterable[Hashable] | None, n_features: int
) -> Ints:
    """Return the positions of the columns that a `parameter` lists by name or by position.

    A number that is also a column's name is taken as the name.
    """
    entries = [wanted] if isinstance(wanted, str | Integral) else wanted
    if entries is None:
        return np.empty(0, dtype=np.intp)
    if not isinstance(entries, Collection):
        raise ValueError(f"{parameter} must be a list of names or positions; got {wanted!r}.")
    by_name = {} if names is None else {name: j for j, name in enumerate(names)}
    positions = [_column_position(entry, parameter, by_name, n_features) for entry in entries]
    return np.array(positions, dtype=np.intp)


def _column_position(
    entry: Any, parameter: str, by_name: dict[Hashable, int], n_features: int
) -> int:
    if isinstance(entry, bool | np.bool_):
        raise ValueError(
            f"{parameter} takes names or positions. For a mask, pass np.flatnonzero(mask)."
        )
    if isinstance(entry, Hashable) and entry in by_name:
        return by_name[entry]
    if isinstance(entry, Integral) and 0 <= int(entry) < n_features:
        return int(entry)
    hint = "" if by_name else " X has no column names."
    raise ValueError(
        f"{parameter} holds {entry!r}, which is neither a column of X nor a position from 0 to "
        f"{n_features - 1}.{hint}"
    )


def blank_untestable(
    X: Any, always_keep: Ints, score: Score, always_test: AlwaysTest, *, adjusted: bool = False
) -> Any:
    """Return `X` with NaN in each column of `always_keep` that `score` would refuse.

    The user has asked for these columns whatever they hold, so they must not stop the fit. The
    user's own `X` is not changed. A test that is `adjusted` has covariates or groups.
    """
    if not len(always_keep):
        return X
    if isinstance(X, np.ndarray) and X.dtype.kind not in "biuf":
        X = pd.DataFrame(X)
    names = column_labels(X) if hasattr(X, "columns") else None
    if names is None:
        return X

    always_tested = as_names(always_test)
    limit = ADJUSTED_CATEGORIES if adjusted or isinstance(score, Permutation) else CATEGORIES
    untestable = []
    for j in always_keep.tolist():
        column = in_memory(take_columns(X, np.array([j])))
        if not _is_testable(column, score, always_tested, limit.most):
            untestable.append(j)
    if not untestable:
        return X

    if isinstance(X, pd.DataFrame):
        X = X.copy(deep=False)
        for j in untestable:
            X.isetitem(j, np.nan)
    elif is_frame(X):
        blanks = [nw.lit(np.nan).alias(names[j]) for j in untestable]
        X = nw.from_native(X).with_columns(blanks).to_native()
    else:  # a Dask DataFrame
        X = X.copy()
        for j in untestable:
            X[names[j]] = np.nan
    return X


def _is_testable(
    column: Any, score: Score, always_test: list[Hashable], most_categories: int
) -> bool:
    """Say whether `score` can test a DataFrame of one column."""
    frame = nw.from_native(column, eager_only=True)
    if frame.schema.dtypes()[0].is_numeric():
        return True
    named = [name for name in always_test if name in frame.columns]
    try:
        with muted():
            features = read_features(column, named)
    except ValueError:  # such as text among numbers
        return False
    if features.categorical[0]:
        return "categories" in score.takes and len(features.notes.labels[0]) <= most_categories
    # Dates and identifiers are read as missing values.
    return not np.isnan(features.matrix.read(np.zeros(1, dtype=np.intp))).all()


def read_for_test(
    X: Any, X_tested: Any, always_keep: Ints, score: Score, always_test: AlwaysTest
) -> Features:
    """Read `X_tested`, which `blank_untestable` gave. A model still gets `X` itself.

    For a test of counts, the columns of `always_keep` that are not counts are blanked too.
    """
    features = replace(read_features(X_tested, always_test), container=X)
    if "counts" in score.takes:
        return without_other_than_counts(features, always_keep)
    return features
