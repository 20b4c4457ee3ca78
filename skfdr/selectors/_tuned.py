"""The selector that tunes its level by cross-validation."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.utils import Tags, assert_all_finite, column_or_1d, get_tags
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from skfdr._checks import check_choice
from skfdr._inputs import (
    Arguments,
    Contrasts,
    Features,
    check_input,
    column_labels,
    has_order,
    in_memory,
    is_survival,
    load_arguments,
    make_named_studies,
    take_columns,
    target_columns,
)
from skfdr._limits import LEVEL_CHOICES
from skfdr._study import Study
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import muted
from skfdr.procedures import Procedure, false_discovery_bound, get_procedure
from skfdr.scores import Score, ScoreFunc, get_score
from skfdr.selectors._base import BaseSelector
from skfdr.selectors._choice import (
    Choice,
    Pruning,
    Reason,
    choose_by_size,
    choose_features,
    rank_candidates,
)
from skfdr.selectors._correction import (
    FeatureWeights,
    Significance,
    adjust,
    check_procedure,
    null_share,
)
from skfdr.selectors._estimator import (
    Model,
    Params,
    Scorer,
    is_featureless,
    is_routing,
    make_router,
    model_input,
    refuses_nan,
    route_call,
    route_fit,
    select_in_params,
)
from skfdr.selectors._folds import (
    folds_read_by_row,
    make_cv_results,
    score_folds,
    select_in_folds,
    split_rows,
)
from skfdr.selectors._grid import (
    MOST_PRUNED,
    TRY_SIZES,
    Grid,
    best_index,
    read_levels,
    warn_of_empty_folds,
    warn_of_narrow_levels,
    warn_of_size_zero,
)
from skfdr.selectors._reports import TargetInfo
from skfdr.selectors._validation import (
    AlwaysKeep,
    blank_untestable,
    read_for_test,
    with_clear_errors,
)


def _delegated(name: str) -> Callable[[Callable[..., Any]], Any]:
    """Offer a method only if the user's estimator has it, even where no feature was selected."""

    def has_method(selector: "FDRSelectorCV") -> bool:
        fitted = getattr(selector, "estimator_", None)
        if fitted is None or is_featureless(fitted):
            return hasattr(selector.estimator, name)
        return hasattr(fitted, name)

    return available_if(has_method)  # type: ignore[no-any-return]


