"""What a fit keeps for `explain` and `effect_name_`, as plain values that any release can load."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, Self

from skfdr._calibration import signs_of
from skfdr._inputs import Contrasts, Notes
from skfdr._study import Kind, Study
from skfdr._typing import Array, Ints
from skfdr.exceptions import listed
from skfdr.scores import Function, Obstacle, Score, get_score, no_grounds

_SKIPPED = {"dates": Obstacle.DATE, "identifiers": Obstacle.IDENTIFIER}


class Reading(NamedTuple):
    """How a target was read, its classes in order, and what was done to the rows."""

    kind: Kind
    labels: tuple[Any, ...]
    adjusted: bool = False
    averaged: bool = False

    @classmethod
    def of(cls, study: Study) -> Self:
        """Take it from a study."""
        target = study.target
        return cls(target.kind, target.labels, study.adjusted, study.X.averaging is not None)

    @classmethod
    def of_labels(cls, labels: tuple[Any, ...] | None) -> Self:
        """Take it from the classes of a stream, which has None for a continuous target."""
        return cls("continuous", ()) if labels is None else cls("classes", labels)


def packed(grounds: Array) -> dict[str, Array]:
    """Return the fields that say anything."""
    return {name: grounds[name].copy() for name in grounds.dtype.names or () if grounds[name].any()}


def unpacked(fitted: Mapping[str, Any]) -> Array:
    """Return the grounds of a fit or a contrast. Those of an earlier release say nothing."""
    grounds = no_grounds(len(fitted["pvalues_"]))
    for name, values in fitted.get("_grounds", {}).items():
        grounds[name] = values
    return grounds


def findings(
    fitted: Mapping[str, Any],
    score: Score,
    readings: dict[Hashable, Reading],
    notes: Notes,
    kept: Ints,
    contrasts: Contrasts = None,
) -> dict[str, Any]:
    """Add to the test's grounds what only the input shows: names, and what was skipped.

    The columns that are always `kept` may have been blanked for the test, and so seem what they
    are not.
    """
    grounds = unpacked(fitted)
    grounds["obstacle"][kept] = Obstacle.UNTESTED
    for j, content in notes.skipped.items():
        grounds["obstacle"][j] = _SKIPPED[content]
    categories = {
        j: str(labels[grounds["category"][j]])
        for j, labels in notes.labels.items()
        if grounds["has_category"][j] and grounds["category"][j] in labels
    }
    names = {name: _effect_name(score, reading, notes) for name, reading in readings.items()}
    found = {
        "_grounds": packed(grounds),
        "_categories": categories,
        "_targets": [(name, reading.kind, reading.labels) for name, reading in readings.items()],
        "_contrasted": contrasts is not None,
        "_effect_name": _overall_name(score, readings, notes, contrasts),
    }
    if fitted["_contrasts"] is None:
        return found
    each = {key: one | {"_effect_name": names[key]} for key, one in fitted["_contrasts"].items()}
    return found | {"_contrasts": each}


def recalled(fitted: Mapping[str, Any]) -> dict[str, Any]:
    """Return the findings that a fit of an earlier release still shows, if any.

    That takes a test whose effect size has the sign of its evidence, and a known kind of target.
    """
    score = get_score(fitted["score_func_"])
    kind, *other_kinds = score.kinds
    streams = fitted.get("_streams") or []
    if isinstance(score, Function) or not score.title or fitted.get("_contrasts"):
        return {}
    if len(streams) == 1:
        reading = Reading.of_labels(streams[0]["labels"])
    elif kind != "classes" and not other_kinds:
        reading = Reading(kind, ())
    else:
        return {}
    sides = signs_of(fitted["effect_sizes_"]) * (len(reading.labels) <= 2)
    return {
        "_grounds": {"side": sides},
        "_targets": [(0, reading.kind, reading.labels)],
        "_contrasted": False,
        "_effect_name": score.effect_name(reading.labels, reading.kind),
    }


def _effect_name(score: Score, reading: Reading, notes: Notes) -> str:
    name = score.effect_name(reading.labels, reading.kind)
    if reading.adjusted:
        name += ", adjusted"
    # A test that picks its comparisons treats three or more categories apart from numbers.
    if score.title or all(len(labels) <= 2 for labels in notes.labels.values()):
        return name
    if reading.kind == "classes" and not (reading.adjusted or reading.averaged):
        return f"{name}; for three or more categories, Cramér's V"
    return f"{name}; for three or more categories, that of the strongest"


def _overall_name(
    score: Score, readings: dict[Hashable, Reading], notes: Notes, contrasts: Contrasts
) -> str:
    first = next(iter(readings.values()))
    if len(readings) == 1:
        return _effect_name(score, first, notes)
    if contrasts is not None:
        against_rest = contrasts == "one-vs-rest"
        sides = ("the rest", "the class") if against_rest else ("the second", "the first class")
        name = _effect_name(score, first._replace(labels=sides), notes)
        return f"in each feature's strongest contrast: {name}"
    names = {key: _effect_name(score, reading, notes) for key, reading in readings.items()}
    if len(set(names.values())) == 1:
        return f"for each feature's strongest target: {_effect_name(score, first, notes)}"
    each = listed([f"{key} ({name})" for key, name in names.items()])
    return f"for each feature's strongest target: {each}"
