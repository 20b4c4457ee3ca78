"""What is kept of the rows that have been seen, so that more can be added."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skfdr._inputs._columns import read_column
from skfdr._inputs._labels import encode_labels, refuse_missing
from skfdr._inputs._target import MOST_CLASSES, Column, as_numbers
from skfdr._limits import CLASSES, KEPT_SUMS
from skfdr._matrices import Matrix, Moments, Weights, rescale
from skfdr._study import Kind, Study
from skfdr._typing import Floats
from skfdr._workers import Workers
from skfdr.exceptions import InputWarning, warn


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
        """Continue from what `state` gave."""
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
        """Return the stream, one of `n_alike`, with one more batch. This one is left as it is."""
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
            both = both.astype(column.dtype) if both.isin(column.cat.categories).all() else both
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
    return labels.dtype.kind in "iuf" and len(labels) > (2 if (labels % 1).any() else MOST_CLASSES)
