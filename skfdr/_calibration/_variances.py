"""Variances that the features lend each other (Smyth 2004), and the scale on which they best do."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, logsumexp, polygamma

from skfdr._matrices import Block, Transform, rescale_from_lowest
from skfdr._study import ROUNDING, TIE, Design, LeastSquares, natural_splines
from skfdr._typing import Floats, Mask

_LEAST_VARIANCE = 1e-5  # of the median, as in limma, so that a zero does not dominate the logs
# An error this small in the variance of the log variances is ignored, as limma ignores any: it is
# under a sixth of that variance at a usual 4 prior degrees of freedom.
_HARMLESS_ERROR = 0.1
_NO_EXCESS = 1e-12  # in that variance, below which the variances differ only by chance
_KNOT_COUNTS = (3, 6, 30)  # of features, at each of which the trend gains a knot, as in limma
_FEATURES_TO_JUDGE_BY = 300  # more seldom change the choice
# In units of the typical value. The least makes nearly a logarithm, and the others leave more and
# more of the low values as they are, which background noise and low counts need.
_KNEES = (0.01, 0.03, 0.1, 0.3, 1)


def posterior_variance(fit: LeastSquares, *, trend: bool = False) -> tuple[Floats, Floats]:
    """Return the moderated variances, NaN if untestable, and their degrees of freedom."""
    testable = (fit.df_effect > 0) & (fit.total > 0)
    informative = testable & (fit.df_residual > 0)
    variance, df = fit.residual / fit.df_residual, fit.df_residual
    if (variance[informative] > 0).sum() > 1:
        # In logs, so that the unit of the features cannot overflow.
        log_unit = 2 * np.log(fit.scale)
        basis = _spline_basis(fit.mean, informative) if trend else np.ones((len(df), 1))
        logs = np.log(variance) + log_unit
        log_prior, df_prior = _prior(logs, df, basis, informative, cautious=trend)
        variance = np.exp(log_prior - log_unit)
        if np.isfinite(df_prior):
            variance = (df_prior * variance + fit.residual) / (df_prior + df)
        df = np.minimum(df + df_prior, df[informative].sum())
    return np.where(testable & (df > 0), variance, np.nan), df


def moderation_factors(fit: LeastSquares, variance: Floats, df: Floats) -> Floats:
    """Return what to multiply correlations by, for them to order as the moderated F does.

    With the prior held fixed, that F rises with explained / (total + prior sum of squares), whose
    denominator no permutation changes.
    """
    factors = np.sqrt(fit.total / (fit.explained + variance * df))
    return np.asarray(factors / np.fmax.reduce(factors))


def _prior(
    log_variance: Floats, df: Floats, basis: Floats, used: Mask, *, cautious: bool
) -> tuple[Floats, float]:
    """Match the mean and variance of the log variances to a scaled F (Smyth 2004, section 6.2).

    Returns the log of the prior variance of each feature, and the prior degrees of freedom.
    """
    z, half = log_variance[used], df[used] / 2
    z = np.maximum(z, np.median(z[np.isfinite(z)]) + np.log(_LEAST_VARIANCE))
    e = z - digamma(half) + np.log(half)
    coefficients, _, rank, _ = np.linalg.lstsq(basis[used], e, rcond=None)
    expected = basis @ coefficients
    by_chance = _mean_polygamma(1, half)
    scatter = ((e - expected[used]) ** 2).sum() / (len(e) - rank)
    df_prior = _prior_df(scatter - by_chance)
    if np.isfinite(df_prior):
        log_prior = expected + digamma(df_prior / 2) - np.log(df_prior / 2)
    elif basis.shape[1] == 1:
        log_prior = np.full_like(expected, logsumexp(z) - np.log(len(z)))
    else:
        log_prior = expected

    # From few features, take the level and the scatter up to a standard error higher. Else a trend
    # that follows one small variance, or variances that agree by chance, would pass for certain.
    error = np.sqrt((_mean_polygamma(3, half) + 2 * by_chance**2) / (len(e) - rank))
    caution = 1 - _HARMLESS_ERROR / error
    if caution <= 0 or not cautious:
        return log_prior, df_prior
    scatter = max(scatter, by_chance)
    inverse = np.linalg.pinv(basis[used].T @ basis[used], TIE, hermitian=True)
    leverage = (basis @ inverse * basis).sum(axis=1)
    excess = scatter - by_chance + caution * error * scatter / by_chance
    return log_prior + caution * np.sqrt(scatter * leverage), _prior_df(excess)


def _mean_polygamma(order: int, values: Floats) -> float:
    """Return the mean of a polygamma function, which is costly, over few distinct values."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(np.average(polygamma(order, distinct), weights=counts))


