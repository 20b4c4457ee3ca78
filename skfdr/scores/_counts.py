"""The test of raw sequencing counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skfdr._calibration import permutation_designs, test_block
from skfdr._kernels import count_sum_tail
from skfdr._matrices import Block, indicators
from skfdr._per_feature import PerFeature
from skfdr._pvalues import in_any_direction
from skfdr._study import SIDE, Design, Kind, LeastSquares, Study, Target, signs_of, standouts
from skfdr._typing import Floats, Ints, Mask
from skfdr.scores._base import Score, register
from skfdr.scores._count_model import (
    CountFit,
    CountTerms,
    Depths,
    as_counts,
    find_depths,
    fit_counts,
    log_cpm,
    pseudo_inverse,
    rows_per_sample,
    weighted_products,
)
from skfdr.scores._moderated import Moderated
from skfdr.scores._result import Interval, Result, obstacles_of_values

# Up to this many residual degrees of freedom, features gain much by sharing their variances.
_MOST_DF_TO_MODERATE = 24
_ENOUGH_ARRANGEMENTS = 1e7  # of the smallest class: about what two equal ones have at that size
# The count to be expected of a shallow sample, from which on depth no longer biases its log.
_WELL_COVERED = 3
_PLENTY = 10  # an expected count, beside which a zero is no matter of depth
_WORTH_A_MODEL = 0.1  # a larger p-value holds without it
# Where dispersion times mean is at least this in every sample, their skewness agrees within 6%.
_SKEWED_ALIKE = 1
_PRIOR_COUNT = 2  # that is added before logs are taken, as in LogCPM


@register
class Counts(Score):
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
        model, sign, n_classes = CountTerms.of(study.design), self._sign, study.target.n_classes
        depths, means = find_depths(study, model)
        rows = rows_per_sample(study.design)
        # The depths allow for the sizes of the groups.
        design = permutation_designs(study.design, (None,))["given"].of_samples

        def test_counts(block: Block) -> _CountResult:
            return _test_counts(as_counts(block, rows, depths.sizes), design, model, depths, sign)

        parts = study.samples.map_blocks(
            test_counts, study.workers, dense=True, label="Fitting counts"
        )
        found = _CountResult.concatenate(parts)
        pvalues, effects, errors = found.pvalues.copy(), found.effects.copy(), found.errors.copy()
        df = np.full(len(pvalues), float(study.design.df_residual))

        covered = np.flatnonzero(np.isfinite(pvalues) & _well_covered(means, depths.sizes))
        if _is_small(study.design) and len(covered):
            dispersion = float(np.median(found.dispersion[covered]))
            moderated = _moderated_logs(study, model, depths, dispersion, covered, self.alternative)
            floor = np.minimum(pvalues, _floor_of_zeros(study.target, found))[covered]
            pvalues[covered] = np.maximum(moderated.pvalues, floor)
            if n_classes == 2 and moderated.interval is not None:
                effects[covered] = moderated.effect_sizes
                errors[covered], df[covered] = moderated.interval.errors, moderated.interval.df

        scores = np.abs(found.effects / found.errors)
        result = Result(
            scores,
            pvalues,
            effects,
            far_scores=found.far_scores,
            side=found.standout,
            obstacle=found.obstacle,
        )
        if n_classes > 2:
            return result
        interval = Interval(errors, df, pvalues=None if sign else pvalues)
        result = replace(result, interval=interval, side=signs_of(effects))
        # The test of a least effect leans on the model, so it may not undercut that of no effect.
        return replace(result, pvalues=np.maximum(pvalues, self._beyond_min_effect(result).pvalues))

    def effect_name(self, labels: Sequence[object], kind: Kind) -> str:
        if kind != "classes":
            return "log2 fold change per unit of the target"
        if len(labels) > 2:
            return "log2 fold change, the highest class over the lowest"
        return f"log2 fold change, {labels[-1]} over {labels[0]}"

    def rescored(self, result: Result) -> Result:
        return result.scored_by_pvalue()

    def check_permutable(self) -> None:
        raise ValueError(
            "score_func='counts' cannot be permuted, since samples of unequal depth are not "
            "interchangeable. Use a method that needs only p-values, such as 'bh' or 'holm'."
        )


@dataclass(frozen=True)
class _CountResult(PerFeature):
    """What the count model finds. The floats are NaN for an untested feature."""

    obstacle: Ints
    standout: Ints  # the side, among three or more classes
    pvalues: Floats
    far_scores: Floats
    effects: Floats
    errors: Floats
    dispersion: Floats
    lowest_count: Floats
    n_plentiful: Floats  # samples in which many counts are expected
    n_dropped: Floats  # zeros in those samples


def _test_counts(
    counts: Floats, design: Design, model: CountTerms, depths: Depths, sign: int
) -> _CountResult:
    """Test a few features, and estimate their fold changes."""
    pvalues, far_scores, effects, errors, dispersion, lowest, n_plentiful, n_dropped = np.full(
        (8, counts.shape[1]), np.nan
    )
    standout = np.zeros(counts.shape[1], SIDE)
    varying = np.flatnonzero(np.fmax.reduce(counts) > np.fmin.reduce(counts))
    if len(varying):
        pvalues[varying], far_scores[varying] = _pvalues(
            counts[:, varying], design, model, depths, sign
        )
    tested = np.flatnonzero(~np.isnan(pvalues))
    if len(tested):
        some = counts[:, tested]
        fit = model.fit(some, depths)
        effects[tested], errors[tested], standout[tested] = _fold_changes(
            some, fit, model, design.target
        )
        dispersion[tested] = fit.dispersion[0] / depths.roughness[0]
        lowest[tested] = np.fmin.reduce(some)
        plentiful = (fit.means >= _PLENTY) & ~np.isnan(some)
        n_plentiful[tested] = plentiful.sum(axis=0)
        n_dropped[tested] = (plentiful & (some == 0)).sum(axis=0)
    obstacle = obstacles_of_values(Block(counts), np.isnan(pvalues))
    return _CountResult(
        obstacle,
        standout,
        pvalues,
        far_scores,
        effects,
        errors,
        dispersion,
        lowest,
        n_plentiful,
        n_dropped,
    )


def _pvalues(
    counts: Floats, design: Design, model: CountTerms, depths: Depths, sign: int
) -> tuple[Floats, Floats]:
    """Make the permutation test of Pearson's residuals, with which the score test must agree."""
    null = fit_counts(counts, depths, model.terms[:, : model.n_null])
    residuals = (counts - null.means) / np.sqrt(null.means * null.overdispersion)
    evidence = test_block(Block(residuals), {"given": design}, (None,), sign)
    pvalues = evidence.combined_pvalues()
    # A shallow sample's residual is more skewed, so a permutation alone does not hold.
    shallowest = np.where(np.isnan(counts), np.inf, null.means).min(axis=0)
    exchangeable = shallowest * null.dispersion[0] >= _SKEWED_ALIKE
    # Nor does it with zeros, whose residuals fall into the order of the depths, or rough samples.
    exchangeable &= (np.fmin.reduce(counts) > 0) & (len(null.dispersion) == 1)
    small = np.flatnonzero((pvalues < _WORTH_A_MODEL) & ~exchangeable)
    if len(small):
        by_model = _score_test(
            counts[:, small], null.of_features(small), model, design.df_effect, sign
        )
        pvalues[small] = np.maximum(pvalues[small], by_model)
    return pvalues, evidence.far_scores


