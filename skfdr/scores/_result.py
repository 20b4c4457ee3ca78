"""What a test returns, and how a feature's results for several targets become one."""

from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from typing import Any, Self

import numpy as np
from scipy import stats

from skfdr._calibration import Designs, Evidence, Transforms
from skfdr._matrices import Block, scores_with_missing_lowest, spread_scores, value_counts
from skfdr._per_feature import PerFeature
from skfdr._pvalues import one_sided
from skfdr._study import SIDE, TIE, LeastSquares
from skfdr._typing import Floats, Ints, Mask

_LEAST_FAR_SCORE = 324  # above -log10 of the smallest float
_TIE_BREAK = 1e-12  # a weight on the test statistic that orders equal p-values and moves no other


# Pickles hold the numbers of both of these, so new members go last.
class Clue(IntEnum):
    """The comparison that counted most."""

    TEST = 0  # the only one that the test makes
    MEANS = auto()
    RANKS = auto()
    GAPS = auto()  # missing values
    TREND = auto()
    SPREAD = auto()  # of the feature
    TARGET_SPREAD = auto()
    CATEGORIES = auto()
    INTERACTION = auto()
    MODERATED = auto()


class Obstacle(IntEnum):
    """Why a feature has no p-value. It means nothing for a feature that has one."""

    UNTESTED = 0  # the test does not say
    CONSTANT = auto()
    MISSING = auto()
    COVARIATES = auto()
    GROUPS = auto()
    IDENTIFIER = auto()
    DATE = auto()
    MIN_COUNT = auto()


GROUNDS = np.dtype(
    [
        ("evidence", np.int8),
        ("side", SIDE),
        ("obstacle", np.int8),
        ("target", np.int32),
        ("has_category", bool),
        ("category", np.float64),
    ]
)
"""The fields of a `Result` that `explain` puts in words, and their types."""


@dataclass(frozen=True)
class Interval(PerFeature):
    """An effect size is within t errors of the truth, where t has `df` degrees of freedom.

    For a correlation, that holds of its inverse hyperbolic tangent (Fisher 1921). Where the
    two-sided `pvalues` come from another test than the errors do, they overrule the errors: an
    interval reaches 0 unless that test rules 0 out, and then the interval does not cross it.
    """

    errors: Floats
    df: Floats
    of_correlation: bool = False
    pvalues: Floats | None = None

    def limits(self, effect_sizes: Floats, confidence: float) -> Floats:
        """Return the lower and the upper confidence limits, as two rows."""
        with np.errstate(all="ignore"):
            margins = np.outer([-1, 1], self.errors * stats.t.isf((1 - confidence) / 2, self.df))
            if self.of_correlation:
                return np.asarray(np.tanh(np.arctanh(effect_sizes) + margins))
            limits = effect_sizes + margins
        if self.pvalues is None:
            return limits
        near, far = np.abs(effect_sizes) + margins[0], np.abs(effect_sizes) + margins[1]
        sure = self.pvalues <= 1 - confidence
        near = np.where(sure, np.maximum(near, 0), np.minimum(near, 0))
        return np.where(effect_sizes < 0, [-far, 0 - near], [near, far])


