"""The moderated test of log counts, weighted by their precision as in Law et al. (2014)."""

from collections.abc import Callable

import numpy as np

from skfdr._matrices import Tile
from skfdr._study import Fit, Study
from skfdr._typing import Floats, Ints
from skfdr.scores._count_model import Depths, log_cpm, pseudo_inverse, weighted_products
from skfdr.scores._depth import CountTerms
from skfdr.scores._moderated import Moderated
from skfdr.scores._result import Result

_PRIOR_COUNT = 2  # as in LogCPM


def moderated_logs(
    study: Study,
    model: CountTerms,
    depths: Depths,
    dispersion: float,
    columns: Ints,
    alternative: str,
    counts: Callable[[Tile], Floats],
) -> Result:
    """Test the given features, whose typical `dispersion` is known.

    The logs of counts trail off to the left, so a small class lies far below the rest more often
    than a normal one would. Their cube roots do not (Wilson and Hilferty 1931), and must agree.
    """

    def fit(tile: Tile, _: Ints) -> Floats:
        logs, weights, noise = _logs(counts(tile), depths, dispersion)
        # The noisier a count, the lower its log and its root lie on average.
        of_logs = weighted_fit(model, logs + np.log2(1 + noise) / 2, weights)
        roots = np.cbrt(np.exp2(logs - of_logs.mean)) * (1 + noise) ** (1 / 9)
        return np.array([of_logs, weighted_fit(model, roots, weights)._replace(mean=of_logs.mean)])

    moderated = Moderated(trend=True, alternative=alternative)
    of_logs, of_roots = (
        moderated.test_fit(Fit(*fields), study.target.n_classes, study.workers)
        for fields in np.concatenate(study.X.map_columns(fit, study.workers, columns), axis=-1)
    )
    return of_logs._replace(pvalues=np.maximum(of_logs.pvalues, of_roots.pvalues))


def _logs(counts: Floats, depths: Depths, dispersion: float) -> tuple[Floats, Floats, Floats]:
    """Return log2 counts per million, their weights and relative variances: all 0 in the gaps."""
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


def weighted_fit(model: CountTerms, logs: Floats, weights: Floats) -> Fit:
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
    return Fit(
        explained=np.maximum(total - residual, 0),
        residual=residual,
        df_effect=rank - null_rank,
        df_residual=(weights > 0).sum(axis=0) - rank,
        slope=slope,
        mean=mean,
        scale=np.ones(len(mean)),
        information=1 / slope_variance,
    )
