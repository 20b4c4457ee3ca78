"""What the plots read from a fitted selector, and from the `X` and `y` of its fit."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfdr._inputs import (
    Column,
    Features,
    check_rows,
    column_labels,
    in_memory,
    is_frame,
    load_arguments,
    pair_name,
    read_features,
    read_target,
    take_columns,
    target_columns,
)
from skfdr._matrices import to_dense
from skfdr._study import Kind, survival_fields
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr.exceptions import listed, muted
from skfdr.scores import get_score
from skfdr.selectors._base import BaseSelector
from skfdr.selectors._reports import direction_phrases, unpack_grounds
from skfdr.selectors._validation import AlwaysKeep, column_positions


def one_contrast(selector: BaseSelector, contrast: Hashable) -> dict[str, Any]:
    """Return a contrast's arrays, by the names that the selector gives its own.

    `contrast` is a name, or a pair of labels.
    """
    contrasts = selector._stored_contrasts()
    name = contrast
    if isinstance(contrast, tuple) and contrast not in contrasts:
        name = pair_name(*contrast)
    if name not in contrasts:
        known = listed([repr(key) for key in contrasts])
        raise ValueError(f"contrast must be one of {known}; got {name!r}.")
    stored = contrasts[name]
    return {**stored, "rejected_": stored["adjusted_pvalues_"] <= selector._level}


def unpacked(stored: Mapping[str, Any]) -> Array:
    """Return the grounds of a stored fit or contrast. An earlier release's may be all zeros."""
    return unpack_grounds(stored.get("_grounds", {}), len(stored["pvalues_"]))


def contrast_directions(selector: BaseSelector) -> dict[Any, Array]:
    """Say, for each contrast, which way each feature points."""
    directions = {}
    for target in selector._targets:
        grounds = unpacked(one_contrast(selector, target[0]))
        grounds["target"] = 0
        directions[target[0]] = direction_phrases(
            grounds, [target], selector._categories, contrasted=True
        )
    return directions


def named_or_strongest(selector: BaseSelector, named: AlwaysKeep, n_strongest: int) -> Ints:
    """Return the positions of the `named` features, or else of the strongest, the kept first."""
    if named is not None:
        return column_positions(named, "features", selector._names, selector.n_features_in_)
    order = selector._significance.ranking()
    is_dropped = ~selector.get_support()[order]
    return order[np.argsort(is_dropped, kind="stable")][:n_strongest]


class Observed(NamedTuple):
    """For each of some features: its row of `explain`, its values, and its target's values."""

    explanation: pd.DataFrame
    features: list[pd.Series]
    targets: list[pd.Series]
    censored: Mask | None


def observed(selector: BaseSelector, X: Any, y: Any, columns: Ints) -> Observed:
    """Read some features as the fit read them, each beside its strongest target."""
    features, places = _read_columns(selector, X, columns)
    y = load_arguments(y).y
    check_rows(features, y, "y")

    targets, censored = _read_targets(selector, y)
    if len(targets) == 1:  # which all the contrasts share, if there are any
        feature_targets = targets * len(columns)
    else:
        grounds = unpack_grounds(selector._grounds, selector.n_features_in_)
        feature_targets = [targets[place] for place in grounds["target"][columns]]
    rows = np.argsort(selector._significance.ranking())[columns]
    values = [_read_feature(features, place) for place in places.tolist()]
    return Observed(selector.explain().iloc[rows], values, feature_targets, censored)


def numeric_values(selector: BaseSelector, X: Any, columns: Ints) -> tuple[Floats, Ints]:
    """Return the values of those `columns` that hold numbers, and their positions."""
    features, places = _read_columns(selector, X, columns if len(columns) else np.zeros(1, np.intp))
    numeric = np.flatnonzero(~features.categorical[places[: len(columns)]])
    values = to_dense(features.matrix.read(np.arange(features.matrix.shape[1])))
    return np.asarray(values, np.float64)[:, places[numeric]], columns[numeric]


def first_target(selector: BaseSelector, X: Any, y: Any) -> tuple[pd.Series, Mask | None]:
    """Return the first target as the fit read it and, for a time, which samples are censored."""
    y = load_arguments(y).y
    check_rows(_read_columns(selector, X, np.zeros(1, np.intp))[0], y, "y")
    targets, censored = _read_targets(selector, y)
    return targets[0], censored


def _read_columns(selector: BaseSelector, X: Any, columns: Ints) -> tuple[Features, Ints]:
    """Read some features into memory, and return the place of each of `columns` among them."""
    X = selector._check_container(X)
    selector._check_columns(X)
    ascending, places = np.unique(columns, return_inverse=True)
    X = in_memory(take_columns(X, ascending))
    # Even a column that the fit skipped is read, so that it can be drawn if it is asked for.
    always_test = column_labels(X) if is_frame(X) else range(len(ascending))
    return read_features(X, always_test), places


def _read_feature(features: Features, column: int) -> pd.Series:
    values = pd.Series(to_dense(features.matrix.read(np.array([column])))[:, 0])
    if column not in features.notes.labels:
        return values
    labels = features.notes.labels[column]
    return values.astype("category").cat.rename_categories(labels)


def _read_targets(selector: BaseSelector, y: Any) -> tuple[list[pd.Series], Mask | None]:
    """Return each target and, if it is a survival time, which samples are censored."""
    kinds_by_target: list[tuple[Kind, ...]] = [(kind,) for _, kind, _ in selector._targets]
    # The fits of earlier releases did not store the kind, so any that the test takes will do.
    first_kinds = kinds_by_target[0] if kinds_by_target else get_score(selector.score_func_).kinds
    with muted():  # the fit has given the warnings
        columns = target_columns(y, first_kinds)
        if not kinds_by_target or selector._contrasted:
            kinds_by_target = [first_kinds] * len(columns)
        if len(columns) != len(kinds_by_target):
            raise ValueError(
                f"y has {len(columns)} target(s), and the fit had {len(kinds_by_target)}."
            )
        first_column, _ = columns[0]
        if isinstance(first_column, np.ndarray):  # the records of a survival target
            event, time = survival_fields(first_column)
            return [pd.Series(time, name="Time")], ~event
        targets = []
        for (column, name), kinds in zip(columns, kinds_by_target, strict=True):
            targets.append(_read_target(column, name, kinds))
    return targets, None


def _read_target(column: Column, name: str, kinds: tuple[Kind, ...]) -> pd.Series:
    read_as = "classes" if kinds == ("classes",) else None
    target = read_target(column, name, kinds, "The fit", read_as=read_as, cure="Pass its y.")
    title = getattr(column, "name", None)
    title = title if isinstance(title, str) and title else "Target"
    if target.kind != "classes":
        return pd.Series(target.unshifted, name=title)
    return pd.Series(pd.Categorical.from_codes(target.values, list(target.labels)), name=title)
