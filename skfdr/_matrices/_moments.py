"""Weighted sums of the powers of each feature. They are all that the classical tests need."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Self

import numpy as np

from skfdr._kernels import dense_power_sums, sparse_power_sums
from skfdr._matrices._arrays import (
    Values,
    as_real,
    block_size,
    index_arrays,
    indicators,
    is_real,
    is_sparse,
    power_of_two,
    rescale,
    sparse_indicators,
    to_dense,
    with_data,
)
from skfdr._per_feature import PerFeature
from skfdr._typing import Array, Floats, Ints, Mask, Sparse
from skfdr._workers import slices

_SAFE_SQUARES = 1e120  # fourth powers then stay within the range of float64
_LEAST_CENTRAL_SHARE = 1e-4  # centring then cancels 4 digits of the squares, 8 of the 4th powers
_ORDINARY_SHIFT = 1e-100  # beside a larger one, no difference is small enough to underflow
_ROWS_TO_GUESS_FROM = 8  # enough to tell an offset from the spread
_HARMLESS_OFFSET = 10  # times the range of those rows: it costs the sums about three digits
_LEAST_WIDTH = 128  # of a run of columns that is summed at once; narrower ones read slowly


@dataclass(frozen=True, eq=False)
class Weights:
    """What `Moments` are summed under, in this order: all the samples, each level, and each term.

    Attributes
    ----------
    times : ndarray of shape (n_samples,)
        How often each sample counts: 0 for one that is held out.
    levels : ndarray of shape (n_samples,)
        Each sample's class or stratum; all 0 if `n_levels` is 0.
    terms : ndarray of shape (n_samples, n_terms)
        Already multiplied by `times`.
    squared : bool
        Whether squares are summed under the terms too.
    """

    times: Floats
    levels: Ints
    n_levels: int
    terms: Floats
    squared: bool = False

    @classmethod
    def of_levels(cls, levels: Ints, n_levels: int) -> Self:
        """Count every sample once, and in its level."""
        n = len(levels)
        # A sparse pass looks up times and levels at random, so both are kept small.
        return cls(np.broadcast_to(1.0, n), levels.astype(np.int32), n_levels, np.empty((n, 0)))

    @classmethod
    def equal(cls, n_samples: int) -> Self:
        """Count every sample once."""
        return cls.of_levels(np.zeros(n_samples, np.int32), 0)

    @classmethod
    def of_numbers(cls, values: Floats) -> Self:
        """Take the values and their squares as the terms."""
        return replace(cls.equal(len(values)), terms=np.column_stack([values, values**2]))

    @classmethod
    def stacked(cls, parts: list[Self]) -> Self:
        """Make terms of the levels and terms of all the parts, which count every sample once."""
        terms = []
        for part in parts:
            terms += [to_dense(indicators(part.levels, part.n_levels)), part.terms]
        squared = any(part.n_levels for part in parts)  # Welch's test needs each class's squares
        return replace(cls.equal(len(terms[0])), terms=np.hstack(terms), squared=squared)

    @property
    def size(self) -> int:
        """The number of sums of each power."""
        return int(1 + self.n_levels + self.terms.shape[1])

    @cached_property
    def rows_by_level(self) -> Ints:
        """The samples that count, sorted by level."""
        counted = np.flatnonzero(self.times)
        levels = self.levels[counted].astype(np.min_scalar_type(self.n_levels))  # for a radix sort
        return counted[np.argsort(levels, kind="stable")]

    @cached_property
    def level_edges(self) -> Ints:
        """Where each level begins in `rows_by_level`, and where the last level ends."""
        every_level = np.arange(max(self.n_levels, 1) + 1)
        return np.searchsorted(self.levels[self.rows_by_level], every_level)

    @cached_property
    def level_sizes(self) -> Floats:
        """The sum of `times` in each level or, without levels, in all the samples."""
        return np.asarray(np.bincount(self.levels, self.times, max(self.n_levels, 1)), np.float64)

    @cached_property
    def term_totals(self) -> Floats:
        """The sum of each term, as a column."""
        return np.asarray(self.terms.sum(axis=0)[:, np.newaxis])

    def take(self, rows: slice | Ints) -> Self:
        """Return the weights of some samples."""
        if isinstance(rows, slice) and rows == slice(0, len(self.times)):
            return self
        times, levels, terms = self.times[rows], self.levels[rows], self.terms[rows]
        return replace(self, times=times, levels=levels, terms=terms)

    def placed(self, rows: Ints, n_rows: int) -> Self:
        """Return weights for `n_rows` rows: these weights in the given `rows`, and 0 elsewhere."""
        placing = sparse_indicators(rows, n_rows).T
        levels = np.zeros(n_rows, np.int32)
        levels[rows] = self.levels
        return replace(self, times=placing @ self.times, levels=levels, terms=placing @ self.terms)


@dataclass(frozen=True)
class Moments(PerFeature):
    """Weighted sums of ``d ** power``, where ``d = (x - shift) / scale``, without the NaN.

    The shift keeps an offset from cancelling the digits that matter. The scale, a power of two,
    keeps the powers from overflowing or underflowing.

    Attributes
    ----------
    sums : ndarray of shape (order + 1, n_weights, n_features)
        By power, from 0, and in the order of `Weights`. So ``sums[0, 0]`` counts the samples. The
        order is 2 or 4, and under the terms the powers above 1 are left at 0.
    shift, scale : ndarray of shape (n_features,)
    """

    sums: Floats
    shift: Floats
    scale: Floats

    @classmethod
    def quick(cls, values: Values, weights: Weights, order: int) -> Self:
        """Sum in one pass, about a guessed shift. That may leave some columns `imprecise`."""
        shift = guess_shift(values, weights)
        return cls(power_sums(values, shift, weights, order), shift, np.ones(len(shift)))

    @classmethod
    def precise(cls, x: Floats, weights: Weights, order: int) -> Self:
        """Sum whole columns, with a shift and a scale that suit each."""
        if not weights.times.all():
            x, weights = x[weights.rows_by_level], weights.take(weights.rows_by_level)
        d, shift, scale = rescale(x)
        return cls(power_sums(d, np.zeros_like(shift), weights, order), shift, scale)

    @property
    def n_present(self) -> Floats:
        """The number of values that each feature has."""
        return np.asarray(self.sums[0, 0])

    def sum_of_squares(self) -> Floats:
        """Return the sum of ``(d - mean) ** 2`` over all the rows."""
        count, total, squares = self.sums[:3, 0]
        return np.asarray(squares - total / count * total)

    def imprecise(self) -> Mask:
        """Return a mask of the features for which the shift or the scale was too poor a guess."""
        count, _, squares = self.sums[:3, 0]
        in_range = (squares > 1 / _SAFE_SQUARES) & (squares < _SAFE_SQUARES)
        centred = self.sum_of_squares() > _LEAST_CENTRAL_SHARE * squares
        constant = (squares == 0) & (np.abs(self.shift) > _ORDINARY_SHIFT)
        precise: Mask = (in_range & centred) | constant | (count == 0)
        return ~precise

    def merge(self, other: Self) -> Self:
        """Return the moments of the rows of both."""
        shift = np.where(self.n_present > 0, self.shift, other.shift)
        sums = np.empty_like(self.sums)
        with np.errstate(all="ignore"):
            scale = power_of_two(np.maximum(self._reach(shift), other._reach(shift)))
            # Moving the sums takes several copies, so it is done for a few weights at a time.
            for part in slices(sums.shape[1], 16 * block_size() // max(len(shift), 1)):
                sums[:, part] = self._about(shift, scale, part) + other._about(shift, scale, part)
        return type(self)(sums, shift, scale)

    def _reach(self, shift: Floats) -> Floats:
        """Return about how far the values lie from another `shift`."""
        count, _, squares = self.sums[:3, 0]
        reach = np.maximum(np.sqrt(squares) * self.scale, np.abs(self.shift - shift))
        return np.where(count > 0, reach, 0)

    def _about(self, shift: Floats, scale: Floats, part: slice) -> Floats:
        """Return the sums under a `part` of the weights, for another shift and scale."""
        count, _, squares = self.sums[:3, 0]
        ratio = np.where(squares > 0, self.scale / scale, 0)
        step = np.where((count > 0) & (self.shift != shift), self.shift / scale - shift / scale, 0)
        scaled = np.stack([sums * ratio**power for power, sums in enumerate(self.sums[:, part])])
        return np.stack([shifted_sum(scaled, step, power) for power in range(len(scaled))])


def shifted_sum(sums: Floats, step: Floats, power: int) -> Floats:
    """Return the sum of ``(d + step) ** power`` from those of the powers of d, by Horner's rule."""
    total: Floats = sums[0]
    for k in range(1, power + 1):
        total = total * step + comb(power, k) * sums[k]
    return total


