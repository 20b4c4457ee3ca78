"""Reading a few features and their targets back from `X` and `y`, as the fit read them."""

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
    read_features,
    read_target,
    take_columns,
    target_columns,
)
from skfdr._matrices import to_dense
from skfdr._study import Kind, survival_fields
from skfdr._typing import Ints, Mask
from skfdr.exceptions import muted
from skfdr.scores import get_score
from skfdr.selectors._always_keep import AlwaysKeep, positions
from skfdr.selectors._base import BaseSelector
from skfdr.selectors._choice import ranking
from skfdr.selectors._findings import unpacked


class Observed(NamedTuple):
    """For each of some features: its row of `explain`, its values, and those of its target."""

    explanation: pd.DataFrame
    features: list[pd.Series]
    targets: list[pd.Series]
    censored: Mask | None


def named_or_strongest(selector: BaseSelector, named: AlwaysKeep, n_strongest: int) -> Ints:
    """Return the positions of the `named` features, or else of the strongest, the kept first."""
    if named is not None:
        return positions(named, "features", selector._names, selector.n_features_in_)
    order = ranking(vars(selector))
    return order[np.argsort(~selector.get_support()[order], kind="stable")][:n_strongest]


def observed(selector: BaseSelector, X: Any, y: Any, columns: Ints) -> Observed:
    """Read the given features, each beside its strongest target."""
    X = selector._check_container(X)
    selector._check_columns(X)
    ascending, places = np.unique(columns, return_inverse=True)
    part = in_memory(take_columns(X, ascending))
    # What the fit skipped is read too, so that it can be drawn if it is asked for.
    features = read_features(part, column_labels(part) if is_frame(part) else range(len(ascending)))
    y = load_arguments(y).y
    check_rows(features, y, "y")
    targets, censored = _targets(selector, y)
    strongest = unpacked(vars(selector))["target"][columns]
    rows = np.argsort(ranking(vars(selector)))[columns]
    return Observed(
        selector.explain().iloc[rows],
        [_values(features, place) for place in places.tolist()],
        [targets[k if len(targets) > 1 else 0] for k in strongest],  # contrasts share one
        censored,
    )


def _values(features: Features, column: int) -> pd.Series:
    values = pd.Series(to_dense(features.matrix.read(np.array([column])))[:, 0])
    if column not in features.notes.labels:
        return values
    labels = features.notes.labels[column]
    return values.astype("category").cat.rename_categories(labels)


def _targets(selector: BaseSelector, y: Any) -> tuple[list[pd.Series], Mask | None]:
    """Return each target and, if it is a time, which samples are censored."""
    stored = [(kind,) for _, kind, _ in getattr(selector, "_targets", ())]
    usual = get_score(selector.score_func_).kinds  # for the fits of earlier releases
    with muted():  # the fit has given the warnings
        columns = target_columns(y, stored[0] if stored else usual)
        if not stored or selector._contrasted:
            stored = (stored[:1] or [usual]) * len(columns)
        if len(columns) != len(stored):
            raise ValueError(f"y has {len(columns)} target(s), and the fit had {len(stored)}.")
        if isinstance(records := columns[0][0], np.ndarray):
            event, time = survival_fields(records)
            return [pd.Series(time, name="Time")], ~event
        targets = [_target(*column, kinds) for column, kinds in zip(columns, stored, strict=True)]
    return targets, None


def _target(column: Column, name: str, kinds: tuple[Kind, ...]) -> pd.Series:
    read_as = "classes" if kinds == ("classes",) else None
    target = read_target(column, name, kinds, "The fit", read_as=read_as, cure="Pass its y.")
    title = getattr(column, "name", None)
    title = title if isinstance(title, str) and title else "Target"
    if target.kind != "classes":
        return pd.Series(target.unshifted, name=title)
    return pd.Series(pd.Categorical.from_codes(target.values, list(target.labels)), name=title)
