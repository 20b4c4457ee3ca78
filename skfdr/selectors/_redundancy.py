"""Going through the features from the strongest down, to find the near-copies of earlier ones.

Features are correlated through their terms. A numeric feature has one term, its normal scores. A
feature of three or more categories has an indicator for each category.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfdr._inputs import Features
from skfdr._matrices import Block, Values, block_size, is_sparse, slices_by_size, to_dense
from skfdr._study import TIE
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers, progress, slices
from skfdr.scores import normal_terms

UNREAD = -1  # in place of the representative of a feature that was too weak to be read

_DENSE_SHARE = 0.1  # of stored values, past which a dense product is the quicker
_LEAST_SHARED_ROWS = 10  # in fewer, unrelated features often correlate above 0.9


def find_representatives(
    features: Features,
    order: Ints,
    n_to_read: int,
    least_survivors: int,
    max_correlation: float,
    workers: Workers,
) -> Ints:
    """Return for each feature the strongest survivor that it correlates with too closely.

    A feature that has none is a survivor, and represents itself. The first `n_to_read` features of
    `order` are read, and then more until there are `least_survivors`. The rest are `UNREAD`.
    """
    n_rows, n_features = features.matrix.shape
    representatives = np.full(n_features, UNREAD, dtype=np.int32)
    survivors: list[_TermBlock] = []  # the only values that stay in memory

    def sift(columns: Ints, verbose: int) -> None:
        # 64 MB are read at once, so that a file is not gone through again for every block.
        width = len(columns) if features.matrix.is_sparse else 64 * block_size() // n_rows
        reads = slices(len(columns), width)
        for read in progress(iter(reads), len(reads), "Dropping near-copies", verbose):
            for block in _read_blocks(features, columns[read], workers):
                found = _block_representatives(block, survivors, max_correlation, workers)
                representatives[block.features] = found
                survives = found == block.features
                if survives.any():
                    survivors.append(block.take_features(survives))

    sift(order[:n_to_read], workers.verbose)
    for start in range(n_to_read, len(order), _terms_per_block()):
        if sum(len(block.features) for block in survivors) >= least_survivors:
            break
        sift(order[start : start + _terms_per_block()], 0)
    return representatives


class _Sums(NamedTuple):
    """The number of values, their sum, and the sum of their squares."""

    n: Floats
    values: Floats
    squares: Floats


class _TermBlock:
    """The terms of a few features. The terms of one feature are next to each other.

    Attributes
    ----------
    values : array of shape (n_samples, n_terms)
        0 where a value is missing.
    missing : array of shape (n_samples, n_terms) or None
        1 where a value is missing. None if the block is complete.
    term_features : ndarray of shape (n_terms,)
        The column of `X` that each term comes from.
    features, starts, sizes : ndarray of shape (n_features,)
        Each feature's column of `X`, its first term, and its number of terms.
    """

    def __init__(self, values: Values, missing: Values | None, term_features: Ints) -> None:
        self.values = values
        self.missing = missing
        self.term_features = term_features
        self.starts = np.flatnonzero(np.diff(term_features, prepend=-1))
        self.features = term_features[self.starts]
        self.sizes = np.diff(self.starts, append=len(term_features))

    @classmethod
    def from_terms(cls, terms: Values, term_features: Ints) -> "_TermBlock":
        """Make a block of terms that hold NaN where a value is missing."""
        if is_sparse(terms) and terms.nnz > _DENSE_SHARE * np.prod(terms.shape):
            terms = to_dense(terms)
        is_missing = np.isnan(terms.data if is_sparse(terms) else terms)
        if not is_missing.any():
            return cls(terms, None, term_features)
        if not is_sparse(terms):
            return cls(np.where(is_missing, 0, terms), is_missing.astype(float), term_features)
        layout = terms.indices, terms.indptr
        values = sparse.csc_array((np.where(is_missing, 0, terms.data), *layout), terms.shape)
        missing = sparse.csc_array((is_missing.astype(float), *layout), terms.shape)
        return cls(values, missing, term_features)

    def take_features(self, wanted: Mask) -> "_TermBlock":
        """Return the block of some of the features."""
        terms = np.flatnonzero(np.repeat(wanted, self.sizes))
        missing = None if self.missing is None else self.missing[:, terms]
        return _TermBlock(self.values[:, terms], missing, self.term_features[terms])

    @cached_property
    def sums(self) -> _Sums:
        """The sums of each term over the rows in which it has a value."""
        n_rows, n_terms = self.values.shape
        n_missing = np.zeros(n_terms) if self.missing is None else self.missing.sum(axis=0)
        squares = (self.values * self.values).sum(axis=0)
        return _Sums(n_rows - n_missing, self.values.sum(axis=0), squares)

    def pairwise_sums(self, other: "_TermBlock") -> _Sums:
        """Return the sums of each term over the rows that it shares with each term of `other`.

        The arrays broadcast to this block's terms by the other block's terms.
        """
        n, values, squares = (total[:, np.newaxis] for total in self.sums)
        if other.missing is None:
            return _Sums(n, values, squares)
        n = n - (self.values.shape[0] - other.sums.n)
        if self.missing is not None:  # a row that both terms lack was taken away twice
            n = n + _products(self.missing, other.missing)
        values = values - _products(self.values, other.missing)
        squares = squares - _products(self.values * self.values, other.missing)
        return _Sums(n, values, squares)

    @cached_property
    def term_weights(self) -> Floats:
        """The weight of each term's squared correlation: 1, less its share if it is a category."""
        is_category = np.repeat(self.sizes, self.sizes) > 1
        return np.where(is_category, 1 - self.sums.values / self.sums.n, 1)