def guess_shift(values: Values, weights: Weights) -> Floats:
    """Return an early value of each column that lies far from 0, and 0 for the other columns."""
    if is_sparse(values):
        return np.zeros(values.shape[1])
    top = values[weights.rows_by_level[:_ROWS_TO_GUESS_FROM]].astype(np.float64, copy=False)
    low, high = np.fmin.reduce(top), np.fmax.reduce(top)
    return np.where(np.abs(low) > _HARMLESS_OFFSET * (high - low), low, 0)


def power_sums(x: Array | Sparse, shift: Floats, weights: Weights, order: int) -> Floats:
    """Return `Moments.sums`. A sparse `x` has no repeated entries, and a shift of 0."""
    n_rows, n_columns = x.shape
    by_level = weights.rows_by_level, weights.level_edges, weights.times, weights.level_sizes
    if not isinstance(x, np.ndarray):
        data = np.ascontiguousarray(as_real(x.data))
        layout = *index_arrays(x), x.format == "csr", n_columns
        sums = sparse_power_sums(data, *layout, weights.levels, *by_level, order)
    elif (weights.terms.size or not is_real(x)) and x.size > 2 * block_size():
        return _power_sums_in_blocks(x, shift, weights, order)
    else:
        x = as_real(x)
        sums = dense_power_sums(x, shift, *by_level, order)

    first_term = 1 + weights.n_levels
    if not weights.terms.size:
        return sums[:, :first_term]
    complete = len(weights.rows_by_level) == n_rows and bool((sums[0, 0] == n_rows).all())
    with_terms = np.zeros((order + 1, weights.size, n_columns))
    with_terms[:, :first_term] = sums[:, :first_term]
    for power, products in enumerate(_sums_under_terms(x, shift, weights, complete)):
        with_terms[power, first_term:] = products
    return with_terms


