"""The test of raw sequencing counts."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from math import ceil
from typing import Self

import numpy as np
from scipy import special

from skfdr._calibration import permutation_designs
from skfdr._checks import check_amount
from skfdr._inputs import spread_inflation
from skfdr._limits import COUNT_TERMS
from skfdr._matrices import Block, Matrix, Rows, is_sparse, with_data
from skfdr._per_feature import PerFeature
from skfdr._pvalues import cauchy_combination
from skfdr._study import SIDE, TIE, Design, Kind, Study, Target, signs_of, standouts
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import InputWarning, warn
from skfdr.scores._base import Score, register
from skfdr.scores._count_depths import Libraries, find_depths, measure_libraries
from skfdr.scores._count_logs import moderated_logs
from skfdr.scores._count_model import CountFit, CountModel, CountSums, with_rounded_target
from skfdr.scores._count_permutations import ResidualTest, ThinnedTest
from skfdr.scores._result import Interval, Obstacle, Result, obstacles_of_values

# Up to this many residual degrees of freedom, features gain much by sharing their variances.
_MOST_DF_TO_MODERATE = 24
_ENOUGH_ARRANGEMENTS = 1e7  # of the smallest class: about what two equal ones have at that size
# The count to be expected of a shallow sample, from which on depth no longer biases its log.
_WELL_COVERED = 3
_PLENTY = 10  # an expected count, beside which a zero is no matter of depth
_WORTH_A_MODEL = 0.1  # a larger p-value holds without it
# Where dispersion times mean is at least this in every sample, their skewness agrees within 6%.
_SKEWED_ALIKE = 1
_MOST_JUDGED, _MOST_JUDGED_VALUES = 200, 200_000  # features, which tell of the typical one
_FEW_LEFT = 0.1  # the tested features over the filtered; in bulk RNA-seq they are about as many


@register
class Counts(Score):
    """The test of raw counts from RNA-seq, single cells or microbiomes, whatever their depth.

    Each sample's depth is told from the features that do not change. Each feature is then fitted
    by a negative binomial model without the target, and two tests must agree: a permutation test
    of what that leaves, and the model's own score test. Where the study or a class is small,
    well-covered features get the moderated test of their log counts per million instead, in which a
    shallow sample weighs less. In up to 2,000 samples, a feature with zeros is also compared by its
    means and ranks after thinning to one depth, which finds taxa that a class lacks. With `groups`,
    a group's counts are added up.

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
    min_count : float, default=0
        Test only the features that have this many counts, at the median depth, in as many samples
        as the smallest class has. edgeR's rule uses 10, which suits bulk RNA-seq.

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

    Chen, Lun and Smyth (2016). From reads to genes to pathways: differential expression analysis of
    RNA-Seq experiments using Rsubread and the edgeR quasi-likelihood pipeline. F1000Research 5,
    1438.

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
    takes = frozenset(
        {"covariates", "strata", "group means", "unequal spreads", "counts", "weighted contrasts"}
    )
    columnwise = False

    min_count: float = 0  # the pickles of 0.3.0 and before have none

    def __init__(
        self,
        *,
        alternative: str = "two-sided",
        target: str | None = None,
        min_effect: float = 0,
        min_count: float = 0,
    ) -> None:
        self.alternative = alternative
        self.target = target
        self.min_effect = min_effect
        self.min_count = min_count

    def test(self, study: Study) -> Result:
        return self.test_each([study])[0]

    def test_each(self, studies: list[Study]) -> list[Result]:
        check_amount(self.min_count, "min_count")
        results, measured = [], {}
        for study in studies:
            averaging = study.design.averaging
            counts = study.X if averaging is None else averaging.totals(study.samples)
            if counts not in measured:
                measured[counts] = measure_libraries(counts, study.workers)
            results.append(
                self._test(counts, study.design.of_samples, measured[counts], study.workers)
            )
        return results

    def _test(
        self, counts: Matrix, design: Design, libraries: Libraries, workers: Workers
    ) -> Result:
        counts, design, libraries = _without_empty_samples(counts, design, libraries)
        design = with_rounded_target(design, libraries.sizes)
        COUNT_TERMS.check(design.adjustment.n_terms + design.tested.shape[1], "This design")
        # Curves in the covariates keep their effects from passing for the target's. Those of the
        # other classes could take a weighted contrast's place.
        curved = design
        if design.classes is None:
            curved = permutation_designs(design, (None,))["given"]
        depths = find_depths(counts, curved, libraries, workers)
        model, sign, n_classes = CountModel.of(design, depths), self._sign, design.target.n_classes
        of_residuals = ResidualTest.of(curved, model)
        thinned = ThinnedTest.of(design, depths.sizes)
        least_counts = self.min_count * libraries.totals / np.median(libraries.totals)

        def test_counts(block: Block) -> _CountResult:
            wanted = _has_min_count(block, least_counts, _class_sizes(design).min())
            return _test_counts(block, wanted, model, of_residuals, thinned, sign)

        parts = model.map_blocks(test_counts, counts, workers, label="Fitting counts")
        found = _CountResult.concatenate(parts)
        _warn_if_most_are_filtered(found)
        pvalues, errors, sides = found.pvalues.copy(), found.errors.copy(), signs_of(found.effects)
        df = np.full(len(pvalues), float(design.df_residual))

        covered = np.flatnonzero(
            np.isfinite(pvalues) & _well_covered(libraries.means, depths.sizes)
        )
        everywhere = covered[found.n_zeros[covered] == 0]
        _warn_if_dispersions_differ(counts, everywhere, design, model, of_residuals.bins)
        if _is_small(design) and len(covered):
            dispersion = float(np.median(found.dispersion[covered]))
            by_sample = CountModel.of(design, depths, binned=False)
            moderated = moderated_logs(
                counts, covered, by_sample, dispersion, n_classes, self.alternative, workers
            )
            floor = np.minimum(pvalues, _floor_of_zeros(design, found))[covered]
            pvalues[covered] = np.maximum(moderated.pvalues, floor)
            if n_classes == 2 and moderated.interval is not None:
                # The effect stays the model's: the prior count in the logs shrinks a rare feature's
                # change, and its error too.
                errors[covered] = np.fmax(errors[covered], moderated.interval.errors)
                df[covered] = moderated.interval.df
                sides[covered] = signs_of(moderated.effect_sizes)

        weights = np.array([1 - found.thinned_weight, found.thinned_weight])
        pvalues = cauchy_combination(np.array([pvalues, found.thinned_pvalues]), weights)
        result = Result(
            np.abs(found.effects / found.errors),
            pvalues,
            found.effects / design.target.origin[1],
            far_scores=found.far_scores,
            side=found.standout,
            obstacle=found.obstacle,
        )
        if n_classes > 2:
            return result
        interval = Interval(errors / design.target.origin[1], df, pvalues=None if sign else pvalues)
        result = replace(result, interval=interval, side=sides)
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


