"""The regression of each feature on the target, from moments or from whole columns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skfdr._kernels import fits
from skfdr._matrices import Moments
from skfdr._study._basis import sum_of_squares
from skfdr._study._design import Design
from skfdr._study._gaps import residuals_by_gaps
from skfdr._study._sizes import in_blocks, keeps_sums
from skfdr._study._study import Study
from skfdr._typing import Floats, Ints, Mask

ROUNDING = 1e-13
"""A difference of sums is taken for zero below this share of them."""

TIE = 1e-9
"""Results that went through many steps are taken for equal within this share of their size."""

_NEAR_PERFECT = 1e-6  # a residual above this share of the squares keeps ten digits


class Fit(NamedTuple):
    """One least-squares fit per feature. Sums of squares are in units of ``scale ** 2``."""

    explained: Floats
    residual: Floats
    df_effect: Floats
    df_residual: Floats
    slope: Floats
    mean: Floats
    scale: Floats
    information: Floats  # about the slope: the sum of squares of what is left of the target

    @classmethod
    def untested(cls, n_features: int) -> "Fit":
        """Return a fit to be filled in."""
        fit = cls(*np.full((len(cls._fields), n_features), np.nan))
        fit.scale[:] = 1
        return fit

    def put(self, features: Ints | Mask, other: "Fit") -> None:
        """Overwrite the fit of some features."""
        for field, values in zip(self, other, strict=True):
            field[features] = values

    def is_near_perfect(self, moments: Moments) -> Mask:
        """Say where "total - explained" leaves too few digits, so that residuals must be formed."""
        return np.asarray(self.residual < _NEAR_PERFECT * moments.sums[2, 0])

    def may_be_near_perfect(self) -> Mask:
        """Say where that may be so, whatever the moments."""
        return np.asarray(self.residual < self.explained / 100)

    def f(self) -> Floats:
        """Return the F statistic, which is NaN where nothing is left to compare."""
        f = (self.explained / self.df_effect) / (self.residual / self.df_residual)
        return np.where((self.df_effect > 0) & (self.df_residual > 0), f, np.nan)

    def share(self) -> Floats:
        """Return the share of the variation that the target explains: eta or r, squared."""
        return self.explained / (self.explained + self.residual)

    def correlation(self) -> Floats:
        """Return the root of `share`, signed where the target has a direction."""
        return np.copysign(np.sqrt(self.share()), self.slope)

    def effect_size(self, n_classes: int) -> Floats:
        """Return the correlation, the difference of two means, or eta squared for more."""
        if n_classes == 0:
            return self.correlation()
        return self.slope * self.scale if n_classes == 2 else self.share()


def fit_study(study: Study, moments: Moments | None = None) -> Fit:
    """Fit every feature: from sums, in one pass, and from its values where those do not serve."""
    if not study.fits_from_sums:
        return fit_by_tile(study)
    if not (moments or study.adjusted or keeps_sums([study])):
        return Fit(*np.hstack([fit_study(block, block.moments) for block in in_blocks(study)]))
    moments = moments or study.moments
    if study.adjusted:
        fit = fit_sums(moments, study.design)
    else:
        fit = fit_moments(moments, study.target.n_classes)
    again = fit.is_near_perfect(moments)
    if study.adjusted:  # gaps change the design
        again |= moments.sums[0, 0] < study.X.shape[0]
    if again.any():
        fit.put(again, fit_by_tile(study, np.flatnonzero(again)))
    return fit


def fit_moments(moments: Moments, n_classes: int) -> Fit:
    """Fit from moments that were taken under `Target.weights`; `n_classes` may be 0."""
    *first, mean, information = fits(moments.sums, n_classes > 0, ROUNDING)
    return Fit._make(
        [*first, moments.shift + mean * moments.scale, moments.scale.copy(), information]
    )


def fit_sums(moments: Moments, design: Design) -> Fit:
    """Fit columns with no gaps from moments that were taken under `Design.weights`."""
    counts, sums, squares = moments.sums[:3]
    first_term = len(sums) - design.covariate_basis.rank - design.df_effect
    strata = slice(min(1, first_term - 1), first_term)  # a lone stratum is the row of ones
    loadings, ones = sums[len(sums) - design.df_effect :], np.ones(sums.shape[1])
    fitted = (sums[strata] ** 2 / counts[strata]).sum(axis=0) + sum_of_squares(sums[first_term:])
    slope, information = ones, np.nan * ones
    if design.direction is not None:
        slope, information = loadings[0] / design.length, design.length**2 * ones
    return Fit(
        explained=sum_of_squares(loadings),
        residual=squares[0] - fitted,
        df_effect=design.df_effect * ones,
        df_residual=design.df_residual * ones,
        slope=slope,
        mean=moments.shift + sums[0] / counts[0] * moments.scale,
        scale=moments.scale.copy(),
        information=information,
    )


class Residuals(NamedTuple):
    """What the strata and covariates leave of some columns, and of the target beside them.

    Attributes
    ----------
    x_sums, y_sums : ndarray of shape (5, n_columns)
        Of the powers 0 to 4.
    inflation : ndarray of shape (n_columns,)
        The variance of their product, over what a permutation gives. It is above 1 where a feature
        spreads most in just the strata or batches in which the target does.
    """

    columns: Ints
    fit: Fit
    x_sums: Floats
    y_sums: Floats
    inflation: Floats


def regress(x: Floats, design: Design) -> Iterator[Residuals]:
    """Fit whole columns, each on the rows that it has. One with none is left out."""
    for columns, used, sums, _ in residuals_by_gaps(x, design):
        x_sums, y_sums, product = sums["x"].T, sums["y"].T, sums["product"]
        noise, ones = ROUNDING**2 * sums["squares"], np.ones(len(columns))
        explained, slope, information = product**2 / y_sums[2], ones, np.nan * ones
        if used.direction is not None:
            slope, information = product / y_sums[2] / used.length, y_sums[2] * used.length**2
        fit = Fit(
            explained=np.where(explained > noise, explained, 0),
            residual=np.where(sums["residual"] > noise, sums["residual"], 0),
            slope=slope,
            information=information,
            **{name: sums[name] for name in ("df_effect", "df_residual", "mean", "scale")},
        )
        inflation = sums["by_spread"] / x_sums[2] * x_sums[0] / y_sums[2]
        yield Residuals(columns, fit, x_sums, y_sums, inflation)


def fit_by_tile(study: Study, columns: Ints | None = None) -> Fit:
    """Fit features from their values alone."""
    design = study.design

    def fit_tile(x: Floats, _: Ints) -> Fit:
        fit = Fit.untested(x.shape[1])
        for part in regress(x, design):
            fit.put(part.columns, part.fit)
        return fit

    return Fit(*np.hstack(study.X.map_columns(fit_tile, study.workers, columns)))
