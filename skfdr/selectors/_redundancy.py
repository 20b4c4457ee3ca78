"""Going through features from the strongest down, to find those that repeat an earlier one."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from skfdr._inputs import Features
from skfdr._matrices import Tile, is_sparse, slices_by_size, to_dense
from skfdr._study import TIE
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers, progress, slices
from skfdr.scores import normal_terms

UNREAD = -1

_BLOCK_TERMS = 256  # enough for BLAS to near its speed; the pairs of two blocks stay in the cache
_SLAB_CELLS = 2**23  # read at once: 64 MB, so that a file is not gone through for every block
_DENSE_SHARE = 0.1  # of stored values, past which a dense product is the quicker
_LEAST_SHARED_ROWS = 10  # in fewer, unrelated features often correlate above 0.9


def find_stand_ins(
    features: Features, order: Ints, n_first: int, least: int, bound: float, workers: Workers
) -> Ints:
    """Return for each feature the strongest survivor that it correlates with above `bound`.

    A survivor has none, and stands for itself. The first `n_first` of `order` are read, and then
    more until `least` survive. The others are `UNREAD`. Only the survivors are held.
    """
    stand_ins = np.full(features.matrix.shape[1], UNREAD, dtype=np.int32)
    survivors: list[_Block] = []

    def sift(columns: Ints, verbose: int) -> None:
        width = (
            len(columns) if features.matrix.is_sparse else _SLAB_CELLS // features.matrix.shape[0]
        )
        slabs = slices(len(columns), width)
        for slab in progress(iter(slabs), len(slabs), "Dropping near-copies", verbose):
            for block in _read(features, columns[slab], workers):
                found = _stand_ins(block, survivors, bound, workers)
                stand_ins[block.features] = found
                if (found == block.features).any():
                    survivors.append(block.of_features(found == block.features))

    sift(order[:n_first], workers.verbose)
    for start in range(n_first, len(order), _BLOCK_TERMS):
        if sum(len(block.features) for block in survivors) >= least:
            break
        sift(order[start : start + _BLOCK_TERMS], 0)
    return stand_ins


class _Block:
    """The terms of some features: `values`, which are 0 in the `gaps`, and the feature of each."""

    def __init__(self, values: Tile, gaps: Tile | None, owners: Ints) -> None:
        self.values = values
        self.gaps = gaps
        self.owners = owners
        self.starts = np.flatnonzero(np.diff(owners, prepend=-1))
        self.features = owners[self.starts]
        self.sizes = np.diff(self.starts, append=len(owners))

    @classmethod
    def of_terms(cls, terms: Tile, owners: Ints) -> "_Block":
        if is_sparse(terms) and terms.nnz > _DENSE_SHARE * np.prod(terms.shape):
            terms = to_dense(terms)
        missing = np.isnan(terms.data if is_sparse(terms) else terms)
        if not missing.any():
            return cls(terms, None, owners)
        if not is_sparse(terms):
            return cls(np.where(missing, 0, terms), 1.0 * missing, owners)
        values, gaps = (
            sparse.csc_array((data, terms.indices, terms.indptr), terms.shape)
            for data in (np.where(missing, 0, terms.data), 1.0 * missing)
        )
        return cls(values, gaps, owners)

    def of_features(self, wanted: Mask) -> "_Block":
        terms = np.flatnonzero(np.repeat(wanted, self.sizes))
        gaps = None if self.gaps is None else self.gaps[:, terms]
        return _Block(self.values[:, terms], gaps, self.owners[terms])

    @cached_property
    def totals(self) -> Floats:
        """The count, the sum and the sum of squares of each term, as rows."""
        n_gaps = np.zeros(len(self.owners)) if self.gaps is None else self.gaps.sum(axis=0)
        squares = (self.values * self.values).sum(axis=0)
        return np.array([self.values.shape[0] - n_gaps, self.values.sum(axis=0), squares])

    def totals_beside(self, other: "_Block") -> tuple[Floats, Floats, Floats]:
        """Return the same over the rows that each term shares with each term of `other`."""
        n, sums, squares = self.totals[..., np.newaxis]
        if other.gaps is None:
            return n, sums, squares
        n = n - (self.values.shape[0] - other.totals[0])
        return (
            n if self.gaps is None else n + _products(self.gaps, other.gaps),
            sums - _products(self.values, other.gaps),
            squares - _products(self.values * self.values, other.gaps),
        )

    @cached_property
    def weights(self) -> Floats:
        """What each term's squared correlation counts: for a category, the others' share."""
        n, sums, _ = self.totals
        return np.where(np.repeat(self.sizes, self.sizes) > 1, 1 - sums / n, 1)


def _read(features: Features, columns: Ints, workers: Workers) -> Iterator[_Block]:
    """Yield the features in the order of `columns`, which storage reads in ascending order."""
    categorical = features.categorical  # without the matrix, which a cluster must not be sent

    def read(tile: Tile, index: Ints) -> tuple[Tile, Ints]:
        terms, owners = normal_terms(tile, categorical[index])
        return terms, index[owners]

    parts = features.matrix.map_columns(read, workers, np.sort(columns), as_stored=True, label="")
    tiles = [tile for tile, _ in parts]
    terms = sparse.hstack(tiles, format="csc") if is_sparse(tiles[0]) else np.hstack(tiles)
    owners = np.concatenate([of_tile for _, of_tile in parts])
    del parts, tiles
    starts = np.searchsorted(owners, columns)
    sizes = np.searchsorted(owners, columns, side="right") - starts
    for part in slices_by_size(sizes, _BLOCK_TERMS):
        offsets = np.repeat(starts[part] - np.cumsum(sizes[part]) + sizes[part], sizes[part])
        places = offsets + np.arange(len(offsets))
        yield _Block.of_terms(terms[:, places], owners[places])


def _stand_ins(block: _Block, survivors: list[_Block], bound: float, workers: Workers) -> Ints:
    def repeats(other: _Block) -> Mask:
        return _squared_correlations(block, other) > bound**2 * (1 + TIE)

    *of_survivors, within = workers.map(repeats, [*survivors, block])
    found = block.features.copy()
    for other, close in zip(survivors, of_survivors, strict=True):
        new = (found == block.features) & close.any(axis=1)
        found[new] = other.features[close[new].argmax(axis=1)]
    later = np.triu(within, 1)
    for i in np.flatnonzero(later.any(axis=1)):
        if found[i] == block.features[i]:
            found[later[i] & (found == block.features)] = found[i]
    return found


def _squared_correlations(a: _Block, b: _Block) -> Floats:
    """Correlate each pair of features on the rows that have both.

    For categories this is the correlation ratio against numbers, and Cramér's V against categories.
    """
    n, a_sums, a_squares = a.totals_beside(b)
    _, b_sums, b_squares = (total.T for total in b.totals_beside(a))
    squares = (_products(a.values, b.values) - a_sums / n * b_sums) ** 2
    squares *= _precision(n, a_sums, a_squares)
    squares *= _precision(b.totals[0] if a.gaps is None else n, b_sums, b_squares)
    if a.gaps is not None or b.gaps is not None:
        either = a.totals[0, :, np.newaxis] + b.totals[0] - n
        squares = np.where(n >= np.minimum(either, _LEAST_SHARED_ROWS), squares, 0)
    if a.sizes.max() > 1 or b.sizes.max() > 1:
        squares = np.add.reduceat(squares * np.outer(a.weights, b.weights), a.starts)
        squares = np.add.reduceat(squares, b.starts, axis=1)
        squares /= np.maximum(np.minimum.outer(a.sizes, b.sizes) - 1, 1)
    return np.minimum(squares, 1)


def _precision(n: Floats, sums: Floats, squares: Floats) -> Floats:
    """Return one over the sum of squares about the mean; 0 for a constant, which repeats none."""
    central = squares - sums * sums / n
    return np.where(central > TIE * np.maximum(squares, 1), 1 / central, 0)


def _products(a: Tile, b: Tile) -> Floats:
    return to_dense(a.T @ b)