class FDRSelectorCV(MetaEstimatorMixin, BaseSelector):  # type: ignore[misc]
    """Choose the FDR level or the number of features at which an estimator predicts best.

    The features are tested once per fold, whatever the number of levels, and at last on all the
    rows. A level that is chosen from the data no longer bounds the FDR; `false_discovery_bound_`
    does hold for it.

    Parameters
    ----------
    estimator : estimator
        The classifier or regressor to fit on the selected features.
    score_func : str, Score or callable, default="auto"
        The test, as in `FDRSelector`.
    alphas : "auto", int or array-like, default=20
        The levels to try, or how many to space geometrically from 0.0001 to 0.5. "auto" tries
        sizes instead: none, and up to twelve from one feature to all, each taking the strongest.
        It suits any table, whereas the levels may all keep everything, or nothing.
    method : str or Procedure, default="bh"
        A procedure that bounds the FDR.
    cv : int, splitter or iterable, optional
        As in `GridSearchCV`, except that a number of folds keeps `groups` together. By default
        there are five folds, or one for each group if those are fewer.
    scoring : str or callable, optional
        One metric, as in `GridSearchCV`. By default, the estimator's `score`.
    rule : {"best", "one-standard-error"}, default="best"
        Take the strictest level with the best mean score, or the strictest within one standard
        error of it. Of sizes that tie for the best, "best" takes the largest whose level is at most
        0.05, if there is one.
    min_features : int, default=0
        Top every selection up to this many. An empty one is scored as a model that predicts the
        most frequent class, or the mean.
    feature_weights : array-like, Series, callable or "variance", optional
        As in `FDRSelector`.
    n_jobs : int, optional
        The number of threads for testing, and of folds in which the estimator is fitted at once.
    verbose : int, default=0
        Show progress bars.
    always_test : list of column names, optional
        Columns of a DataFrame to test even if they look like sample numbers or names.
    contrasts : {"one-vs-rest", "pairwise"}, list of pairs of labels, or dict, optional
        Compare classes two at a time; ``(a, b)`` is a minus b. Or name sums of the classes' means
        whose weights add up to 0, as in ``{"name": {a: 1, b: -0.5, c: -0.5}}``: "anova",
        "moderated" and "counts" test those in a model of all the classes. A feature is selected
        if it shows any contrast, and `contrast_summary` says which.
    max_correlation, max_features, always_keep : optional
        As in `FDRSelector`. They apply at every level, within the training rows of each fold.
        Sizes run from `min_features` to `max_features`, whose default under `max_correlation` is
        2,000.

    Attributes
    ----------
    alpha_ : float
        The chosen level. That of a size is the adjusted p-value of its weakest feature, or 0 if it
        has none. Features that share this level may be `rejected_` and not kept.
    best_index_, best_score_ : int, float
        Its place in `cv_results_`, and its mean score, which is optimistic.
    cv_results_ : dict of ndarray
        The keys of `GridSearchCV`, and `mean_n_features`, `std_n_features` and
        `split0_n_features` and so on. The levels are in `param_alpha`, and any sizes in
        `param_size`.
    estimator_ : estimator
        Fitted on the selected features of all the rows.
    false_discovery_bound_ : int
        With 95% confidence, at most this many of the selected features are false.

    See Also
    --------
    FDRSelector : Its attributes are all here too, at `alpha_`.

    References
    ----------
    Goeman, Meijer, Krebs and Solari (2019). Simultaneous control of all false discovery proportions
    in large-scale multiple hypothesis testing. Biometrika 106, 841.

    Examples
    --------
    >>> from sklearn.datasets import make_classification
    >>> from sklearn.linear_model import LogisticRegression
    >>> from skfdr import FDRSelectorCV
    >>> X, y = make_classification(200, 500, n_clusters_per_class=1, random_state=0)
    >>> model = FDRSelectorCV(LogisticRegression(), alphas="auto").fit(X, y)
    >>> model.predict(X).shape, model.false_discovery_bound_
    ((200,), 0)
    """

    _error_rate = "FDR"

    alpha_: float
    estimator_: BaseEstimator
    _support: Mask
    _chosen: tuple[Ints, Ints] | None = None  # the pickles of 0.2.0 have none

    def __init__(
        self,
        estimator: BaseEstimator,
        score_func: ScoreFunc = "auto",
        *,
        alphas: int | str | ArrayLike = 20,
        method: str | Procedure = "bh",
        cv: Any = None,
        scoring: Any = None,
        rule: str = "best",
        min_features: int = 0,
        feature_weights: FeatureWeights = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        always_test: Collection[Hashable] | None = None,
        contrasts: Contrasts = None,
        max_correlation: float | None = None,
        max_features: int | None = None,
        always_keep: AlwaysKeep = None,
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
        self.always_test = always_test
        self.contrasts = contrasts
        self.max_correlation = max_correlation
        self.max_features = max_features
        self.always_keep = always_keep

    @with_clear_errors
    def fit(
        self, X: Any, y: Any, *, covariates: Any = None, groups: Any = None, **params: Any
    ) -> Self:
        """Cross-validate every level or size, then select and fit at the chosen one.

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
        **params : dict
            For the estimator's `fit`; `sample_weight` also goes to the scorer. With metadata
            routing on, each goes to whichever of the estimator, the scorer and the splitter
            requests it. None of them reaches the test of the features. The validation rows in
            `eval_set`, `eval_X` or `X_val` must have the columns of `X`, and are selected with it.
            `categorical_feature` and `cat_features` list columns of `X`, kept or not.

        Returns
        -------
        self : object
            The fitted selector.
        """
        # Validate all the rows first, so that faults are reported by the user's row numbers.
        alphas = read_levels(self.alphas)
        score, procedure, workers = self._check_parameters()
        X = self._check_container(X)
        if alphas is not None:
            LEVEL_CHOICES.check(len(alphas) * X.shape[1], "This fit")
        always_keep = self._check_choice_parameters(column_labels(X), X.shape[1])
        adjusted = covariates is not None or groups is not None
        X_tested = blank_untestable(X, always_keep, score, self.always_test, adjusted=adjusted)
        features = read_for_test(X, X_tested, always_keep, score, self.always_test)
        model, arguments = self._route(load_arguments(y, covariates, groups), params)
        model = model.with_checked_columns(X)
        y = arguments.y
        score = self._score_for_target(score, features, y)
        if self.feature_weights is not None:
            score = score.without_borrowing()
        studies = make_named_studies(score, features, arguments, self.contrasts, workers)
        splits = split_rows(self.cv, self.estimator, X, features, y, model.routed.splitter)
        by_row = folds_read_by_row(score, studies, self.contrasts, features, arguments, splits)
        if by_row:
            studies = make_named_studies(
                score, features, arguments, self.contrasts, workers, by_row=True
            )

        # Test all the rows, and adjust for the number of tests. Each size has its level from this.
        results = score.run(list(studies.values()))
        widest = 1.0 if alphas is None else float(alphas.max())
        correction = adjust(procedure, score, studies, results, self.feature_weights, X, widest)
        significance = correction.significance
        grid, pruning = self._make_grid(
            alphas, features, significance, always_keep, score, procedure, workers
        )

        # Cross-validate.
        folds = select_in_folds(
            self,
            score,
            procedure,
            grid,
            always_keep,
            X,
            features,
            arguments,
            splits,
            workers,
            by_row=by_row,
        )
        cv_results = make_cv_results(grid, folds, score_folds(model, folds, X, y, workers))
        best = best_index(cv_results, self.rule)
        alpha = float(grid.alphas[best])

        # Choose from all the rows, and fit the estimator to the chosen features.
        if grid.sizes is None:
            choice = self._choose(significance, pruning, alpha, always_keep)
        else:
            choice = choose_by_size(significance, grid.sizes[best], alpha, always_keep, pruning)
        support, columns = choice.support, np.flatnonzero(choice.support)
        fit_params = select_in_params(model.routed.estimator, columns)
        estimator = model.fit(in_memory(take_columns(X, columns)), y, fit_params)
        pi0 = null_share(procedure, significance.pvalues, significance.weights, alpha)
        bound = false_discovery_bound(significance.pvalues, support)

        # Store.
        targets = [TargetInfo.from_study(name, study) for name, study in studies.items()]
        self._store(
            X, score, targets, results, replace(correction, pi0=pi0), features.notes, always_keep
        )
        self._pruned = pruning
        self._support = support
        self._chosen = (choice.reasons, choice.related)
        self.alpha_ = alpha
        self.best_index_ = best
        self.best_score_ = float(cv_results["mean_test_score"][best])
        self.cv_results_ = cv_results
        self.estimator_ = estimator
        self.false_discovery_bound_ = bound
        self._warn_of_outcome(grid, studies)
        return self

    @_delegated("predict")
    def predict(self, X: Any, **params: Any) -> Any:
        """Predict from the selected features of `X`."""
        return self._call("predict", X, params)

    @_delegated("predict_proba")
    def predict_proba(self, X: Any, **params: Any) -> Any:
        """Predict the chance of each class from the selected features of `X`."""
        return self._call("predict_proba", X, params)

    @_delegated("predict_log_proba")
    def predict_log_proba(self, X: Any, **params: Any) -> Any:
        """Predict the log of the chance of each class from the selected features of `X`."""
        return self._call("predict_log_proba", X, params)

    @_delegated("decision_function")
    def decision_function(self, X: Any, **params: Any) -> Any:
        """Return the estimator's decision function on the selected features of `X`."""
        return self._call("decision_function", X, params)

    @_delegated("score")
    def score(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> float:
        """Return the estimator's own score on the selected features of `X`."""
        X = self._model_input(X)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(self.estimator_.score(X, y, **(weights | route_call(self, "score", params))))

    def get_metadata_routing(self) -> MetadataRouter:
        """Say what the test, the estimator, the scorer and the splitter each ask for.

        Returns
        -------
        routing : MetadataRouter
            For scikit-learn's metadata routing.
        """
        request = super().get_metadata_routing()
        if request.score.requests["sample_weight"] is None:  # the estimator's request counts
            request.score.add_request(param="sample_weight", alias=UNUSED)
        return make_router(self, request, self._scorer())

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
        tags.input_tags.allow_nan = not refuses_nan(self.estimator)
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "alpha_" in state and "_support" not in state:  # as release 0.1.0 stored it
            self._support = super()._choice().support

    @property
    def _level(self) -> float:
        return self.alpha_

    def _check_container(self, X: Any) -> Any:
        X = super()._check_container(X)
        plain = type(X) is np.ndarray and X.dtype.kind == "f"
        if plain and not get_tags(self).input_tags.allow_nan:
            assert_all_finite(X, estimator_name=type(self.estimator).__name__, input_name="X")
        return X

    def _get_support_mask(self) -> Mask:
        # What `estimator_` was fitted on, whatever parameters have been set since.
        check_is_fitted(self)
        return self._support.copy()

    def _choice(self) -> Choice:
        if self._chosen is not None:
            return Choice(*self._chosen)
        # Earlier releases could only top up, and `min_features` may have been set since.
        plain = choose_features(self._significance, self._level, np.empty(0, dtype=np.intp))
        topped_up = self._support & ~plain.support
        return plain._replace(reasons=np.where(topped_up, Reason.MIN_FEATURES, plain.reasons))

    def _model_input(self, X: Any) -> Any:
        return model_input(in_memory(self._selected(X)))

    def _call(self, method: str, X: Any, params: Params) -> Any:
        """Call a method of the fitted estimator on the selected features of `X`."""
        X, routed = self._model_input(X), route_call(self, method, params)
        if is_featureless(self.estimator_):  # which takes no metadata
            routed = {}
        return getattr(self.estimator_, method)(X, **routed)

    def _scorer(self) -> Scorer:
        return check_scoring(self.estimator, self.scoring)  # type: ignore[no-any-return]

    def _check_parameters(self) -> tuple[Score, Procedure, Workers]:
        score = get_score(self.score_func)
        procedure = get_procedure(self.method, self._error_rate)
        workers = Workers(self.n_jobs, self.verbose)
        check_procedure(self.feature_weights, score, procedure, self.contrasts)
        if not hasattr(self.estimator, "fit"):
            raise ValueError(f"estimator must be a model to fit; got {self.estimator!r}.")
        check_choice(self.rule, "rule", ("best", "one-standard-error"))
        if not (self.scoring is None or isinstance(self.scoring, str) or callable(self.scoring)):
            raise ValueError(f"scoring must be one metric, to choose by; got {self.scoring!r}.")
        return score, procedure, workers

    def _make_grid(
        self,
        alphas: Floats | None,
        features: Features,
        significance: Significance,
        always_keep: Ints,
        score: Score,
        procedure: Procedure,
        workers: Workers,
    ) -> tuple[Grid, Pruning | None]:
        """Return the levels or, if there are none, sizes; and the near-copies for all of them."""
        prune = partial(self._prune, features, significance)
        if alphas is not None:
            return Grid(alphas), prune(alphas.max(), always_keep, score, procedure, workers)
        least, most = int(self.min_features), self.max_features or len(significance.pvalues)
        if self.max_correlation is not None and self.max_features is None:
            most = max(MOST_PRUNED, least)
        pruning = prune(0.0, always_keep, score, procedure, workers, most)
        order = rank_candidates(significance, always_keep, pruning)
        return Grid.of_sizes(significance.adjusted_pvalues[order], least, most), pruning

    def _warn_of_outcome(self, grid: Grid, studies: dict[Hashable, Study]) -> None:
        if grid.sizes is not None:
            if not self._support.any():
                warn_of_size_zero(self.n_tests_)
        elif self.cv_results_["mean_n_features"].any():
            spaced = isinstance(self.alphas, Integral)
            warn_of_narrow_levels(self.cv_results_, self.best_index_, self.n_tests_, spaced=spaced)
            self._warn_if_empty(studies, TRY_SIZES)
        else:
            warn_of_empty_folds(grid.alphas)

    def _route(self, arguments: Arguments, params: Params) -> tuple[Model, Arguments]:
        """Share out the arguments of `fit` between the model and the test."""
        y, covariates, groups = arguments
        if not get_tags(self).target_tags.multi_output and getattr(y, "shape", ())[1:] == (1,):
            y = column_or_1d(y, warn=True)
        scorer = self._scorer()
        routed = route_fit(self, scorer, covariates, groups, params)
        if is_routing():  # what the user has declined is kept from the test
            requests = super().get_metadata_routing().fit.requests
            covariates = None if requests["covariates"] is False else covariates
            groups = None if requests["groups"] is False else groups
        return Model(self.estimator, self.scoring, scorer, routed), Arguments(y, covariates, groups)

    def _score_for_target(self, score: Score, features: Features, y: Any) -> Score:
        """Check `y`, and tell the test what the estimator knows: whether it holds classes."""
        if is_classifier(self.estimator):
            with muted():  # our errors come first, since they say more than scikit-learn's
                check_input(score, features, y)
                target_columns(y, score.kinds)
            check_classification_targets(y)

        would_guess = hasattr(score, "target") and score.target is None
        if not would_guess or self.contrasts is not None or is_survival(y):
            return score
        kinds = {"classifier": "classes", "regressor": "continuous"}
        kind = kinds.get(get_tags(self.estimator).estimator_type)
        if kind == "classes" and "ordinal" in score.readings and has_order(y):
            kind = "ordinal"  # as a plain fit reads ordered classes
        told: Score = clone(score).set_params(target=kind)
        return told
