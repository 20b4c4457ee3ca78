"""Counts as logarithms, and their moderated test, by which a small study gains much."""

from dataclasses import replace

import numpy as np

from skfdr._matrices import Block, Matrix
from skfdr._study import LeastSquares, signs_of
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers
from skfdr.scores._count_model import CountModel, pseudo_inverse, weighted_products
from skfdr.scores._moderated import Moderated
from skfdr.scores._result import Result

_PRIOR_COUNT = 2  # that is added before logs are taken, as in LogCPM
_LEAST_EXPECTED = 0.1  # of a count, for its weight: with none at all, a term could not be fitted


def log_cpm(counts: Floats, sizes: Floats, prior_share: float) -> Floats:
    """Return log2 counts per million, after adding `prior_share` of its library size to each."""
    shares = counts / sizes[:, np.newaxis]
    shares += prior_share
    shares *= 1e6 / (1 + 2 * prior_share)
    return np.log2(shares, out=shares)


def moderated_logs(
    counts: Matrix,
    columns: Ints,
    model: CountModel,
    dispersion: float,
    n_classes: int,
    alternative: str,
    workers: Workers,
) -> Result:
    """Make the moderated test of log counts, weighted by their precision as in Law et al. (2014).

    `dispersion` is that of a typical feature. The prior count bends the logs of low counts, so that
    effects no longer add up. So each is taken less what the model without the target expects of it.

    The logs of counts trail off to the left, so a small class lies far below the rest more often
    than a normal one would. Their cube roots do not (Wilson and Hilferty 1931), and must agree.
    Those are weighted by depth alone, since a sample of little weight would otherwise still count
    as a degree of freedom.
    """
    sizes = model.depths.sizes
    share = _PRIOR_COUNT / sizes.mean()
    dispersions = dispersion * model.depths.roughness[:, np.newaxis]

    def regress_both(block: Block) -> tuple[LeastSquares, LeastSquares]:
        sums = model.sums(block)
        expected = model.fit_null(sums).means
        by_depth = np.outer(sizes, sums.totals.sum(axis=0) / (sizes @ sums.n))
        logs = log_cpm(sums.totals, sizes, share)
        changes = logs - log_cpm(expected, sizes, share)

        # The noisier a count, the lower its log and its root lie on average.
        variances = expected + dispersions * expected**2
        noise = variances / (expected + share * sizes[:, np.newaxis]) ** 2
        of_logs = weighted_least_squares(
            model, changes + np.log2(1 + noise) / 2, _weights(expected, dispersions, sums.n)
        )
        roots = np.cbrt(np.exp2(changes)) * (1 + noise) ** (1 / 9)
        weights = _weights(by_depth, dispersions, sums.n)
        of_roots = weighted_least_squares(model, roots, weights)
        abundance = np.average(logs, axis=0, weights=weights)  # which the variances' trend follows
        return replace(of_logs, mean=abundance), replace(of_roots, mean=abundance)

    parts = counts.map_blocks(regress_both, workers, columns, dense=True)
    moderated, results = Moderated(trend=True, alternative=alternative), []
    for fits in zip(*parts, strict=True):
        fit = LeastSquares.concatenate(fits)
        results.append(moderated.test_fit(fit, n_classes, workers))
    of_logs, of_roots = results
    return replace(of_logs, pvalues=np.maximum(of_logs.pvalues, of_roots.pvalues))


def _weights(expected: Floats, dispersions: Floats, present: Floats) -> Floats:
    """Return the precision of each log count, scaled to a mean of 1 over those that are present."""
    weights = present / (1 / np.maximum(expected, _LEAST_EXPECTED) + dispersions)
    return np.asarray(weights * present.sum(axis=0) / weights.sum(axis=0))


def weighted_least_squares(model: CountModel, logs: Floats, weights: Floats) -> LeastSquares:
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
