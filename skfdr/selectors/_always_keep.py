"""Reading `always_keep`: which columns it means, and sparing them a test that would refuse them."""

from collections.abc import Collection, Hashable, Iterable
from numbers import Integral
from typing import Any, TypeAlias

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
from skfdr._typing import Ints
from skfdr.exceptions import muted
from skfdr.scores import Score

AlwaysKeep: TypeAlias = Collection[Hashable] | str | int | None


def positions(wanted: AlwaysKeep, parameter: str, names: Iterable[Hashable] | None, m: int) -> Ints:
    """Return the positions among `m` columns. A number that is a column's name means that one."""
    entries = [wanted] if isinstance(wanted, str | Integral) else wanted
    if entries is None:
        return np.empty(0, dtype=np.intp)
    if not isinstance(entries, Collection):
        raise ValueError(f"{parameter} must be a list of names or positions; got {wanted!r}.")
    places = {} if names is None else {name: j for j, name in enumerate(names)}
    return np.array([_position(entry, parameter, places, m) for entry in entries], dtype=np.intp)


def _position(entry: Any, parameter: str, places: dict[Hashable, int], m: int) -> int:
    if isinstance(entry, bool | np.bool_):
        raise ValueError(
            f"{parameter} takes names or positions. For a mask, pass np.flatnonzero(mask)."
        )
    if isinstance(entry, Hashable) and entry in places:
        return places[entry]
    if isinstance(entry, Integral) and 0 <= int(entry) < m:
        return int(entry)
    lack = "" if places else " X has no column names."
    raise ValueError(
        f"{parameter} holds {entry!r}, which is neither a column of X nor a position from 0 to "
        f"{m - 1}.{lack}"
    )


def for_the_test(X: Any, kept: Ints, score: Score, always_test: Any) -> Any:
    """Return `X` with gaps in place of those `kept` columns that `score` cannot test."""
    if isinstance(X, np.ndarray) and X.dtype.kind not in "biuf" and len(kept):
        X = pd.DataFrame(X)
    names = column_labels(X) if len(kept) and hasattr(X, "columns") else None
    if names is None:
        return X
    named = as_names(always_test)
    blank = [
        j
        for j in kept.tolist()
        if not _is_testable(in_memory(take_columns(X, np.array([j]))), score, named)
    ]
    if not blank:
        return X
    if isinstance(X, pd.DataFrame):
        X = X.copy(deep=False)
        for j in blank:
            X.isetitem(j, np.nan)
    elif is_frame(X):
        gaps = (nw.lit(np.nan).alias(names[j]) for j in blank)
        X = nw.from_native(X).with_columns(gaps).to_native()
    else:  # of Dask
        X = X.copy()
        for j in blank:
            X[names[j]] = np.nan
    return X


def read_for_the_test(X: Any, kept: Ints, score: Score, always_test: Any) -> Features:
    """Read what `for_the_test` gave. A test of counts is spared the `kept` that are none."""
    features = read_features(X, always_test)
    return without_other_than_counts(features, kept) if "counts" in score.takes else features


def _is_testable(column: Any, score: Score, always_test: list[Hashable]) -> bool:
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
        return "categories" in score.takes
    return not np.isnan(features.matrix.read(np.zeros(1, dtype=np.intp))).all()
