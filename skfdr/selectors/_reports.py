"""A fit in words and tables: `effect_name_`, `summary` and `explain`.

What a selector stores for these is made of plain values, so that any release can load it.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from skfdr._checks import check_level
from skfdr._inputs import Contrasts, Notes
from skfdr._study import FIRST_CLASS, Kind, Study, signs_of
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr.exceptions import listed
from skfdr.scores import GROUNDS, Clue, Function, Interval, Obstacle, Result, Score
from skfdr.selectors._choice import Choice, Reason
from skfdr.selectors._correction import Significance

StoredTarget: TypeAlias = tuple[Hashable, Kind, tuple[Any, ...]]  # the name, kind and labels

_OBSTACLE_OF_SKIPPED = {"dates": Obstacle.DATE, "identifiers": Obstacle.IDENTIFIER}
_REASON_NAMES: dict[int, str] = {
    Reason.DISCOVERY: "discovery",
    Reason.MIN_FEATURES: "min_features",
    Reason.ALWAYS_KEEP: "always_keep",
    Reason.NOT_SIGNIFICANT: "not significant",
    Reason.REDUNDANT: "redundant",
    Reason.TOO_WEAK_WITHOUT_COPIES: "too weak without copies",
    Reason.MAX_FEATURES: "max_features",
    Reason.TUNED_SIZE: "beyond the tuned size",
}


# What a fit stores


@dataclass(frozen=True)
class TargetInfo:
    """What the reports need to know of a target or a contrast."""

    name: Hashable
    kind: Kind
    labels: tuple[Any, ...]  # the classes in order, if it has any
    adjusted: bool = False  # for covariates or strata
    averaged: bool = False  # over the rows of each group
    weighted: bool = False  # whether it is a weighted contrast

    @classmethod
    def from_study(cls, name: Hashable, study: Study) -> Self:
        """Describe the target of a study."""
        design, target = study.design, study.target
        averaged, weighted = design.averaging is not None, design.classes is not None
        adjusted = design.adjusted
        if weighted:  # whose design always adjusts for the other classes
            adjusted = bool(design.covariates) or design.adjustment.n_strata > 1
        return cls(name, target.kind, target.labels, adjusted, averaged, weighted)

    @classmethod
    def from_labels(cls, name: Hashable, labels: tuple[Any, ...] | None) -> Self:
        """Describe the target of `partial_fit`, whose labels are None if it is continuous."""
        if labels is None:
            return cls(name, "continuous", ())
        return cls(name, "classes", labels)


class StoredContrast(TypedDict):
    """The result of one contrast, or one of several targets, under the selector's own names."""

    scores_: Floats
    pvalues_: Floats
    effect_sizes_: Floats
    adjusted_pvalues_: Floats
    _interval: dict[str, Any] | None
    _partners: Ints | None
    _grounds: dict[str, Array]
    markers_first: bool
    _effect_name: str


def stored_contrasts(
    score: Score,
    targets: list[TargetInfo],
    results: list[Result],
    adjusted_by_study: Floats,
    notes: Notes,
    contrasts: Contrasts,
) -> dict[Hashable, StoredContrast] | None:
    """Return what `contrast_summary` shows, or None for a lone target without contrasts."""
    if len(targets) == 1 and contrasts is None:
        return None
    stored = {}
    for target, result, adjusted in zip(targets, results, adjusted_by_study, strict=True):
        stored[target.name] = StoredContrast(
            scores_=result.scores,
            pvalues_=result.pvalues,
            effect_sizes_=result.effect_sizes,
            adjusted_pvalues_=adjusted,
            _interval=stored_interval(result),
            _partners=result.partners,
            _grounds=pack_grounds(result),
            markers_first=contrasts == "one-vs-rest",
            _effect_name=effect_name(score, target, notes),
        )
    return stored


def stored_interval(result: Result) -> dict[str, Any] | None:
    """Return the fields of the result's `Interval`, if it has one."""
    return None if result.interval is None else dict(vars(result.interval))


def pack_grounds(result: Result) -> dict[str, Array]:
    """Return the result's `GROUNDS` by name, less the fields that are all 0."""
    fields = {name: getattr(result, name) for name in GROUNDS.names or ()}
    return {name: values.copy() for name, values in fields.items() if values.any()}


def unpack_grounds(packed: Mapping[str, Array], n_features: int) -> Array:
    """Return a record of `GROUNDS` for each feature, from what `pack_grounds` gave."""
    grounds = np.zeros(n_features, GROUNDS)
    for name, values in packed.items():
        grounds[name] = values
    return grounds


def with_obstacles(result: Result, notes: Notes, always_keep: Ints) -> Result:
    """Correct why a column has no p-value, where the test saw a blank in its place."""
    obstacle = result.obstacle.copy()
    obstacle[always_keep] = Obstacle.UNTESTED
    for j, content in notes.skipped.items():
        obstacle[j] = _OBSTACLE_OF_SKIPPED[content]
    return replace(result, obstacle=obstacle)