def _without_empty_samples(
    counts: Matrix, design: Design, libraries: Libraries
) -> tuple[Matrix, Design, Libraries]:
    read = libraries.sizes > 0
    if read.all():
        return counts, design, libraries
    if not read.any() or not design.take(read).df_effect:
        raise ValueError(
            f"{np.count_nonzero(~read)} of {len(read)} samples are empty, with no counts at all, "
            "and the others have the same y. So there is nothing to compare."
        )
    libraries = Libraries(
        libraries.totals[read], libraries.sizes[read], libraries.means / read.mean()
    )
    return Rows(counts, np.flatnonzero(read)), design.take(read), libraries


@dataclass(frozen=True)
class _CountResult(PerFeature):
    """What the count model finds. The floats are NaN for an untested feature."""

    obstacle: Ints
    standout: Ints  # the side, among three or more classes
    pvalues: Floats
    far_scores: Floats
    thinned_pvalues: Floats
    thinned_weight: Floats
    effects: Floats
    errors: Floats
    dispersion: Floats
    n_zeros: Floats
    n_plentiful: Floats  # samples in which many counts are expected
    n_dropped: Floats  # zeros in those samples

    @classmethod
    def untested(cls, n_features: int) -> Self:
        """Return the result of features that have no test."""
        floats = np.full((len(fields(cls)) - 2, n_features), np.nan)
        return cls(np.zeros(n_features, np.int8), np.zeros(n_features, SIDE), *floats)


