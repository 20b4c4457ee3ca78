"""Fitting one batch of rows at a time."""

from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple, Self

import numpy as np

from skfdr._inputs import (
    Features,
    Stream,
    StreamIdentifiers,
    check_input,
    load_arguments,
    target_columns,
    target_names,
)
from skfdr._study import Study
from skfdr._typing import Ints
from skfdr.procedures import get_procedure
from skfdr.scores import MomentScore, get_score
from skfdr.selectors._findings import Reading, findings
from skfdr.selectors._names import are_positions, refuse_other_names
from skfdr.selectors._screening import Attributes, Screening

Names = Collection[Hashable] | None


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
    if selector.max_correlation is not None:
        return "max_correlation needs whole columns, and earlier batches are gone. Use fit."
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


class Seen(NamedTuple):
    """What a selector keeps of the rows so far."""

    streams: tuple[Stream, ...]
    identifiers: StreamIdentifiers
    target_names: list[Hashable]

    @classmethod
    def by(cls, selector: Any) -> Self:
        """Read it from a selector, fitted or not."""
        states = getattr(selector, "_streams", ())
        if states is None:
            raise ValueError(
                "The last fit had covariates, groups, max_correlation or another test, or too many "
                "sums to keep, so rows cannot be added to it. To start afresh, call partial_fit on "
                "a clone."
            )
        return cls(
            tuple(map(Stream.of_state, states)),
            StreamIdentifiers(*getattr(selector, "_identifiers", ())),
            list(selector._contrasts or ()),
        )

    @classmethod
    def in_fit(
        cls, X: Any, features: Features, studies: dict[Hashable, Study], always_test: Names
    ) -> Self:
        """Take it from a whole fit."""
        identifiers = StreamIdentifiers.of_fit(X, features, always_test)
        return cls(tuple(map(Stream.of_study, studies.values())), identifiers, list(studies))

    def attributes(self) -> Attributes:
        """Return it as plain values, for a selector to store."""
        states = tuple(stream.state() for stream in self.streams)
        return {"_streams": states, "_identifiers": tuple(self.identifiers)}


def add_batch(
    screening: Screening, seen: Seen, X: Any, y: Any, classes: Any, always_test: Names, kept: Ints
) -> Attributes:
    """Return the fitted attributes of the rows so far and one more batch."""
    score, y = screening.score, load_arguments(y).y
    assert isinstance(score, MomentScore)
    identifiers, features = seen.identifiers.add(X, always_test)
    check_input(score, features, y)
    columns = target_columns(y, score.kinds)
    kinds = score.kinds
    streams = seen.streams or tuple(Stream.start(*column, kinds, classes) for column in columns)
    before = ["continuous" if stream.labels is None else "classes" for stream in streams]
    if len(columns) != len(streams) or not set(before) <= set(kinds):
        raise ValueError(
            f"The earlier batches had the targets {before}, which this y and {score!r} do not "
            "match. To start afresh, call partial_fit on a clone."
        )
    names = target_names(y, len(columns))
    refuse_other_names(seen.target_names, names, "y")
    if len(seen.target_names) == len(names) and are_positions(names):
        names = seen.target_names  # so that a batch without names does not erase them

    added, results = [], {}
    for name, stream, column in zip(names, streams, columns, strict=True):
        added.append(new := stream.add(features.matrix, *column, screening.workers, len(streams)))
        score.check_classes(new.n_classes)
        moments = new.moments_without(identifiers.untested)
        with np.errstate(all="ignore"):
            results[name] = score.test_moments(moments, new.n_classes, screening.workers)
    fitted = screening.adjust(results, X, added[0].moments)
    readings = {
        name: Reading.of_labels(stream.labels) for name, stream in zip(names, added, strict=True)
    }
    fitted |= findings(fitted, score, readings, identifiers.notes, kept)
    return fitted | Seen(tuple(added), identifiers, names).attributes()
