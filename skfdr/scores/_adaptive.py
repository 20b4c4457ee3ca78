"""Which comparisons the default test makes for a feature, and how much each counts.

A comparison with the weight w loses at most a factor of 1 / w on its own p-value.
`benchmarks/power.py` measures what the weights below give.
"""

import numpy as np

from skfdr._calibration import Comparison, Plan, Shape
from skfdr._matrices import Ranked, Transform
from skfdr._study import Target
from skfdr._typing import Floats, Mask
from skfdr.scores._grounds import Clue

# Means see a few large values, and normal scores a shift in the many. Neither is the likelier.
_SCORES = 0.5
# Whole numbers may be mere codes, so the test of any difference keeps the larger share.
_TREND = 0.4
# Gaps count by their share of the rows, up to this, so that a few random ones cost little.
_MOST_FOR_GAPS = 0.3
# These leave a plain shift 80% of its power or more.
_FEATURE_SPREAD = 0.25
_TARGET_SPREAD = 0.1


class Adaptive(Plan):
    """Means; normal scores unless the values look normal; a trend; and the gaps.

    Attributes
    ----------
    for_scores : dict
        The forms of the target, by place and weight, that go with normal scores.
    """

    def __init__(self, target: Target, *, directed: bool = False) -> None:
        self.targets = [target]
        self._for_means = self.for_scores = {0: 1.0}
        if target.ordered and target.n_classes > 2:
            self.targets.append(target.with_numbers(1.0 * target.values))
            self._for_means = self.for_scores = {1: 1.0} if directed else {0: 1 - _TREND, 1: _TREND}
        elif target.kind == "continuous" and not _looks_normal(target.values):
            self.targets.append(target.in_form(Ranked.normal_scores))
            self.for_scores = {1: 1.0}

    def weights(self, normal: Mask, gap_share: Floats) -> dict[Comparison, Floats]:
        gaps = gap_weight(gap_share)
        return _added(
            (None, self._for_means, (1 - gaps) * (1 - _SCORES)),
            (None, self.for_scores, (1 - gaps) * _SCORES * normal),
            (Ranked.normal_scores, self.for_scores, (1 - gaps) * _SCORES * ~normal),
            (Ranked.with_gaps_lowest, self.for_scores, gaps),
        )

    def clue(self, comparison: Comparison) -> Clue:
        """Say what one of the comparisons looks at."""
        transform, place = comparison
        if transform is Ranked.with_gaps_lowest:
            return Clue.GAPS
        if place and self.targets[0].kind == "classes":
            return Clue.TREND
        # Beside the target's scores, values that look normal stand for their own.
        return Clue.RANKS if place or transform else Clue.MEANS


class AnyRelation(Adaptive):
    """The same, and whether either of feature and target lies further out as the other rises."""

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self._for_spread = {}
        # The spread of survival times is mostly that of the follow-up, which says nothing.
        if target.kind == "continuous" and len(np.unique(target.values)) > 2:
            self._for_spread = {len(self.targets): 1.0}
            self.targets.append(target.in_form(Ranked.spread_scores))

    def weights(self, normal: Mask, gap_share: Floats) -> dict[Comparison, Floats]:
        ones = np.ones(len(normal))
        spreads = _added(
            (Ranked.spread_scores, self.for_scores, _FEATURE_SPREAD * ones),
            (Ranked.normal_scores, self._for_spread, _TARGET_SPREAD * ones),
        )
        rest = 1 - sum(spreads.values())
        return {
            key: rest * weight for key, weight in super().weights(normal, gap_share).items()
        } | spreads

    def clue(self, comparison: Comparison) -> Clue:
        if comparison.transform is Ranked.spread_scores:
            return Clue.SPREAD
        if comparison.target in self._for_spread:
            return Clue.TARGET_SPREAD
        return super().clue(comparison)


def gap_weight(gap_share: Floats) -> Floats:
    """Return how much a feature's gaps count."""
    return np.minimum(gap_share, _MOST_FOR_GAPS)


def _added(*terms: tuple[Transform | None, dict[int, float], Floats]) -> dict[Comparison, Floats]:
    weights: dict[Comparison, Floats] = {}
    for transform, targets, weight in terms:
        for place, share in targets.items():
            comparison = Comparison(transform, place)
            weights[comparison] = weights.get(comparison, 0) + share * weight
    return weights


def _looks_normal(values: Floats) -> bool:
    column = values[:, np.newaxis]
    return bool(Shape.of_values(column, np.ones_like(column)).looks_normal(len(values))[0])