def _test_counts(
    counts: Block,
    wanted: Mask,
    model: CountModel,
    of_residuals: ResidualTest,
    thinned: ThinnedTest | None,
    sign: int,
) -> _CountResult:
    """Test the `wanted` features of a block, and estimate their fold changes."""
    result = _CountResult.untested(counts.n_columns)
    varies = counts.plain_moments.sum_of_squares() > 0
    varying = np.flatnonzero(varies & wanted)
    if len(varying):
        found = _test_varying(counts.take(varying), model, of_residuals, thinned, sign)
        result = result.replaced(varying, found)
    obstacle = obstacles_of_values(counts, np.isnan(result.pvalues))
    return replace(result, obstacle=np.where(varies & ~wanted, Obstacle.MIN_COUNT, obstacle))


def _test_varying(
    counts: Block,
    model: CountModel,
    of_residuals: ResidualTest,
    thinned: ThinnedTest | None,
    sign: int,
) -> _CountResult:
    design, sums = of_residuals.design, model.sums(counts)
    zeros = sums.n - model.sums(counts.map_values(lambda x: x > 0)).totals
    null, n_zeros = model.fit_null(sums), zeros.sum(axis=0)
    pvalues, far_scores = of_residuals.test(counts, sums, null, sign)

    # A shallow sample's residual is more skewed, so the model's score test must agree. So it must
    # with zeros, whose residuals fall into the order of the depths, and with rough samples.
    shallowest = np.fmin.reduce(null.means / sums.n)
    exchangeable = (shallowest * null.dispersion >= _SKEWED_ALIKE) & (n_zeros == 0)
    exchangeable &= np.ptp(model.depths.roughness) == 0
    small = np.flatnonzero((pvalues < _WORTH_A_MODEL) & ~exchangeable)
    if len(small):
        by_model = model.score_test(sums.take(small), null.take(small), design.df_effect, sign)
        pvalues[small] = np.maximum(pvalues[small], by_model)

    thinned_pvalues, thinned_weight = np.zeros((2, len(pvalues)))
    if thinned is not None:
        thinned_pvalues, thinned_weight = thinned.test(counts, sign)
    fit = model.fit(sums)
    effects, errors, standout = _fold_changes(sums, fit, model, design.target)
    plentiful = fit.means / sums.n >= _PLENTY
    found = _CountResult(
        np.zeros(len(pvalues), np.int8),
        standout,
        pvalues,
        far_scores,
        thinned_pvalues,
        thinned_weight,
        effects,
        errors,
        fit.dispersion,
        n_zeros,
        sums.n.sum(axis=0, where=plentiful),
        zeros.sum(axis=0, where=plentiful),
    )
    untested = np.flatnonzero(np.isnan(pvalues))
    return found.replaced(untested, _CountResult.untested(len(untested)))


def _warn_if_most_are_filtered(found: _CountResult) -> None:
    n_filtered = np.count_nonzero(found.obstacle == Obstacle.MIN_COUNT)
    n_tested = np.count_nonzero(~np.isnan(found.pvalues))
    if n_tested < _FEW_LEFT * n_filtered:
        warn(
            f"min_count leaves {n_tested:,} features to test, and drops {n_filtered:,}. It suits "
            "bulk samples. For single cells, lower it or leave it out.",
            InputWarning,
        )


