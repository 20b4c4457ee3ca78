"""The estimator that a tuned selector wraps: its arguments, its fit, and its fallback."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    RegressorMixin,
    clone,
    is_classifier,
    is_regressor,
)
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.feature_selection import RFE
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from skfdr._inputs import (
    as_scikit_learn_reads,
    check_container,
    column_labels,
    in_memory,
    take_columns,
    take_rows,
)
from skfdr._typing import Floats, Ints
from skfdr.exceptions import InputWarning, warn
from skfdr.selectors._validation import column_positions, refuse_other_names

Metric = str | Callable[..., Any]
Params = dict[str, Any]
Scorer = Callable[..., float]

_LEAST_CHANCE = 1e-300  # keeps the log of a class that was never seen finite
# The arguments by which boosted models take rows to stop early on. Those of `eval_set` come in
# pairs of features and a target. Others, such as `eval_y` and `y_val`, are named alike.
_VALIDATION_FEATURES = ("eval_set", "eval_X", "X_val")
_CATEGORICAL = ("categorical_feature", "cat_features")  # of LightGBM and of CatBoost
_ESTIMATOR_METHODS = (
    "fit",
    "predict",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
    "score",
)


class Routed(NamedTuple):
    """The keyword arguments of the estimator's `fit`, of the scorer and of `split`."""

    estimator: Params
    scorer: Params
    splitter: Params


@dataclass(frozen=True)
class Model:
    """The user's estimator, with how it is to be fitted and scored."""

    estimator: BaseEstimator
    scoring: Metric | None
    scorer: Scorer
    routed: Routed

    def with_checked_columns(self, X: Any) -> "Model":
        """Refuse validation rows without the columns of `X`, and find the columns it names."""
        checked = _map_validation(self.routed.estimator, partial(_check_validation, X))
        for name in _lists_of_columns(checked):
            checked[name] = column_positions(checked[name], name, column_labels(X), X.shape[1])
        return replace(self, routed=self.routed._replace(estimator=checked))

    def of_columns(self, columns: Ints) -> "Model":
        """Return the model for a table of only these columns."""
        narrowed = select_in_params(self.routed.estimator, columns)
        return replace(self, routed=self.routed._replace(estimator=narrowed))

    def fit(self, X: Any, y: Any, params: Params) -> BaseEstimator:
        """Fit a clone of the estimator or, if `X` has no columns, a model that needs none."""
        if X.shape[1]:
            return clone(self.estimator).fit(model_input(X), y, **params)
        featureless = _featureless_model(self.estimator, self.scoring)
        if featureless is not None:
            # A Pipeline names the weights after its steps.
            weights = [value for name, value in params.items() if name.endswith("sample_weight")]
            return featureless.fit(X, y, weights[-1] if weights else None)
        try:
            return clone(self.estimator).fit(model_input(X), y, **params)
        except (ValueError, ArithmeticError) as error:
            raise ValueError(
                f"A level selects nothing, and {type(self.estimator).__name__} cannot be fitted "
                "to a constant in place of features. Set min_features=1."
            ) from error

    def score(self, fitted: BaseEstimator, X: Any, y: Any, params: Params) -> Any:
        """Score what `fit` returned, on the same columns of other rows."""
        if self.scoring is None:
            return fitted.score(model_input(X), y, **params)
        return self.scorer(fitted, model_input(X), y, **params)


def model_input(selected: Any) -> Any:
    """Return the selected columns, or a constant one where there are none."""
    n_rows, n_columns = selected.shape
    return as_scikit_learn_reads(selected) if n_columns else np.zeros((n_rows, 1))


def refuses_nan(estimator: BaseEstimator) -> bool:
    """Say whether the estimator surely refuses missing values.

    Only the tags of scikit-learn's plain estimators can be trusted. Wrappers seldom pass the tag
    on, and other libraries often leave it at its default.
    """
    # Not get_params, which fails on a model that was pickled before a parameter was added.
    wraps = any(map(_holds_an_estimator, vars(estimator).values()))
    built_in = type(estimator).__module__.startswith("sklearn.")
    return built_in and not wraps and not get_tags(estimator).input_tags.allow_nan


def _holds_an_estimator(value: Any) -> bool:
    if isinstance(value, list | tuple):  # as the steps of a pipeline are
        return any(map(_holds_an_estimator, value))
    return hasattr(value, "fit")


# The model for a level that selects nothing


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
            shares = []
            for label_chances, classes in zip(chances, self.classes_, strict=True):
                shares.append(label_chances @ (classes == 1))
            positive = np.transpose(shares)
            return _log(positive) - _log(1 - positive)
        logs = _log(chances)
        return logs[:, 1] - logs[:, 0] if logs.shape[1] == 2 else logs


class NoFeaturesRegressor(_Scored, DummyRegressor):  # type: ignore[misc]
    """Predicts the mean."""


def _featureless_model(estimator: BaseEstimator, scoring: Metric | None) -> BaseEstimator | None:
    """Return a model that ignores `X`, or None if only `estimator` itself can give its score."""
    metric = _own_metric(estimator) or scoring
    if metric is None or not (is_classifier(estimator) or is_regressor(estimator)):
        return None
    model = NoFeatures() if is_classifier(estimator) else NoFeaturesRegressor()
    model.metric = metric
    return model


def is_featureless(model: object) -> bool:
    """Say whether `model` came from `_featureless_model`, in this release or an earlier one."""
    return isinstance(model, NoFeatures | DummyRegressor)


