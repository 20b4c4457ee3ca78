"""The negative binomial model of counts, fitted to many features at once."""

from typing import Literal, NamedTuple

import numpy as np

from skfdr._typing import Floats, Ints

TYPICAL_DISPERSION = 0.1
"""Counts well above 1 / this say no more than those near it."""

_ROUNDS = 6  # of Fisher scoring; a fixed number, so that a feature's neighbours have no say
_LONGEST_STEP = 3  # in the log of a mean
_RIDGE = 1e-8  # keeps the equations solvable where terms repeat, or a class has no counts


def log_cpm(counts: Floats, sizes: Floats, prior_share: float) -> Floats:
    """Return log2 counts per million, after adding `prior_share` of its library size to each."""
    shares = counts / sizes[:, np.newaxis]
    shares += prior_share
    shares *= 1e6 / (1 + 2 * prior_share)
    return np.log2(shares, out=shares)


class Depths(NamedTuple):
    """Each sample's size in counts, and its roughness: a factor on every feature's dispersion.

    One value of the roughness may serve for all the samples.
    """

    sizes: Floats
    roughness: Floats


class CountFit(NamedTuple):
    """Counts with the variance ``mean * (1 + dispersion * mean)``.

    Attributes
    ----------
    means : ndarray of shape (n_samples, n_features)
        0 where a count is missing.
    dispersion : ndarray of shape (n_samples, n_features)
        With one row if the samples are all equally rough.
    coefficients : ndarray of shape (n_features, n_terms)
        On the natural log scale.
    covariance : ndarray of shape (n_features, n_terms, n_terms)
    """

    means: Floats
    dispersion: Floats
    coefficients: Floats
    covariance: Floats

    def of_features(self, columns: Ints) -> "CountFit":
        """Return the fit of some of the features."""
        return CountFit(
            self.means[:, columns],
            self.dispersion[:, columns],
            self.coefficients[columns],
            self.covariance[columns],
        )

    @property
    def overdispersion(self) -> Floats:
        """The variance over the mean."""
        return 1 + self.dispersion * self.means


def fit_counts(counts: Floats, depths: Depths, terms: Floats) -> CountFit:
    """Fit ``log(mean) = log(size) + terms @ coefficients``, where the terms span a constant.

    The dispersion is what makes Pearson's statistic equal its degrees of freedom.
    """
    # NumPy's loops are fast only if they run along the longer side.
    order: Literal["F", "C"] = "F" if len(counts) > counts.shape[1] else "C"
    counts = np.asarray(counts, order=order)
    present = ~np.isnan(counts)
    counts, exposure = np.nan_to_num(counts), depths.sizes[:, np.newaxis] * present
    roughness = depths.roughness[:, np.newaxis]
    df = np.maximum(present.sum(axis=0) - np.linalg.matrix_rank(terms), 1)
    constant = np.linalg.lstsq(terms, np.ones(len(terms)), rcond=None)[0]
    rates = counts.sum(axis=0) / exposure.sum(axis=0)
    coefficients, means = np.outer(np.log(rates), constant), exposure * rates
    dispersion: Floats = np.zeros(counts.shape[1])
    for _ in range(_ROUNDS):
        shrink = 1 / (1 + dispersion * roughness * means)
        covariance = np.linalg.inv(
            weighted_products(terms, means * shrink) + _RIDGE * np.eye(terms.shape[1])
        )
        step = np.einsum("fij,jf->fi", covariance, terms.T @ ((counts - means) * shrink))
        longest = np.abs(np.matmul(terms, step.T, order=order)).max(axis=0)
        step /= np.maximum(longest / _LONGEST_STEP, 1)[:, np.newaxis]
        coefficients = coefficients + step
        means = exposure * np.exp(np.matmul(terms, coefficients.T, order=order))
        dispersion = _nearer_dispersion(dispersion, roughness, counts, means, df)
    dispersion = dispersion * roughness
    weights = means / (1 + dispersion * means)
    covariance = np.linalg.inv(weighted_products(terms, weights) + _RIDGE * np.eye(terms.shape[1]))
    return CountFit(means, dispersion, coefficients, covariance)


def weighted_products(terms: Floats, weights: Floats) -> Floats:
    """Return ``terms.T @ diag(w) @ terms`` for each column w of the weights."""
    return np.stack([weights.T @ (terms * term[:, np.newaxis]) for term in terms.T], axis=1)


def pseudo_inverse(products: Floats) -> Floats:
    """Invert such matrices, but for the directions that are hardly larger than the ridge."""
    return np.linalg.pinv(products, 10 * _RIDGE, hermitian=True)


def _nearer_dispersion(
    dispersion: Floats, roughness: Floats, counts: Floats, means: Floats, df: Floats
) -> Floats:
    """Take a step of Newton's method on 1 / Pearson's statistic, which is nearly straight."""
    shrink = 1 / (1 + dispersion * roughness * means)
    squares = np.square(counts - means) * shrink
    pearson = (squares / np.maximum(means, np.finfo(float).tiny)).sum(axis=0)
    step = (pearson / df - 1) * pearson / (squares * shrink * roughness).sum(axis=0)
    return np.asarray(np.fmax(dispersion + step, 0))
