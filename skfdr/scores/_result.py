"""What a test returns, and how several results for a feature become one."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from skfdr._calibration import Calibrated, cauchy, lancaster, signs_of
from skfdr._kernels import leading_rows
from skfdr._study import TIE
from skfdr._typing import Array, Floats, Ints
from skfdr.scores._adaptive import Adaptive
from skfdr.scores._grounds import Obstacle, no_grounds, obstacles_of_fit

_TINY = 1e-300
_TIE_BREAK = 1e-12


class Interval(NamedTuple):
    """An effect size is within t errors of the truth, where t has `df` degrees of freedom.

    For a correlation, that holds of its inverse hyperbolic tangent (Fisher 1921). Where the
    two-sided `pvalues` come from another test than the errors do, they overrule them: an
    interval reaches 0 unless that test rules it out, and then it does not cross it.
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
        sure, far = self.pvalues <= 1 - confidence, np.abs(effect_sizes) + margins[1]
        near = np.abs(effect_sizes) - margins[1]
        near = np.where(sure, np.maximum(near, 0), np.minimum(near, 0))
        return np.where(effect_sizes < 0, [-far, 0 - near], [near, far])


class Result(NamedTuple):
    """One value per feature in each array; NaN where the feature cannot be tested.

    `least_pvalue` is the smallest that the test could have given, where permutations limit it.
    `partners` has the other feature where an interaction counted most, and else -1.
    `noted` has the `grounds`, if the test gave any.
    """

    scores: Floats
    pvalues: Floats
    effect_sizes: Floats
    least_pvalue: float = 0.0
    interval: Interval | None = None
    partners: Ints | None = None
    noted: Array | None = None

    @property
    def grounds(self) -> Array:
        """A record of `GROUNDS` for each feature."""
        return no_grounds(len(self.pvalues)) if self.noted is None else self.noted

    def noting(self, **fields: Any) -> "Result":
        """Return the result with these fields of its grounds set."""
        grounds = no_grounds(len(self.pvalues)) if self.noted is None else self.noted.copy()
        for name, values in fields.items():
            grounds[name] = values
        return self._replace(noted=grounds)

    def pointing(self, n_classes: int, **fields: Any) -> "Result":
        """Note also the side of the effect size, which has none among three or more classes."""
        return self.noting(side=signs_of(self.effect_sizes) if n_classes <= 2 else 0, **fields)

    @classmethod
    def untested(cls, n_features: int) -> "Result":
        """Return a result to be filled in."""
        scores, pvalues, effect_sizes = np.full((3, n_features), np.nan)
        return cls(scores, pvalues, effect_sizes, noted=no_grounds(n_features))

    @classmethod
    def of_calibrated(cls, found: Calibrated, plan: Adaptive) -> "Result":
        """Take the scores and the effect sizes from the least-squares fit."""
        evidence, n_classes = found.evidence, found.calibrator.study.target.n_classes
        f = evidence.fit.f()
        effect = np.where(np.isnan(f), np.nan, evidence.fit.effect_size(n_classes))
        clues = np.array(list(map(plan.clue, found.calibrator.comparisons)), np.int8)
        rows, sides = leading(evidence.pvalues, evidence.weights, evidence.signs)
        return cls(f, found.pvalues, effect, found.least).noting(
            evidence=clues.take(rows),
            side=sides,
            obstacle=obstacles_of_fit(evidence.fit, evidence.absorbed),
        )

    @classmethod
    def side_by_side(cls, parts: list["Result"]) -> "Result":
        """Join the results of consecutive ranges of features."""
        return parts[0] if len(parts) == 1 else _of_arrays(_concatenated, parts)

    def widened(self, columns: Ints, n_features: int, rest: int) -> "Result":
        """Put the features in these `columns` of many. The others are like the one at `rest`."""

        def widen(arrays: list[Array]) -> Array:
            values = np.repeat(arrays[0][rest : rest + 1], n_features)
            values[columns] = arrays[0]
            return values

        partners = self.partners
        if partners is not None:
            partners = np.where(partners < 0, -1, columns[partners]).astype(partners.dtype)
        wide: Result = _of_arrays(widen, [self._replace(partners=partners)])
        return wide

    def scored_by_evidence(self) -> "Result":
        """Score by -log10(p). The old scores order equal p-values, and those too small to hold."""
        scores = np.log10(1 + np.minimum(np.fmax(self.scores, 0), np.finfo(float).max))
        scores *= np.where(self.pvalues < _TINY, 1, _TIE_BREAK)
        scores -= np.log10(np.maximum(self.pvalues, _TINY))
        return self._replace(scores=scores)

    def take(self, features: Ints | list[int]) -> "Result":
        """Return the result of some features."""
        scores, pvalues = self.scores[features], self.pvalues[features]
        effect_sizes = self.effect_sizes[features]
        grounds = None if self.noted is None else self.noted.take(features)
        return Result(scores, pvalues, effect_sizes, self.least_pvalue, noted=grounds)

    def with_pvalues(self, found: Calibrated) -> "Result":
        """Take the calibrated p-values. The classical interval is then no longer vouched for."""
        pvalues = np.where(np.isnan(self.pvalues), np.nan, np.fmin(found.pvalues, 1))
        obstacles = self.grounds["obstacle"]
        absorbed = found.evidence.absorbed & (obstacles != Obstacle.MISSING)
        obstacles = np.where(absorbed, Obstacle.COVARIATES, obstacles)
        result = self.noting(side=found.evidence.signs[0], obstacle=obstacles)
        return result._replace(pvalues=pvalues, least_pvalue=found.least, interval=None)

    def put(self, features: Ints | list[int], other: "Result") -> None:
        """Overwrite some features of a result that began as `untested`."""
        self.scores[features] = other.scores
        self.pvalues[features] = other.pvalues
        self.effect_sizes[features] = other.effect_sizes
        self.grounds.put(features, other.grounds)  # records are slow to assign by index