def _prior_df(excess: float) -> float:
    """Return the degrees of freedom at which the log of a chi-squared has this variance."""
    if not excess > _NO_EXCESS:
        return np.inf
    log_half = brentq(lambda v: polygamma(1, np.exp(v)) - excess, -20, 30, xtol=1e-14)
    return 2 * float(np.exp(log_half))


def _spline_basis(means: Floats, used: Mask) -> Floats:
    """Return natural cubic splines with up to four knots, at quantiles of the means."""
    count = used.sum()
    x = np.nan_to_num(means / np.abs(means[used]).max())
    n_knots = 1 + int(np.searchsorted(_KNOT_COUNTS, count, side="right"))
    n_knots = min(n_knots, len(np.unique(x[used])))
    knots = np.unique(np.quantile(x[used], np.linspace(0, 1, n_knots)))
    # Features in wildly different units leave knots that rounding cannot tell apart.
    knots = knots[np.diff(knots, prepend=-np.inf) > ROUNDING * np.ptp(knots)]
    if len(knots) < 2:
        return np.ones((len(x), 1))
    return natural_splines(x, knots)


def likeliest_scale(x: Floats, design: Design) -> Transform | None:
    """Return the scale on which the features are most like normal ones of one spread.

    The choices are None, for the values as they are, and arsinh(x / knee): a logarithm that turns
    straight near 0 (Huber et al. 2002). The likeliest is taken, as Box and Cox (1964) do. The
    target has no say in that, so a permutation p-value stays valid.
    """
    # The features to judge by are picked by their values, so that their order has no say.
    order = np.lexsort([np.fmin.reduce(x), np.fmax.reduce(x)])
    x = x[:, order[:: max(len(order) // _FEATURES_TO_JUDGE_BY, 1)]]
    sizes = np.where(x == 0, np.nan, np.abs(x))
    knees = np.multiply(_KNEES, np.nanmedian(sizes))
    # A zero stands for all that is too small to be seen, so the slope just at 0 is not its own.
    sizes = np.where(x == 0, np.fmin.reduce(sizes), sizes)
    likelihoods = [_log_likelihood(x, np.zeros_like(x), design)]
    for knee in knees:
        likelihoods.append(
            _log_likelihood(_arsinh(x, knee), -np.log(np.hypot(sizes, knee)), design)
        )
    best = np.nan_to_num(likelihoods, nan=-np.inf).argmax()
    if best == 0:
        return None

    def logarithm(block: Block) -> Block:
        return block.map_values(lambda values: _arsinh(values, knees[best - 1]))

    return logarithm


def _arsinh(x: Floats, knee: float) -> Floats:
    with np.errstate(over="ignore"):  # a fill code may be the largest float
        return np.asarray(np.arcsinh(np.nan_to_num(x / knee, nan=np.nan)))


def _log_likelihood(x: Floats, log_slopes: Floats, design: Design) -> float:
    """Return the mean feature's, if the features are normal and their spreads lognormal."""
    residuals = design.adjustment.residuals(design.adjustment.fill_missing(x))
    log_spread = np.log(np.linalg.norm(residuals, axis=0)) + np.log(rescale_from_lowest(x)[2])
    jacobian, known = np.nanmean(log_slopes, axis=0), np.isfinite(log_spread)
    df = design.df_residual + design.df_effect
    return float(df * (jacobian - log_spread)[known].mean() - np.log(log_spread[known].std()))
