"""The selectors that work at a level that the user sets."""

from typing import Any, Self

from skfdr.data._containers import check_container, read_features
from skfdr.procedures import Procedure
from skfdr.scores._functions import ScoreFunc
from skfdr.selectors._base import BaseSelector
from skfdr.selectors._weights import FeatureWeights


class FixedLevelSelector(BaseSelector):
    """Tests each feature, adjusts the p-values and compares them with `alpha`."""

    alpha: float

    @property
    def _level(self) -> float:
        return self.alpha

    def fit(self, X: Any, y: Any, *, covariates: Any = None, groups: Any = None) -> Self:
        """Test each feature against the target, and correct for the number of tests.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
            The features. Each is tested on the rows in which it is not NaN.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Classes, a continuous value, or a structured array of event and time. With several
            targets, a feature is tested for a relation to any of them.
        covariates : array-like of shape (n_samples,) or (n_samples, n_covariates), optional
            What to adjust for. Text and pandas categories are categories; numbers get a slope.
        groups : array-like of shape (n_samples,), optional
            The donor, or other unit, of each row. If the target is constant within every group,
            the group means are the samples. Otherwise the test is made within groups.

        Returns
        -------
        self : object
            The fitted selector.
        """
        screening = self._screening(self.alpha)
        X = check_container(X)
        self._store(X, **screening.run(X, read_features(X), y, covariates, groups))
        self._warn_if_empty()
        return self


class FDRSelector(FixedLevelSelector):
    """Select features so that the expected share of false ones is at most `alpha`."""

    _error_rate = "FDR"

    def __init__(
        self,
        score_func: ScoreFunc = "auto",
        *,
        alpha: float = 0.05,
        method: str | Procedure = "bh",
        min_features: int = 0,
        feature_weights: FeatureWeights = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.method = method
        self.min_features = min_features
        self.feature_weights = feature_weights
        self.n_jobs = n_jobs
        self.verbose = verbose


class FWERSelector(FixedLevelSelector):
    """Select features so that the chance of any false one is at most `alpha`."""

    _error_rate = "FWER"

    def __init__(
        self,
        score_func: ScoreFunc = "auto",
        *,
        alpha: float = 0.05,
        method: str | Procedure = "holm",
        min_features: int = 0,
        feature_weights: FeatureWeights = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.method = method
        self.min_features = min_features
        self.feature_weights = feature_weights
        self.n_jobs = n_jobs
        self.verbose = verbose
