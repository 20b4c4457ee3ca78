"""A group's level, where its rows are of several kinds, such as cell types or visits.

A group that lacks a kind has another mean for that alone. Its level in the fit
``feature ~ group + kind`` has not, and the kinds' effects are measured within the groups. That
costs the comparison between the groups far less than adjusting their means for what they hold.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from skfdr._matrices import (
    MOST_DENSE_LEVELS,
    Averaging,
    Block,
    Matrix,
    Terms,
    row_totals,
    sparse_indicators,
    to_dense,
)
from skfdr._study._adjustment import FILLING_ROUNDS
from skfdr._study._fit import ROUNDING, TIE
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers

# Of every difference between kinds, this share must lie within groups. Else the kind is much like
# a trait of the group, whose effect the few groups that have several would not show.
_MOSTLY_WITHIN = 0.5


def find_kinds(covariates: Sequence[Terms], groups: Ints) -> tuple[Ints, list[int]]:
    """Number the rows by the covariates whose values recur within the groups.

    Returns those numbers, and the positions of the covariates that they stand for.
    """
    kinds, places = np.zeros(len(groups), np.intp), []
    for place, terms in enumerate(covariates):
        if not isinstance(terms, np.ndarray):
            continue
        own = np.unique(terms @ np.arange(1, terms.shape[1] + 1), return_inverse=True)[1]
        if _recur_within(own, groups):
            kinds = np.unique(kinds * (own.max() + 1) + own, return_inverse=True)[1]
            places.append(place)
    return kinds, places if _recur_within(kinds, groups) else []


def _recur_within(kinds: Ints, groups: Ints) -> bool:
    n_kinds = int(kinds.max()) + 1
    if not 1 < n_kinds <= min(MOST_DENSE_LEVELS, len(kinds) // 2):
        return False
    counts = _count_rows(groups, kinds)
    totals = counts.sum(axis=0)
    shares = np.linalg.eigvalsh(_within_gram(counts) / np.sqrt(np.outer(totals, totals)))
    return bool(shares[1] > _MOSTLY_WITHIN + TIE)  # the first is 0, for all the kinds together


def _count_rows(groups: Ints, kinds: Ints) -> Floats:
    """Return the number of rows of each group and kind."""
    counts = np.zeros((groups.max() + 1, kinds.max() + 1))
    np.add.at(counts, (groups, kinds), 1)
    return counts


def _within_gram(counts: Floats) -> Floats:
    """Return the Gram matrix of the kinds' indicators, once they are centred in each group."""
    return np.asarray(np.diag(counts.sum(axis=0)) - counts.T / counts.sum(axis=1) @ counts)


class Levels(Averaging):
    """Takes each group's level in the fit ``feature ~ group + kind``, in place of its mean.

    A cell is the rows of one group and kind.
    """

    def __init__(self, weights: sparse.csr_array, kinds: Ints) -> None:
        super().__init__(weights)
        members = weights.tocoo()
        groups, kinds = members.row.astype(np.intp), kinds[members.col]
        counts = _count_rows(groups, kinds)
        cells, cell = np.unique(groups * counts.shape[1] + kinds, return_inverse=True)
        self._group, self._kind = np.divmod(cells, counts.shape[1])
        shape = len(cells), weights.shape[1]
        self._cells = Averaging(sparse.csr_array((members.data, (cell, members.col)), shape))

        sizes = sparse.diags_array(counts[self._group, self._kind])
        self._group_sums = sparse_indicators(self._group, counts.shape[0]).T @ sizes
        self._kind_sums = sparse_indicators(self._kind, counts.shape[1]).T @ sizes
        self._sizes = row_totals(weights)
        self._mix = counts / self._sizes  # each kind's share of each group
        self._inverse_gram = np.linalg.pinv(_within_gram(counts), TIE, hermitian=True)

    def of_block(self, block: Block) -> Floats:
        return self._of_cells(self._cells.of_block(block))

    def of_terms(self, terms: Terms) -> Terms:
        if not isinstance(terms, np.ndarray):
            return super().of_terms(terms)
        means = to_dense(self._cells.of_terms(np.column_stack([terms])))
        levels = self._of_cells(means)
        return levels if terms.ndim == 2 else levels[:, 0]

    def from_moments(self, X: Matrix, workers: Workers) -> Floats:
        return np.hstack(X.map_blocks(self.of_block, workers))

    def shared_noise(self, contrasts: Floats) -> float:
        """Return the most variance that the error of the kinds' effects adds to a contrast.

        The `contrasts` of the groups are orthonormal, and a row's noise has the variance 1.
        """
        imbalance = contrasts.T @ self._mix
        return float(
            np.linalg.eigvalsh(imbalance @ self._inverse_gram @ imbalance.T).max(initial=0)
        )

    def _of_cells(self, means: Floats) -> Floats:
        """Fit the cells' means. One that is NaN is filled in with its fitted value."""
        missing, origin = np.isnan(means), np.fmin.reduce(means) / 2
        shifted = np.where(missing, 0, means / 2 - origin)  # halved, so that it cannot overflow
        if missing.any():
            of_kinds = (self._kind_sums @ shifted) / np.fmax(self._kind_sums @ ~missing, 1)
            shifted = np.where(missing, of_kinds[self._kind], shifted)
            for _ in range(FILLING_ROUNDS):
                levels, effects = self._fit(shifted)
                shifted = np.where(missing, levels[self._group] + effects[self._kind], shifted)
        levels, effects = self._fit(shifted)
        levels += self._mix.mean(axis=0) @ effects
        # Of a feature that the kinds determine, only rounding is left.
        levels[:, np.ptp(levels, axis=0) <= ROUNDING * shifted.max(axis=0)] = 0
        return np.where(self._group_sums @ ~missing > 0, 2 * (origin + levels), np.nan)

    def _fit(self, means: Floats) -> tuple[Floats, Floats]:
        """Return the groups' levels and the kinds' effects, by least squares."""
        of_groups = self._group_sums @ means / self._sizes
        effects = self._inverse_gram @ (self._kind_sums @ (means - of_groups[self._group]))
        return of_groups - self._mix @ effects, effects