def category_names(result: Result, notes: Notes) -> dict[int, str]:
    """Return, by column, the name of the category that a feature's direction is about."""
    names = {}
    for j, labels in notes.labels.items():
        if result.has_category[j] and result.category[j] in labels:
            names[j] = str(labels[result.category[j]])
    return names


def target_of_earlier_fit(score: Score, streams: Sequence[dict[str, Any]]) -> TargetInfo | None:
    """Work out the target of a fit by 0.1.0 or 0.2.0, which stored no directions.

    Return None unless the kind of target can be told, and the test's effect size has the sign of
    its evidence. `streams` are the stored sums of `partial_fit`, which know the classes.
    """
    if isinstance(score, Function) or not score.title:
        return None
    if len(streams) == 1:
        return TargetInfo.from_labels(0, streams[0]["labels"])
    if len(score.kinds) == 1 and score.kinds[0] != "classes":
        return TargetInfo(0, score.kinds[0], ())
    return None


def sides_of_effects(effect_sizes: Floats, target: TargetInfo) -> Ints:
    """Return the signs of the effect sizes, or zeros among three or more classes."""
    sides = signs_of(effect_sizes)
    return sides if len(target.labels) <= 2 else np.zeros_like(sides)


# effect_name_


def effect_name(score: Score, target: TargetInfo, notes: Notes) -> str:
    """Say in words what the effect sizes of one target or contrast are."""
    name = score.effect_name(target.labels, target.kind)
    if target.weighted:
        name = f"weighted sum of the classes' {'log2 ' if 'counts' in score.takes else ''}means"
        if target.name is not None:
            name = f"{target.name}, a {name}"
    if target.adjusted:
        name += ", adjusted"
    # Only a test that picks its comparisons, and so has no title, treats categories apart.
    if score.title or all(len(labels) <= 2 for labels in notes.labels.values()):
        return name
    if target.kind == "classes" and not (target.adjusted or target.averaged):
        return f"{name}; for three or more categories, Cramér's V"
    return f"{name}; for three or more categories, that of the strongest"


def overall_effect_name(
    score: Score, targets: list[TargetInfo], notes: Notes, contrasts: Contrasts
) -> str:
    """Say in words what the effect size of each feature's strongest result is."""
    if len(targets) == 1:
        return effect_name(score, targets[0], notes)
    if contrasts is not None:
        against_rest = contrasts == "one-vs-rest"
        sides = ("the rest", "the class") if against_rest else ("the second", "the first class")
        name = effect_name(score, replace(targets[0], name=None, labels=sides), notes)
        return f"in each feature's strongest contrast: {name}"
    names = {target.name: effect_name(score, target, notes) for target in targets}
    if len(set(names.values())) == 1:
        return f"for each feature's strongest target: {effect_name(score, targets[0], notes)}"
    each = listed([f"{target} ({name})" for target, name in names.items()])
    return f"for each feature's strongest target: {each}"


# summary


def confidence_limits(
    interval: dict[str, Any] | None, effect_sizes: Floats, confidence: float
) -> Floats:
    """Return the lower and the upper limits of the effect sizes, as two rows."""
    if interval is None:
        raise ValueError(
            "This fit has no valid interval for its effect sizes. They come from 'anova', "
            "'welch', 'moderated', 'pearson' and 'counts', without calibrated=True, for "
            "two classes or a continuous target. For more, set contrasts and call "
            "contrast_summary."
        )
    return Interval(**interval).limits(effect_sizes, check_level(confidence, "confidence"))


def summary_table(
    significance: Significance,
    effect_sizes: Floats,
    limits: Floats | None,
    alpha: float,
    selected: Mask,
    index: pd.Index,
) -> pd.DataFrame:
    """Return the table of `summary`, best first."""
    columns: dict[str, Array] = {"score": significance.scores, "effect_size": effect_sizes}
    if limits is not None:
        columns["ci_low"], columns["ci_high"] = limits
    columns["pvalue"] = significance.pvalues
    columns["adjusted_pvalue"] = significance.adjusted_pvalues
    columns["rejected"] = significance.adjusted_pvalues <= alpha
    columns["selected"] = selected
    return pd.DataFrame(columns, index=index).iloc[significance.ranking()]


def contrast_table(
    contrast: StoredContrast,
    confidence: float | None,
    alpha: float,
    selected: Mask,
    index: pd.Index,
) -> pd.DataFrame:
    """Return the rows of `contrast_summary` for one contrast."""
    significance = Significance(
        contrast["scores_"], contrast["pvalues_"], contrast["adjusted_pvalues_"]
    )
    effect_sizes, limits = contrast["effect_sizes_"], None
    if confidence is not None:
        limits = confidence_limits(contrast["_interval"], effect_sizes, confidence)
    table = summary_table(significance, effect_sizes, limits, alpha, selected, index)
    if not contrast.get("markers_first"):
        return table
    is_marker = (table["rejected"] & (table["effect_size"] > 0)).to_numpy()
    return table.iloc[np.argsort(~is_marker, kind="stable")]


