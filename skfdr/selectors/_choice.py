"""From the discoveries to the features that are kept, and why."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from skfdr._inputs import Features
from skfdr._study import TIE
from skfdr._typing import Floats, Ints, Mask
from skfdr.procedures import focused_levels
from skfdr.selectors._redundancy import UNREAD, find_stand_ins
from skfdr.selectors._screening import Attributes, Screening

Fitted = Mapping[str, Any]


class Reason(IntEnum):
    """Why a feature is kept or not. The first three keep it."""

    DISCOVERY = auto()
    MIN_FEATURES = auto()
    ALWAYS_KEEP = auto()
    UNTESTED = auto()
    NOT_SIGNIFICANT = auto()
    REDUNDANT = auto()
    TOO_WEAK_WITHOUT_COPIES = auto()  # a discovery only while near-copies were counted
    MAX_FEATURES = auto()


class Choice(NamedTuple):
    """A `Reason` for each feature, and the kept feature that stands for a redundant one, or -1."""

    reasons: Ints
    related: Ints

    @property
    def support(self) -> Mask:
        """Which features are kept."""
        return self.reasons <= Reason.ALWAYS_KEEP


@dataclass(frozen=True)
class Chooser:
    """A selector's checked parameters for what it keeps. `always_keep` holds positions."""

    max_correlation: float | None
    max_features: int | None
    min_features: int
    always_keep: Ints

    def prune(self, fitted: Fitted, features: Features, screening: Screening) -> Attributes:
        """Return what `choose` needs to know of `X`, at any level up to that of `screening`."""
        if self.max_correlation is None:
            return {"_pruned": None}
        order = _strongest_first(fitted)
        rejected = np.flatnonzero(fitted["adjusted_pvalues_"][order] <= screening.alpha)
        stand_ins = find_stand_ins(
            features,
            order,
            int(rejected.max(initial=-1)) + 1,
            self.min_features + len(self.always_keep) if self.min_features else 0,
            self.max_correlation,
            screening.workers,
        )
        # A procedure that permutes holds even where the test's own p-values do not.
        trusted = screening.score.is_calibrated or not screening.procedure.needs_data
        pruned = {
            "max_correlation": self.max_correlation,
            "stand_ins": stand_ins,
            "error_rate": screening.procedure.error_rate,
            "evidence": "pvalues_" if trusted else "adjusted_pvalues_",
        }
        return {"_pruned": pruned}

    def choose(self, fitted: Fitted, level: float) -> Choice:
        """Apply the parameters in turn to the discoveries at `level`."""
        rejected = fitted["adjusted_pvalues_"] <= level
        reasons = np.full(len(rejected), Reason.NOT_SIGNIFICANT, dtype=np.int8)
        reasons[np.isnan(fitted["pvalues_"])] = Reason.UNTESTED
        reasons[rejected] = Reason.DISCOVERY
        eligible = reasons != Reason.UNTESTED
        stand_ins: Ints = np.full(len(rejected), UNREAD, dtype=np.int32)
        if self.max_correlation is not None:
            stand_ins = self._stand_ins(fitted, rejected)
            eligible = stand_ins == np.arange(len(rejected))
            reasons[rejected & ~eligible] = Reason.REDUNDANT
            reasons[rejected & eligible] = Reason.TOO_WEAK_WITHOUT_COPIES
            reasons[_hold_the_rate(fitted, rejected, eligible, level)] = Reason.DISCOVERY

        counted = eligible.copy()
        counted[self.always_keep] = False
        found = counted & (reasons == Reason.DISCOVERY)
        if self.max_features is not None and found.sum() > self.max_features:
            reasons[_ranked(fitted, found)[self.max_features :]] = Reason.MAX_FEATURES
        if (lacking := self.min_features - found.sum()) > 0:
            reasons[_ranked(fitted, counted & ~found)[:lacking]] = Reason.MIN_FEATURES
        forced = self.always_keep[reasons[self.always_keep] != Reason.DISCOVERY]
        reasons[forced] = Reason.ALWAYS_KEEP

        # A near-copy of a feature that is not kept either shares its fate.
        copies = np.flatnonzero(reasons == Reason.REDUNDANT)
        fates = reasons[stand_ins[copies]]
        reasons[copies] = np.where(fates <= Reason.ALWAYS_KEEP, Reason.REDUNDANT, fates)
        return Choice(reasons, np.where(reasons == Reason.REDUNDANT, stand_ins, -1))

    def _stand_ins(self, fitted: Fitted, rejected: Mask) -> Ints:
        """Return those of the fit, unless parameters that were set since ask for more of `X`."""
        pruned = fitted.get("_pruned")
        if pruned and pruned["max_correlation"] == self.max_correlation:
            stand_ins: Ints = pruned["stand_ins"]
            unread = (stand_ins == UNREAD) & ~np.isnan(fitted["pvalues_"])
            survivors = np.flatnonzero(stand_ins == np.arange(len(stand_ins)))
            enough = len(np.setdiff1d(survivors, self.always_keep)) >= self.min_features
            if not (unread & (rejected if enough else True)).any():
                return stand_ins
        raise ValueError(
            "max_correlation needs X, and the fit read only what its own parameters asked for. "
            "Fit again after setting max_correlation, or after raising alpha or min_features."
        )


def ranking(fitted: Fitted) -> Ints:
    """Order the features from best to worst, with the untestable ones last."""
    return np.lexsort(_keys(fitted))


def _keys(fitted: Fitted) -> list[Floats]:
    return [-fitted["scores_"], fitted["pvalues_"], fitted["adjusted_pvalues_"]]


def _ranked(fitted: Fitted, among: Mask) -> Ints:
    columns = np.flatnonzero(among)
    return columns[np.lexsort([key[columns] for key in _keys(fitted)])]


def _strongest_first(fitted: Fitted) -> Ints:
    """Rank the tested features, with the earlier first of those that only rounding tells apart."""
    order = _ranked(fitted, ~np.isnan(fitted["pvalues_"]))
    keys = np.array(_keys(fitted))[:, order]
    tied = np.isclose(keys, np.roll(keys, 1, axis=1), TIE, 0, equal_nan=True).all(axis=0)
    return order[np.lexsort((order, np.cumsum(~tied)))]


def _hold_the_rate(fitted: Fitted, rejected: Mask, survivors: Mask, level: float) -> Ints:
    """Return the discoveries among the survivors that have the error rate by themselves."""
    left = np.flatnonzero(rejected & survivors)
    if fitted["_pruned"]["error_rate"] == "FWER":  # which holds for any subset
        return left
    adjusted = fitted["adjusted_pvalues_"][rejected]
    evidence = fitted[fitted["_pruned"]["evidence"]][rejected]
    if fitted["feature_weights_"] is not None:
        with np.errstate(all="ignore"):
            evidence = evidence / fitted["feature_weights_"][rejected]
    return left[focused_levels(evidence, adjusted, survivors[rejected]) <= level]
