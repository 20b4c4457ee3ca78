"""The test of raw sequencing counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from skfdr._calibration import Calibrator, OneComparison, compare, in_any_direction, standouts
from skfdr._kernels import count_sum_tail
from skfdr._matrices import as_matrix, indicators
from skfdr._study import Kind, Study, Target
from skfdr._typing import Floats, Ints
from skfdr.resampling import Statistic
from skfdr.scores._base import SIGNS, EffectScore
from skfdr.scores._count_model import (
    CountFit,
    Depths,
    fit_counts,
    pseudo_inverse,
    weighted_products,
)
from skfdr.scores._depth import CountTerms, as_counts, find_depths, rows_per_sample
from skfdr.scores._grounds import obstacles_in
from skfdr.scores._log_counts import moderated_logs
from skfdr.scores._result import Interval, Result
from skfdr.scores._table import register

# Up to this many residual degrees of freedom, features gain much by sharing their variances.
_MOST_DF_TO_MODERATE = 24
_ENOUGH_ARRANGEMENTS = 1e7  # of the smallest class: about what two equal ones have at that size
# The count to be expected of a shallow sample, from which on depth no longer biases its log.
_WELL_COVERED = 3
_PLENTY = 10  # an expected count, beside which a zero is no matter of depth
_WORTH_A_MODEL = 0.1  # a larger p-value holds without it
# Where dispersion times mean is at least this in every sample, their skewness agrees within 6%.
_SKEWED_ALIKE = 1


@register
class Counts(EffectScore):
    """The test of raw counts from RNA-seq, single cells or microbiomes, whatever their depth.

    Each sample's depth is told from the features that do not change. Each feature is then fitted
    by a negative binomial model without the target, and two tests must agree: a permutation test
    of what that leaves, and the model's own score test. Where the study or a class is small,
    well-covered features get the moderated test of their log counts per million instead, in which a
    shallow sample weighs less. With `groups`, a group's counts are added up.

    The score is ``-log10(p)``. The effect size is the log2 fold change: of the later class over the
    earlier, of the highest of several over the lowest, or per unit of a continuous target.

    Parameters
    ----------
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for features that rise with the target, or in the later of two classes.
    target : {"classes", "continuous"}, optional
        How to read a numeric target. By default, as `Auto` does.
    min_effect : float, default=0
        Test whether the log2 fold change between two classes is larger than this.

    See Also
    --------
    skfdr.preprocessing.LogCPM : Normalises counts for a model.

    References
    ----------
    Robinson and Oshlack (2010). A scaling normalization method for differential expression analysis
    of RNA-seq data. Genome Biology 11, R25.

    Law, Chen, Shi and Smyth (2014). voom: precision weights unlock linear model analysis tools for
    RNA-seq read counts. Genome Biology 15, R29.

    Smyth (2004). Linear models and empirical Bayes methods for assessing differential expression in
    microarray experiments. Statistical Applications in Genetics and Molecular Biology 3, Article 3.

    Squair et al. (2021). Confronting false discoveries in single-cell differential expression.
    Nature Communications 12, 5692.

    Examples
    --------
    The second class is read twice as deeply, and only the first gene changes:

    >>> import numpy as np
    >>> from skfdr import FDRSelector
    >>> y = np.repeat([0, 1], 20)
    >>> rates = np.outer(1 + y, np.full(200, 30))
    >>> rates[y == 1, 0] *= 3
    >>> X = np.random.default_rng(0).poisson(rates)
    >>> FDRSelector("counts", alpha=0.01).fit(X, y).get_support(indices=True)
    array([0])
    """

    name = "counts"
    targets = ("classes", "continuous")
    takes = frozenset({"covariates", "strata", "group means", "unequal spreads", "counts"})
    columnwise = False

    def __init__(
        self, *, alternative: str = "two-sided", target: str | None = None, min_effect: float = 0
    ) -> None:
        self.alternative = alternative
        self.target = target
        self.min_effect = min_effect

    def test(self, study: Study) -> Result:
        model, sign = CountTerms.of(study), SIGNS[self.alternative]
        depths, means = find_depths(study, model)
        sizes = depths.sizes
        counts = partial(as_counts, rows_per_sample(study), sizes)
        # The depths allow for the sizes of the groups.
        frame = replace(study.without_data(), sizes=None)
        tester = _Tester(
            model,
            depths,
            Calibrator(frame, OneComparison([frame.target]), sign),
            frame.target,
            sign,
        )
        parts = study.X.map_columns(
            lambda x, _: tester.test(counts(x)), study.workers, label="Fitting counts"
        )
        found = _Tested(*np.hstack(parts))
        pvalues, effects, errors = found.pvalues, found.effects, found.errors
        df = np.full(len(pvalues), float(study.design.df_residual))
        scores = np.abs(effects / errors)

        # One failed library only gets little weight.
        shallow = np.sort(sizes[sizes > 0])[:2].max(initial=0)
        covered = np.flatnonzero(
            np.isfinite(pvalues) & (means * shallow >= _WELL_COVERED * sizes.mean())
        )
        if _is_small(study) and len(covered):
            typical = float(np.median(found.dispersion[covered]))
            moderated = moderated_logs(
                study, model, depths, typical, covered, self.alternative, counts
            )
            floor = np.minimum(pvalues, _floor_of_zeros(study.target, found))[covered]
            pvalues[covered] = np.maximum(moderated.pvalues, floor)
            if study.target.n_classes == 2 and moderated.interval is not None:
                effects[covered] = moderated.effect_sizes
                errors[covered], df[covered] = moderated.interval.errors, moderated.interval.df
        interval = Interval(errors, df, pvalues=None if sign else pvalues)
        result = Result(
            scores, pvalues, effects, 0.0, None if study.target.n_classes > 2 else interval
        )
        result = result.pointing(study.target.n_classes, obstacle=found.obstacles)
        if study.target.n_classes > 2:
            result = result.noting(side=np.nan_to_num(found.sides))
        # The test of a least effect leans on the model, so it may not undercut that of no effect.
        return result._replace(pvalues=np.maximum(pvalues, self.beyond_min_effect(result).pvalues))

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        if kind != "classes":
            return "log2 fold change per unit of the target"
        if len(labels) > 2:
            return "log2 fold change, the highest class over the lowest"
        return f"log2 fold change, {labels[-1]} over {labels[0]}"

    def rescored(self, result: Result) -> Result:
        return result.scored_by_evidence()

    def permutable(self, study: Study) -> Statistic:
        raise ValueError(
            "score_func='counts' cannot be permuted, since samples of unequal depth are not "
            "interchangeable. Use a method that needs only p-values, such as 'bh' or 'holm'."
        )


class _Tested(NamedTuple):
    """What `_Tester` finds, with a value for each feature."""

    obstacles: Floats
    pvalues: Floats
    effects: Floats
    errors: Floats
    sides: Floats
    dispersion: Floats
    lowest: Floats  # count
    n_plentiful: Floats  # samples in which many counts are expected
    n_dropped: Floats  # zeros among those


def _is_small(study: Study) -> bool:
    """Say whether there are too few samples, in all or in some class, to go by permutations."""
    sizes = _class_sizes(study.target)
    return study.design.df_residual <= _MOST_DF_TO_MODERATE or bool(
        special.comb(sizes.sum(), sizes.min()) < _ENOUGH_ARRANGEMENTS
    )


def _floor_of_zeros(target: Target, found: _Tested) -> Floats:
    """Return the least p-value for which a test of logs can vouch, given the features' zeros.

    It cannot vouch for a feature that drops out of a sample for no reason. And as often as such
    features do so, another may be missing from the whole of a class by chance.
    """
    rate = np.nansum(found.n_dropped) / np.maximum(np.nansum(found.n_plentiful), 1)
    by_chance = np.sum(rate ** _class_sizes(target))
    return np.select([found.n_dropped > 0, found.lowest == 0], [1, by_chance], 0)


def _class_sizes(target: Target) -> Ints:
    """Count the samples of each class, or on each side of a continuous target's median."""
    n = len(target.values)
    if target.kind != "classes":
        return np.array([n // 2, n - n // 2])
    return np.unique(target.values, return_counts=True)[1]


@dataclass(frozen=True)
class _Tester:
    """Tests a few features. It holds none, so it can be sent to a cluster."""

    model: CountTerms
    depths: Depths
    calibrator: Calibrator
    target: Target
    sign: int

    def test(self, counts: Floats) -> Floats:
        """Return a row for each field of `_Tested`."""
        found = self._test(counts)
        return np.vstack([obstacles_in(counts, np.isnan(found[0])), found])

    def _test(self, counts: Floats) -> Floats:
        found = np.full((len(_Tested._fields) - 1, counts.shape[1]), np.nan)
        varies = np.flatnonzero(np.fmax.reduce(counts) > np.fmin.reduce(counts))
        if not len(varies):
            return found
        counts = counts[:, varies]
        null = fit_counts(counts, self.depths, self.model.terms[:, : self.model.n_null])
        residuals = (counts - null.means) / np.sqrt(null.means * null.overdispersion)
        pvalues = compare([self.calibrator], as_matrix(residuals))[0].joined()
        # A shallow sample's residual is more skewed, so a permutation alone does not hold.
        shallowest = np.where(np.isnan(counts), np.inf, null.means).min(axis=0)
        # Nor does it where there are zeros, whose residuals fall into the order of the depths.
        alike = (shallowest * null.dispersion[0] >= _SKEWED_ALIKE) & (np.fmin.reduce(counts) > 0)
        alike &= len(null.dispersion) == 1
        small = np.flatnonzero((pvalues < _WORTH_A_MODEL) & ~alike)
        if len(small):
            by_model = self._score_test(counts[:, small], null.of_features(small))
            pvalues[small] = np.maximum(pvalues[small], by_model)
        found[:, varies] = np.where(np.isnan(pvalues), np.nan, [pvalues, *self._describe(counts)])
        return found

    def _score_test(self, counts: Floats, null: CountFit) -> Floats:
        """Return the p-value of the target's best contrast, under the model without it."""
        adjusted, tested = np.split(self.model.terms, [self.model.n_null], axis=1)
        weights, split = null.means / null.overdispersion, self.model.n_null
        products = weighted_products(self.model.terms, weights)
        explained = null.covariance @ products[:, :split, split:]
        information = products[:, split:, split:] - products[:, split:, :split] @ explained
        deviations = np.nan_to_num(counts - null.means) / null.overdispersion
        by_covariates = np.einsum("fij,if->fj", explained, adjusted.T @ deviations)
        scores = (tested.T @ deviations).T - by_covariates
        contrast = np.einsum("fij,fj->fi", pseudo_inverse(information), scores)
        if self.sign:
            contrast = self.sign * np.abs(contrast)
        left = tested @ contrast.T - adjusted @ np.einsum("fij,fj->if", explained, contrast)
        factors = left / null.overdispersion
        shares = factors**2 * null.means
        step = (np.abs(factors) * shares).sum(axis=0) / shares.sum(axis=0)  # about one count's
        dispersions, t = np.broadcast_to(null.dispersion, factors.shape), contrast * scores
        tail = count_sum_tail(factors.T, null.means.T, dispersions.T, t.sum(axis=1), step)
        df = np.full(len(tail), float(self.calibrator.study.design.basis.rank))
        return (
            tail
            if self.sign
            else in_any_direction(tail, df, np.full(len(tail), float(len(counts))))
        )

    def _describe(self, counts: Floats) -> list[Floats]:
        """Return the fields of `_Tested` that follow the p-values."""
        fit = self.model.fit(counts, self.depths)
        plentiful = (fit.means >= _PLENTY) & ~np.isnan(counts)
        return [
            *self._effects(fit, counts),
            fit.dispersion[0] / self.depths.roughness[0],
            np.fmin.reduce(counts),
            plentiful.sum(axis=0),
            (plentiful & (counts == 0)).sum(axis=0),
        ]

    def _effects(self, fit: CountFit, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log2 fold changes, their standard errors, and the class that stands out."""
        changes, errors = self.model.fold_changes(fit)
        unit = np.log(2) * self.target.origin[1]
        if self.target.n_classes > 2:
            levels = np.vstack([np.zeros_like(changes[0]), changes])
            sizes = indicators(self.target.values, len(levels)).T @ (1.0 * ~np.isnan(counts))
            span = np.ptp(levels[np.unique(self.target.values)], axis=0)
            return span / unit, np.ones_like(span), 1.0 * standouts(levels, sizes)
        return changes[0] / unit, errors[0] / unit, np.zeros_like(changes[0])