# explain


def reason_names(choice: Choice, grounds: Array) -> Array:
    """Say why each feature is kept or not or, if it has no p-value, why it has none."""
    names = np.array([_REASON_NAMES.get(reason) for reason in choice.reasons.tolist()], object)
    untested = choice.reasons == Reason.UNTESTED
    obstacle_names = np.array([obstacle.name.lower() for obstacle in Obstacle])
    names[untested] = obstacle_names[grounds["obstacle"][untested]]
    return names


def evidence_names(grounds: Array, score: Score) -> Array:
    """Name the comparison that counted most for each feature."""
    names: dict[Clue, str | None] = {clue: clue.name.lower() for clue in Clue}
    names[Clue.TEST] = score.title or None
    names[Clue.TARGET_SPREAD] = "spread"
    by_clue = np.array(list(names.values()), object)
    return by_clue.take(grounds["evidence"])


def related_names(choice: Choice, partners: Ints | None, index: pd.Index) -> Array:
    """Name each feature's representative or else its partner in an interaction, if it has one."""
    related = choice.related
    if partners is not None:
        related = np.where(related < 0, partners, related)
    names = np.append(index.to_numpy(object), [None])  # so that -1 picks None
    return names[related]


class _Words(NamedTuple):
    """How to say more or less of something between two classes, and most or least among several."""

    more: str
    less: str
    most: str
    least: str

    @classmethod
    def from_pattern(cls, pattern: str) -> "_Words":
        return cls(*(pattern.format(degree) for degree in ("more", "less", "most", "least")))


_VALUE_WORDS = _Words("higher", "lower", "highest", "lowest")
_CATEGORY_WORDS = _Words.from_pattern("{} common")
_WORDS_BY_CLUE = {
    Clue.GAPS: _Words.from_pattern("missing {} often"),
    Clue.SPREAD: _Words.from_pattern("{} extreme"),
    Clue.INTERACTION: _Words(*(f"product {word}" for word in _VALUE_WORDS)),
}


def direction_phrases(
    grounds: Array,
    targets: Sequence[StoredTarget],
    categories: Mapping[int, str],
    *,
    contrasted: bool,
) -> Array:
    """Say which way each feature's evidence points, such as "higher in sick"."""
    if not targets:  # an earlier release made the fit
        return np.full(len(grounds), None)

    @cache  # most features share one of a few phrases
    def phrase(clue: Clue, side: int, place: int, category: str | None) -> str | None:
        words = _WORDS_BY_CLUE.get(clue, _VALUE_WORDS)
        if category is not None:
            # Without its quotes, the category "no" would turn "more common" around.
            words = _Words(*(f"'{category}' {word}" for word in _CATEGORY_WORDS))
        name, kind, labels = targets[place]
        if labels == (None, None):  # a weighted contrast of more than two classes
            return f"{name}: {'above' if side > 0 else 'below'} 0" if side else None
        direction = _direction(words, clue, side, kind, labels, contrasted=contrasted)
        if direction is None or contrasted or len(targets) == 1:
            return direction
        title = name if isinstance(name, str) else f"target {name}"
        return f"{direction} ({title})"

    category_of: dict[int, str] = {}
    for j in np.flatnonzero(grounds["has_category"]).tolist():
        category_of[j] = categories.get(j, f"{grounds['category'][j]:.15g}")
    clues = grounds["evidence"].tolist()
    sides = grounds["side"].tolist()
    places = grounds["target"].tolist()
    phrases = [phrase(clues[j], sides[j], places[j], category_of.get(j)) for j in range(len(clues))]
    return np.array(phrases, dtype=object)


def _direction(
    words: _Words, clue: Clue, side: int, kind: Kind, labels: tuple[Any, ...], *, contrasted: bool
) -> str | None:
    """Put a side in words. It is a sign or, from `FIRST_CLASS` up, the class that stands out."""
    if side == 0:
        return "differs between classes" if len(labels) > 2 else None
    if abs(side) >= FIRST_CLASS:
        extreme = words.most if side > 0 else words.least
        return f"{extreme} in {labels[abs(side) - FIRST_CLASS]}"
    way = words.more if side > 0 else words.less
    if contrasted:
        return f"{way} in {labels[1]} than in {labels[0]}"
    if len(labels) == 2:
        return f"{words.more} in {labels[1] if side > 0 else labels[0]}"
    name = "the hazard" if kind == "survival" else "the target"
    if clue == Clue.TARGET_SPREAD:
        return f"{way} at both ends of {name}"
    if words is _VALUE_WORDS:
        return f"{'rises' if side > 0 else 'falls'} with {name}"
    return f"{way} as {name} rises"
