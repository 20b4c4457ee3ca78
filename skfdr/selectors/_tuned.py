"""The selector that tunes its level by cross-validation."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin, clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, assert_all_finite, column_or_1d, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.parallel import Parallel, delayed

from skfdr._checks import check_choice, check_count, check_level
from skfdr._typing import Floats
from skfdr._workers import progress
from skfdr.data._containers import Features, in_memory, read_features, take_columns, take_rows
from skfdr.data._rows import Rows
from skfdr.data._target import is_survival, target_columns
from skfdr.exceptions import FallbackWarning, InputWarning, ResolutionWarning
from skfdr.procedures import Procedure, false_discovery_bound
from skfdr.scores._functions import ScoreFunc
from skfdr.selectors._base import BaseSelector, select
from skfdr.selectors._folds import Fold, choose, fit_model, score_fold, tabulate
from skfdr.selectors._screening import Screening
from skfdr.selectors._weights import FeatureWeights


def _delegated(name: str) -> Callable[[Callable[..., Any]], Any]:
    """Offer a method only if the estimator has it."""
    return available_if(  # type: ignore[no-any-return]
        lambda self: hasattr(getattr(self, "estimator_", self.estimator), name)
    )


class FDRSelectorCV(MetaEstimatorMixin, BaseSelector):  # type: ignore[misc]
    """Choose the FDR level at which an estimator predicts best, and refit both.

    The features are tested once per fold, whatever the number of levels. A level that is chosen
    from the data no longer bounds the FDR; `false_discovery_bound_` does hold for it.

    Parameters
    ----------
    estimator : estimator
        The classifier or regressor to fit on the selected features.
    score_func : str, Score or callable, default="auto"
        The test, as in `FDRSelector`.
    alphas : int or array-like, default=20
        The levels to try, or how many to space geometrically from 0.0001 to 0.5.
    method : str or Procedure, default="bh"
        A procedure that bounds the FDR.
    cv : int, splitter or iterable, optional
        As in `GridSearchCV`, except that a number of folds keeps `groups` together.
    scoring : str or callable, optional
        One metric, as in `GridSearchCV`. By default, the estimator's `score`.
    rule : {"best", "one-standard-error"}, default="best"
        Take the strictest level with the best mean score, or the strictest within one standard
        error of it.
    min_features : int, default=0
        Top every selection up to this many. An empty one is scored as a model that predicts the
        most frequent class, or the mean.
    feature_weights : array-like, Series, callable or "variance", optional
        As in `FDRSelector`.
    n_jobs : int, optional
        The number of threads for testing, and of folds in which the estimator is fitted at once.
    verbose : int, default=0
        Show progress bars.

    Attributes
    ----------
    alpha_ : float
        The chosen level.
    best_index_, best_score_ : int, float
        Its place in `cv_results_`, and its mean score, which is optimistic.
    cv_results_ : dict of ndarray
        The keys of `GridSearchCV`, and `mean_n_features`, `std_n_features` and
        `split0_n_features` and so on.
    estimator_ : estimator
        Fitted on the selected features of all the rows.
    false_discovery_bound_ : int
        With 95% confidence, at most this many of the selected features are false.

    See Also
    --------
    FDRSelector : Its attributes are all here too, at `alpha_`.

    Examples
    --------
    >>> from sklearn.datasets import make_classification
    >>> from sklearn.linear_model import LogisticRegression
    >>> from skfdr import FDRSelectorCV
    >>> X, y = make_classification(200, 500, n_clusters_per_class=1, random_state=0)
    >>> model = FDRSelectorCV(LogisticRegression()).fit(X, y)
    >>> model.predict(X).shape, model.false_discovery_bound_
    ((200,), 0)
    """

    _error_rate = "FDR"

    alpha_: float
    estimator_: Any

    def __init__(
        self,
        estimator: Any,
        score_func: ScoreFunc = "auto",
        *,
        alphas: int | ArrayLike = 20,
        method: str | Procedure = "bh",
        cv: Any = None,
        scoring: Any = None,
        rule: str = "best",
        min_features: int = 0,
        feature_weights: FeatureWeights = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.score_func = score_func
        self.alphas = alphas
        self.method = method
        self.cv = cv
        self.scoring = scoring
        self.rule = rule
        self.min_features = min_features
        self.feature_weights = feature_weights
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any, *, covariates: Any = None, groups: Any = None) -> Self:
        """Cross-validate every level, then select and fit at the chosen one.

        Parameters
        ----------
        X : array-like, sparse matrix or DataFrame of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The target.
        covariates : array-like of shape (n_samples,) or (n_samples, n_covariates), optional
            What the test adjusts for. The estimator does not see them.
        groups : array-like of shape (n_samples,), optional
            Passed to the splitter and to the test.

        Returns
        -------
        self : object
            The fitted selector.
        """
        alphas, screening = self._alphas(), self._screening(1.0)
        if not hasattr(self.estimator, "fit"):
            raise ValueError(f"estimator must be a model to fit; got {self.estimator!r}.")
        check_choice(self.rule, "rule", ("best", "one-standard-error"))
        if not (self.scoring is None or isinstance(self.scoring, str) or callable(self.scoring)):
            raise ValueError(f"scoring must be one metric, to choose by; got {self.scoring!r}.")
        scorer = check_scoring(self.estimator, self.scoring) if self.scoring else None
        X = self._check_container(X)
        features = read_features(X)
        y, covariates, groups = map(in_memory, (y, covariates, groups))

        if not get_tags(self).target_tags.multi_output and getattr(y, "shape", ())[1:] == (1,):
            y = column_or_1d(y, warn=True)

        with warnings.catch_warnings():
            for category in InputWarning, FallbackWarning, ResolutionWarning:
                warnings.simplefilter("ignore", category)  # the fit on all the rows gives them
            # Faults in the input are reported by the user's row numbers, not by a fold's.
            screening.studies(features, y, covariates, groups)
            screening = self._told_of_target(screening, y)
            folds = self._select_in_folds(screening, alphas, X, features, y, covariates, groups)
        results = tabulate(alphas, folds, self._score_folds(scorer, folds, X, y))
        best = choose(results, len(folds), self.rule != "best")

        alpha = float(alphas[best])
        studies = screening.studies(features, y, covariates, groups)
        fitted = replace(screening, alpha=alpha).run(X, studies)
        support = select(fitted, alpha, self.min_features)
        selected = in_memory(take_columns(X, np.flatnonzero(support)))
        self._store(
            X,
            **fitted,
            alpha_=alpha,
            best_index_=best,
            best_score_=float(results["mean_test_score"][best]),
            cv_results_=results,
            estimator_=fit_model(self.estimator, selected, y),
            false_discovery_bound_=false_discovery_bound(fitted["pvalues_"], support),
        )
        self._warn_if_empty()
        return self

    @_delegated("predict")
    def predict(self, X: Any) -> Any:
        """Predict from the selected features of `X`."""
        X = self._model_input(X)
        return self.estimator_.predict(X)

    @_delegated("predict_proba")
    def predict_proba(self, X: Any) -> Any:
        """Predict the chance of each class from the selected features of `X`."""
        X = self._model_input(X)
        return self.estimator_.predict_proba(X)

    @_delegated("decision_function")
    def decision_function(self, X: Any) -> Any:
        """Return the estimator's decision function on the selected features of `X`."""
        X = self._model_input(X)
        return self.estimator_.decision_function(X)

    @_delegated("score")
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the estimator's own score on the selected features of `X`."""
        X = self._model_input(X)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(self.estimator_.score(X, y, **weights))

    @property
    def classes_(self) -> Any:
        """The class labels, if the estimator is a classifier."""
        return self.estimator_.classes_

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.estimator_type = inner.estimator_type
        tags.classifier_tags, tags.regressor_tags = inner.classifier_tags, inner.regressor_tags
        tags.target_tags.multi_output = inner.target_tags.multi_output
        tags.input_tags.sparse = inner.input_tags.sparse
        # A pipeline does not say whether it takes NaN, and often begins with an imputer.
        parts = self.estimator, *self.estimator.get_params().values()
        piped = any(isinstance(part, Pipeline) for part in parts)
        tags.input_tags.allow_nan = inner.input_tags.allow_nan or piped
        return tags

    @property
    def _level(self) -> float:
        return self.alpha_

    def _check_container(self, X: Any) -> Any:
        X = super()._check_container(X)
        plain = type(X) is np.ndarray and X.dtype.kind == "f"
        if plain and not get_tags(self).input_tags.allow_nan:
            assert_all_finite(X, estimator_name=type(self.estimator).__name__, input_name="X")
        return X

    def _model_input(self, X: Any) -> Any:
        return in_memory(self._selected(X))

    def _alphas(self) -> Floats:
        if isinstance(self.alphas, Integral):
            return np.geomspace(0.5, 1e-4, check_count(self.alphas, "alphas", 1))[::-1].copy()
        levels = np.asarray(self.alphas, dtype=object)
        if levels.ndim != 1 or not len(levels):
            raise ValueError(f"alphas must be a count or a list of levels; got {self.alphas!r}.")
        return np.array([check_level(level, "Each of alphas") for level in levels])

    def _told_of_target(self, screening: Screening, y: Any) -> Screening:
        """Spare the test from guessing what the estimator knows: are these numbers classes?"""
        if is_classifier(self.estimator):
            check_classification_targets(y)
        kinds = {"classifier": "classes", "regressor": "continuous"}
        kind = kinds.get(get_tags(self.estimator).estimator_type)
        if is_survival(y) or screening.score.get_params().get("target", "") is not None:
            return screening
        return replace(screening, score=clone(screening.score).set_params(target=kind))

    def _select_in_folds(
        self,
        screening: Screening,
        alphas: Floats,
        X: Any,
        features: Features,
        y: Any,
        covariates: Any,
        groups: Any,
    ) -> list[Fold]:
        cv, classifier = self.cv, is_classifier(self.estimator)
        if groups is not None and (cv is None or isinstance(cv, Integral)):
            stratify = classifier and type_of_target(y) in ("binary", "multiclass")
            cv = (StratifiedGroupKFold if stratify else GroupKFold)(cv or 5)
        numbers = np.arange(features.matrix.shape[0])
        rows = X if features.matrix.in_memory else numbers[:, np.newaxis]
        splits = list(check_cv(cv, y, classifier=classifier).split(rows, y, groups))
        if not splits:
            raise ValueError("cv gave no splits. If it is a generator, it has been used up.")
        quiet = replace(screening, workers=replace(screening.workers, verbose=0))

        folds = []
        for split in progress(iter(splits), len(splits), "Testing features", self.verbose):
            train, test = (numbers[side] for side in split)
            if _is_constant(take_rows(y, train)):
                folds.append(Fold(train, test, np.zeros((len(alphas), X.shape[1]), dtype=bool)))
                continue
            part = Features(Rows(features.matrix, train), features.categorical)
            try:
                studies = quiet.studies(
                    part, *(take_rows(a, train) for a in (y, covariates, groups))
                )
            except ValueError as error:
                raise ValueError(
                    f"The {len(train)} training rows of fold {len(folds)} cannot be tested, though "
                    f"all the rows can, so use more folds or another cv. In that fold: {error}"
                ) from error
            fitted = quiet.run(
                take_rows(X, train) if callable(self.feature_weights) else X, studies
            )
            supports = [select(fitted, alpha, self.min_features) for alpha in alphas]
            folds.append(Fold(train, test, np.array(supports)))
        return folds

    def _score_folds(self, scorer: Any, folds: list[Fold], X: Any, y: Any) -> list[Floats]:
        # Only columns that some fold selects are loaded, and sent to other processes.
        used = np.flatnonzero(np.any([fold.supports.any(axis=0) for fold in folds], axis=0))
        X = in_memory(take_columns(X, used))
        outcomes = Parallel(n_jobs=self.n_jobs, return_as="generator")(
            delayed(score_fold)(self.estimator, scorer, X, y, Fold(train, test, supports[:, used]))
            for train, test, supports in folds
        )
        return list(progress(outcomes, len(folds), "Fitting the estimator", self.verbose))


def _is_constant(y: Any) -> bool:
    columns = (np.asarray(column) for column, _ in target_columns(y))
    return all((values == values[0]).all() for values in columns)
