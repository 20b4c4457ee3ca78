"""From the discoveries to the features that are kept, with a reason for each.

Under `max_correlation`, each feature has a representative: the strongest feature of which it is a
near-copy, or else itself. A feature that represents itself is a survivor.
"""

from enum import IntEnum, auto
from typing import Literal, NamedTuple, TypedDict

import numpy as np

from skfdr._inputs import Features
from skfdr._study import TIE
from skfdr._typing import Ints, Mask
from skfdr._workers import Workers
from skfdr.procedures import ErrorRate, Procedure, focused_levels
from skfdr.scores import Score
from skfdr.selectors._correction import Significance
from skfdr.selectors._redundancy import UNREAD, find_representatives


class Reason(IntEnum):
    """Why a feature is kept or not. The first three keep it. Pickles hold these numbers."""

    DISCOVERY = auto()
    MIN_FEATURES = auto()
    ALWAYS_KEEP = auto()
    UNTESTED = auto()
    NOT_SIGNIFICANT = auto()
    REDUNDANT = auto()
    TOO_WEAK_WITHOUT_COPIES = auto()  # a discovery only while near-copies were counted
    MAX_FEATURES = auto()
    TUNED_SIZE = auto()


class Choice(NamedTuple):
    """A `Reason` for each feature, and the representative of each redundant one, or else -1."""

    reasons: Ints
    related: Ints

    @property
    def support(self) -> Mask:
        """Which features are kept."""
        return _is_kept(self.reasons)


class Pruning(TypedDict):
    """What a fit learned of the near-copies. Pickles hold it, so it is a plain dictionary."""

    max_correlation: float
    stand_ins: Ints  # each feature's representative, or UNREAD
    error_rate: ErrorRate
    evidence: Literal["pvalues_", "adjusted_pvalues_"]  # the p-values that can be trusted


def prune(
    features: Features,
    significance: Significance,
    alpha: float,
    score: Score,
    procedure: Procedure,
    workers: Workers,
    *,
    max_correlation: float,
    least_survivors: int,
) -> Pruning:
    """Find the near-copies among all the features that a level up to `alpha` could keep."""
    order = _strongest_first(significance)
    discoveries = np.flatnonzero(significance.adjusted_pvalues[order] <= alpha)
    n_to_read = int(discoveries.max(initial=-1)) + 1
    representatives = find_representatives(
        features, order, n_to_read, least_survivors, max_correlation, workers
    )
    # A procedure that permutes holds even where the test's own p-values do not.
    trusts_pvalues = score.is_calibrated or not procedure.needs_data
    return Pruning(
        max_correlation=max_correlation,
        stand_ins=representatives,
        error_rate=procedure.error_rate,
        evidence="pvalues_" if trusts_pvalues else "adjusted_pvalues_",
    )


def choose_features(
    significance: Significance,
    alpha: float,
    always_keep: Ints,
    *,
    min_features: int = 0,
    max_features: int | None = None,
    max_correlation: float | None = None,
    pruning: Pruning | None = None,
) -> Choice:
    """Take the discoveries at `alpha`, drop near-copies, cut, top up, and add `always_keep`."""
    reasons = _reasons_at_level(significance, alpha)
    rejected, n_features = reasons == Reason.DISCOVERY, len(reasons)

    representatives: Ints
    if max_correlation is None:
        representatives = np.full(n_features, UNREAD, dtype=np.int32)
        candidates = reasons != Reason.UNTESTED
    else:
        if pruning is None or pruning["max_correlation"] != max_correlation:
            raise _needs_another_fit()
        representatives = pruning["stand_ins"]
        survivors = representatives == np.arange(n_features)
        unread = (representatives == UNREAD) & significance.tested
        too_few = len(np.setdiff1d(np.flatnonzero(survivors), always_keep)) < min_features
        if (unread & rejected).any() or (too_few and unread.any()):
            raise _needs_another_fit()
        reasons[rejected & ~survivors] = Reason.REDUNDANT
        reasons[rejected & survivors] = Reason.TOO_WEAK_WITHOUT_COPIES
        reasons[_hold_the_rate(significance, pruning, rejected, survivors, alpha)] = (
            Reason.DISCOVERY
        )
        candidates = survivors.copy()

    candidates[always_keep] = False  # these columns count towards neither limit
    discoveries = candidates & (reasons == Reason.DISCOVERY)
    n_discoveries = int(discoveries.sum())
    if max_features is not None and n_discoveries > max_features:
        reasons[significance.ranking(discoveries)[max_features:]] = Reason.MAX_FEATURES
    if n_discoveries < min_features:
        next_best = significance.ranking(candidates & ~discoveries)
        reasons[next_best[: min_features - n_discoveries]] = Reason.MIN_FEATURES
    return _completed(reasons, representatives, always_keep)