def _own_metric(estimator: BaseEstimator) -> Metric | None:
    """Return the metric behind ``estimator.score``, where that can be told."""
    score = getattr(type(estimator), "score", None)
    if score is ClassifierMixin.score:
        return "accuracy"
    if score is RegressorMixin.score:
        return "r2"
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


# Metadata routing


def is_fold_count(cv: object) -> bool:
    """Say whether `cv` is None or a number of folds, so that the selector picks the splitter."""
    return cv is None or isinstance(cv, Integral)


def make_router(
    selector: BaseEstimator, request: MetadataRequest, scorer: Scorer
) -> MetadataRouter:
    """Join the selector's `request` with those of its parts."""
    methods = MethodMapping()
    for method in _ESTIMATOR_METHODS:
        methods.add(caller=method, callee=method)
    router = MetadataRouter(owner=type(selector).__name__).add_self_request(request)
    router.add(estimator=selector.estimator, method_mapping=methods)
    router.add(scorer=scorer, method_mapping=MethodMapping().add(caller="fit", callee="score"))
    splitter = GroupKFold() if is_fold_count(selector.cv) else selector.cv
    return router.add(
        splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split")
    )


def route_fit(
    selector: BaseEstimator, scorer: Scorer, covariates: Any, groups: Any, params: Params
) -> Routed:
    """Share out the arguments of `fit` by request or, with routing off, like `GridSearchCV`."""
    if not is_routing():
        return Routed(params, _weights_for(scorer, params), {"groups": groups})
    design = {"covariates": covariates, "groups": groups}
    given = {name: value for name, value in design.items() if value is not None}
    routed = process_routing(selector, "fit", **given, **params)
    can_request = is_fold_count(selector.cv) or hasattr(selector.cv, "get_metadata_routing")
    splitter = routed.splitter.split if can_request else {"groups": groups}
    return Routed(dict(routed.estimator.fit), dict(routed.scorer.score), dict(splitter))


def route_call(selector: BaseEstimator, method: str, params: Params) -> Params:
    """Return the keyword arguments for the estimator's method of the same name."""
    if not (params and is_routing()):
        return params
    return dict(process_routing(selector, method, **params).estimator[method])


def is_routing() -> bool:
    """Say whether scikit-learn's metadata routing is on."""
    return bool(get_config()["enable_metadata_routing"])


def take_params(params: Params, rows: Ints, n_rows: int) -> Params:
    """Take `rows` of the arguments that have an entry for each sample, and leave the others."""
    taken = {}
    for name, value in params.items():
        shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
        is_per_sample = tuple(shape[:1]) == (n_rows,)
        argument = name.split("__")[-1]  # without the steps of a Pipeline
        of_validation = argument.startswith("eval_") or argument.endswith("_val")
        taken[name] = take_rows(value, rows) if is_per_sample and not of_validation else value
    return taken


def select_in_params(params: Params, columns: Ints) -> Params:
    """Return the arguments of a fit to only these `columns`, which ascend."""

    def select(table: Any, _: str) -> Any:
        return as_scikit_learn_reads(in_memory(take_columns(table, columns)))

    selected = _map_validation(params, select)
    for name in _lists_of_columns(params):
        selected[name] = np.flatnonzero(np.isin(columns, params[name])).tolist()
    return selected


def _lists_of_columns(params: Params) -> list[str]:
    """Return the arguments that list columns of `X`. Those of a Pipeline's step may mean others."""
    return [name for name in _CATEGORICAL if name in params and np.ndim(params[name]) == 1]


def _map_validation(params: Params, change: Callable[[Any, str], Any]) -> Params:
    """Replace each table of validation features by ``change(table, the name of its argument)``."""
    changed = dict(params)
    for name, value in params.items():
        argument = name.split("__")[-1]
        if argument not in _VALIDATION_FEATURES or value is None:
            continue
        if argument != "eval_set":
            several = isinstance(value, tuple)
            changed[name] = (
                tuple(change(X, name) for X in value) if several else change(value, name)
            )
        elif _is_pair(value):
            changed[name] = (change(value[0], name), value[1])
        elif isinstance(value, list | tuple) and all(_is_pair(pair) for pair in value):
            changed[name] = [(change(X, name), y) for X, y in value]
        else:
            raise ValueError(
                f"{name} must be a list of pairs (X, y), whose columns can be selected."
            )
    return changed


def _is_pair(value: Any) -> bool:
    """Say whether `value` is features and a target, and not two such pairs."""
    has_two = isinstance(value, list | tuple) and len(value) == 2
    return has_two and (hasattr(value[0], "shape") or not hasattr(value[0][0], "shape"))


def _check_validation(X: Any, table: Any, name: str) -> Any:
    table = check_container(table)
    if table.shape[1] != X.shape[1]:
        raise ValueError(
            f"{name} has {table.shape[1]} features, and X has {X.shape[1]}. Pass all the columns "
            "of X: they are selected anew for each fit of the estimator."
        )
    before, now = column_labels(X), column_labels(table)
    if before is not None and now is not None:
        refuse_other_names(before, now, name)
    return table


def _weights_for(scorer: Scorer, params: Params) -> Params:
    """Return the scorer's `sample_weight` argument, if there are weights and it takes them."""
    if params.get("sample_weight") is None:
        return {}
    parameters = inspect.signature(scorer).parameters.values()
    if any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters):
        return {"sample_weight": params["sample_weight"]}
    warn(
        "scoring takes no sample_weight, so the estimator is fitted with weights and scored "
        "without them. Give the function that argument to weigh the scores too.",
        InputWarning,
    )
    return {}
