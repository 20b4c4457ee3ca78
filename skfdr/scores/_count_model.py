"""The negative binomial model of counts, for many features at once, and its score test.

The model sees the samples in bins. In a large study, a bin holds those that have the same terms and
nearly the same depth, so that a sparse feature costs its stored values. Else each sample is a bin.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from skfdr._kernels import count_sum_tail
from skfdr._matrices import Block, Matrix, Moments, Weights, block_size, indicators, to_dense
from skfdr._per_feature import PerFeature
from skfdr._pvalues import in_any_direction
from skfdr._study import Design
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers

R = TypeVar("R")

_ROUNDS = 6  # of Fisher scoring; a fixed number, so that a feature's neighbours have no say
_LONGEST_STEP = 3  # in the log of a mean
_RIDGE = 1e-8  # keeps the equations solvable where terms repeat, or a class has no counts
# These keep the fold change of a class with no counts finite. The first is edgeR's, for each
# sample. Over many samples it would outweigh a rare gene, so the second bounds the total.
_PRIOR_COUNT, _MOST_PRIOR_COUNTS = 0.125, 1

_LEAST_BINNED = 500  # samples; fewer cost little one by one
_LEAST_PER_BIN = 4  # on average; with fewer, bins save little
_BINS_PER_DOUBLING = 8  # of the depth, which then adds under 0.001 to a dispersion
_TARGET_LEVELS = 16  # to which a continuous target is rounded, at about 2% of its information


class Depths(NamedTuple):
    """Each sample's size in counts, and its roughness: a factor on every feature's dispersion."""

    sizes: Floats
    roughness: Floats

    @classmethod
    def even(cls, sizes: Floats) -> Self:
        """Take all the samples to be equally rough."""
        return cls(sizes, np.ones(len(sizes)))


@dataclass(frozen=True)
class CountSums(PerFeature):
    """The counts of some features by bin.

    Attributes
    ----------
    n, totals, squares : ndarray of shape (n_bins, n_features)
        The number of samples that have the feature, their counts, and the sum of the squares about
        their mean.
    moments : Moments or None
        To order 4, unless each sample is a bin.
    """

    n: Floats
    totals: Floats
    squares: Floats
    moments: Moments | None = None


@dataclass(frozen=True)
class CountFit(PerFeature):
    """A fit in which a bin's total has the variance ``mean * (1 + dispersion * mean)``.

    Attributes
    ----------
    means, dispersions : ndarray of shape (n_bins, n_features)
        Of each bin's total. The mean is 0 where all its counts are missing.
    dispersion : ndarray of shape (n_features,)
        That of one sample whose roughness is 1.
    coefficients : ndarray of shape (n_terms, n_features)
        On the natural log scale.
    covariance : ndarray of shape (n_terms, n_terms, n_features)
    """

    means: Floats
    dispersions: Floats
    dispersion: Floats
    coefficients: Floats
    covariance: Floats

    @property
    def overdispersion(self) -> Floats:
        """The variance over the mean, which is the same for a bin's total as for each sample."""
        return 1 + self.dispersions * self.means


