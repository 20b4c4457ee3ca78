"""The sums that let `partial_fit` take the rows a batch at a time.

A selector keeps a `Stream` for each target, which holds the sums of the rows so far.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from skfdr._inputs import Arguments, Features, Stream, check_input, target_columns, target_names
from skfdr._study import Study, with_moments
from skfdr._workers import Workers
from skfdr.procedures import get_procedure
from skfdr.scores import Result, Score, get_score
from skfdr.selectors._base import BaseSelector
from skfdr.selectors._validation import are_positions, refuse_other_names


class BatchesUnsupported(AttributeError, ValueError):
    """Makes ``hasattr`` false, for scikit-learn, and still tells a caller what is wrong."""


class only_if_batches_merge:
    """Like scikit-learn's ``available_if``, whose error would not give the reason."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self.method = method

    def __get__(self, selector: Any, owner: type | None = None) -> Any:
        if selector is not None and (reason := why_not_batches(selector)):
            raise BatchesUnsupported(f"partial_fit is not available: {reason}")
        return self.method.__get__(selector, owner)


def why_not_batches(selector: BaseSelector) -> str:
    """Say what keeps the selector from taking batches, or return an empty string."""
    try:
        score, procedure = get_score(selector.score_func), get_procedure(selector.method)
    except ValueError:
        return ""  # fitting will name the bad parameter
    if not score.needs_only_moments:
        return (
            f"{score!r} needs whole columns. score_func='anova', 'pearson', 'welch' and "
            "'moderated' work in batches, but their p-values are classical, not calibrated. "
            "To keep this test, pass fit an array on disk or a Dask array."
        )
    if procedure.needs_data:
        return f"method={procedure.name!r} needs whole columns. Use one such as 'bh' or 'holm'."
    if selector.contrasts is not None:
        return "contrasts need all the rows at once. Use fit."
    if selector.max_correlation is not None:
        return "max_correlation needs whole columns, and earlier batches are gone. Use fit."
    if callable(selector.feature_weights):
        return "a callable feature_weights needs all of X. Pass an array, or 'variance'."
    return ""


def with_sums_to_resume(
    selector: BaseSelector, studies: dict[Hashable, Study], arguments: Arguments
) -> dict[Hashable, Study]:
    """Take the studies' moments, if `partial_fit` could go on from them. The test uses them too."""
    if (
        arguments.covariates is not None
        or arguments.groups is not None
        or why_not_batches(selector)
    ):
        return studies
    return dict(zip(studies, with_moments(list(studies.values())), strict=True))


def streams_of_fit(studies: dict[Hashable, Study]) -> list[Stream] | None:
    """Return a stream for each study that `with_sums_to_resume` gave moments, or else None."""
    if any(study.moments is None for study in studies.values()):
        return None
    return [Stream.of_study(study) for study in studies.values()]


def add_batch(
    streams: list[Stream],
    earlier_names: list[Hashable],
    score: Score,
    features: Features,
    y: Any,
    classes: Any,
    workers: Workers,
) -> dict[Hashable, Stream]:
    """Return the stream of each target, by name, with one more batch.

    Before the first batch there are no `streams`. A lone target has no `earlier_names`.
    """
    check_input(score, features, y)
    columns = target_columns(y, score.kinds)
    if not streams:
        streams = [Stream.start(column, title, score.kinds, classes) for column, title in columns]
    kinds = ["continuous" if stream.labels is None else "classes" for stream in streams]
    if len(columns) != len(streams) or not set(kinds) <= set(score.kinds):
        raise ValueError(
            f"The earlier batches had the targets {kinds}, which this y and {score!r} do not "
            "match. To start afresh, call partial_fit on a clone."
        )
    names = target_names(y, len(columns))
    refuse_other_names(earlier_names, names, "y")
    if len(earlier_names) == len(names) and are_positions(names):
        names = earlier_names  # so that a batch without names does not erase them

    added = {}
    for name, stream, (column, title) in zip(names, streams, columns, strict=True):
        added[name] = stream.add(features.matrix, column, title, workers, len(streams))
        score.check_classes(added[name].n_classes)
    return added


def run_tests_on_sums(
    score: Score, streams: dict[Hashable, Stream], untested: list[int], workers: Workers
) -> list[Result]:
    """Test every feature but the `untested` against each target, from the sums alone."""
    results = []
    for stream in streams.values():
        moments = stream.moments_without(untested)
        with np.errstate(all="ignore"):  # untestable features become NaN by way of 0 / 0
            results.append(score.test_moments(moments, stream.n_classes, workers))
    return results