def _score_test(counts: Floats, null: CountFit, model: CountTerms, df: int, sign: int) -> Floats:
    """Return the p-value of the target's best contrast, under the model without the target."""
    adjusted, tested = np.split(model.terms, [model.n_null], axis=1)
    weights, split = null.means / null.overdispersion, model.n_null
    products = weighted_products(model.terms, weights)
    explained = null.covariance @ products[:, :split, split:]
    information = products[:, split:, split:] - products[:, split:, :split] @ explained
    deviations = np.nan_to_num(counts - null.means) / null.overdispersion
    by_covariates = np.einsum("fij,if->fj", explained, adjusted.T @ deviations)
    scores = (tested.T @ deviations).T - by_covariates
    contrast = np.einsum("fij,fj->fi", pseudo_inverse(information), scores)
    if sign:
        contrast = sign * np.abs(contrast)
    left = tested @ contrast.T - adjusted @ np.einsum("fij,fj->if", explained, contrast)
    factors = left / null.overdispersion
    shares = factors**2 * null.means
    step = (np.abs(factors) * shares).sum(axis=0) / shares.sum(axis=0)  # about one count's
    dispersions, t = np.broadcast_to(null.dispersion, factors.shape), contrast * scores
    tail = count_sum_tail(factors.T, null.means.T, dispersions.T, t.sum(axis=1), step)
    if sign:
        return tail
    return in_any_direction(
        tail, np.full(len(tail), 1.0 * df), np.full(len(tail), 1.0 * len(counts))
    )


def _fold_changes(
    counts: Floats, fit: CountFit, model: CountTerms, target: Target
) -> tuple[Floats, Floats, Ints]:
    """Return the log2 fold changes, their standard errors, and the class that stands out."""
    changes, errors = model.fold_changes(fit)
    unit = np.log(2) * target.origin[1]
    if target.n_classes <= 2:
        return changes[0] / unit, errors[0] / unit, np.zeros(counts.shape[1], SIDE)
    levels = np.vstack([np.zeros_like(changes[0]), changes])
    sizes = indicators(target.values, len(levels)).T @ (~np.isnan(counts)).astype(float)
    span = np.ptp(levels[np.unique(target.values)], axis=0)
    return span / unit, np.ones_like(span), standouts(levels, sizes)


# Small studies


def _well_covered(means: Floats, sizes: Floats) -> Mask:
    """Return a mask of the features whose logs the depth of a shallow sample does not bias."""
    shallow = np.sort(sizes[sizes > 0])[:2].max(initial=0)  # one failed library gets little weight
    return np.asarray(means * shallow >= _WELL_COVERED * sizes.mean())


