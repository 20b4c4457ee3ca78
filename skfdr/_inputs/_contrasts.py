"""A selector's `contrasts`, and a named study for each."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from math import isfinite
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from skfdr._inputs._arguments import Arguments, check_rows
from skfdr._inputs._containers import Features
from skfdr._inputs._studies import Test, check_models, check_size, make_studies
from skfdr._inputs._target import n_columns, read_target, target_columns, target_names
from skfdr._limits import CONTRASTS
from skfdr._matrices import Matrix
from skfdr._study import Study, Target, with_contrast
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import listed

WeightedContrasts: TypeAlias = Mapping[Hashable, Mapping[Hashable, float]]
Contrasts: TypeAlias = str | Sequence[tuple[Hashable, Hashable]] | WeightedContrasts | None

_ROUNDED_WEIGHTS = 1e-6  # of their size, by which weights such as 0.333333 may miss a sum of 0
_TESTS_OF_WEIGHTS = "score_func='moderated', 'anova' or 'counts'"


class Contrast(NamedTuple):
    """A comparison of two sets of classes, a lower and an upper one."""

    name: Hashable
    rows: Ints  # of X, that are in either set
    upper: Mask  # for each of `rows`, whether it is in the upper set
    sides: tuple[Hashable, Hashable]  # the names of the lower and the upper set


def make_named_studies(
    test: Test,
    features: Features,
    arguments: Arguments,
    contrasts: Contrasts,
    workers: Workers,
    *,
    by_row: bool = False,
) -> dict[Hashable, Study]:
    """Return a study of each contrast by its name or, without contrasts, of each target."""
    if contrasts is None:
        studies = make_studies(test, features, arguments, workers, by_row=by_row)
        return dict(zip(target_names(arguments.y, len(studies)), studies, strict=True))
    for name, values in arguments._asdict().items():
        if values is not None or name == "y":
            check_rows(features, values, name)
    classes = _read_classes(arguments.y, test)
    if isinstance(contrasts, Mapping):
        weights = _read_weights(contrasts, classes.labels, test, features.matrix)
        if "weighted contrasts" in test.takes and not test.calibrated:
            return _weighted_studies(test, features, arguments, classes, weights, workers, by_row)
        wanted = [_as_pair(name, each, classes, test) for name, each in weights.items()]
    else:
        wanted = _read_contrasts(contrasts, classes, test, features.matrix)
    found = {}
    for contrast in wanted:
        whole = len(contrast.rows) == features.matrix.shape[0]
        compared = replace(features, index=None) if whole else features.take(contrast.rows)
        taken = arguments if whole else arguments.take(contrast.rows)
        taken = taken._replace(y=contrast.upper)
        try:
            (study,) = make_studies(test, compared, taken, workers, by_row=by_row)
        except ValueError as error:
            raise ValueError(f"In the contrast {contrast.name!r}: {error}") from error
        if contrast is wanted[0]:
            check_models(study, len(wanted))
        named = replace(study.design, target=replace(study.target, labels=contrast.sides))
        found[contrast.name] = replace(study, design=named)
    return found


def pair_name(upper: Hashable, lower: Hashable) -> str:
    """Name the contrast of two classes."""
    return f"{upper} vs {lower}"


def _read_classes(y: Any, test: Test) -> Target:
    if n_columns(y) > 1 or "classes" not in test.kinds:
        raise ValueError(
            "contrasts needs one column of classes as y, and a test that takes classes."
        )
    (column,) = target_columns(y, ("classes",))
    return read_target(*column, ("classes",), "A selector with contrasts", cure="Drop contrasts.")


# Two sets of classes


def _read_contrasts(contrasts: Contrasts, classes: Target, test: Test, X: Matrix) -> list[Contrast]:
    """Check a selector's `contrasts` against the classes, and list them."""
    codes, labels = classes.values, classes.labels
    if isinstance(contrasts, str) and contrasts == "one-vs-rest":
        CONTRASTS.check(len(labels), "contrasts")
        check_size(test, X, len(labels), len(labels) * len(codes))
        rows = np.arange(len(codes))
        return [
            Contrast(label, rows, codes == k, ("the rest", label)) for k, label in enumerate(labels)
        ]
    if isinstance(contrasts, str) and contrasts == "pairwise":
        CONTRASTS.check(special.comb(len(labels), 2), "contrasts")
        contrasts = [(later, earlier) for earlier, later in combinations(labels, 2)]
    pairs = contrasts if isinstance(contrasts, list | tuple) else ()
    if not pairs or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError(
            "contrasts must be 'one-vs-rest', 'pairwise', a list of pairs of labels, such as "
            f"[{(labels[1], labels[0])!r}], or a dictionary of named weights; got {contrasts!r}."
        )
    for upper, lower in pairs:
        if upper == lower or upper not in labels or lower not in labels:
            raise ValueError(
                f"The contrast {(upper, lower)!r} must name two different classes of y, which "
                f"are {listed([repr(label) for label in labels])}."
            )
    sizes = dict(zip(labels, np.bincount(codes).tolist(), strict=True))
    check_size(test, X, len(pairs), sum(sizes[upper] + sizes[lower] for upper, lower in pairs))
    return [_pair(pair_name(upper, lower), upper, lower, classes) for upper, lower in pairs]


