"""From the options to the `y` and the `contrasts` of a selector."""

from collections.abc import Hashable
from itertools import permutations
from typing import Any

import pandas as pd

from skfdr._command._design import Design
from skfdr._command._options import Options
from skfdr._command._tables import look_up, some
from skfdr._inputs import Contrasts, pair_name

Weights = dict[Hashable, dict[Hashable, float]]

_BETWEEN_CLASSES = ":", " vs ", "-", "/", ","


def comparisons(design: Design, options: Options) -> tuple[Any, Contrasts]:
    """Return the target as `fit` takes it, and the contrasts."""
    target = design.target
    if design.event is not None:
        times = pd.DataFrame({"event": design.event, "time": target.astype(float)})
        return times.to_records(index=False), None
    if options.reference is not None:
        target = _reference_first(target, options.reference)
    contrasts = _of_classes(target, options)
    if design.differs_by is not None:
        return _between(design.differs_by, target, _as_weights(contrasts, target))
    if options.pooled:
        if contrasts is None and target.nunique() > 2:
            raise ValueError("--pooled needs --contrasts or --reference, to say what is compared.")
        return target, _as_weights(contrasts, target)
    return target, contrasts


def _reference_first(target: pd.Series, reference: str) -> pd.Series:
    classes = target.cat.categories.tolist()
    if (first := look_up(reference, classes)) is None:
        raise ValueError(
            f"{target.name!r} has no class {reference!r}. Give --reference one of {some(classes)}."
        )
    order = [first, *(label for label in classes if label != first)]
    return target.cat.reorder_categories(order, ordered=False)


def _of_classes(target: pd.Series, options: Options) -> Any:
    if options.contrasts in (["one-vs-rest"], ["pairwise"]):
        return options.contrasts[0]
    if options.contrasts:
        return list(dict.fromkeys(_pair(text, target) for text in options.contrasts))
    if options.reference is not None and target.nunique() > 2:
        return _against_first(target)
    return None


def _against_first(target: pd.Series) -> list[tuple[str, str]]:
    first, *others = target.cat.categories
    if not others:
        raise ValueError(f"Every sample has {first!r} in {target.name!r}, so nothing can differ.")
    return [(label, first) for label in others]


def _pair(text: str, target: pd.Series) -> tuple[str, str]:
    """Read two classes, whose own names may hold any of the marks between them."""
    classes = target.cat.categories.tolist()
    pairs = {
        mark.join(pair): (pair[0], pair[1])
        for pair in permutations([own for own in classes if own.casefold() in text.casefold()], 2)
        for mark in _BETWEEN_CLASSES
    }
    if (found := look_up(text, pairs)) is None:
        raise ValueError(
            f"{text!r} does not name two classes of {target.name!r}, which are {some(classes)}. "
            f"Give --contrasts one-vs-rest, pairwise, or pairs such as {classes[-1]}:{classes[0]}."
        )
    return pairs[found]


def _as_weights(contrasts: Any, target: pd.Series) -> Weights:
    """Write contrasts as weights on the classes. None stands for each against the first."""
    classes = target.cat.categories.tolist()
    pairs = _against_first(target)
    if contrasts == "one-vs-rest":
        rest = dict.fromkeys(classes, -1 / len(pairs))
        return {label: rest | {label: 1.0} for label in classes}
    if contrasts == "pairwise":
        pairs = [(later, own) for k, own in enumerate(classes) for later in classes[k + 1 :]]
    elif contrasts is not None:
        pairs = contrasts
    return {pair_name(upper, lower): {upper: 1, lower: -1} for upper, lower in pairs}


def _between(column: pd.Series, target: pd.Series, effects: Weights) -> tuple[pd.Series, Weights]:
    """Make a class of each combination, and subtract each effect in the column's first class."""
    combined = target.astype(str) + " / " + column.astype(str)
    order = [f"{label} / {own}" for own in column.cat.categories for label in target.cat.categories]
    contrasts: Weights = {}
    for later, first in _against_first(column):
        for name, effect in effects.items():
            weights: dict[Hashable, float] = {
                f"{label} / {later}": weight for label, weight in effect.items()
            }
            weights |= {f"{label} / {first}": -weight for label, weight in effect.items()}
            if absent := sorted(weights.keys() - set(combined), key=str):
                raise ValueError(
                    f"--differs-by needs each class of {target.name!r} in each class of "
                    f"{column.name!r}, and no sample is {some(absent)}. Narrow it with --where."
                )
            contrasts[f"({name}) in {later} minus in {first}"] = weights
    classes = pd.Series(pd.Categorical(combined, order), name=f"{target.name} / {column.name}")
    return classes.cat.remove_unused_categories(), contrasts
