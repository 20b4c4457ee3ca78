"""Log counts per million, with library sizes by the trimmed mean of M values (TMM)."""

from collections.abc import Iterator
from itertools import pairwise
from math import prod
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from skfdr._inputs import (
    check_container,
    column_labels,
    frame_to_array,
    frame_to_sparse,
    in_memory,
    is_frame,
    is_sparse_frame,
    take_columns,
    without_rows,
)
from skfdr._limits import DENSE_VALUES
from skfdr._matrices import block_size, checked, to_dense
from skfdr._typing import Array, Floats, Ints, Mask, Sparse
from skfdr._workers import slices
from skfdr.scores import log_cpm

# The shares trimmed at each end, as in Robinson and Oshlack (2010).
_TRIM_RATIOS, _TRIM_LEVELS = 0.3, 0.05
# Where a typical sample has no larger count, one with none is chance and no failed library. The
# data of scikit-learn's estimator checks is like that.
_MOST_BY_CHANCE = 2


class LogCPM(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turn sequencing counts into log2 counts per million.

    A sample's counts are divided by its library size: its total, corrected so that the genes that
    change least keep their level (TMM). `fit` learns the reference for that, so a row's output
    never depends on the rows that come with it. The output is dense.

    Parameters
    ----------
    prior_count : float, default=2
        What is added to each count of a sample of average size, to tame the logs of small counts.

    Attributes
    ----------
    reference_ : ndarray of shape (n_features,)
        The counts of the training sample that the others are compared with.
    mean_factor_ : float
        The geometric mean of the training samples' corrections, by which every one is divided.
    mean_size_ : float
        The training samples' mean library size.
    n_features_in_ : int
        The number of columns of `X`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they are all text.

    See Also
    --------
    skfdr.scores.Counts : Tests raw counts, and holds for sparse ones too.

    References
    ----------
    Robinson and Oshlack (2010). A scaling normalization method for differential expression analysis
    of RNA-seq data. Genome Biology 11, R25.

    Examples
    --------
    The second sample is the first, sequenced twice as deeply:

    >>> from skfdr.preprocessing import LogCPM
    >>> LogCPM().fit_transform([[10, 30, 60], [20, 60, 120]]).round(1)
    array([[16.8, 18.2, 19.2],
           [16.8, 18.2, 19.2]])
    """

    reference_: Floats
    mean_factor_: float
    mean_size_: float

    def __init__(self, prior_count: float = 2) -> None:
        self.prior_count = prior_count

    def fit(self, X: Any, y: object = None) -> Self:
        """Choose the reference sample, and learn the average library size.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or AnnData of shape (n_samples, n_features)
            Raw counts.
        y : object
            Not used.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        prior = self.prior_count
        if isinstance(prior, bool) or not isinstance(prior, Real) or not 0 < float(prior) < np.inf:
            raise ValueError(f"prior_count must be a number above 0; got {prior!r}.")
        X = check_container(X)
        counts = _counts(X, least_features=2)
        totals = _totals(counts)
        read = totals > 0
        if not read.any():
            _refuse_empty(totals, X)
        counts = counts if read.all() else counts[read]
        reference = _reference(counts, totals[read])
        if reference.max() > _MOST_BY_CHANCE:
            _refuse_empty(totals, X)
        factors = _factors(counts, reference)
        mean_factor = float(np.exp(np.log(factors).mean()))
        validate_data(self, without_rows(X), skip_check_array=True)
        self.reference_, self.mean_factor_ = reference, mean_factor
        self.mean_size_ = float((totals[read] * factors).mean() / mean_factor)
        return self

    def transform(self, X: Any) -> Floats:
        """Return the log2 counts per million.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or AnnData of shape (n_samples, n_features)
            Raw counts.

        Returns
        -------
        log_cpm : ndarray of shape (n_samples, n_features)
            In float64.
        """
        check_is_fitted(self)
        X = check_container(X)
        validate_data(self, without_rows(X), reset=False, skip_check_array=True)
        _check_output_size(X)
        counts = _counts(X, least_features=1)
        totals = _totals(counts)
        if self.reference_.max() > _MOST_BY_CHANCE:
            _refuse_empty(totals, X)
        factors = _factors(counts, self.reference_) / self.mean_factor_
        sizes = np.where(totals > 0, totals * factors, self.mean_size_)
        logs, prior_share = np.empty(counts.shape), self.prior_count / self.mean_size_
        for rows in slices(len(logs), block_size() // logs.shape[1]):
            logs[rows] = log_cpm(to_dense(counts[rows]), sizes[rows], prior_share)
        return logs

    def fit_transform(self, X: Any, y: object = None, **fit_params: Any) -> Floats:
        """Do `fit` and then `transform`, unless the output would be too large.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or AnnData of shape (n_samples, n_features)
            Raw counts.
        y : object
            Not used.
        **fit_params : dict
            Passed to `fit`.

        Returns
        -------
        log_cpm : ndarray of shape (n_samples, n_features)
            In float64.
        """
        _check_output_size(check_container(X))
        return self.fit(X, y, **fit_params).transform(X)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.sparse = True
        return tags


def _counts(X: Any, least_features: int) -> Array | Sparse:
    """Return the counts in memory, and name the first that is negative."""
    plain = isinstance(X, np.ndarray) or sparse.issparse(X) or is_frame(X)
    values = X if plain else in_memory(take_columns(X, np.arange(X.shape[1])))
    if is_frame(values):
        stored = frame_to_sparse(values) if is_sparse_frame(values) else None
        values = frame_to_array(values) if stored is None else stored
    counts = check_array(checked(values), accept_sparse="csr", input_name="X")
    if counts.min() < 0:
        row, column = (int(axis[0]) for axis in (counts < 0).nonzero())
        labels = column_labels(X)
        raise ValueError(
            f"Negative values in data: X has {counts[row, column]} in {_row_name(X, row)}, column "
            f"{column if labels is None else labels.tolist()[column]!r}. LogCPM takes raw counts."
        )
    return check_array(counts, accept_sparse="csr", ensure_min_features=least_features)


def _check_output_size(X: Any) -> None:
    """Refuse sparse counts whose dense output would be too large. Dense counts hardly grow."""
    if (size := prod(X.shape)) > DENSE_VALUES.most and sparse.issparse(_counts(X, 1)):
        DENSE_VALUES.check(size, "X")


def _row_name(X: Any, row: int) -> str:
    index = getattr(X, "obs_names", X.index if isinstance(X, pd.DataFrame) else None)
    return f"row {row}" if index is None else f"row {row} ({index.tolist()[row]!r})"


def _refuse_empty(totals: Floats, X: Any) -> None:
    if not totals.all():
        raise ValueError(
            f"The sample in {_row_name(X, int(totals.argmin()))} of X is empty: it has no counts, "
            "and so no library size. Drop it."
        )


def _totals(counts: Array | Sparse) -> Floats:
    return np.ravel(counts.sum(axis=1, dtype=np.float64))


def _rows(counts: Array | Sparse) -> Iterator[tuple[Ints, Floats]]:
    """Yield the genes that each sample has counts of, and those counts."""
    if isinstance(counts, np.ndarray):
        for row in counts:
            yield np.flatnonzero(row), to_dense(row[row > 0])
        return
    for start, stop in pairwise(counts.indptr):
        genes, row = counts.indices[start:stop], to_dense(counts.data[start:stop])
        yield genes[row > 0], row[row > 0]


def _upper_quartile(row: Floats, n_genes: int) -> float:
    """Return the upper quartile of a sample's counts, with zeros added to make up `n_genes`."""
    places = np.arange(n_genes - len(row) - 1, n_genes)
    return float(np.interp(0.75 * (n_genes - 1), places, np.append(0, np.sort(row))))


def _reference(counts: Array | Sparse, totals: Floats) -> Floats:
    """Return the sample whose ratio of upper quartile to total is nearest the mean ratio."""
    n_seen = int(np.count_nonzero(_totals(counts.T)))
    quartiles = np.array([_upper_quartile(row, n_seen) for _, row in _rows(counts)]) / totals
    best = np.abs(quartiles - quartiles.mean()).argmin()
    if np.median(quartiles) == 0:  # sparse counts: take the sample that covers the genes best
        best = np.argmax([np.sqrt(row).sum() for _, row in _rows(counts)])
    return to_dense(counts[best : best + 1]).ravel().copy()


def _factors(counts: Array | Sparse, reference: Floats) -> Floats:
    total = reference.sum()
    return np.array([_factor(row, reference[genes], total) for genes, row in _rows(counts)])


def _factor(sample: Floats, reference: Floats, reference_total: float) -> float:
    """Return the weighted mean ratio of the genes' shares, without the extreme genes."""
    both = reference > 0
    shares, reference_shares = sample[both] / sample.sum(), reference[both] / reference_total
    ratios = np.log2(shares / reference_shares)  # M in Robinson and Oshlack (2010)
    levels = (np.log2(shares) + np.log2(reference_shares)) / 2  # their A
    variances = (1 - shares) / sample[both] + (1 - reference_shares) / reference[both]
    kept = _is_central(ratios, _TRIM_RATIOS) & _is_central(levels, _TRIM_LEVELS) & (variances > 0)
    return float(2 ** np.average(ratios[kept], weights=1 / variances[kept])) if kept.any() else 1.0


def _is_central(values: Floats, trim: float) -> Mask:
    """Return a mask of the values that remain when the share `trim` is cut from each end."""
    ordered, dropped = np.sort(values), np.floor(len(values) * trim)
    # Ties get their mean rank. SciPy's rankdata takes ten times as long over a sparse row.
    ranks = (ordered.searchsorted(values) + ordered.searchsorted(values, "right") + 1) / 2
    return np.asarray((ranks >= dropped + 1) & (ranks <= len(values) - dropped))
