"""A checked target, and the weights under which moments are taken for it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from skfdr._matrices import Block, Terms, Transform, Weights, indicators, normal_scores, rescale
from skfdr._study._fit import looks_normal, shape_from_sums, sums_of_powers
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr.exceptions import InputWarning, warn

Kind = Literal["classes", "continuous", "survival"]

# Values of `noise_ratio`, by which a permutation may understate the variance of a contrast. At a
# p-value of 1e-5, the first makes it 10% too small, and the second 1.7 times.
NEGLIGIBLE_NOISE, HARMFUL_NOISE = 1.01, 1.05


@dataclass(frozen=True)
class Target:
    """One checked target.

    Attributes
    ----------
    values : ndarray of shape (n_samples,)
        Class numbers from 0; continuous values, shifted and scaled; or log-rank scores.
    given : ndarray of shape (n_samples,)
        The target as the user gave it, for their own score functions.
    labels : tuple
        The classes, in order.
    origin : tuple of float
        The shift and scale of continuous values. An effect is the slope over this scale.
    ordered : bool
        Whether the order of the classes may mean something.
    unshifted : ndarray of shape (n_samples,) or None
        Continuous values as they came. Beside a huge one, a shift may round the others to ties.
    """

    kind: Kind
    values: Array
    given: Array
    labels: tuple[Any, ...] = ()
    origin: tuple[float, float] = (0.0, 1.0)
    ordered: bool = False
    unshifted: Floats | None = None

    @classmethod
    def of_numbers(cls, given: Floats) -> Self:
        """Return the continuous target with these values."""
        values, shift, scale = rescale(given[:, np.newaxis])
        origin = float(shift[0]), float(scale[0])
        return cls("continuous", values[:, 0], given, origin=origin, unshifted=given)

    @classmethod
    def of_survival(cls, records: Array) -> Self:
        """Return the target of these checked events and times."""
        return cls("survival", _logrank_scores(*survival_fields(records)), records)

    @property
    def n_classes(self) -> int:
        """The number of classes, or 0 for another kind of target."""
        return len(self.labels)

    @cached_property
    def shape(self) -> Floats:
        """The skewness and the kurtosis of the values, as a column."""
        values = self.values[:, np.newaxis]
        return shape_from_sums(sums_of_powers(values, np.ones_like(values)))

    def take(self, rows: Ints) -> Self:
        """Return the target of the given rows."""
        unshifted = None if self.unshifted is None else self.unshifted[rows]
        return replace(self, values=self.values[rows], given=self.given[rows], unshifted=unshifted)

    def with_numbers(self, values: Floats) -> "Target":
        """Return a continuous target that stands for this one."""
        return replace(Target.of_numbers(values), given=self.given)

    def transformed(self, transform: Transform) -> "Target":
        """Return the continuous target of the values' ranks, or of another transform of them."""
        values = self.values if self.unshifted is None else self.unshifted
        return self.with_numbers(transform(Block(values[:, np.newaxis])).dense()[:, 0])

    @cached_property
    def rescaled(self) -> "Target | None":
        """The trend of ordered classes, or the normal scores of skewed numbers; else None."""
        if self.ordered and self.n_classes > 2:
            return self.with_numbers(self.values.astype(np.float64))
        if self.kind == "continuous" and not looks_normal(self.shape, len(self.values))[0]:
            return self.transformed(normal_scores)
        return None

    def terms(self) -> Terms:
        """Return the values as a column, or the indicators of all the classes but the first."""
        if self.kind == "classes":
            return indicators(self.values, self.n_classes)[:, 1:]
        return self.values[:, np.newaxis]

    def weights(self) -> Weights:
        """Return the weights for `Moments`: the classes, or the values and their squares."""
        if self.kind == "classes":
            return Weights.of_levels(self.values, self.n_classes)
        return Weights.of_numbers(self.values)


def survival_fields(y: Array) -> tuple[Mask, Floats]:
    """Return whether each event was seen, and the times, from checked records."""
    event, time = (y[name] for name in y.dtype.names or ())
    return event, time.astype(np.float64)


def _logrank_scores(event: Mask, time: Floats) -> Floats:
    """Return each sample's events less the number expected by its time (Peto and Peto 1972)."""
    if not event.any():
        raise ValueError("Every survival time in y is censored. A test needs at least one event.")
    moment = np.unique(time, return_inverse=True)[1]
    at_risk = np.cumsum(np.bincount(moment)[::-1])[::-1]
    return np.asarray(event - np.cumsum(np.bincount(moment, event) / at_risk)[moment])


def noise_ratio(target: Target, sizes: Floats) -> Floats:
    """Return the noise of the group means that weigh most in a test, over that of all of them.

    `sizes` may have a column for each feature. A group of size 0 is absent.
    """
    present = (sizes > 0).astype(float)
    noise, n = present / np.where(present, sizes, 1), present.sum(axis=0)
    if target.kind == "classes":  # each against the rest
        in_class = indicators(target.values, target.n_classes).T
        share, inside = in_class @ present / n, in_class @ noise / noise.sum(axis=0)
        with np.errstate(all="ignore"):
            ratios = (1 - share) / share * inside + share / (1 - share) * (1 - inside)
        return np.asarray(np.fmax.reduce(ratios))
    leverage = present * np.subtract.outer(target.values, target.values @ present / n) ** 2
    return np.asarray((noise * leverage).sum(axis=0) / leverage.sum(axis=0) * n / noise.sum(axis=0))


def warn_if_noise_differs(target: Target, sizes: Floats) -> None:
    """Warn, for a test that takes all the group means to be equally noisy, where they are not."""
    if noise_ratio(target, sizes) > HARMFUL_NOISE:
        warn(
            "The number of rows in a group goes with the target, so the group means differ in "
            "spread and the p-values may be too small. Use score_func='auto' or 'welch', or "
            "the same number of rows from each group.",
            InputWarning,
        )
