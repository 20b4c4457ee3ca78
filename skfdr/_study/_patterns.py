"""Covariate patterns, by which a tall design regresses sparse columns at the cost of their entries.

The residuals of a sparse column are dense. But its zeros in rows with like covariates have like
residuals, so those are counted and not listed. Any column that is mostly one value is treated so,
however it is stored, so that the storage has no say in a p-value.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skfdr._matrices import (
    Block,
    Moments,
    ValueCounts,
    Weights,
    block_size,
    entry_columns,
    is_sparse,
    shifted_sum,
    sparse_indicators,
    sum_of_squares,
    value_counts,
    with_data,
)
from skfdr._per_feature import PerFeature
from skfdr._study._adjustment import Adjustment
from skfdr._study._fit import NEAR_PERFECT, ROUNDING, TIE
from skfdr._study._target import Target
from skfdr._typing import Array, Floats, Ints
from skfdr._workers import slices

_LEAST_ROWS = 2000  # with fewer, a dense column costs no more
_ROWS_PER_PATTERN = 8  # on average; with fewer, patterns save little
_FINE_ENOUGH = 128  # patterns; they are halved until there are this many, or each is one point
_MOST_LOST = 0.02  # of the residual variance, by giving all the rows of a pattern one fitted value
_MOST_UNCOMMON = 0.25  # of the rows of a column that is mostly one value
_SAMPLED_ROWS = 101  # their median is a column's common value, if it has one, all but surely


@dataclass(frozen=True)
class Projected(PerFeature):
    """Some columns' moments by pattern, and their loadings on the design's orthonormal basis."""

    moments: Moments
    loadings: Floats


class CovariatePatterns:
    """Sets of rows that have one stratum and class, and nearly the same covariates.

    Attributes
    ----------
    sizes : ndarray of shape (n_patterns, 1)
    """

    def __init__(
        self, codes: Ints, adjustment: Adjustment, terms: Floats, direction: Floats | None
    ) -> None:
        self._codes = codes
        self.sizes = np.bincount(codes)[:, np.newaxis].astype(np.float64)
        # Each pattern's mean of an orthonormal basis: the strata, the covariates, then the target.
        strata = np.zeros((len(self.sizes), adjustment.n_strata))
        strata[codes, adjustment.strata] = 1
        strata /= np.sqrt(np.bincount(adjustment.strata))
        mean_terms = self.mean(terms)
        self._basis = np.hstack([strata, mean_terms])
        self._n_adjusted = adjustment.n_terms
        # A term that varies within patterns needs a product with the column besides.
        within = terms - mean_terms[codes]
        varying = np.flatnonzero(sum_of_squares(within) > ROUNDING**2 * len(codes))
        self._varying = adjustment.n_strata + varying
        by_pattern = Weights.of_levels(codes, len(self.sizes))
        self._weights = replace(by_pattern, terms=np.ascontiguousarray(within[:, varying]))
        self._target_sums = None
        if direction is not None:
            powers = self.mean(np.vander(direction[:, 0], 5, increasing=True))
            self._target_sums = self.sizes * powers.T[:, :, np.newaxis]

    def mean(self, by_row: Floats) -> Floats:
        """Return the mean of each column in each pattern."""
        return np.asarray(sparse_indicators(self._codes, len(self.sizes)).T @ by_row / self.sizes)

    def project(self, block: Block) -> tuple[Ints, Projected] | None:
        """Return the places and the projections of the columns that patterns serve, if any.

        Those are complete, mostly one value, not fitted perfectly, and lose little by the patterns.
        """
        places = _mostly_constant(block)
        if not len(places):
            return None
        if is_sparse(block.values):
            moments = block.take(places).moments(self._weights, 4)
        else:
            parts = [part.moments(self._weights, 4) for _, part in block.split(places)]
            moments = Moments.concatenate(parts)
        projected = self.project_moments(moments)
        loadings, squares = projected.loadings, moments.sums[2, 0]
        residual = squares - sum_of_squares(loadings)
        served = (moments.n_present == block.n_rows) & ~(residual < NEAR_PERFECT * squares)
        if len(self._varying):
            kept = (self.sizes * self.predicted(projected) ** 2).sum(axis=0)
            served &= sum_of_squares(loadings[: self._n_adjusted]) - kept <= _MOST_LOST * residual
        if not served.any():
            return None
        return places[served], projected if served.all() else projected.take(served.nonzero()[0])

    def project_moments(self, moments: Moments) -> Projected:
        """Project columns from their moments by pattern, and under any terms that vary in one."""
        by_pattern, by_term = np.split(moments.sums[1, 1:], [len(self.sizes)])
        loadings = self._basis.T @ by_pattern
        if len(by_term):
            loadings[self._varying] += by_term
        return Projected(moments, loadings)

    def describe(self, projected: Projected) -> tuple[Floats, Floats, Floats]:
        """Return the sums of the powers 0 to 4 of the residuals of the columns and of the target.

        Third comes `Fit.inflation`.
        """
        sums, step = projected.moments.sums[:, 1 : 1 + len(self.sizes)], -self.predicted(projected)
        x = [shifted_sum(sums, step, power) for power in range(5)]
        if self._target_sums is None:
            explained = self.explained(projected)
            y = [np.broadcast_to(self.sizes, explained.shape)]
            for _ in range(4):
                y.append(y[-1] * explained)
        else:
            y = list(self._target_sums)
        x_sums, y_sums = (np.array([each.sum(axis=0) for each in powers]) for powers in (x, y))

        adjusted = self._basis[:, : self._n_adjusted]
        spread = adjusted @ (adjusted.T @ y[2])  # the target's variance, as the covariates predict
        mean_spread = (self.sizes * spread).sum(axis=0) / self.sizes.sum()
        inflation = (spread * x[2]).sum(axis=0) / x_sums[2] / mean_spread
        return x_sums, np.broadcast_to(y_sums, x_sums.shape), inflation

    def explained(self, projected: Projected) -> Floats:
        """Return what the target adds to each column's fitted value in each pattern."""
        return self._basis[:, self._n_adjusted :] @ projected.loadings[self._n_adjusted :]

    def residual_value_counts(
        self, block: Block, projected: Projected
    ) -> Iterator[tuple[Ints, ValueCounts]]:
        """Yield places among the projected columns, and the value counts of their residuals."""
        predicted, moments = self.predicted(projected), projected.moments
        for places, x, common in self.sparse_parts(block, moments.scale):
            offset = moments.shift[places] / moments.scale[places] - common
            residuals, counts, _ = self.residuals(x, predicted[:, places] + offset)
            yield places, value_counts(residuals, counts)

    def sparse_parts(
        self, block: Block, scale: Floats
    ) -> Iterator[tuple[Ints, sparse.csc_array, Floats]]:
        """Yield some places, ``values / scale`` there less its common values, and those values."""
        x, common = _less_common_values(block, scale)
        for places in self.runs_of_like_length(x):
            yield places, x if len(places) == x.shape[1] else x[:, places], common[places]

    def runs_of_like_length(self, x: sparse.csc_array) -> Iterator[Ints]:
        """Yield the places of a few columns at a time, which `residuals` need not pad much."""
        octaves = np.frexp(np.diff(x.indptr) + len(self.sizes))[1]
        for octave in np.unique(octaves):
            alike = np.flatnonzero(octaves == octave)
            for run in slices(len(alike), 8 * block_size() // 2 ** int(octave)):
                yield alike[run]

    def residuals(self, x: sparse.csc_array, fitted: Floats) -> tuple[Floats, Floats, Ints]:
        """Return `x` less its `fitted` values by pattern, how often each occurs, and its owner.

        Each column holds the zeros of each pattern, the stored values, and padding that counts 0.
        The owner is a pattern's number, or the number of patterns plus a row's number.
        """
        if not x.data.all():
            x = x.multiply(x != 0).tocsc()
        (n_patterns, width), lengths = fitted.shape, np.diff(x.indptr)
        cell = self._codes.take(x.indices) + np.repeat(np.arange(width) * n_patterns, lengths)
        n_stored = np.bincount(cell, minlength=fitted.size).reshape(width, n_patterns)
        n_zeros = self.sizes.T - n_stored
        is_stored = np.arange(lengths.max()) < lengths[:, np.newaxis]

        def padded(of_patterns: Array, of_entries: Array | float) -> Array:
            whole = np.zeros((width, n_patterns + lengths.max()), dtype=of_patterns.dtype)
            whole[:, :n_patterns] = of_patterns
            whole[:, n_patterns:][is_stored] = of_entries
            return whole.T

        of_zeros = np.where(n_zeros > 0, -fitted.T, 0)
        residuals = padded(of_zeros, x.data - fitted.T.ravel().take(cell))
        return residuals, padded(n_zeros, 1), padded(np.arange(n_patterns), n_patterns + x.indices)

    def predicted(self, projected: Projected) -> Floats:
        """Return what the strata and covariates predict of each column in each pattern."""
        return self._basis[:, : self._n_adjusted] @ projected.loadings[: self._n_adjusted]


def find_patterns(
    adjustment: Adjustment, target: Target, terms: Floats, direction: Floats | None, axes: Floats
) -> CovariatePatterns | None:
    """Sort a design's rows into patterns along the `axes`; None if that would save little."""
    n = len(terms)
    if n < _LEAST_ROWS or not adjustment.compared.all():
        return None
    codes = adjustment.strata
    if direction is None and target.n_classes:
        codes = _renumbered(codes * target.n_classes + target.values)
    if (codes.max() + 1) * _ROWS_PER_PATTERN > n:
        return None
    codes = _halved(np.array(codes), axes.copy())
    if direction is not None:  # a target that is constant within patterns needs no product
        values, levels = np.unique(target.values, return_inverse=True)
        if (codes.max() + 1) * len(values) <= _FINE_ENOUGH:
            codes = _renumbered(codes * len(values) + levels)
    return CovariatePatterns(codes, adjustment, terms, direction)


def _halved(codes: Ints, axes: Floats) -> Ints:
    """Split each pattern at its mean along the axis on which it spreads most, again and again."""
    while axes.size and codes.max() + 1 < _FINE_ENOUGH:
        sizes = np.bincount(codes)
        offsets = np.array([axis - (np.bincount(codes, axis) / sizes)[codes] for axis in axes])
        spreads = np.array([np.bincount(codes, axis**2) for axis in offsets])
        # At first the axes spread alike, and rounding must not choose among them.
        widest = (spreads >= (1 - TIE) * spreads.max(axis=0)).argmax(axis=0)
        upper = offsets[widest[codes], np.arange(len(codes))] > np.sqrt(ROUNDING / len(codes))
        if not upper.any():
            break
        codes = _renumbered(2 * codes + upper)
    return codes


def _renumbered(codes: Ints) -> Ints:
    """Number the codes that occur from 0, in their order."""
    return np.asarray(np.cumsum(np.bincount(codes) > 0)[codes] - 1)


def _mostly_constant(block: Block) -> Ints:
    """Return the places of the columns in which most rows have one value that is not missing."""
    most = _MOST_UNCOMMON * block.n_rows
    if is_sparse(block.values):
        found = np.diff(block.values.indptr) <= most
        candidates = np.flatnonzero(~found)
    else:
        found = np.zeros(block.n_columns, dtype=bool)
        sample = _sample_of_rows(block.values)
        candidates = np.flatnonzero((sample == np.median(sample, axis=0)).mean(axis=0) >= 1 / 2)
    for places, part in block.split(candidates, dense=True):
        x = part.dense()
        found[places] = (x != np.median(_sample_of_rows(x), axis=0)).sum(axis=0) <= most
    return np.flatnonzero(found & (block.n_filled <= most))


def _less_common_values(block: Block, scale: Floats) -> tuple[sparse.csc_array, Floats]:
    """Return ``values / scale`` less its common values, which is sparse, and those values."""
    values, common = block.values, np.zeros(block.n_columns)
    if is_sparse(values) and (np.diff(values.indptr) <= _MOST_UNCOMMON * block.n_rows).all():
        return with_data(values, values.data / scale[entry_columns(values)]), common
    parts = []
    for places, part in block.split(dense=True):
        x = part.dense() / scale[places]
        common[places] = np.median(_sample_of_rows(x), axis=0)
        parts.append(sparse.csc_array(x - common[places]))
    return sparse.hstack(parts, format="csc"), common


def _sample_of_rows(x: Array) -> Floats:
    return np.asarray(x[:: max(len(x) // _SAMPLED_ROWS, 1)], dtype=np.float64)
