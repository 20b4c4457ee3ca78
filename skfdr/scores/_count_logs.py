"""Counts as logarithms, and their moderated test, by which a small study gains much."""

from dataclasses import replace

import numpy as np

from skfdr._matrices import Block, Matrix
from skfdr._study import LeastSquares, signs_of
from skfdr._typing import Floats, Ints
from skfdr._workers import Workers
from skfdr.scores._count_model import CountModel, Depths, pseudo_inverse, weighted_products
from skfdr.scores._moderated import Moderated
from skfdr.scores._result import Result

_PRIOR_COUNT = 2  # that is added before logs are taken, as in LogCPM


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

    `dispersion` is that of a typical feature. The logs of counts trail off to the left, so a small
    class lies far below the rest more often than a normal one would. Their cube roots do not
    (Wilson and Hilferty 1931), and must agree.
    """

    def regress_both(block: Block) -> tuple[LeastSquares, LeastSquares]:
        logs, weights, noise = _logs(block.dense(), model.depths, dispersion)
        # The noisier a count, the lower its log and its root lie on average.
        of_logs = weighted_least_squares(model, logs + np.log2(1 + noise) / 2, weights)
        roots = np.cbrt(np.exp2(logs - of_logs.mean)) * (1 + noise) ** (1 / 9)
        return of_logs, replace(weighted_least_squares(model, roots, weights), mean=of_logs.mean)

    parts = counts.map_blocks(regress_both, workers, columns, dense=True)
    moderated, results = Moderated(trend=True, alternative=alternative), []
    for fits in zip(*parts, strict=True):
        fit = LeastSquares.concatenate(fits)
        results.append(moderated.test_fit(fit, n_classes, workers))
    of_logs, of_roots = results
    return replace(of_logs, pvalues=np.maximum(of_logs.pvalues, of_roots.pvalues))


def _logs(counts: Floats, depths: Depths, dispersion: float) -> tuple[Floats, Floats, Floats]:
    """Return log2 counts per million, their weights and relative variances: 0 where missing."""
    sizes, present = depths.sizes, ~np.isnan(counts)
    share = _PRIOR_COUNT / sizes.mean()
    rates = np.nansum(counts, axis=0) / (sizes @ present)
    variances = 1 / np.outer(sizes, rates) + dispersion * depths.roughness[:, np.newaxis]
    weights = np.where(present, 1 / variances, 0)
    return (
        np.where(present, log_cpm(counts, sizes, share), 0),
        weights * present.sum(axis=0) / weights.sum(axis=0),
        np.where(present, variances * (rates / (rates + share)) ** 2, 0),
    )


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