def _pair(name: Hashable, upper: Hashable, lower: Hashable, classes: Target) -> Contrast:
    codes, labels = classes.values, classes.labels
    rows = np.flatnonzero(np.isin(codes, [labels.index(upper), labels.index(lower)]))
    if len(rows) == 2:
        raise ValueError(
            f"The contrast {name!r} has one sample in each class, and a pair is tested on its own "
            "samples. A weighted contrast takes the noise from all the classes: pass contrasts="
            f"{ {name: {upper: 1, lower: -1}}!r}, with {_TESTS_OF_WEIGHTS}."
        )
    return Contrast(name, rows, codes[rows] == labels.index(upper), (lower, upper))


# Weights on the classes


def _read_weights(
    contrasts: WeightedContrasts, labels: tuple[Any, ...], test: Test, X: Matrix
) -> dict[Hashable, Floats]:
    """Return, for each contrast, a weight for each class."""
    if not contrasts or not all(
        isinstance(each, Mapping | pd.Series) for each in contrasts.values()
    ):
        example = {"my contrast": {labels[1]: 1, labels[0]: -1}}
        raise ValueError(
            "A dictionary of contrasts gives each name its weights on the classes, such as "
            f"{example!r}; got {contrasts!r}."
        )
    CONTRASTS.check(len(contrasts), "contrasts")
    check_size(test, X, len(contrasts), len(contrasts) * X.shape[0])
    found: dict[Hashable, Floats] = {}
    for name, by_label in contrasts.items():
        weights = np.zeros(len(labels))
        for label, weight in by_label.items():
            if label not in labels:
                raise ValueError(
                    f"The contrast {name!r} names {label!r}, which is no class of y. The classes "
                    f"are {listed([repr(label) for label in labels])}."
                )
            if isinstance(weight, bool) or not isinstance(weight, Real) or not isfinite(weight):
                raise ValueError(
                    f"The contrast {name!r} must give each class a finite number; {label!r} has "
                    f"{weight!r}."
                )
            weights[labels.index(label)] = weight
        if not weights.any():
            raise ValueError(f"The contrast {name!r} has no weights but 0, so it compares nothing.")
        if abs(weights.sum()) > _ROUNDED_WEIGHTS * np.abs(weights).sum():
            raise ValueError(
                f"The weights of the contrast {name!r} add up to {weights.sum():g}. They must add "
                "up to 0, as 1 for one class and -1/2 for each of two others do."
            )
        found[name] = weights
    return found


def _weighted_studies(
    test: Test,
    features: Features,
    arguments: Arguments,
    classes: Target,
    weights: dict[Hashable, Floats],
    workers: Workers,
    by_row: bool,
) -> dict[Hashable, Study]:
    """Return the study of each weighted contrast, in the model of all the classes."""
    test.check_classes(2)  # a contrast has a direction and a size, as two classes have
    (study,) = make_studies(test, features, arguments, workers, by_row=by_row, contrasted=True)
    found: dict[Hashable, Study] = {}
    for name, of_classes in weights.items():
        try:
            found[name] = with_contrast(study, of_classes)
        except ValueError as error:
            raise ValueError(f"In the contrast {name!r}: {error}") from error
        if len(found) == 1:
            check_models(found[name], len(weights))
    return found


def _as_pair(name: Hashable, weights: Floats, classes: Target, test: Test) -> Contrast:
    """Read weights for a test that can only compare two classes with each other."""
    if sorted(weights[weights != 0]) != [-1, 1]:
        raise ValueError(
            f"{test!r} cannot test the weights of the contrast {name!r}, since it does not compare "
            f"means in a model of all the classes. Use {_TESTS_OF_WEIGHTS}, without "
            "calibrated=True."
        )
    return _pair(name, classes.labels[weights.argmax()], classes.labels[weights.argmin()], classes)