def choose_by_size(
    significance: Significance, size: int, alpha: float, always_keep: Ints, pruning: Pruning | None
) -> Choice:
    """Keep `size` of the strongest features, whose level is `alpha`, and add `always_keep`.

    A level that was tuned promises no error rate, so dropping near-copies needs no correction.
    """
    reasons = _reasons_at_level(significance, alpha)
    each = np.arange(len(reasons))
    representatives = each if pruning is None else pruning["stand_ins"]
    reasons[np.setdiff1d(each[significance.tested], always_keep)] = Reason.TUNED_SIZE
    reasons[(representatives != each) & (representatives != UNREAD)] = Reason.REDUNDANT
    reasons[rank_candidates(significance, always_keep, pruning)[:size]] = Reason.DISCOVERY
    return _completed(reasons, representatives, always_keep)


def rank_candidates(significance: Significance, always_keep: Ints, pruning: Pruning | None) -> Ints:
    """Order the features that count towards a size, from the strongest down."""
    candidates = significance.tested
    if pruning is not None:
        candidates = pruning["stand_ins"] == np.arange(len(candidates))
    candidates[always_keep] = False
    return significance.ranking(candidates)


def _reasons_at_level(significance: Significance, alpha: float) -> Ints:
    reasons = np.full(len(significance.pvalues), Reason.NOT_SIGNIFICANT, dtype=np.int8)
    reasons[~significance.tested] = Reason.UNTESTED
    reasons[significance.adjusted_pvalues <= alpha] = Reason.DISCOVERY
    return reasons


def _completed(reasons: Ints, representatives: Ints, always_keep: Ints) -> Choice:
    """Add `always_keep`, and relate each near-copy to the feature that stands for it."""
    reasons = reasons.copy()
    forced = always_keep[reasons[always_keep] != Reason.DISCOVERY]
    reasons[forced] = Reason.ALWAYS_KEEP

    # A near-copy of a feature that was dropped is dropped for the same reason.
    copies = np.flatnonzero(reasons == Reason.REDUNDANT)
    inherited = reasons[representatives[copies]]
    reasons[copies] = np.where(_is_kept(inherited), Reason.REDUNDANT, inherited)
    return Choice(reasons, np.where(reasons == Reason.REDUNDANT, representatives, -1))


def _hold_the_rate(
    significance: Significance, pruning: Pruning, rejected: Mask, survivors: Mask, alpha: float
) -> Ints:
    """Return the surviving discoveries for which the error rate holds without their copies."""
    left = np.flatnonzero(rejected & survivors)
    if pruning["error_rate"] == "FWER":  # which holds for any subset of the discoveries
        return left
    adjusted = significance.adjusted_pvalues[rejected]
    pvalues = significance.pvalues[rejected] if pruning["evidence"] == "pvalues_" else adjusted
    if significance.weights is not None:
        with np.errstate(all="ignore"):  # a weight may be 0
            pvalues = pvalues / significance.weights[rejected]
    return left[focused_levels(pvalues, adjusted, survivors[rejected]) <= alpha]


def _strongest_first(significance: Significance) -> Ints:
    """Rank the tested features. Where only rounding tells some apart, keep their order in `X`."""
    order = significance.ranking(significance.tested)
    keys = np.array(significance.sort_keys)[:, order]
    previous_keys = np.roll(keys, 1, axis=1)
    ties_previous = np.isclose(keys, previous_keys, rtol=TIE, atol=0, equal_nan=True).all(axis=0)
    tie_groups = np.cumsum(~ties_previous)
    return order[np.lexsort((order, tie_groups))]


def _is_kept(reasons: Ints) -> Mask:
    return reasons <= Reason.ALWAYS_KEEP


def _needs_another_fit() -> ValueError:
    """Return the error for parameters, set since the fit, that ask for more of `X` than it read."""
    return ValueError(
        "max_correlation needs X, and the fit read only what its own parameters asked for. "
        "Fit again after setting max_correlation, or after raising alpha or min_features."
    )
