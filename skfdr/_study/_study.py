"""A study is the features and the design of one target. Large ones are cut to fit in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from skfdr._limits import CLASS_SUMS, KEPT_SUMS
from skfdr._matrices import (
    Columns,
    Matrix,
    Moments,
    Values,
    Weights,
    as_matrix,
    block_size,
    slices_by_size,
)
from skfdr._study._design import Design
from skfdr._study._target import Target
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers, unlocked_property

R = TypeVar("R")

_MOST_STACKED = 256  # weights in one pass; past that, the products outweigh the reading
# Stacking weights costs as much as reading so many columns, and a call as stacking so many rows.
_WORTH_STACKING, _FEW_ROWS = 16, 4096
# What a test takes for each row or sum, and for each value of the covariates.
_BYTES_PER_ROW, _BYTES_PER_COVARIATE = 80, 24


class Given(Protocol):
    """The covariates and groups as the user passed them, for their own score functions."""

    @property
    def covariates(self) -> object: ...

    @property
    def groups(self) -> object: ...

    def take(self, rows: Ints) -> Self: ...


@dataclass(frozen=True)
class Study:
    """Everything that a test is given, checked and lined up by row.

    Attributes
    ----------
    X : Matrix
        The user's rows.
    categorical : ndarray of shape (n_features,)
        Which columns hold category codes.
    checks : tuple of Check
        With groups: other views of the same comparison, which must show an effect too.
    between : Between or None
        With groups that are compared within themselves: a comparison between them besides.
    by_row : bool
        Whether the groups are too few to count once each, so that their rows do.
    moments : Moments or None
        To order 2 under the design's weights, if they have been taken already.
    table : callable or None
        Gives `X` in the user's own container, for a test that fits a model to it.
    """

    X: Matrix
    categorical: Mask
    design: Design
    workers: Workers
    given: Given | None = None
    checks: tuple["Check", ...] = ()
    between: "Between | None" = None
    by_row: bool = False
    moments: Moments | None = None
    table: Callable[[], object] | None = None

    @classmethod
    def of_values(
        cls,
        values: Values,
        design: Design,
        workers: Workers | None = None,
        given: Given | None = None,
    ) -> Self:
        """Return the study of an array of numbers."""
        categorical = np.zeros(values.shape[1], dtype=bool)
        return cls(as_matrix(values), categorical, design, workers or Workers(), given)

    @property
    def target(self) -> Target:
        """The design's target."""
        return self.design.target

    @property
    def n_features(self) -> int:
        """The number of columns of `X`."""
        return self.X.shape[1]

    @property
    def df_of_evidence(self) -> int:
        """The residual degrees of freedom that limit the test: a check's, if it has fewer."""
        design = self.design
        # Without the design's basis, which among thousands of classes is large.
        unadjusted = design.n_samples - max(design.target.n_classes, 2)
        df = design.df_residual if design.adjusted else unadjusted
        for check in self.checks:
            df = min(df, max(view.design.df_residual for view in check.studies))
        if self.between is not None and np.all(self.between.share):
            df += self.between.study.df_of_evidence
        return df

    @unlocked_property
    def samples(self) -> Matrix:
        """The features with a row for each sample: `X`, or its group means."""
        averaging = self.design.averaging
        return self.X if averaging is None else averaging.of_matrix(self.X, self.workers)

    def sample(self, samples: Ints, columns: Ints) -> Floats:
        """Return a few values of `samples`, without averaging the other columns."""
        averaging = self.design.averaging
        if averaging is None:
            return self.X.sample(samples, columns)
        return np.hstack(self.X.map_blocks(averaging.of_block, Workers(), columns))[samples]

    @property
    def fits_from_sums(self) -> bool:
        """Whether the design has `weights`, and their sums are few enough to be worth taking."""
        if not self.design.adjusted:
            return True
        stored = self.design.terms is not None
        return stored and self.design.weights.size * self.n_features <= 32 * block_size()

    def map_moments(self, func: Callable[[Moments], R]) -> list[R]:
        """Return `func` of the moments to order 2: of all the features, or of runs of them."""
        weights = self.design.weights
        if self.moments is not None:
            return [func(self.moments)]
        if _keeps_sums([self]):
            return [func(self.samples.moments(weights, 2, self.workers))]
        return self.samples.map_blocks(
            lambda block: func(block.moments(weights, 2)),
            self.workers,
            wide=True,
            max_width=most_columns(weights.size),
        )

    def of_columns(self, columns: Ints) -> "Study":
        """Return the study of some ascending features, without its other views."""
        X, categorical = Columns(self.X, columns), self.categorical[columns]
        return Study(X, categorical, self.design, self.workers, self.given)

    def map_views(self, change: Callable[["Study"], "Study"]) -> "Study":
        """Apply a `change` to this study, and to each of its other views."""
        changed = change(self)
        checks = tuple(
            check._replace(studies=[view.map_views(change) for view in check.studies])
            for check in changed.checks
        )
        between = changed.between
        if between is not None:
            between = between._replace(study=between.study.map_views(change))
        return replace(changed, checks=checks, between=between)


