"""The two permutation tests of counts: of the model's residuals, and of thinned counts."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from skfdr._calibration import (
    MODEL_CHECK_BELOW,
    Designs,
    edgeworth_pvalues,
    permutation_designs,
    saddlepoint_pvalues,
    test_block,
)
from skfdr._matrices import (
    Block,
    Moments,
    Values,
    entry_columns,
    normal_scores,
    shifted_sum,
    sparse_indicators,
    value_counts,
    with_data,
)
from skfdr._pvalues import far_score
from skfdr._study import CovariatePatterns, Design, LogisticModel, fit_from_patterns
from skfdr._typing import Floats, Ints
from skfdr.resampling import log_arrangements
from skfdr.scores._count_model import CountFit, CountModel, CountSums

_THINNED_TRANSFORMS = None, normal_scores
_MOST_FOR_THINNED = 0.3  # of a feature's weight; the rest is the model's
_FAILED_LIBRARY = 0.2  # of the median size
_LEAST_ARRANGEMENTS = 1000  # with fewer, a permutation test discovers next to nothing
_MOST_THINNED = 2000  # samples; in more, the model finds such features, in a third of the time


@dataclass(frozen=True, eq=False)
class ResidualTest:
    """The permutation test of the Pearson residuals of the model without the target.

    Attributes
    ----------
    bins : ndarray of shape (n_samples,)
    patterns : CovariatePatterns or None
        The bins, where the test can be made from their sums.
    """

    design: Design
    bins: Ints
    patterns: CovariatePatterns | None

    @classmethod
    def of(cls, design: Design, model: CountModel) -> Self:
        """Prepare the test of one of the `permutation_designs`."""
        if model.bins is None:
            return cls(design, np.arange(design.n_samples), None)
        bins, adjustment, outcome_model = model.bins.levels, design.adjustment, design.outcome_model
        by_bin = outcome_model is None or isinstance(outcome_model, LogisticModel)
        if design.terms is None or not (by_bin and adjustment.compared.all()):
            return cls(design, bins, None)
        patterns = CovariatePatterns(bins, adjustment, design.terms, design.direction)
        if isinstance(outcome_model, LogisticModel):
            design = replace(design, outcome_model=outcome_model.with_patterns(patterns))
        return cls(design, bins, patterns)

    def test(self, counts: Block, sums: CountSums, null: CountFit, sign: int) -> Floats:
        """Return two rows: the p-values, and their `far_score`."""
        means = null.means / sums.n  # of one sample
        deviations = np.sqrt(means * null.overdispersion)
        found = np.empty((2, counts.n_columns))
        by_sample = np.arange(counts.n_columns)
        if self.patterns is not None and sums.moments is not None:
            complete = np.flatnonzero(sums.moments.n_present == counts.n_rows)
            by_sample = np.setdiff1d(by_sample, complete)
            if len(complete):
                found[:, complete] = self._from_sums(
                    counts.take(complete),
                    sums.moments.take(complete),
                    means[:, complete],
                    deviations[:, complete],
                    sign,
                )
        for places, part in counts.split(by_sample, dense=True):
            residuals = (part.dense() - means[:, places][self.bins]) / deviations[:, places][
                self.bins
            ]
            evidence = test_block(Block(residuals), {"given": self.design}, (None,), sign)
            found[:, places] = evidence.combined_pvalues(), evidence.far_scores
        return found

    def _from_sums(
        self, counts: Block, moments: Moments, means: Floats, deviations: Floats, sign: int
    ) -> Floats:
        """Do what `permutation_pvalues` does. The zeros of a bin share one residual."""
        design, patterns = self.design, self.patterns
        assert patterns is not None
        projected = patterns.project_moments(_of_residuals(moments, means, deviations))
        fit = fit_from_patterns(patterns, projected, design)
        if not (design.adjusted or design.directed):
            in_class = sparse_indicators(design.target.values, design.target.n_classes)
            sizes, totals = patterns.mean(in_class.toarray()).T @ projected.moments.sums[:2, 1:]
            class_values = totals / sizes - totals.sum(axis=0) / design.n_samples
            fit = replace(fit, class_values=class_values, class_sizes=sizes)

        r, ties = fit.deflated_correlation(), counts.may_have_ties
        pvalues, tail_signs, inaccurate = edgeworth_pvalues(r, fit, design, ties, sign)
        offsets, predicted = means / deviations, patterns.predicted(projected)
        for places, scaled in self._scaled(counts, np.flatnonzero(inaccurate), deviations):
            fitted = offsets[:, places] + predicted[:, places]
            residuals, times, _ = patterns.residuals(scaled, fitted)
            x = value_counts(residuals, times)
            if design.directed:
                y = design.target_value_counts
            else:
                y = value_counts(patterns.explained(projected.take(places)), patterns.sizes)
            pvalues[places] = saddlepoint_pvalues(x, y, r, tail_signs, fit, places, design, sign)

        if isinstance(design.outcome_model, LogisticModel):
            small = np.flatnonzero(pvalues < MODEL_CHECK_BELOW)
            for places, scaled in self._scaled(counts, small, deviations):
                by_model = design.outcome_model.pvalues(
                    scaled, design.target, sign, offsets[:, places]
                )
                pvalues[places] = np.fmax(pvalues[places], by_model)
        return np.array([pvalues, far_score(fit.share(), fit.df_total, fit.df_effect)])

    def _scaled(
        self, counts: Block, places: Ints, deviations: Floats
    ) -> Iterator[tuple[Ints, sparse.csc_array]]:
        """Yield some of the `places` at a time, and the counts there over their `deviations`."""
        assert self.patterns is not None
        if not len(places):
            return
        stored = _as_sparse(counts.take(places).values)
        for run in self.patterns.runs_of_like_length(stored):
            part = stored[:, run]
            scales = deviations[self.bins[part.indices], places[run][entry_columns(part)]]
            yield places[run], with_data(part, part.data / scales)


def _as_sparse(values: Values) -> sparse.csc_array:
    return sparse.csc_array(values.astype(np.float64, copy=False))  # SciPy takes no float16


def _of_residuals(moments: Moments, means: Floats, deviations: Floats) -> Moments:
    """Turn the moments of counts by bin into those of ``(counts - means) / deviations``."""
    step, unit = (moments.shift - means) / moments.scale, moments.scale / deviations
    sums = np.empty_like(moments.sums)
    for power in range(len(sums)):
        sums[power, 1:] = shifted_sum(moments.sums[:, 1:], step, power) * unit**power
    sums[:, 0] = sums[:, 1:].sum(axis=1)
    return Moments(sums, np.zeros_like(moments.shift), np.ones_like(moments.scale))


@dataclass(frozen=True, eq=False)
class ThinnedTest:
    """The test of means and ranks, on counts that are thinned at random to one depth.

    Such counts are exchangeable, so this needs no model. It finds the features that are absent
    from many samples, whose dispersion is then so large that the model sees no effect in them.

    Attributes
    ----------
    samples : ndarray of shape (n_kept,)
        Those that take part. A failed library must not set the depth for all.
    shares : ndarray of shape (n_kept,)
        Of its counts, that each keeps.
    """

    designs: Designs
    samples: Ints
    shares: Floats

    @classmethod
    def of(cls, design: Design, sizes: Floats) -> Self | None:
        """Prepare the test of a design; None if it would not hold, or would add nothing."""
        kept, classes = np.ones(len(sizes), dtype=bool), design.classes
        if classes is not None:
            # Only a pair is tested, since ranks would make an interaction of two plain effects.
            kept = np.array([label in design.target.labels for label in classes.labels])
            kept = kept[classes.values]
        if not 0 < kept.sum() <= _MOST_THINNED:
            return None
        kept &= sizes >= _FAILED_LIBRARY * np.median(sizes[kept])
        design = design.take(kept)
        design = replace(design, target=replace(design.target, ordered=False), classes=None)
        if not design.df_effect or log_arrangements(design) < np.log(_LEAST_ARRANGEMENTS):
            return None
        designs = permutation_designs(design, _THINNED_TRANSFORMS)
        return cls(designs, np.flatnonzero(kept), sizes[kept].min() / sizes[kept])

    def test(self, counts: Block, sign: int) -> Floats:
        """Return two rows: the p-values, and their weights beside those of the model."""
        thinned = self._thin(_as_sparse(counts.values[self.samples]))
        evidence = test_block(Block(thinned), self.designs, _THINNED_TRANSFORMS, sign)
        # A feature's weight is its share of zeros beyond those that chance gives a rare feature.
        n = len(self.samples)
        by_chance = np.exp(
            -np.ravel(with_data(thinned, np.nan_to_num(thinned.data)).sum(axis=0)) / n
        )
        weights = np.clip(1 - np.diff(thinned.indptr) / n - by_chance, 0, _MOST_FOR_THINNED)
        return np.array([evidence.combined_pvalues(), weights])

    def _thin(self, counts: sparse.csc_array) -> sparse.csc_array:
        """Keep each count with its sample's chance.

        The draws are seeded by a feature's own counts, and made in the order of depth. So neither
        the other features nor the order of the rows has a say.
        """
        values, chances = counts.data.copy(), self.shares[counts.indices]
        for start, stop in pairwise(counts.indptr):
            entries = start + np.flatnonzero(values[start:stop] > 0)
            entries = entries[np.argsort(chances[entries], kind="stable")]
            whole = np.rint(values[entries]).astype("<i8")
            rng = np.random.default_rng(zlib.crc32(whole.tobytes()))
            values[entries] = rng.binomial(whole, chances[entries])
        thinned = sparse.csc_array(
            (values, counts.indices.copy(), counts.indptr.copy()), counts.shape
        )
        thinned.eliminate_zeros()
        return thinned