@dataclass(frozen=True)
class Result(PerFeature):
    """The result of a test. The first three arrays are NaN where a feature cannot be tested.

    Attributes
    ----------
    least_pvalue : float
        The smallest p-value that the test could have given, where permutations limit it.
    partners : ndarray of shape (n_features,) or None
        The other feature, where an interaction counted most, and else -1.
    far_scores : ndarray of shape (n_features,) or None
        For a test that is scored by its p-value: an estimate of -log10(p) where p is 0.
    evidence, obstacle : ndarray of shape (n_features,)
        A `Clue` and an `Obstacle`. Like the fields below, each may be given as one value for all.
    side : ndarray of shape (n_features,)
        Which way the evidence points: see `SIDE`. For missing values, it is that of being missing.
    target : ndarray of shape (n_features,)
        The position of the feature's strongest target or contrast.
    has_category, category : ndarray of shape (n_features,)
        Whether the side is about how common one value or code is, and which.
    """

    scores: Floats
    pvalues: Floats
    effect_sizes: Floats
    least_pvalue: float = 0.0
    interval: Interval | None = None
    partners: Ints | None = None
    far_scores: Floats | None = field(default=None, kw_only=True)
    evidence: Any = field(default=Clue.TEST, kw_only=True)
    side: Any = field(default=0, kw_only=True)
    obstacle: Any = field(default=Obstacle.UNTESTED, kw_only=True)
    target: Any = field(default=0, kw_only=True)
    has_category: Any = field(default=False, kw_only=True)
    category: Any = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        for name in GROUNDS.names or ():
            values = np.asarray(getattr(self, name), GROUNDS[name])
            if not values.ndim:
                values = np.broadcast_to(values, len(self.pvalues))  # which takes no memory
            object.__setattr__(self, name, values)

    @classmethod
    def of_statistic(cls, statistic: Floats, pvalues: Floats, effects: Floats, sign: int) -> Self:
        """Turn a symmetric two-sided test into the test of the direction `sign`; 0 for both.

        A score against that direction is negative, so that it ranks last.
        """
        if sign:
            statistic = np.where(effects * sign >= 0, statistic, -statistic)
            pvalues = one_sided(pvalues, effects * sign)
        untested = np.isnan(pvalues)
        scores = np.where(untested, np.nan, statistic)
        return cls(scores, pvalues, np.where(untested, np.nan, effects))

    @classmethod
    def of_evidence(cls, evidence: Evidence, designs: Designs, transforms: Transforms) -> Self:
        """Combine the comparisons of a calibrated test. The score is the F of the values."""
        clues = np.array([[_clue(t, name) for name in designs] for t in transforms], np.int8)
        rows, columns = evidence.leading()
        return cls(
            evidence.f,
            evidence.combined_pvalues(),
            evidence.effect_sizes,
            evidence.least_pvalue,
            far_scores=evidence.far_scores,
            evidence=clues[rows, columns],
            side=evidence.sides[rows, columns, np.arange(len(rows))],
            obstacle=obstacles(evidence.testable, ~np.isnan(evidence.f), evidence.absorbed),
        )

    def scored_by_pvalue(self) -> Self:
        """Score by -log10(p), which has no ceiling. The old scores order equal p-values."""
        assert self.far_scores is not None
        underflows = self.pvalues == 0
        tie_breaks = np.where(underflows, self.far_scores, self.scores)
        scores = np.where(
            underflows, np.fmax(self.far_scores, _LEAST_FAR_SCORE), -np.log10(self.pvalues)
        )
        scores += _TIE_BREAK * np.log10(1 + np.minimum(np.fmax(tie_breaks, 0), np.finfo(float).max))
        return replace(self, scores=scores, far_scores=None)


def _clue(transform: object, design: str) -> Clue:
    """Say what the comparison of a transform of the feature with one of the `Designs` looks at."""
    if transform is scores_with_missing_lowest:
        return Clue.GAPS
    if transform is spread_scores:
        return Clue.SPREAD
    if design == "spread":
        return Clue.TARGET_SPREAD
    if design == "trend":
        return Clue.TREND
    return Clue.MEANS if transform is None and design == "given" else Clue.RANKS


def obstacles(enough: Mask, varies: Mask, absorbed: Mask | bool = False) -> Ints:
    """Return each feature's `Obstacle`, given whether it has values `enough` and whether it varies.

    An `absorbed` feature varies, but not once it is adjusted.
    """
    found = np.full(len(enough), Obstacle.UNTESTED, np.int8)
    found[~varies] = Obstacle.CONSTANT
    found[~varies & absorbed] = Obstacle.COVARIATES
    found[~enough] = Obstacle.MISSING  # last, since a lone value is constant too
    return found


def obstacles_of_fit(fit: LeastSquares) -> Ints:
    """Return the `obstacles` that a regression shows."""
    return obstacles(fit.testable, fit.total > 0)


def obstacles_of_values(block: Block, untested: Mask) -> Ints:
    """Return the `obstacles` of the `untested` columns, for a test that has the values at hand."""
    found = np.zeros(len(untested), np.int8)
    if untested.any():
        counts = value_counts(block.take(np.flatnonzero(untested)).values)
        n = counts.total(counts.counts)
        constant = (counts.n_distinct == 1) & (n > 1)
        found[untested] = obstacles(constant | (n == block.n_rows), ~constant)
    return found


def strongest(results: list[Result]) -> Result:
    """Keep each feature's best result, at the price of Bonferroni's correction.

    The p-value tests "none of these is real", however the results depend on each other.
    """
    if len(results) == 1:
        return results[0]
    # The results are gone through one at a time, since they may fill the memory.
    smallest, n_tested = results[0].pvalues, np.zeros(len(results[0].pvalues), np.int32)
    for result in results:
        smallest = np.fmin(smallest, result.pvalues)
        n_tested += ~np.isnan(result.pvalues)
    best, highest = np.zeros(len(smallest), np.int32), np.full(len(smallest), -np.inf)
    for place, result in enumerate(results):
        # Of results that only rounding tells apart, such as a class and the rest, the first stands.
        tied = np.flatnonzero(result.pvalues <= smallest * (1 + TIE))
        scores = np.nan_to_num(result.scores[tied], nan=np.finfo(float).min) / 2
        higher = scores - TIE * np.abs(scores) > highest[tied]
        best[tied[higher]], highest[tied[higher]] = place, scores[higher]
    parts = []
    for place in np.unique(best):
        features = np.flatnonzero(best == place)
        parts.append((features, replace(results[place], interval=None).take(features)))
    found = Result.assemble(parts)
    return replace(
        found,
        pvalues=np.minimum(found.pvalues * n_tested, 1),
        least_pvalue=len(results) * min(result.least_pvalue for result in results),
        target=best,
    )
