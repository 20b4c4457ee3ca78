"""The empirical Bayes t and F tests of Smyth (2004)."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, logsumexp, polygamma

from skfdr._calibration import Shrinkage, calibrate
from skfdr._checks import check_choice
from skfdr._study import ROUNDING, Fit, Study, fit_study, natural_splines
from skfdr._typing import Floats, Mask
from skfdr.resampling import Statistic
from skfdr.scores._base import SIGNS, Score
from skfdr.scores._linear import LinearScore
from skfdr.scores._result import Result
from skfdr.scores._table import register

_LEAST_VARIANCE = 1e-5  # of the median, as in limma, so that a zero does not dominate the logs
# An error this small in the variance of the log variances is ignored, as limma ignores any: it is
# under a sixth of that variance at a usual 4 prior degrees of freedom.
_HARMLESS_ERROR = 0.1


@register
class Moderated(LinearScore):
    """The F test with each feature's variance drawn toward those of the others, as in limma.

    It gains most with a few samples a class. It assumes normal errors, and features on one
    common scale, such as log expression. The score is the moderated F, or t squared. The effect
    size is that of `Anova` or `Pearson`.

    Few features tell a `trend` too roughly for it to be taken as known: under about 1,200 at two
    against two, or 140 at three against three. The p-values are then more cautious than limma's.

    Parameters
    ----------
    trend : bool, default=False
        Whether the expected variance follows a smooth curve in the feature's mean.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" looks for features that rise with the target, or in the later of two classes.
    target : {"classes", "continuous"}, optional
        How to read a numeric target. By default, as `Auto` does.
    calibrated : bool, default=False
        Whether to give the p-value of a permutation test in place of the classical one. That holds
        for features of any shape, if the samples are interchangeable where a feature is null.
        The moderation then counts in small samples, where the features share their permutations.
    min_effect : float, default=0
        Test whether the difference between two classes is larger than this, and not just above 0.

    See Also
    --------
    Counts : For raw sequencing counts.

    References
    ----------
    Smyth (2004). Linear models and empirical Bayes methods for assessing differential expression in
    microarray experiments. Statistical Applications in Genetics and Molecular Biology 3, Article 3.

    McCarthy and Smyth (2009). Testing significance relative to a fold-change threshold is a TREAT.
    Bioinformatics 25, 765.
    """

    name = "moderated"
    targets = ("classes", "continuous")
    takes = LinearScore.takes - {"variance weights"}
    columnwise = False

    def __init__(
        self,
        *,
        trend: bool = False,
        alternative: str = "two-sided",
        target: str | None = None,
        calibrated: bool = False,
        min_effect: float = 0,
    ) -> None:
        self.trend = trend
        self.alternative = alternative
        self.target = target
        self.calibrated = calibrated
        self.min_effect = min_effect

    def permutable(self, study: Study) -> Statistic:
        return Score.permutable(self, study)  # the prior changes with each permutation

    def test_calibrated(self, study: Study) -> Result:
        fit = fit_study(study)
        classical = self.test_fit(fit, study.target.n_classes, study.workers)
        shrinkage = Shrinkage(pool_factors(fit, *self._variance(fit)), classical.pvalues)
        found = calibrate(study, self.plan(study), SIGNS[self.alternative], shrinkage)
        return classical.with_pvalues(found)

    def _variance(self, fit: Fit) -> tuple[Floats, Floats]:
        check_choice(self.trend, "trend", (False, True))
        return posterior_variance(fit, trend=self.trend)


def posterior_variance(fit: Fit, *, trend: bool = False) -> tuple[Floats, Floats]:
    """Return the variances, NaN if untestable, and their degrees of freedom."""
    testable = (fit.df_effect > 0) & (fit.explained + fit.residual > 0)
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


def pool_factors(fit: Fit, variance: Floats, df: Floats) -> Floats:
    """Return what to multiply correlations by, for them to order as the moderated F does.

    With the prior held fixed, that rises with explained / (total + prior sum of squares), whose
    denominator no permutation changes.
    """
    factors = np.sqrt((fit.explained + fit.residual) / (fit.explained + variance * df))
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
    leverage = (basis @ np.linalg.pinv(basis[used].T @ basis[used]) * basis).sum(axis=1)
    excess = scatter - by_chance + caution * error * scatter / by_chance
    return log_prior + caution * np.sqrt(scatter * leverage), _prior_df(excess)


def _mean_polygamma(order: int, values: Floats) -> float:
    """Work it out once for each distinct value, since it is costly and they are few."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(np.average(polygamma(order, distinct), weights=counts))


def _prior_df(excess: float) -> float:
    """Return the degrees of freedom at which the log of a chi-squared has this variance."""
    if not excess > 1e-12:  # the variances differ no more than by chance
        return np.inf
    log_half = brentq(lambda v: polygamma(1, np.exp(v)) - excess, -20, 30, xtol=1e-14)
    return 2 * float(np.exp(log_half))


def _spline_basis(means: Floats, used: Mask) -> Floats:
    """Return natural cubic splines with up to four knots, at quantiles of the means."""
    count = used.sum()
    x = np.nan_to_num(means / np.abs(means[used]).max())
    n_knots = min(1 + (count >= 3) + int(count >= 6) + int(count >= 30), len(np.unique(x[used])))
    knots = np.unique(np.quantile(x[used], np.linspace(0, 1, n_knots)))
    # Features in wildly different units leave knots that rounding cannot tell apart.
    knots = knots[np.diff(knots, prepend=-np.inf) > ROUNDING * np.ptp(knots)]
    if len(knots) < 2:
        return np.ones((len(x), 1))
    return natural_splines(x, knots)
