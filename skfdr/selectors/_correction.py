"""From the studies to adjusted p-values: the test, the feature weights and the procedure.

There is a study, and so a result, for each target or contrast.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from skfdr._inputs import Contrasts, column_labels
from skfdr._matrices import Moments, Weights
from skfdr._study import Study
from skfdr._typing import Floats, Ints, Mask
from skfdr.exceptions import ResolutionWarning, muted, warn
from skfdr.procedures import (
    Procedure,
    adjust_pvalues,
    by_label,
    check_weights,
    require_weighted,
    sorted_pvalues,
)
from skfdr.resampling import DataProcedure
from skfdr.scores import Result, Score, adjust_with_data, strongest

FeatureWeights = ArrayLike | str | Callable[[Any], ArrayLike] | None

_STRONG_CORRELATION = 0.5  # large, by Cohen's (1988) convention

# For feature_weights="variance".
_WEIGHT_FOLDS = 5  # each fold of features learns its weights from the other folds
_SMALL_PVALUE = 0.01  # a bin's weight is its excess of p-values below this
_LEAST_BIN_SIZE = 200  # at which even noise gives a bin two small p-values
_MOST_BINS = 10  # deciles of the variance
_LEAST_WEIGHT = _SMALL_PVALUE / 4  # since the other folds may have missed a bin's few effects
_LOG_VARIANCE_DECIMALS = 8  # so that rounding error does not order standardised features


@dataclass(frozen=True)
class Significance:
    """The arrays by which features are ranked and chosen. NaN marks an untested feature."""

    scores: Floats
    pvalues: Floats
    adjusted_pvalues: Floats
    weights: Floats | None = None

    @property
    def tested(self) -> Mask:
        """Which features have a p-value."""
        return ~np.isnan(self.pvalues)

    @property
    def sort_keys(self) -> list[Floats]:
        """The keys for `np.lexsort`, which sorts by the last one first."""
        return [-self.scores, self.pvalues, self.adjusted_pvalues]

    def ranking(self, among: Mask | None = None) -> Ints:
        """Order the features, or only some, from best to worst, with the untested last."""
        if among is None:
            return np.lexsort(self.sort_keys)
        columns = np.flatnonzero(among)
        return columns[np.lexsort([key[columns] for key in self.sort_keys])]


@dataclass(frozen=True)
class Correction:
    """What a procedure made of the results of all the studies.

    Attributes
    ----------
    result : Result
        Each feature's strongest result, with a p-value that allows for the number of studies.
    adjusted_pvalues : ndarray of shape (n_features,)
        For the hypothesis that a feature has no effect in any study.
    adjusted_by_study : ndarray of shape (n_studies, n_features)
        For the hypothesis that a feature has no effect in one study.
    weights : ndarray of shape (n_features,) or None
        The feature weights, scaled to average 1.
    pi0 : float
        The share of null features that the procedure worked with.
    """

    result: Result
    adjusted_pvalues: Floats
    adjusted_by_study: Floats
    weights: Floats | None = None
    pi0: float = 1.0

    @property
    def significance(self) -> Significance:
        """The arrays by which to choose the features."""
        result = self.result
        return Significance(result.scores, result.pvalues, self.adjusted_pvalues, self.weights)


def adjust(
    procedure: Procedure,
    score: Score,
    studies: dict[Hashable, Study],
    results: list[Result],
    feature_weights: FeatureWeights,
    X: Any,
    alpha: float,
) -> Correction:
    """Correct the results for the number of tests.

    `X` is the user's own container, for weights that are matched by name or computed from it.
    `alpha` decides only `pi0` and a warning, never an adjusted p-value.
    """
    if isinstance(procedure, DataProcedure):
        return _adjust_each_study(procedure, score, list(studies.values()), results, alpha)
    moments = None
    if _wants_variance(feature_weights):
        study = next(iter(studies.values()))
        moments = study.samples.moments(Weights.equal(study.design.n_samples), 2, study.workers)
    return adjust_from_pvalues(procedure, results, feature_weights, X, moments, alpha)


def adjust_from_pvalues(
    procedure: Procedure,
    results: list[Result],
    feature_weights: FeatureWeights,
    X: Any,
    moments: Moments | None,
    alpha: float,
) -> Correction:
    """Adjust by a procedure that needs only the p-values.

    The `moments` of the features are needed only for ``feature_weights="variance"``.
    """
    result = strongest(results)
    weights = _read_weights(feature_weights, X, moments, result.pvalues)
    adjusted = adjust_pvalues(result.pvalues, procedure, weights=weights)
    pi0 = null_share(procedure, result.pvalues, weights, alpha)
    least = result.least_pvalue * count_tests(result.pvalues) * pi0
    _warn_of_few_permutations(result.pvalues, adjusted, least, alpha)

    by_study = adjusted
    if len(results) > 1:  # all the pairs of a study and a feature are one family
        all_pvalues = np.concatenate([of_study.pvalues for of_study in results])
        all_weights = None if weights is None else np.tile(weights, len(results))
        with muted():
            by_study = adjust_pvalues(all_pvalues, procedure, weights=all_weights)
    return Correction(result, adjusted, by_study.reshape(len(results), -1), weights, pi0)


def _adjust_each_study(
    procedure: DataProcedure,
    score: Score,
    studies: list[Study],
    results: list[Result],
    alpha: float,
) -> Correction:
    """Adjust by a procedure that reads the features, such as Westfall and Young's.

    Each study is a family of its own. They share the level equally, by Bonferroni's correction.
    """
    rows, leasts = [], []
    for study, result in zip(studies, results, strict=True):
        row, least = adjust_with_data(procedure, score, study, result)
        rows.append(row)
        leasts.append(least)
    by_study = np.minimum(np.array(rows) * len(studies), 1)

    result = strongest(results)
    adjusted = np.fmin.reduce(by_study)
    _warn_of_few_permutations(result.pvalues, adjusted, min(leasts) * len(studies), alpha)
    return Correction(result, adjusted, by_study)


def count_tests(pvalues: Floats) -> int:
    """Count the features that could be tested."""
    return int(np.count_nonzero(~np.isnan(pvalues)))


def null_share(
    procedure: Procedure, pvalues: Floats, weights: Floats | None, alpha: float
) -> float:
    """Return the share of null features that the procedure works with at `alpha`."""
    n_tests = count_tests(pvalues)
    if not n_tests:
        return 1.0
    if weights is None:
        return procedure.pi0(sorted_pvalues(pvalues), n_tests, alpha)
    tested = ~np.isnan(pvalues)
    return procedure.weighted_pi0(pvalues[tested], weights[tested], n_tests)


def _warn_of_few_permutations(
    pvalues: Floats, adjusted: Floats, least: float, alpha: float
) -> None:
    """Warn if nothing is found, and a lone feature's best adjusted p-value, `least`, would fail."""
    n_tests = count_tests(pvalues)
    if n_tests and least > alpha and not (adjusted <= alpha).any():
        warn(
            f"There are too few permutations to discover a lone feature among {n_tests} at "
            f"alpha={alpha:g}: its adjusted p-value could not fall below "
            f"{min(least, 1):.3g}. Raise n_resamples if the samples allow more permutations. "
            "For very few samples, score_func='moderated' assumes normal errors instead.",
            ResolutionWarning,
        )