def _warn_if_dispersions_differ(
    counts: Matrix, columns: Ints, design: Design, model: CountModel, bins: Ints
) -> None:
    """Warn where a small class varies more than its depth explains, in the typical column."""
    n_judged = min(len(columns), _MOST_JUDGED, _MOST_JUDGED_VALUES // design.n_samples)
    if not n_judged or design.classes is not None:
        return
    x = counts.sample(np.arange(design.n_samples), columns[:: ceil(len(columns) / n_judged)])
    sums = model.sums(Block(x))
    null = model.fit_null(sums)
    means = null.means / sums.n
    residuals = (x - means[bins]) / np.sqrt(means * null.overdispersion)[bins]
    if (inflation := spread_inflation(design, residuals)) > 1:
        warn(
            "The typical feature varies more within some classes than within others, which the "
            f"test can take for a fold change: its variance is {inflation:.1f} times what the test "
            "allows for. Use as many samples of each class, or put skfdr.preprocessing.LogCPM "
            "before a selector with score_func=Welch(calibrated=True).",
            InputWarning,
        )


def _has_min_count(counts: Block, least_counts: Floats, n_samples: int) -> Mask:
    """Say which features reach each sample's least count in `n_samples`, whichever those are."""
    values, least_counts = counts.values, least_counts * (1 - TIE)
    if not least_counts.any():
        return np.ones(counts.n_columns, dtype=bool)
    if is_sparse(values):
        reached = with_data(values, values.data >= least_counts[values.indices])
    else:
        reached = values >= least_counts[:, np.newaxis]
    return np.ravel(reached.sum(axis=0)) >= n_samples


def _fold_changes(
    sums: CountSums, fit: CountFit, model: CountModel, target: Target
) -> tuple[Floats, Floats, Ints]:
    """Return the log2 fold changes, their standard errors, and the class that stands out."""
    changes = fit.coefficients[model.n_null :] / np.log(2)
    if target.n_classes <= 2:
        errors = np.sqrt(fit.covariance[-1, -1]) / np.log(2)
        return changes[0], errors, np.zeros(len(errors), SIDE)
    levels = np.vstack([np.zeros_like(changes[0]), changes])
    of_later = model.terms[:, model.n_null :].T @ sums.n
    sizes = np.vstack([sums.n.sum(axis=0) - of_later.sum(axis=0), of_later])
    span = np.ptp(levels[np.unique(target.values)], axis=0)
    return span, np.ones_like(span), standouts(levels, sizes)


# Small studies


def _well_covered(means: Floats, sizes: Floats) -> Mask:
    """Return a mask of the features whose logs the depth of a shallow sample does not bias."""
    shallow = np.sort(sizes)[:2].max(initial=0)  # one failed library gets little weight
    return np.asarray(means * shallow >= _WELL_COVERED * sizes.mean())


def _is_small(design: Design) -> bool:
    """Say whether there are too few samples, in all or in some class, to go by permutations."""
    sizes = _class_sizes(design)
    return design.df_residual <= _MOST_DF_TO_MODERATE or bool(
        special.comb(sizes.sum(), sizes.min()) < _ENOUGH_ARRANGEMENTS
    )


def _floor_of_zeros(design: Design, found: _CountResult) -> Floats:
    """Return the least p-value for which a test of logs can vouch, given the features' zeros.

    It cannot vouch for a feature that drops out of a sample for no reason. And as often as such
    features do so, another may be missing from the whole of a class by chance.
    """
    rate = np.nansum(found.n_dropped) / np.maximum(np.nansum(found.n_plentiful), 1)
    by_chance = np.sum(rate ** _class_sizes(design))
    return np.select([found.n_dropped > 0, found.n_zeros > 0], [1, by_chance], 0)


def _class_sizes(design: Design) -> Ints:
    """Count the samples of each class, or on each side of a continuous target's median."""
    target, n = design.classes or design.target, design.n_samples
    if target.kind != "classes":
        return np.array([n // 2, n - n // 2])
    return np.unique(target.values, return_counts=True)[1]