def _power_sums_in_blocks(x: Array, shift: Floats, weights: Weights, order: int) -> Floats:
    """Sum a large array that must be copied or read twice, in pieces that stay in the cache."""
    n_rows, n_columns = x.shape
    if n_columns >= max(_LEAST_WIDTH, n_rows):
        runs = slices(n_columns, max(2 * block_size() // n_rows, _LEAST_WIDTH - 1))
        return np.dstack([power_sums(x[:, run], shift[run], weights, order) for run in runs])
    top, bottom = slice(0, n_rows // 2), slice(n_rows // 2, n_rows)
    of_top = power_sums(x[top], shift, weights.take(top), order)
    return of_top + power_sums(x[bottom], shift, weights.take(bottom), order)


def _sums_under_terms(
    x: Array | Sparse, shift: Floats, weights: Weights, complete: bool
) -> list[Floats]:
    """Return the sums under the terms of the powers 0 and 1, and of 2 if they are `squared`."""

    def products(entries: Array) -> Floats:
        if isinstance(x, np.ndarray):
            return np.asarray(weights.terms.T @ entries)
        return np.asarray((with_data(x, entries).T @ weights.terms).T)

    d = x if isinstance(x, np.ndarray) else x.data
    if shift.any():
        d = d - shift
    counts = weights.term_totals
    if not complete:
        finite = np.isfinite(d)  # a row that is held out may have overflowed
        if not finite.all():
            counts = counts - products(~finite)
            d = np.where(finite, d, 0)
    sums = [counts, products(d)]
    if weights.squared:
        sums.append(products(np.square(d, dtype=float)))
    return sums
