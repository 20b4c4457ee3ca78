"""Which comparisons of a feature with the target are made, and how much each counts.

A comparison sets a transform of the feature against a transform of the target. In the far tail,
one that has the weight w loses a factor of 1 / w on its own p-value. `python -m benchmarks.power`
measures what the weights below give.
"""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from skfdr._calibration._spread import fit_spread
from skfdr._matrices import (
    Block,
    Transform,
    normal_scores,
    ranks,
    scores_with_missing_lowest,
    spread_scores,
    value_counts,
)
from skfdr._per_feature import PerFeature
from skfdr._pvalues import cauchy_combination
from skfdr._study import (
    ROUNDING,
    TIE,
    CoxModel,
    Design,
    Fit,
    LeastSquares,
    LogisticModel,
    Target,
    looks_normal,
    needs_logistic_model,
    shape_from_sums,
    sharing_sums,
    with_curves,
)
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import single_threaded_blas

Transforms = tuple[Transform | None, ...]
"""The transforms of the features that a test compares. None stands for the values as they are."""

TargetTransform = Literal["given", "trend", "ranks", "spread"]

Designs = dict[TargetTransform, Design]
"""The design of each transform of the target that a test compares. "given" is always the first."""

# Means see a few large values, and ranks a shift in the many. Neither is the likelier.
_RANKS = 0.5
# Whole numbers may be mere codes, so the test of any difference keeps the larger share.
_TREND = 0.4
# Missing values count by their share of the rows, up to this, so that a few cost little.
_MOST_FOR_MISSING = 0.3
# These leave a plain shift 80% of its power or more.
_FEATURE_SPREAD = 0.25
_TARGET_SPREAD = 0.1


@dataclass(frozen=True)
class Evidence(PerFeature):
    """What the comparisons found.

    Attributes
    ----------
    pvalues, weights, sides : ndarray of shape (n_transforms, n_designs, n_features)
        A comparison that is not made has the weight 0 and the p-value NaN. See `SIDE` for sides.
    telling : ndarray of shape (n_transforms, n_designs, n_features)
        Which comparisons may be named as the evidence: that of missing values only if they differ.
    f, effect_sizes : ndarray of shape (n_features,)
        Of the least-squares fit of the values.
    testable : ndarray of shape (n_features,)
        Which features have values enough for that fit.
    absorbed : ndarray of shape (n_features,)
        Which features vary, though the covariates or the groups leave nothing of them.
    far_scores : ndarray of shape (n_features,)
        The highest `far_score` of the comparisons whose p-value is 0, or else 0.
    least_pvalue : float
        The smallest p-value that there could have been, where the samples are few enough to say.
    """

    pvalues: Floats
    weights: Floats
    sides: Ints
    telling: Mask
    f: Floats
    effect_sizes: Floats
    testable: Mask
    absorbed: Mask
    far_scores: Floats
    least_pvalue: float = 0.0

    @classmethod
    def of_fit(
        cls,
        fit: LeastSquares,
        design: Design,
        pvalues: Floats,
        weights: Floats,
        sides: Ints,
        telling: Mask,
        absorbed: Mask,
        far_scores: Floats,
    ) -> Self:
        """Keep only what a result needs of the fit."""
        f = fit.f()
        effect_sizes = np.where(np.isnan(f), np.nan, fit.effect_size(design.target.n_classes))
        return cls(
            pvalues, weights, sides, telling, f, effect_sizes, fit.testable, absorbed, far_scores
        )

    def with_fit(self, fit: LeastSquares, design: Design) -> Self:
        """Take the F statistics and the effect sizes from another fit."""
        return self.of_fit(
            fit,
            design,
            self.pvalues,
            self.weights,
            self.sides,
            self.telling,
            self.absorbed,
            self.far_scores,
        )

    def combined_pvalues(self) -> Floats:
        """Return one p-value for each feature."""
        made = self.weights.any(axis=2)
        if not made.any():
            return np.full(len(self.f), np.nan)
        return cauchy_combination(self.pvalues[made], self.weights[made])

    def leading(self) -> tuple[Ints, Ints]:
        """Return the transform and the design of the comparison that counts most, by position."""
        n_transforms, n_designs, n_features = self.pvalues.shape
        shape = n_transforms * n_designs, n_features
        weights = np.where(self.telling, self.weights, 0).reshape(shape)
        return np.divmod(leading_rows(self.pvalues.reshape(shape), weights), n_designs)


def leading_rows(pvalues: Floats, weights: Floats) -> Ints:
    """Return the first of the rows that add most to each column's Cauchy combination."""
    # All the transforms of a feature with two values tie, but for rounding.
    ratios = pvalues / weights
    return np.asarray((ratios <= np.fmin.reduce(ratios) * (1 + TIE)).argmax(axis=0))


@single_threaded_blas()
def permutation_designs(design: Design, transforms: Transforms) -> Designs:
    """Return the designs that these transforms of the features are compared with.

    They have curves in the covariates and, where it is needed, a model of the outcome.
    """
    target, others = design.target, _other_targets(design.target, transforms)
    if ranks in transforms and target.kind == "continuous":  # as in Spearman's test
        design = replace(design, target=target.transformed(ranks))
    curved = with_curves(design, others.get("spread"))
    designs: Designs = {"given": _with_outcome_model(curved)}
    for name, other in others.items():
        if name == "trend":  # the model of the classes serves for their numbers too
            designs[name] = replace(designs["given"], target=other)
        else:
            designs[name] = _with_outcome_model(replace(curved, target=other))
    return dict(zip(designs, sharing_sums(list(designs.values())), strict=True))