def _terms_per_block() -> int:
    """Return 256, at which BLAS nears its speed and the pairs of two blocks stay in the cache."""
    return max(block_size() // 512, 1)


def _read_blocks(features: Features, columns: Ints, workers: Workers) -> Iterator[_TermBlock]:
    """Yield the terms of the features, in the order of `columns`."""
    terms, term_features = _read_terms(features, np.sort(columns), workers)
    starts = np.searchsorted(term_features, columns)
    sizes = np.searchsorted(term_features, columns, side="right") - starts
    for block in slices_by_size(sizes, _terms_per_block()):
        # Each feature's run of terms moves from its start in `terms` to its start in the block.
        starts_in_block = np.cumsum(sizes[block]) - sizes[block]
        shifts = np.repeat(starts[block] - starts_in_block, sizes[block])
        places = shifts + np.arange(len(shifts))
        yield _TermBlock.from_terms(terms[:, places], term_features[places])


def _read_terms(features: Features, columns: Ints, workers: Workers) -> tuple[Values, Ints]:
    """Return the terms of some columns, which must ascend, and the column of each term."""
    categorical = features.categorical  # so that a cluster is not sent the matrix with `read`

    def read(block: Block) -> tuple[Values, Ints]:
        terms, places = normal_terms(block, categorical[block.columns])
        return terms, block.columns[places]

    found = features.matrix.map_blocks(read, workers, columns, label="")
    blocks = [terms for terms, _ in found]
    terms = sparse.hstack(blocks, format="csc") if is_sparse(blocks[0]) else np.hstack(blocks)
    return terms, np.concatenate([term_features for _, term_features in found])


def _block_representatives(
    block: _TermBlock, survivors: list[_TermBlock], max_correlation: float, workers: Workers
) -> Ints:
    """Return the representative of each feature in a block that is weaker than the survivors."""
    compare = partial(_are_near_copies, block, max_correlation=max_correlation)
    *copies_of_survivors, copies_within = workers.map(compare, [*survivors, block])

    representatives = block.features.copy()
    for earlier, copies in zip(survivors, copies_of_survivors, strict=True):
        matched = (representatives == block.features) & copies.any(axis=1)
        representatives[matched] = earlier.features[copies[matched].argmax(axis=1)]

    later_copies = np.triu(copies_within, 1)
    for i in np.flatnonzero(later_copies.any(axis=1)):
        unmatched = representatives == block.features
        if unmatched[i]:
            representatives[later_copies[i] & unmatched] = block.features[i]
    return representatives


def _are_near_copies(a: _TermBlock, b: _TermBlock, max_correlation: float) -> Mask:
    return _squared_correlations(a, b) > max_correlation**2 * (1 + TIE)


def _squared_correlations(a: _TermBlock, b: _TermBlock) -> Floats:
    """Correlate each feature of `a` with each feature of `b`, on the rows that have both.

    For categories this is the correlation ratio against numbers, and Cramér's V against categories.
    """
    n, a_sums, a_squares = a.pairwise_sums(b)
    b_n, b_sums, b_squares = (total.T for total in b.pairwise_sums(a))
    r_squared = (_products(a.values, b.values) - a_sums / n * b_sums) ** 2
    r_squared *= _inverse_spread(n, a_sums, a_squares)
    r_squared *= _inverse_spread(b_n, b_sums, b_squares)
    if a.missing is not None or b.missing is not None:
        n_in_either = a.sums.n[:, np.newaxis] + b.sums.n - n
        r_squared = np.where(n >= np.minimum(n_in_either, _LEAST_SHARED_ROWS), r_squared, 0)
    if a.sizes.max() > 1 or b.sizes.max() > 1:  # add up the terms of each feature
        r_squared = np.add.reduceat(r_squared * np.outer(a.term_weights, b.term_weights), a.starts)
        r_squared = np.add.reduceat(r_squared, b.starts, axis=1)
        r_squared /= np.maximum(np.minimum.outer(a.sizes, b.sizes) - 1, 1)
    return np.minimum(r_squared, 1)


def _inverse_spread(n: Floats, sums: Floats, squares: Floats) -> Floats:
    """Return one over the sum of squares about the mean, or 0 for a constant, which is no copy."""
    central = squares - sums * sums / n
    return np.where(central > TIE * np.maximum(squares, 1), 1 / central, 0)


def _products(a: Values, b: Values) -> Floats:
    return to_dense(a.T @ b)
