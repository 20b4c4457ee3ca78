"""Everything that a test is given, checked and lined up by row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from skfdr._matrices import Averaging, Block, Columns, Matrix, Moments, Terms, Weights, as_matrix
from skfdr._study._design import Design
from skfdr._study._target import Target
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers, unlocked_property

_MOST_SUMS = 2**22  # of each power


class Given(Protocol):
    """The covariates and groups as the user passed them, for their own score functions."""

    @property
    def covariates(self) -> object: ...

    @property
    def groups(self) -> object: ...

    def take(self, rows: Ints) -> Self: ...


@dataclass(frozen=True)
class Study:
    """The features and one target, with the covariates and strata to adjust for, if any.

    Attributes
    ----------
    sizes : ndarray of shape (n_samples,) or None
        The rows behind each sample, where those are group means of unequal sizes.
    by_row : ByRow or None
    checks : tuple of Check
        Other views of the same comparison, which must bear its p-values out.
    between : Between or None
    """

    X: Matrix
    categorical: Mask
    target: Target
    workers: Workers
    covariates: Terms | None = None
    strata: Ints | None = None
    given: Given | None = None
    sizes: Floats | None = None
    by_row: "ByRow | None" = None
    checks: tuple["Check", ...] = ()
    between: "Between | None" = None

    @property
    def adjusted(self) -> bool:
        """Whether there is anything to adjust for."""
        return self.covariates is not None or self.strata is not None

    @cached_property
    def design(self) -> Design:
        """The linear model of the study."""
        return Design.of(self.target, self.covariates, self.strata)

    @unlocked_property
    def moments(self) -> Moments:
        """The moments to order 2 under the `weights`."""
        return self.X.moments(self.weights, 2, self.workers)

    @property
    def weights(self) -> Weights:
        """The weights whose sums are all that least squares needs of a column with no gaps."""
        return self.design.weights if self.adjusted else self.target.weights()

    @property
    def fits_from_sums(self) -> bool:
        """Whether there are such weights, and their sums for all the features fit in memory."""
        if not self.adjusted:
            return True
        stored = self.design.terms is not None
        return stored and self.weights.size * self.X.shape[1] <= _MOST_SUMS

    def without_data(self) -> Self:
        """Drop `X`, so that a task that is sent to a cluster does not carry it along."""
        return self.on(Matrix(self.X.shape), self.workers)

    def on(self, X: Matrix, workers: Workers) -> Self:
        """Return the study of other features on the same rows, with the design worked out once."""
        other = replace(self, X=X, workers=workers, checks=(), between=None)
        if self.adjusted:
            vars(other)["design"] = self.design
        return other

    def of_columns(self, columns: Ints) -> Self:
        """Return the study of some of the features, in ascending order."""
        return replace(self, X=Columns(self.X, columns), categorical=self.categorical[columns])

    def part(self, x: Block, rows: Mask) -> Self:
        """Return the study of other features, `x`, on the given rows."""
        design = self.design.take(rows) if self.adjusted else None
        return type(self)(
            as_matrix(x),
            np.zeros(x.shape[1], dtype=bool),
            self.target.take(np.flatnonzero(rows)),
            Workers(),
            design.covariates if design and self.covariates is not None else None,
            design.strata if design and self.strata is not None else None,
            self.given and self.given.take(np.flatnonzero(rows)),
        )


def read_together(studies: list[Study]) -> None:
    """Take in one pass the `moments` of the studies that have the first one's features."""
    X, workers = studies[0].X, studies[0].workers
    alike = [study for study in studies if study.X is X and study.fits_from_sums]
    if len(alike) > 1:
        found = X.moments_of_each([study.weights for study in alike], 2, workers)
        for study, moments in zip(alike, found, strict=True):
            vars(study)["moments"] = moments


class ByRow(NamedTuple):
    """The numeric covariates of the user's rows, where the samples are means of those."""

    numbers: list[Floats]
    averaging: Averaging


class Between(NamedTuple):
    """A study that compares groups with each other, and its share of the evidence.

    It need not be `independent` of the comparison within groups if both use the same ones: where
    one class varies more than another, a group's mean goes with its difference.
    """

    study: Study
    share: float
    independent: bool = True


class Check(NamedTuple):
    """Studies of which one must show an effect, with their weights.

    `classical` says whether the textbook tests need it too. They assume normal errors, and so
    have no use for a check that guards against skewness. `flips` is the weight of one more
    way to show it, for a test that has `flipped`.
    """

    studies: list[Study]
    weights: Floats
    classical: bool
    flips: float = 0.0
