"""Where the arguments of a tuned selector's `fit` go: to the estimator, scorer and splitter."""

import inspect
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.model_selection import GroupKFold
from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from skfdr._inputs import take_rows
from skfdr._typing import Ints
from skfdr.exceptions import InputWarning, warn

Params = dict[str, Any]
Scorer = Callable[..., float]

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


def counts_folds(cv: object) -> bool:
    """Say whether `cv` leaves the choice of splitter to the selector."""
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
    splitter = GroupKFold() if counts_folds(selector.cv) else selector.cv
    return router.add(
        splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split")
    )


def route_fit(
    selector: BaseEstimator, scorer: Scorer, covariates: Any, groups: Any, params: Params
) -> Routed:
    """Route as requested or, with routing off, as `GridSearchCV` does then."""
    if not is_routing():
        return Routed(params, _weights_for(scorer, params), {"groups": groups})
    design = {"covariates": covariates, "groups": groups}
    given = {name: value for name, value in design.items() if value is not None}
    routed = process_routing(selector, "fit", **given, **params)
    can_request = counts_folds(selector.cv) or hasattr(selector.cv, "get_metadata_routing")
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

    def per_sample(value: object) -> bool:
        shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
        return tuple(shape[:1]) == (n_rows,)

    return {
        k: take_rows(value, rows) if per_sample(value) else value for k, value in params.items()
    }


def _weights_for(scorer: Scorer, params: Params) -> Params:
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