def _is_small(design: Design) -> bool:
    """Say whether there are too few samples, in all or in some class, to go by permutations."""
    sizes = _class_sizes(design.target)
    return design.df_residual <= _MOST_DF_TO_MODERATE or bool(
        special.comb(sizes.sum(), sizes.min()) < _ENOUGH_ARRANGEMENTS
    )


def _floor_of_zeros(target: Target, found: _CountResult) -> Floats:
    """Return the least p-value for which a test of logs can vouch, given the features' zeros.

    It cannot vouch for a feature that drops out of a sample for no reason. And as often as such
    features do so, another may be missing from the whole of a class by chance.
    """
    rate = np.nansum(found.n_dropped) / np.maximum(np.nansum(found.n_plentiful), 1)
    by_chance = np.sum(rate ** _class_sizes(target))
    return np.select([found.n_dropped > 0, found.lowest_count == 0], [1, by_chance], 0)


def _class_sizes(target: Target) -> Ints:
    """Count the samples of each class, or on each side of a continuous target's median."""
    n = len(target.values)
    if target.kind != "classes":
        return np.array([n // 2, n - n // 2])
    return np.unique(target.values, return_counts=True)[1]


def _moderated_logs(
    study: Study,
    model: CountTerms,
    depths: Depths,
    dispersion: float,
    columns: Ints,
    alternative: str,
) -> Result:
    """Make the moderated test of log counts, weighted by their precision as in Law et al. (2014).

    `dispersion` is that of a typical feature. The logs of counts trail off to the left, so a small
    class lies far below the rest more often than a normal one would. Their cube roots do not
    (Wilson and Hilferty 1931), and must agree.
    """
    rows = rows_per_sample(study.design)

    def regress_both(block: Block) -> tuple[LeastSquares, LeastSquares]:
        logs, weights, noise = _logs(as_counts(block, rows, depths.sizes), depths, dispersion)
        # The noisier a count, the lower its log and its root lie on average.
        of_logs = weighted_least_squares(model, logs + np.log2(1 + noise) / 2, weights)
        roots = np.cbrt(np.exp2(logs - of_logs.mean)) * (1 + noise) ** (1 / 9)
        return of_logs, replace(weighted_least_squares(model, roots, weights), mean=of_logs.mean)

    parts = study.samples.map_blocks(regress_both, study.workers, columns, dense=True)
    moderated, results = Moderated(trend=True, alternative=alternative), []
    for fits in zip(*parts, strict=True):
        fit = LeastSquares.concatenate(fits)
        results.append(moderated.test_fit(fit, study.target.n_classes, study.workers))
    of_logs, of_roots = results
    return replace(of_logs, pvalues=np.maximum(of_logs.pvalues, of_roots.pvalues))


def _logs(counts: Floats, depths: Depths, dispersion: float) -> tuple[Floats, Floats, Floats]:
    """Return log2 counts per million, their weights and relative variances: 0 where missing."""
    sizes, present = depths.sizes, ~np.isnan(counts)
    share = _PRIOR_COUNT / sizes[sizes > 0].mean()
    rates = np.nansum(counts, axis=0) / (sizes @ present)
    variances = 1 / np.outer(sizes, rates) + dispersion * depths.roughness[:, np.newaxis]
    weights = np.where(present, 1 / variances, 0)
    return (
        np.where(present, log_cpm(counts, sizes, share), 0),
        weights * present.sum(axis=0) / weights.sum(axis=0),
        np.where(present, variances * (rates / (rates + share)) ** 2, 0),
    )


def weighted_least_squares(model: CountTerms, logs: Floats, weights: Floats) -> LeastSquares:
    """Regress each column on the terms, by least squares with its own weights."""
    mean = (weights * logs).sum(axis=0) / weights.sum(axis=0)
    products = weighted_products(model.terms, weights)

    def regress(n_terms: int) -> tuple[Floats, Floats, Floats, Floats]:
        terms, gram = model.terms[:, :n_terms], products[:, :n_terms, :n_terms]
        inverse = pseudo_inverse(gram)
        coefficients = np.einsum("fij,jf->if", inverse, terms.T @ (weights * (logs - mean)))
        squares = (weights * (logs - mean - terms @ coefficients) ** 2).sum(axis=0)
        rank = np.rint(np.einsum("fij,fji->f", inverse, gram))
        return squares, rank, coefficients[-1], inverse[:, -1, -1]

    total, null_rank, *_ = regress(model.n_null)
    residual, rank, slope, slope_variance = regress(model.terms.shape[1])
    return LeastSquares(
        explained=np.maximum(total - residual, 0),
        residual=residual,
        df_effect=rank - null_rank,
        df_residual=(weights > 0).sum(axis=0) - rank,
        slope=slope,
        mean=mean,
        scale=np.ones(len(mean)),
        information=1 / slope_variance,
        side=signs_of(slope),
    )
