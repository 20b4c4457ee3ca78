"""Sums of powers of the features: all that the moment tests need, and they merge."""

from dataclasses import dataclass
from math import comb
from typing import Self

import numpy as np

from skfdr._matrices._sums import power_sums
from skfdr._matrices._weights import Weights
from skfdr._typing import Floats, Mask
from skfdr._workers import slices

_SAFE_SQUARES = 1e120  # fourth powers then stay within the range of float64
_LEAST_CENTRAL_SHARE = 1e-4  # centring then cancels 4 digits of the squares, 8 of the 4th powers
_MERGED_SUMS = 2**21  # of each power at a time, since moving them takes several copies
_ORDINARY_SHIFT = 1e-100  # beside a larger one, no difference is small enough to underflow


@dataclass(frozen=True)
class Moments:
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
    def of_columns(cls, x: Floats, weights: Weights, order: int) -> Self:
        """Take the moments of whole columns, with a shift and scale that suit each."""
        if not weights.times.all():
            x, weights = x[weights.by_level], weights.take(weights.by_level)
        d, shift, scale = rescale(x)
        return cls(power_sums(d, np.zeros_like(shift), weights, order), shift, scale)

    @classmethod
    def side_by_side(cls, parts: list[Self]) -> Self:
        """Join the moments of consecutive ranges of columns."""
        fields = zip(*((part.sums, part.shift, part.scale) for part in parts), strict=True)
        return cls(*(np.concatenate(field, axis=-1) for field in fields))

    def merge(self, other: Self) -> Self:
        """Return the moments of the rows of both."""
        shift = np.where(self.sums[0, 0] > 0, self.shift, other.shift)
        sums = np.empty_like(self.sums)
        with np.errstate(all="ignore"):
            scale = power_of_two(np.maximum(self._reach(shift), other._reach(shift)))
            for part in slices(sums.shape[1], _MERGED_SUMS // max(len(shift), 1)):
                sums[:, part] = self._about(shift, scale, part) + other._about(shift, scale, part)
        return type(self)(sums, shift, scale)

    def central(self, power: int) -> Floats:
        """Return the sum of ``(d - mean) ** power`` over all rows."""
        totals = self.sums[:, 0]
        return moved(totals, -totals[1] / totals[0], power)

    def imprecise(self) -> Mask:
        """Say for which features the shift or the scale was too poor a guess."""
        count, _, squares = self.sums[:3, 0]
        in_range = (squares > 1 / _SAFE_SQUARES) & (squares < _SAFE_SQUARES)
        centred = self.central(2) > _LEAST_CENTRAL_SHARE * squares
        constant = (squares == 0) & (np.abs(self.shift) > _ORDINARY_SHIFT)
        precise: Mask = (in_range & centred) | constant | (count == 0)
        return ~precise

    def _reach(self, shift: Floats) -> Floats:
        count, _, squares = self.sums[:3, 0]
        reach = np.maximum(np.sqrt(squares) * self.scale, np.abs(self.shift - shift))
        return np.where(count > 0, reach, 0)

    def _about(self, shift: Floats, scale: Floats, part: slice) -> Floats:
        count, _, squares = self.sums[:3, 0]
        ratio = np.where(squares > 0, self.scale / scale, 0)
        step = np.where((count > 0) & (self.shift != shift), self.shift / scale - shift / scale, 0)
        scaled = np.stack([sums * ratio**power for power, sums in enumerate(self.sums[:, part])])
        return np.stack([moved(scaled, step, power) for power in range(len(scaled))])


def zero_filled(x: Floats) -> Floats:
    """Return a copy with 0 for NaN. This has no branch to guess, as `np.where` has."""
    filled: Floats = np.fmax(x, 0)
    filled += np.fmin(x, 0)
    return filled


def rescale(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Return ``d, shift, scale``, with ``d = (x - shift) / scale`` of modest size, by column.

    The shift is the value nearest the mean, so that a constant column becomes exactly zero.
    """
    missing = np.isnan(x)
    gaps = missing.any()
    filled = zero_filled(x) if gaps else x
    scale = power_of_two(np.maximum(filled.max(axis=0), -filled.min(axis=0)))
    d = x / scale
    if gaps:
        mean = (filled / scale).sum(axis=0) / np.maximum(len(x) - missing.sum(axis=0), 1)
        distance = np.fmin(np.abs(d - mean), np.inf)
    else:
        distance = np.abs(d - d.mean(axis=0))
    shift = filled[distance.argmin(axis=0), np.arange(x.shape[1])]
    d -= shift / scale
    return d, shift, scale


def from_lowest(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the same with the least value as the shift, for what is centred afterwards."""
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    scale = power_of_two(np.maximum(high, -low))
    d = x / scale
    d -= low / scale
    return d, low, scale


def power_of_two(size: Floats) -> Floats:
    """Return the largest power of two up to `size`: a scale that divides without rounding."""
    return np.ldexp(0.5, np.frexp(np.minimum(size, np.finfo(float).max))[1])


def moved(sums: Floats, step: Floats, power: int) -> Floats:
    """Expand the sum of ``(d + step) ** power`` by the binomial theorem, in Horner's form."""
    total: Floats = sums[0]
    for k in range(1, power + 1):
        total = total * step + comb(power, k) * sums[k]
    return total
