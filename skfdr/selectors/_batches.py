"""Fitting one batch of rows at a time."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from skfdr._inputs import (
    Features,
    Stream,
    check_input,
    load_arguments,
    target_columns,
    target_names,
)
from skfdr.procedures import get_procedure
from skfdr.scores import MomentScore, get_score
from skfdr.selectors._names import are_positions, refuse_other_names
from skfdr.selectors._screening import Attributes, Screening


class BatchesUnsupported(AttributeError, ValueError):
    """Makes ``hasattr`` false, for scikit-learn, and still tells a caller what is wrong."""


def why_not_batches(selector: Any) -> str:
    """Say what keeps the selector from taking batches, or return an empty string."""
    try:
        score, procedure = get_score(selector.score_func), get_procedure(selector.method)
    except ValueError:
        return ""  # fitting will name the bad parameter
    if not isinstance(score, MomentScore) or score.calibrated:
        return (
            f"{score!r} needs whole columns. score_func='anova', 'pearson', 'welch' and "
            "'moderated' work in batches, but their p-values are classical, not calibrated. "
            "To keep this test, pass fit an array on disk or a Dask array."
        )
    if procedure.needs_data:
        return f"method={procedure.name!r} needs whole columns. Use one such as 'bh' or 'holm'."
    if selector.contrasts is not None:
        return "contrasts need all the rows at once. Use fit."
    if callable(selector.feature_weights):
        return "a callable feature_weights needs all of X. Pass an array, or 'variance'."
    return ""


class only_if_batches_merge:
    """Like scikit-learn's ``available_if``, whose error would not give the reason."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self.method = method

    def __get__(self, selector: Any, owner: type | None = None) -> Any:
        if selector is not None and (reason := why_not_batches(selector)):
            raise BatchesUnsupported(f"partial_fit is not available: {reason}")
        return self.method.__get__(selector, owner)


def add_batch(
    screening: Screening,
    streams: tuple[Stream, ...],
    X: Any,
    features: Features,
    y: Any,
    classes: Any,
    earlier_names: list[Hashable],
) -> tuple[tuple[Stream, ...], Attributes]:
    """Return the streams with the batch added, and the fitted attributes that they give."""
    score, y = screening.score, load_arguments(y).y
    assert isinstance(score, MomentScore)
    check_input(score, features, y)
    columns = target_columns(y, score.kinds)
    kinds = score.kinds
    streams = streams or tuple(Stream.start(*column, kinds, classes) for column in columns)
    before = ["continuous" if stream.labels is None else "classes" for stream in streams]
    if len(columns) != len(streams) or not set(before) <= set(kinds):
        raise ValueError(
            f"The earlier batches had the targets {before}, which this y and {score!r} do not "
            "match. To start afresh, call partial_fit on a clone."
        )
    names = target_names(y, len(columns))
    refuse_other_names(earlier_names, names, "y")
    if len(earlier_names) == len(names) and are_positions(names):
        names = earlier_names  # so that a batch without names does not erase them

    added, results = [], []
    for stream, column in zip(streams, columns, strict=True):
        added.append(new := stream.add(features.matrix, *column, screening.workers))
        assert new.moments is not None
        score.check_classes(new.n_classes)
        with np.errstate(all="ignore"):
            results.append(score.test_moments(new.moments, new.n_classes, screening.workers))
    by_target = dict(zip(names, results, strict=True))
    return tuple(added), screening.adjust(by_target, X, added[0].moments)
