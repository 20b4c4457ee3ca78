"""The table of `explain`: a fit's codes, put in words."""

from collections.abc import Hashable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfdr._calibration import FIRST_CLASS
from skfdr._typing import Array
from skfdr.scores import Clue, Obstacle, get_score
from skfdr.selectors._choice import Choice, Reason
from skfdr.selectors._findings import unpacked

_REASONS = {
    Reason.DISCOVERY: "discovery",
    Reason.MIN_FEATURES: "min_features",
    Reason.ALWAYS_KEEP: "always_keep",
    Reason.NOT_SIGNIFICANT: "not significant",
    Reason.REDUNDANT: "redundant",
    Reason.TOO_WEAK_WITHOUT_COPIES: "too weak without copies",
    Reason.MAX_FEATURES: "max_features",
}


class _Words(NamedTuple):
    """For more or less of something, between two; and for the most or least, among several."""

    more: str
    less: str
    most: str
    least: str

    @classmethod
    def by_degree(cls, pattern: str) -> "_Words":
        return cls(*(pattern.format(degree) for degree in cls._fields))


_VALUES = _Words("higher", "lower", "highest", "lowest")
_WORDS = {
    Clue.GAPS: _Words.by_degree("missing {} often"),
    Clue.SPREAD: _Words.by_degree("{} extreme"),
    Clue.INTERACTION: _Words(*(f"product {word}" for word in _VALUES)),
}
_COMMON = _Words.by_degree("{} common")


class _Target(NamedTuple):
    """A target or contrast as the fit stored it, and whether it is one of several targets."""

    name: Hashable
    kind: str
    labels: tuple[Any, ...]
    contrasted: bool
    among_others: bool


def explanation(fitted: Mapping[str, Any], choice: Choice, index: pd.Index) -> pd.DataFrame:
    """Return the table, in the order of the features."""
    grounds = unpacked(fitted)
    tested = ~np.isnan(fitted["pvalues_"])
    reasons = np.array(list(map(_REASONS.get, choice.reasons.tolist())), dtype=object)
    untested = choice.reasons == Reason.UNTESTED
    obstacles = np.array([obstacle.name.lower() for obstacle in Obstacle])
    reasons[untested] = obstacles[grounds["obstacle"][untested]]

    clues = {clue: clue.name.lower() for clue in Clue}
    clues |= {Clue.TEST: get_score(fitted["score_func_"]).title, Clue.TARGET_SPREAD: "spread"}
    evidence = np.array([word or None for word in clues.values()], object)[grounds["evidence"]]

    related = choice.related
    if fitted.get("_partners") is not None:
        related = np.where(related < 0, fitted["_partners"], related)
    names = np.append(index.to_numpy(object), [None])  # which -1 picks

    # As objects, so that pandas leaves None, and names that are numbers, as they are.
    described = {
        "evidence": np.where(tested, evidence, np.array(None)),
        "direction": np.where(tested, _directions(fitted, grounds), np.array(None)),
        "related": names[related],
    }
    table = pd.DataFrame(described, index=index, dtype=object)
    table.insert(0, "reason", reasons)
    table.insert(0, "kept", choice.support)
    return table


def _directions(fitted: Mapping[str, Any], grounds: Array) -> Array:
    stored = fitted.get("_targets")
    if stored is None:
        return np.full(len(grounds), None)
    contrasted = fitted["_contrasted"]
    several = len(stored) > 1 and not contrasted
    targets = [_Target(name, kind, labels, contrasted, several) for name, kind, labels in stored]

    @cache  # most features share one of a few phrases
    def phrase(clue: Clue, side: int, place: int, category: str | None) -> str | None:
        words = _WORDS.get(clue, _VALUES)
        if category is not None:
            # Without its quotes, the category "no" would turn "more common" around.
            words = _Words(*(f"'{category}' {word}" for word in _COMMON))
        return _direction(words, clue, side, targets[place])

    categories: list[str | None] = [None] * len(grounds)
    for j in np.flatnonzero(grounds["has_category"]).tolist():
        categories[j] = fitted["_categories"].get(j, f"{grounds['category'][j]:.15g}")
    fields = (grounds[name].tolist() for name in ("evidence", "side", "target"))
    return np.array(list(map(phrase, *fields, categories)), dtype=object)


def _direction(words: _Words, clue: Clue, side: int, target: _Target) -> str | None:
    labels = target.labels
    way = words.more if side > 0 else words.less
    title = target.name if isinstance(target.name, str) else f"target {target.name}"
    which = f" ({title})" if target.among_others else ""
    if side == 0:
        return f"differs between classes{which}" if len(labels) > 2 else None
    if abs(side) >= FIRST_CLASS:
        extreme = words.most if side > 0 else words.least
        return f"{extreme} in {labels[abs(side) - FIRST_CLASS]}{which}"
    if target.contrasted:
        return f"{way} in {labels[1]} than in {labels[0]}"
    if len(labels) == 2:
        return f"{words.more} in {labels[side > 0]}{which}"
    name = "the hazard" if target.kind == "survival" else "the target"
    if clue == Clue.TARGET_SPREAD:
        return f"{way} at both ends of {name}{which}"
    if words is _VALUES:
        return f"{'rises' if side > 0 else 'falls'} with {name}{which}"
    return f"{way} as {name} rises{which}"