class Check(NamedTuple):
    """Studies of which one must show an effect, with their weights.

    Attributes
    ----------
    classical : bool
        Whether the textbook tests need the check too. They assume normal errors, and so have no
        use for a check that guards against skewness.
    flips : float
        The weight of one more way to show the effect: sign flips, for a test that makes them.
    """

    studies: list[Study]
    weights: Floats
    classical: bool
    flips: float = 0.0


class Between(NamedTuple):
    """A study that compares groups with each other, and its share of each feature's evidence.

    It need not be `independent` of the comparison within groups if both use the same groups: where
    one class varies more than another, a group's mean goes with its difference.
    """

    study: Study
    share: float | Floats
    independent: bool = True


def most_columns(n_sums: int) -> int:
    """Return the width of a block whose `n_sums` for each column stay near the cache."""
    return 4 * block_size() // n_sums


def check_sums(studies: list[Study]) -> None:
    """Refuse far more sums than `X` has values."""
    count = sum(study.n_features * study.target.n_classes for study in studies)
    if count > len(studies) * studies[0].X.n_stored:
        CLASS_SUMS.check(count, "This fit")


def with_moments(studies: list[Study]) -> list[Study]:
    """Give studies of the same `X` their `moments`, in as few passes over it as pays.

    They are left as they are if their samples are means, or the sums would be too many to hold.
    """
    X, workers = studies[0].X, studies[0].workers
    from_sums = all(study.design.averaging is None and study.fits_from_sums for study in studies)
    if studies[0].moments is not None or not (from_sums and _keeps_sums(studies)):
        return studies
    weights = [study.design.weights for study in studies]
    sizes = np.array([each.size - 1 for each in weights])
    narrow = X.in_memory and X.n_stored < _WORTH_STACKING * (X.shape[0] - _FEW_ROWS)
    if len(studies) == 1 or sizes.max() > _MOST_STACKED or narrow:
        return [
            replace(study, moments=X.moments(own, 2, workers))
            for study, own in zip(studies, weights, strict=True)
        ]
    found = []
    for run in slices_by_size(sizes, _MOST_STACKED):
        stacked, start = X.moments(Weights.stacked(weights[run]), 2, workers), 1
        for study, size in zip(studies[run], sizes[run], strict=True):
            sums = stacked.sums[:, [0, *range(start, start + size)]]
            found.append(replace(study, moments=replace(stacked, sums=sums)))
            start += size
    return found


def in_batches(studies: list[Study]) -> Iterator[list[Study]]:
    """Yield consecutive studies that have the same `X`, as many as half a gigabyte holds."""
    if len(studies) == 1:
        yield studies
        return
    for _, group in groupby(studies, lambda study: study.X):
        alike = list(group)
        sizes = np.array([_bytes_to_test(study) for study in alike])
        for run in slices_by_size(sizes, 4096 * block_size()):
            # A study keeps what it works out, so copies are tested, which take that away with them.
            yield [study.map_views(_copy_without_caches) for study in alike[run]]


def columns_worth_testing(studies: list[Study]) -> Ints | None:
    """Return the columns that store values and one that does not; None unless most do not."""
    filled = studies[0].X.may_hold_values()
    few_sums = _n_sums(studies) <= block_size() // 2  # empty columns then cost next to nothing
    if few_sums or 2 * np.count_nonzero(filled) > len(filled):
        return None
    return np.union1d(np.flatnonzero(filled), filled.argmin())


def narrowed(studies: list[Study], columns: Ints) -> list[Study]:
    """Return the studies of some ascending features. Those that shared `X` still do."""
    matrices = {study.X: Columns(study.X, columns) for study in studies}
    categorical = studies[0].categorical[columns]

    def narrow(study: Study) -> Study:
        moments = None if study.moments is None else study.moments.take(columns)
        between = study.between
        if between is not None and isinstance(between.share, np.ndarray):
            between = between._replace(share=between.share[columns])
        X = matrices[study.X]
        return replace(study, X=X, categorical=categorical, between=between, moments=moments)

    return [study.map_views(narrow) for study in studies]


def _keeps_sums(studies: list[Study]) -> bool:
    """Say whether the moments of all the studies may be held at once."""
    return _n_sums(studies) <= KEPT_SUMS.most


def _n_sums(studies: list[Study]) -> int:
    """Count the sums of each power: for all the rows, and for each class or the target's terms."""
    return sum(study.n_features * (1 + (study.target.n_classes or 2)) for study in studies)


def _bytes_to_test(study: Study) -> int:
    design, covariates = study.design, study.design.adjustment.covariates
    size = _BYTES_PER_ROW * (study.X.shape[0] + _n_sums([study]))
    size += _BYTES_PER_COVARIATE * (covariates.size + covariates.shape[1] ** 2)
    if design.averaging is not None:  # the group means, unless they are too many to hold
        size += 8 * min(design.n_samples * study.n_features, 64 * block_size())
    return int(size)


def _copy_without_caches(study: Study) -> Study:
    design = replace(study.design, adjustment=replace(study.design.adjustment))
    return replace(study, design=design)
