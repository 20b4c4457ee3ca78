"""The model that stands in for the user's estimator where a level selects nothing."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier, is_regressor
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.feature_selection import RFE
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.pipeline import Pipeline

from skfdr._typing import Floats

Metric = str | Callable[..., Any]

_LEAST_CHANCE = 1e-300  # keeps the log of a class that was never seen finite


class _Scored:
    """Scores by the metric of the estimator that it stands in for."""

    metric: Metric = "accuracy"  # for the pickles of 0.1.0, which stored none

    def score(self, X: Any, y: Any, sample_weight: Any = None, **_: Any) -> float:
        """Return the metric of the predictions. Metadata other than weights has no say."""
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(get_scorer(self.metric)(self, X, y, **weights))


class NoFeatures(_Scored, DummyClassifier):  # type: ignore[misc]
    """Predicts from the classes' shares, in every form that a scorer may ask for."""

    def decision_function(self, X: Any) -> Floats:
        """Return the log odds, or the log chances of more than two classes."""
        chances = self.predict_proba(X)
        if isinstance(chances, list):  # one array for each of several labels
            shares = [
                of_label @ (labels == 1)
                for of_label, labels in zip(chances, self.classes_, strict=True)
            ]
            return _log(np.transpose(shares)) - _log(1 - np.transpose(shares))
        logs = _log(chances)
        return logs[:, 1] - logs[:, 0] if logs.shape[1] == 2 else logs


class NoFeaturesRegressor(_Scored, DummyRegressor):  # type: ignore[misc]
    """Predicts the mean."""


def stand_in(estimator: BaseEstimator, scoring: Metric | None) -> BaseEstimator | None:
    """Return an unfitted stand-in, or None if only `estimator` itself can give its score."""
    metric = _own_metric(estimator) or scoring
    if metric is None or not (is_classifier(estimator) or is_regressor(estimator)):
        return None
    model = NoFeatures() if is_classifier(estimator) else NoFeaturesRegressor()
    model.metric = metric
    return model


def is_stand_in(model: object) -> bool:
    """Say whether `model` came from `stand_in`, in this release or an earlier one."""
    return isinstance(model, NoFeatures | DummyRegressor)


def _own_metric(estimator: BaseEstimator) -> Metric | None:
    """Return the metric behind ``estimator.score``, where that can be told."""
    score = getattr(type(estimator), "score", None)
    if score in (ClassifierMixin.score, RegressorMixin.score):
        return "accuracy" if score is ClassifierMixin.score else "r2"
    if isinstance(estimator, Pipeline):
        return _own_metric(estimator[-1])
    if isinstance(estimator, RFE):
        return _own_metric(estimator.estimator)
    if not (hasattr(estimator, "scoring") and hasattr(estimator, "refit")):
        return None
    # A search, or LogisticRegressionCV, scores by the metric that it tunes by.
    scoring = estimator.scoring
    if isinstance(scoring, dict):
        scoring = scoring.get(estimator.refit)
    elif isinstance(scoring, list | tuple | set):
        scoring = estimator.refit
    if scoring is None and hasattr(estimator, "estimator"):
        return _own_metric(estimator.estimator)
    return scoring if callable(scoring) or scoring in get_scorer_names() else None


def _log(chances: Floats) -> Floats:
    return np.log(np.maximum(chances, _LEAST_CHANCE))
