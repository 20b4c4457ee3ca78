"""The design: all that a test needs to know of the samples. It holds no features."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skfdr._kernels import lattice_steps
from skfdr._matrices import (
    Averaging,
    Block,
    Moments,
    Terms,
    ValueCounts,
    Weights,
    sparse_indicators,
    value_counts,
)
from skfdr._study._adjustment import Adjustment, Basis, DenseBasis
from skfdr._study._levels import Levels
from skfdr._study._outcome import OutcomeModel
from skfdr._study._patterns import CovariatePatterns, find_patterns
from skfdr._study._target import Target
from skfdr._typing import Floats, Ints, Mask

_COPIES_OF_SUMS = 8  # that a regression makes of its sums by covariate pattern


class Covariate(NamedTuple):
    """One column of `covariates`: its numbers, or an indicator for each of its categories."""

    name: str
    terms: Terms

    def averaged(self, averaging: Averaging) -> "Covariate":
        """Return the covariate of the group means."""
        return Covariate(self.name, averaging.of_terms(self.terms))


@dataclass(frozen=True, eq=False)
class Design:
    """The linear model ``feature ~ stratum + covariates + target``, with a row for each sample.

    Attributes
    ----------
    averaging : Averaging or None
        Where the samples are means of groups of the user's rows, what takes those means.
    group_sizes : ndarray of shape (n_samples,) or None
        The number of rows behind each sample, where groups of unequal sizes are compared.
    covariates : tuple of Covariate
        The user's covariates, before any `averaging`.
    n_additive : int or None
        How many of the adjustment's basis vectors come before those of products and sums.
    outcome_model : OutcomeModel or None
        A model of the target, which must agree with a permutation test.
    shared_sums : tuple or None
        Weights whose sums serve other designs too, and the matrix that turns those sums into the
        sums under this design's own weights, unless they are the same. See `sharing_sums`.
    classes : Target or None
        All the classes, where the target is a weighted contrast of them.
    """

    target: Target
    adjustment: Adjustment
    averaging: Averaging | None = None
    group_sizes: Floats | None = None
    covariates: tuple[Covariate, ...] = ()
    n_additive: int | None = None
    outcome_model: OutcomeModel | None = None
    shared_sums: tuple[Weights, Floats | None] | None = None
    classes: Target | None = None

    def samples(self, rows: Block) -> Block:
        """Return a block of the user's rows as the samples: the rows, or their group means."""
        averaging = self.averaging
        if averaging is None:
            return rows
        return rows.remembered("means", averaging, lambda: Block(averaging.of_block(rows)))

    def moments(self, samples: Block) -> Moments:
        """Return a block's moments up to order 4, under the design's `weights`."""
        if self.shared_sums is None:
            return samples.moments(self.weights, 4)
        weights, to_own = self.shared_sums
        shared = samples.remembered("moments", weights, lambda: samples.moments(weights, 4))
        return shared if to_own is None else replace(shared, sums=to_own @ shared.sums)

    @cached_property
    def _without_averaging(self) -> Self:
        assert self.averaging is not None
        covariates = tuple(covariate.averaged(self.averaging) for covariate in self.covariates)
        return replace(self, averaging=None, group_sizes=None, covariates=covariates)

    @property
    def of_samples(self) -> Self:
        """The design for features that have been averaged already."""
        return self if self.averaging is None else self._without_averaging

    def take(self, samples: Mask) -> Self:
        """Return the design for features that hold only the given samples."""
        if samples.all():
            return self.of_samples
        target, adjustment = (
            self.target.take(np.flatnonzero(samples)),
            self.adjustment.take(samples),
        )
        covariates = tuple(
            Covariate(name, terms[samples]) for name, terms in self.of_samples.covariates
        )
        classes = None if self.classes is None else self.classes.take(np.flatnonzero(samples))
        return type(self)(target, adjustment, covariates=covariates, classes=classes)

    def has_model_of(self, other: Self) -> bool:
        """Say whether this design has the very target and adjustment of another."""
        return self.target is other.target and self.adjustment is other.adjustment

    @property
    def n_samples(self) -> int:
        """The number of samples."""
        return len(self.target.values)

    @property
    def adjusted(self) -> bool:
        """Whether there are covariates or strata to adjust for."""
        return self.adjustment.has_covariates or self.adjustment.n_strata > 1

    @property
    def is_plain(self) -> bool:
        """Whether the user's rows are tested as they are: neither adjusted nor averaged."""
        return not self.adjusted and self.averaging is None

    @property
    def df_effect(self) -> int:
        """The degrees of freedom of the target."""
        return self.basis.rank

    @property
    def df_residual(self) -> int:
        """The degrees of freedom that the whole model leaves."""
        return self.n_samples - self.adjustment.n_terms - self.basis.rank

    @property
    def n_sums(self) -> int:
        """About how many sums of each power `regress` holds for a feature."""
        if self.patterns is not None:
            return _COPIES_OF_SUMS * len(self.patterns.sizes)
        return 1 + self.target.n_classes

    @cached_property
    def tested(self) -> Terms:
        """The target as a column, or the indicators of all its classes but the first."""
        return self.target.terms()

    @cached_property
    def basis(self) -> Basis:
        """What the target adds to the strata and covariates."""
        return self.adjustment.added_basis(self.tested)

    def explained(self, residuals: Floats) -> Floats:
        """Return the part that the target explains of the residuals of the adjustment."""
        return self.basis.combine(self.basis.loadings(residuals))

    @property
    def directed(self) -> bool:
        """Whether the target is one term, so that a correlation with it has a sign."""
        return self.direction is not None if self.adjusted else self.target.n_classes <= 2

    @cached_property
    def direction(self) -> Floats | None:
        """The residuals of a target that is one term, as a column of length 1."""
        if self.basis.rank == self.tested.shape[1] == 1:
            return self.basis.written_out()
        return None

    @cached_property
    def shared_noise(self) -> float:
        """The variance that `Levels` add to the target's effect, beside each group's own."""
        if not isinstance(self.averaging, Levels):
            return 0.0
        return self.averaging.shared_noise(self.basis.written_out())

    @cached_property
    def target_length(self) -> float:
        """The length of the residuals of a target that has a `direction`."""
        assert self.direction is not None
        return float((self.tested.T @ self.direction).item())

    @cached_property
    def target_value_counts(self) -> ValueCounts:
        """The values that a `directed` target is permuted with: its residuals, if adjusted."""
        if not self.adjusted:
            return value_counts(self.target.values[:, np.newaxis].astype(np.float64))
        assert self.direction is not None
        return value_counts(self.direction[self.adjustment.compared])

    @cached_property
    def target_spacing(self) -> float:
        """The most that the step of a lattice of the target's values can be, in deviations."""
        if not self.directed or (self.target.n_classes and not self.adjusted):
            return np.inf
        values, counts, _ = self.target_value_counts
        variance = np.cov(values, aweights=counts, ddof=0)
        return float(lattice_steps(*self.target_value_counts)[0] / np.sqrt(variance))

    @cached_property
    def is_paired(self) -> bool:
        """Whether the strata are only pairs that differ alike in the target, and lone samples."""
        strata = self.adjustment.strata
        if not self.adjusted or self.direction is None or self.adjustment.basis.rank:
            return False
        sizes = np.bincount(strata)[strata]
        if sizes.max() != 2:
            return False
        distances = np.abs(self.direction[sizes == 2])
        return bool(np.allclose(distances, distances[0], atol=0))

    @cached_property
    def terms(self) -> Floats | None:
        """The bases of the covariates and the target side by side; None if too large to store."""
        first, second = self.adjustment.basis, self.basis
        if isinstance(first, DenseBasis) and isinstance(second, DenseBasis):
            return np.ascontiguousarray(np.hstack([first.vectors, second.vectors]))
        return None

    @cached_property
    def weights(self) -> Weights:
        """The weights of the `Moments` that least squares needs; if adjusted, it needs `terms`."""
        if not self.adjusted:
            return self.target.weights()
        assert self.terms is not None
        n_strata = self.adjustment.n_strata
        by_stratum = Weights.of_levels(self.adjustment.strata, n_strata if n_strata > 1 else 0)
        return replace(by_stratum, terms=self.terms)

    @cached_property
    def kernel_model(self) -> tuple[Floats, Floats, Ints, Floats]:
        """The model as the kernel `regress_columns` takes it.

        That is the `terms` as rows, their Gram matrix, the strata, and each term's sum in each
        stratum. A lone stratum is given as a first term of ones instead.
        """
        assert self.terms is not None
        rows, strata = np.ascontiguousarray(self.terms.T), self.adjustment.strata.astype(np.intp)
        if self.adjustment.n_strata == 1:
            rows = np.vstack([np.ones(self.n_samples), rows])
            return rows, rows @ rows.T, strata[:0], np.empty((len(rows), 0))
        sums = np.ascontiguousarray(rows @ sparse_indicators(strata, self.adjustment.n_strata))
        return rows, rows @ rows.T, strata, sums

    @cached_property
    def patterns(self) -> CovariatePatterns | None:
        """The covariate patterns of a tall design; None where they would save little."""
        if not self.adjusted or self.terms is None:
            return None
        # Rows that are near in each covariate are near in their products and sums too.
        axes = self.terms.T[: self.adjustment.basis.rank][: self.n_additive]
        return find_patterns(self.adjustment, self.target, self.terms, self.direction, axes)


def sharing_sums(designs: list[Design]) -> list[Design]:
    """Let one pass over a block serve unadjusted designs that differ only in their target.

    The first target is classes, to which the others give numbers, or all of them are numbers.
    """
    first = designs[0]
    if len(designs) == 1 or first.adjusted:
        return designs
    to_own: list[Floats | None] = []
    if first.target.n_classes:
        weights = first.weights
        to_own.append(None)
        for design in designs[1:]:
            numbers = np.zeros(first.target.n_classes)  # of which some may have no sample
            numbers[first.target.values] = design.target.values
            of_classes = np.vander(numbers, 3, increasing=True).T
            to_own.append(np.hstack([np.zeros((3, 1)), of_classes]))
    else:
        weights = Weights.stacked([design.weights for design in designs])
        for place in range(len(designs)):
            to_own.append(np.eye(weights.size)[[0, 1 + 2 * place, 2 + 2 * place]])
    pairs = zip(designs, to_own, strict=True)
    return [replace(design, shared_sums=(weights, matrix)) for design, matrix in pairs]