def _concatenated(arrays: list[Array]) -> Array:
    """Join them as bytes, since NumPy would copy records a field at a time."""
    return np.concatenate([a.view(f"V{a.itemsize}") for a in arrays]).view(arrays[0].dtype)


def _of_arrays(func: Callable[[list[Array]], Array], parts: list[Any]) -> Any:
    """Return the first of some results, with each array replaced by `func` of that of them all."""
    first = parts[0]
    if isinstance(first, tuple):
        return type(first)(*(_of_arrays(func, list(field)) for field in zip(*parts, strict=True)))
    return func(parts) if isinstance(first, np.ndarray) else first


def leading(pvalues: Floats, weights: Floats, sides: Ints) -> tuple[Ints, Ints]:
    """Return the row with the largest term in each feature's joined p-value, and its side."""
    # All the forms of two values tie, bar rounding.
    rows = leading_rows(pvalues, np.broadcast_to(weights, pvalues.shape), TIE)
    return rows, sides[rows, np.arange(len(rows))]


def strongest(results: list[Result]) -> Result:
    """Keep each feature's best result, at the price of Bonferroni's correction.

    The p-value tests "none of these is real", however the results depend on each other.
    """
    if len(results) == 1:
        return results[0]
    smallest = reduce(np.fmin, (result.pvalues for result in results))
    n_features = len(smallest)
    places, highest = np.zeros(n_features, np.int32), np.full(n_features, -np.inf)
    n_tested = np.zeros(n_features, np.int32)
    for place, result in enumerate(results):  # one at a time, since they may fill the memory
        # Of results that only rounding tells apart, such as a class and the rest, the first stands.
        tied = np.flatnonzero(result.pvalues <= smallest * (1 + TIE))
        scores = np.nan_to_num(result.scores[tied], nan=np.finfo(float).min) / 2
        higher = scores - TIE * np.abs(scores) > highest[tied]
        places[tied[higher]], highest[tied[higher]] = place, scores[higher]
        n_tested += ~np.isnan(result.pvalues)
    found, partners = Result.untested(n_features), np.full(n_features, -1, np.int32)
    for place, result in enumerate(results):
        best = np.flatnonzero(places == place)
        found.put(best, result.take(best))
        if result.partners is not None:
            partners[best] = result.partners[best]
    return found.noting(target=places)._replace(
        pvalues=np.minimum(found.pvalues * n_tested, 1),
        least_pvalue=len(results) * min(result.least_pvalue for result in results),
        partners=None if results[0].partners is None else partners,
    )


def joined(within: Result, between: Result, share: float, *, independent: bool) -> Result:
    """Join the comparisons within and between groups."""
    pvalues, shares = np.array([within.pvalues, between.pvalues]), np.array([[1 - share], [share]])
    # The score and the effect size are those of the part that says more.
    second = np.isnan(within.pvalues) | (between.pvalues**share < within.pvalues ** (1 - share))
    scores = np.where(second, between.scores, within.scores)
    effect_sizes = np.where(second, between.effect_sizes, within.effect_sizes)
    grounds = np.where(second, between.grounds, within.grounds)
    floors = within.least_pvalue, between.least_pvalue
    rule, least = (lancaster, floors[0] * floors[1]) if independent else (cauchy, min(floors))
    return Result(scores, rule(pvalues, shares), effect_sizes, least, noted=grounds)