def note_on_few_samples(studies: list[Study], n_tests: int, alpha: float) -> str:
    """Return a sentence and a space if even a strong feature could be missed, and else ""."""
    df = max(study.df_of_evidence for study in studies)
    if not n_tests or df < 1:
        return ""
    needed = np.sqrt(1 - special.betaincinv(df / 2, 0.5, alpha / n_tests))
    if needed < _STRONG_CORRELATION:
        return ""
    return (
        f"The independent samples (or groups) are few: they leave {df} degrees of freedom, at "
        f"which a lone feature among {n_tests} needs a correlation of about {needed:.2f} with y. "
    )


def check_procedure(
    feature_weights: FeatureWeights, score: Score, procedure: Procedure, contrasts: Contrasts
) -> None:
    """Refuse a procedure, or weights for it, that the rest of the fit cannot honour."""
    if isinstance(procedure, DataProcedure) and procedure.permutes:
        score.check_permutable()
    if feature_weights is not None:
        require_weighted(procedure)
    if _wants_variance(feature_weights):
        score.require("variance weights")
        if contrasts is not None and contrasts != "one-vs-rest":
            raise ValueError(
                "feature_weights='variance' needs every contrast to use all the rows. Use "
                "contrasts='one-vs-rest', or no weights."
            )


def _wants_variance(feature_weights: FeatureWeights) -> bool:
    """Say whether the weights are to be learned from the variances. Refuse any other string."""
    if isinstance(feature_weights, str) and feature_weights.lower() != "variance":
        raise ValueError(
            "feature_weights must be 'variance', an array, a Series or a callable on X; "
            f"got {feature_weights!r}."
        )
    return isinstance(feature_weights, str)


def _read_weights(
    feature_weights: FeatureWeights, X: Any, moments: Moments | None, pvalues: Floats
) -> Floats | None:
    """Return a weight for each feature, scaled to average 1, or None if there are no weights."""
    if feature_weights is None:
        return None
    if _wants_variance(feature_weights):
        assert moments is not None
        weights = _variance_weights(moments, pvalues)
    else:
        weights = _given_weights(feature_weights, X)
    return check_weights(weights, pvalues, "feature_weights")


def _given_weights(weights: FeatureWeights, X: Any) -> Any:
    """Return prior weights in the order of the columns of `X`."""
    if callable(weights):
        if isinstance(X, np.ndarray):  # a read-only view, so that the function cannot change X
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


def _variance_weights(moments: Moments, pvalues: Floats) -> Floats:
    """Weigh each feature by the excess of small p-values among features of like variance.

    Each fold of features takes its weights from the other folds, so that no weight depends on
    the feature's own p-value (Ignatiadis and Huber 2021).
    """
    tested = np.flatnonzero(~np.isnan(pvalues))
    with np.errstate(all="ignore"):
        variance = moments.sum_of_squares() / moments.n_present
        log_variance = np.log(variance) + 2 * np.log(moments.scale)
    order = tested[np.argsort(log_variance[tested].round(_LOG_VARIANCE_DECIMALS), kind="stable")]

    ranks = np.arange(len(order))
    n_bins = min(max(len(order) // _LEAST_BIN_SIZE, 1), _MOST_BINS)
    bins = ranks * n_bins // max(len(order), 1)
    folds = ranks % _WEIGHT_FOLDS
    is_small = pvalues[order] < _SMALL_PVALUE

    weights = np.full(len(pvalues), np.nan)
    for fold in np.unique(folds):
        in_fold = folds == fold
        bin_sizes = np.maximum(np.bincount(bins[~in_fold], minlength=n_bins), 1)
        n_small = np.bincount(bins[~in_fold], is_small[~in_fold], n_bins)
        bin_weights = np.maximum(n_small / bin_sizes - _SMALL_PVALUE, 0) + _LEAST_WEIGHT
        fold_weights = bin_weights[bins[in_fold]]
        weights[order[in_fold]] = fold_weights / fold_weights.mean()
    return weights
