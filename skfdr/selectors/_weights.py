"""The `feature_weights` of a selector: given, or learned from the features' variances."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skfdr._inputs import column_labels
from skfdr._matrices import Moments
from skfdr._typing import Floats
from skfdr.procedures import by_label

FeatureWeights = ArrayLike | str | Callable[[Any], ArrayLike] | None

_FOLDS = 5
_MOST_BINS = 10
_LEAST_BIN_SIZE = 200
_SMALL = 0.01


def wants_variance(weights: FeatureWeights) -> bool:
    """Say whether the weights are to be learned."""
    if isinstance(weights, str) and weights.lower() != "variance":
        raise ValueError(
            "feature_weights must be 'variance', an array, a Series or a callable on X; "
            f"got {weights!r}."
        )
    return isinstance(weights, str)


def given_weights(weights: FeatureWeights, X: Any) -> Any:
    """Return prior weights in the order of the columns of `X`."""
    if callable(weights):
        # The function is the user's, and so is the array that it must not change.
        if isinstance(X, np.ndarray):
            X = X.view()
            X.flags.writeable = False
        made = weights(X)
        weights = made if isinstance(made, pd.Series) else np.ravel(made)
    if isinstance(weights, dict):
        weights = pd.Series(weights)
    if not isinstance(weights, pd.Series):
        return weights
    labels = column_labels(X)
    names = pd.RangeIndex(X.shape[1]) if labels is None else labels
    return by_label(weights, names, "feature_weights", "the columns of X")


def variance_weights(moments: Moments, pvalues: Floats) -> Floats:
    """Weigh features by how many small p-values others of like variance have.

    Each fold of features takes its weights from the other folds, so that no weight depends on
    the feature's own p-value (Ignatiadis and Huber 2021).
    """
    tested = np.flatnonzero(~np.isnan(pvalues))
    with np.errstate(all="ignore"):
        log_variance = np.log(moments.central(2) / moments.sums[0, 0]) + 2 * np.log(moments.scale)
    # Rounded, so that standardised features are not ordered by rounding error.
    order = tested[np.argsort(log_variance[tested].round(8), kind="stable")]
    place = np.arange(len(order))
    n_bins = min(max(len(order) // _LEAST_BIN_SIZE, 1), _MOST_BINS)
    bins, folds = place * n_bins // max(len(order), 1), place % _FOLDS
    small = pvalues[order] < _SMALL

    weights = np.full(len(pvalues), np.nan)
    for fold in np.unique(folds):
        others = folds != fold
        counts = np.maximum(np.bincount(bins[others], minlength=n_bins), 1)
        excess = np.bincount(bins[others], small[others], n_bins) / counts - _SMALL
        # No bin is given up altogether, since the other folds may have missed its few effects.
        of_fold = (np.maximum(excess, 0) + _SMALL / 4)[bins[~others]]
        weights[order[~others]] = of_fold / of_fold.mean()
    return weights