def _other_targets(target: Target, transforms: Transforms) -> dict[TargetTransform, Target]:
    """Return the transforms of the target that go with these transforms of the features."""
    others: dict[TargetTransform, Target] = {}
    if normal_scores in transforms and target.rescaled is not None:
        others["trend" if target.kind == "classes" else "ranks"] = target.rescaled
    # The spread of survival times is mostly that of the follow-up, which says nothing.
    has_spread = spread_scores in transforms and target.kind == "continuous"
    if has_spread and len(np.unique(target.values)) > 2:
        others["spread"] = target.transformed(spread_scores)
    return others


def _with_outcome_model(design: Design) -> Design:
    """Add a model of the target, if its samples are not exchangeable and one can be fitted."""
    target, adjustment = design.target, design.adjustment
    if target.kind == "survival":
        cox = CoxModel(target, adjustment)
        if design.adjusted:
            target = replace(target, values=cox.residuals)
        return replace(design, target=target, outcome_model=cox)
    if needs_logistic_model(target, adjustment):
        logistic = LogisticModel(target, adjustment, design.patterns)
        if not logistic.unusable:
            return replace(design, outcome_model=logistic)
    if target.kind == "continuous" and adjustment.has_covariates:
        spread = fit_spread(design)
        if spread is not None:
            return replace(design, outcome_model=spread)
    return design


def find_varying(block: Block, fit: Fit, design: Design) -> tuple[Mask, Mask]:
    """Return a mask of the features that can be tested, and `Evidence.absorbed`."""
    varying, absorbed = _has_residuals(fit), np.zeros(block.n_columns, dtype=bool)
    if design.is_plain:
        return varying, absorbed
    for places, part in block.split(np.flatnonzero(~varying)):
        counts = value_counts(part.values)
        several = counts.n_distinct > 1
        if design.adjusted:
            # A huge code that fills a batch rounds the other values away, but not their ranks.
            rounded_away = counts.n_apart(ROUNDING) < counts.n_distinct / 2
            # Too few values to adjust still leave the missing ones to test.
            varying[places] = rounded_away | (several & (fit.df_total[places] <= 0))
        absorbed[places] = several & ~varying[places]
    return varying, absorbed


def find_skewed(block: Block, fit: Fit, design: Design) -> Mask:
    """Return a mask of the features that do not look normal, whose ranks are worth a comparison."""
    # Residuals that are mere rounding may look normal.
    normal = _has_residuals(fit) & looks_normal(fit.x_shape, fit.n_present)
    if not design.is_plain:
        # Residuals and means hide that a feature is skewed, so its own values are judged too.
        # Batches alone make a normal feature two-humped, so its kurtosis is passed over.
        sums = block.plain_moments.sums[:, 0]
        shape = shape_from_sums(sums)
        shape[1] = 3
        normal &= looks_normal(shape, sums[0])
    return ~normal


def _has_residuals(fit: Fit) -> Mask:
    return np.asarray((fit.total != 0) & (fit.x_shape[1] > 0))


def comparison_weights(
    designs: Designs, transforms: Transforms, skewed: Mask, missing_share: Floats, sign: int
) -> Floats:
    """Return weights of shape (n_transforms, n_designs, n_features), which sum to 1 by feature."""
    if len(transforms) == 1:
        return np.ones((1, 1, len(skewed)))
    for_means, for_ranks = target_shares(designs, sign)
    missing: Floats = np.zeros(len(skewed))
    if scores_with_missing_lowest in transforms:
        missing = missing_weight(missing_share)
    of_means, of_ranks = (1 - missing) * (1 - _RANKS), (1 - missing) * _RANKS
    weights: dict[Transform | None, Floats] = {
        # Values that look normal stand for their own normal scores.
        None: np.outer(for_means, of_means) + np.outer(for_ranks, np.where(skewed, 0, of_ranks)),
        normal_scores: np.outer(for_ranks, np.where(skewed, of_ranks, 0)),
        scores_with_missing_lowest: np.outer(for_ranks, missing),
    }
    if spread_scores in transforms:
        of_target_spread = _shares(designs, {"spread": _TARGET_SPREAD})[:, np.newaxis]
        rest = 1 - _FEATURE_SPREAD - of_target_spread.sum()
        weights = {transform: rest * weight for transform, weight in weights.items()}
        weights[normal_scores] += of_target_spread
        weights[spread_scores] = np.outer(for_ranks, np.full(len(skewed), _FEATURE_SPREAD))
    return np.array([weights[transform] for transform in transforms])


def target_shares(designs: Designs, sign: int) -> tuple[Floats, Floats]:
    """Return each design's share in the comparison of means, and in that of ranks."""
    if "trend" in designs:
        trend = 1.0 if sign else _TREND  # only a trend has a direction
        shares = _shares(designs, {"given": 1 - trend, "trend": trend})
        return shares, shares
    for_means = _shares(designs, {"given": 1.0})
    return for_means, _shares(designs, {"ranks": 1.0}) if "ranks" in designs else for_means


def missing_weight(missing_share: Floats) -> Floats:
    """Return how much the comparison of a feature's missing values counts."""
    return np.minimum(missing_share, _MOST_FOR_MISSING)


def _shares(designs: Designs, by_name: dict[str, float]) -> Floats:
    return np.array([by_name.get(name, 0.0) for name in designs])