@dataclass(frozen=True, eq=False)
class CountModel:
    """The model ``log(mean) = log(size) + terms @ coefficients``, with a row for each bin.

    Attributes
    ----------
    terms : ndarray of shape (n_bins, n_terms)
        The first `n_null` are adjusted for, and span a constant. The rest are the target's.
    depths : Depths
        The mean of each bin's samples.
    bins : Weights or None
        Its levels are the samples' bins. None if each sample is a bin.
    """

    terms: Floats
    n_null: int
    depths: Depths
    bins: Weights | None = None

    @classmethod
    def of(cls, design: Design, depths: Depths, *, binned: bool = True) -> Self:
        """Write a design out, in bins if it may be `binned` and that saves much."""
        adjustment = design.adjustment
        n_strata, rank = adjustment.n_strata, adjustment.basis.rank
        covariates = adjustment.basis.written_out() * np.sqrt(design.n_samples)
        parts = indicators(adjustment.strata, n_strata), covariates, design.tested
        codes = _find_bins(design, depths.sizes) if binned else None
        if codes is None:
            return cls(np.hstack([to_dense(part) for part in parts]), n_strata + rank, depths)
        _, first, n = np.unique(codes, return_index=True, return_counts=True)
        terms = np.hstack([to_dense(part[first]) for part in parts])
        means = Depths(*(np.bincount(codes, of_samples) / n for of_samples in depths))
        return cls(terms, n_strata + rank, means, Weights.of_levels(codes, len(n)))

    def map_blocks(
        self,
        func: Callable[[Block], R],
        counts: Matrix,
        workers: Workers,
        columns: Ints | None = None,
        label: str = "Reading columns",
    ) -> list[R]:
        """Return `func` of blocks of the counts whose `sums` suit the cache."""
        if self.bins is None:
            return counts.map_blocks(func, workers, columns, dense=True, label=label)
        width = max(block_size() // (4 * len(self.terms)), 1)
        size = 4 * block_size()
        return counts.map_blocks(func, workers, columns, size=size, max_width=width, label=label)

    def sums(self, counts: Block) -> CountSums:
        """Sum a block of the samples' counts by bin."""
        if self.bins is None:
            # NumPy's loops are fast only if they run along the longer side.
            x = np.asarray(counts.dense(), order=_order(counts.values.shape))
            present = ~np.isnan(x)
            return CountSums(1.0 * present, np.where(present, x, 0), np.broadcast_to(0.0, x.shape))
        moments = counts.moments(self.bins, 4)
        n, sums, squares = moments.sums[:3, 1:]
        about_mean = np.maximum(squares - sums * sums / np.maximum(n, 1), 0) * moments.scale**2
        return CountSums(n, sums * moments.scale + n * moments.shift, about_mean, moments)

    def fit_null(self, sums: CountSums) -> CountFit:
        """Fit the model without the target."""
        return _fit(sums, sums.totals, self.depths, self.terms[:, : self.n_null])

    def fit(self, sums: CountSums) -> CountFit:
        """Fit the whole model."""
        exposure = self.depths.sizes[:, np.newaxis] * sums.n
        prior = np.minimum(_PRIOR_COUNT * sums.n.sum(axis=0), _MOST_PRIOR_COUNTS)
        totals = sums.totals + exposure * (prior / exposure.sum(axis=0))
        return _fit(sums, totals, self.depths, self.terms)

    def score_test(self, sums: CountSums, null: CountFit, df: int, sign: int) -> Floats:
        """Return the p-value of the target's best contrast, under the `null` fit."""
        split = self.n_null
        adjusted, tested = np.split(self.terms, [split], axis=1)
        overdispersion = null.overdispersion
        products = weighted_products(self.terms, null.means / overdispersion)
        explained = null.covariance.transpose(2, 0, 1) @ products[:, :split, split:]
        information = products[:, split:, split:] - products[:, split:, :split] @ explained
        deviations = (sums.totals - null.means) / overdispersion
        by_covariates = np.einsum("fij,if->fj", explained, adjusted.T @ deviations)
        scores = (tested.T @ deviations).T - by_covariates
        contrast = np.einsum("fij,fj->fi", pseudo_inverse(information), scores)
        if sign:
            contrast = sign * np.abs(contrast)
        left = tested @ contrast.T - adjusted @ np.einsum("fij,fj->if", explained, contrast)
        factors = left / overdispersion
        shares = factors**2 * null.means
        step = (np.abs(factors) * shares).sum(axis=0) / shares.sum(axis=0)  # about one count's
        t = (contrast * scores).sum(axis=1)
        tail = count_sum_tail(factors.T, null.means.T, null.dispersions.T, t, step)
        if sign:
            return tail
        n_samples = len(self.terms) if self.bins is None else len(self.bins.levels)
        return in_any_direction(
            tail, np.full(len(tail), 1.0 * df), np.full(len(tail), 1.0 * n_samples)
        )


def with_rounded_target(design: Design, sizes: Floats) -> Design:
    """Round a continuous target to a few values, if the samples then fall into bins."""
    values, distinct = design.target.values, np.unique(design.target.values)
    if design.target.kind == "classes" or len(distinct) <= _TARGET_LEVELS:
        return design
    levels = np.searchsorted(distinct, values) * _TARGET_LEVELS // len(distinct)
    means = np.bincount(levels, values) / np.bincount(levels)
    rounded = replace(design, target=replace(design.target, values=means[levels]))
    return design if _find_bins(rounded, sizes) is None else rounded


def _find_bins(design: Design, sizes: Floats) -> Ints | None:
    """Number the samples that are alike in the design and in depth; None if few are."""
    if design.n_samples < _LEAST_BINNED:
        return None
    depths = np.floor(_BINS_PER_DOUBLING * np.log2(sizes / sizes.mean()))
    codes = design.adjustment.strata
    for column in design.target.values, depths, *to_dense(design.adjustment.covariates).T:
        levels, distinct = pd.factorize(column)
        codes, bins = pd.factorize(codes * len(distinct) + levels)
        if len(bins) * _LEAST_PER_BIN > design.n_samples:
            return None
    return np.asarray(codes)


def _order(shape: tuple[int, ...]) -> Literal["F", "C"]:
    return "F" if shape[0] > shape[1] else "C"


def _fit(sums: CountSums, totals: Floats, depths: Depths, terms: Floats) -> CountFit:
    """Fit the `totals`. The dispersion makes Pearson's statistic equal its degrees of freedom."""
    order: Literal["F", "C"] = "F" if totals.flags.f_contiguous else "C"
    exposure = depths.sizes[:, np.newaxis] * sums.n
    # A total of n counts is negative binomial too, with the dispersion of one count over n.
    roughness = depths.roughness[:, np.newaxis] / np.maximum(sums.n, 1)
    within = sums.n * sums.squares
    df = np.maximum(sums.n.sum(axis=0) - np.linalg.matrix_rank(terms), 1)
    ridge = _RIDGE * np.eye(terms.shape[1])

    constant = np.linalg.lstsq(terms, np.ones(len(terms)), rcond=None)[0]
    rates = totals.sum(axis=0) / exposure.sum(axis=0)
    coefficients, means = np.outer(constant, np.log(rates)), exposure * rates
    dispersion: Floats = np.zeros(totals.shape[1])
    for _ in range(_ROUNDS):
        shrink = 1 / (1 + dispersion * roughness * means)
        information = weighted_products(terms, means * shrink) + ridge
        scores = terms.T @ ((totals - means) * shrink)
        step = np.linalg.solve(information, scores.T[:, :, np.newaxis])[:, :, 0].T
        longest = np.abs(np.matmul(terms, step, order=order)).max(axis=0)
        coefficients = coefficients + step / np.maximum(longest / _LONGEST_STEP, 1)
        means = exposure * np.exp(np.matmul(terms, coefficients, order=order))
        squares = np.square(totals - means) + within
        dispersion = _nearer_dispersion(dispersion, roughness, squares, means, df)

    dispersions = dispersion * roughness
    covariance = np.linalg.inv(weighted_products(terms, means / (1 + dispersions * means)) + ridge)
    return CountFit(means, dispersions, dispersion, coefficients, covariance.transpose(1, 2, 0))


def weighted_products(terms: Floats, weights: Floats) -> Floats:
    """Return ``terms.T @ diag(w) @ terms`` for each column w of the weights."""
    return np.stack([weights.T @ (terms * term[:, np.newaxis]) for term in terms.T], axis=1)


def pseudo_inverse(products: Floats) -> Floats:
    """Invert `weighted_products`, but for the directions that are hardly larger than the ridge."""
    return np.linalg.pinv(products, 10 * _RIDGE, hermitian=True)


def _nearer_dispersion(
    dispersion: Floats, roughness: Floats, squares: Floats, means: Floats, df: Floats
) -> Floats:
    """Take a step of Newton's method on 1 / Pearson's statistic, which is nearly straight."""
    shrink = 1 / (1 + dispersion * roughness * means)
    squares = squares * shrink
    pearson = (squares / np.maximum(means, np.finfo(float).tiny)).sum(axis=0)
    step = (pearson / df - 1) * pearson / (squares * shrink * roughness).sum(axis=0)
    return np.asarray(np.fmax(dispersion + step, 0))
