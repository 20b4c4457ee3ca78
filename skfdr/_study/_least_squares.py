"""The regression of each feature on the target, from moments or from whole columns."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from skfdr._matrices import Moments, Weights, from_lowest, power_sums
from skfdr._study._design import Design
from skfdr._study._gaps import Model, parts_by_gaps
from skfdr._study._study import Study
from skfdr._typing import Array, Floats, Ints, Mask

ROUNDING = 1e-13
"""A difference of sums is taken for zero below this share of them."""

_NEAR_PERFECT = 1e-6  # a residual above this share of the squares keeps ten digits
_CELLS = 2**18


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
        for field, own in zip(self, other, strict=True):
            field[features] = own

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
        return _fit_by_tile(study, None)
    moments = moments or study.moments
    if study.adjusted:
        fit = fit_sums(moments, study.design)
    else:
        fit = fit_moments(moments, study.target.n_classes)
    again = fit.is_near_perfect(moments)
    if study.adjusted:  # gaps change the design
        again |= moments.sums[0, 0] < study.X.shape[0]
    if again.any():
        fit.put(again, _fit_by_tile(study, np.flatnonzero(again)))
    return fit


def fit_moments(moments: Moments, n_classes: int) -> Fit:
    """Fit from moments that were taken under `Target.weights`; `n_classes` may be 0."""
    counts, sums, squares = moments.sums[:3]
    n, mean = counts[0], sums[0] / counts[0]
    total = np.maximum(moments.central(2), 0)
    if n_classes:
        means = sums[1:] / counts[1:]
        explained = np.where(counts[1:] > 0, counts[1:] * (means - mean) ** 2, 0).sum(axis=0)
        df_effect = (counts[1:] > 0).sum(axis=0) - 1.0
        slope = means[-1] - means[0] if len(means) == 2 else np.ones_like(mean)
        information = counts[1] * counts[-1] / n
    else:
        sxy, syy = sums[1] - mean * counts[1], counts[2] - counts[1] ** 2 / n
        df_effect = 1.0 * (syy > ROUNDING * counts[2].max())
        slope, information = sxy / syy, syy
        explained = slope * sxy
    residual = np.where(total - explained > ROUNDING * squares[0], total - explained, 0)
    location = moments.shift + mean * moments.scale
    df_residual = n - 1 - df_effect
    return Fit(
        explained,
        residual,
        df_effect,
        df_residual,
        slope,
        location,
        moments.scale.copy(),
        information,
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
        length = (design.direction.T @ design.tested)[0]
        slope, information = loadings[0] / length, length**2 * ones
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


class Residuals(Protocol):
    """What the strata and covariates leave of some columns, and of the target beside them."""

    @property
    def fit(self) -> Fit: ...

    def values(self) -> tuple[Floats, Array]:
        """Return those of the columns, and how many rows have each."""

    def target_values(self) -> tuple[Floats, Array] | None:
        """Return the same of the target; None where that is the design's own `direction`."""

    def power_sums(self) -> Floats:
        """Return the sums of the powers 0 to 4 of the `values`."""

    def inflation(self) -> Floats:
        """Return the variance of the product of the two sides, over what a permutation gives.

        It is above 1 where a feature spreads most in just the strata or batches in which the target
        does, as one that is absent from the others may.
        """


class Regression(NamedTuple):
    """`Residuals`, row by row. `y` is what is left of the target, or the part that it explains."""

    columns: Ints
    model: Model
    fit: Fit
    left: Floats
    y: Floats
    is_shared: bool

    def values(self) -> tuple[Floats, Array]:
        return self.left, self.model.compared

    def target_values(self) -> tuple[Floats, Array] | None:
        return None if self.is_shared else (self.y, self.model.compared)

    def power_sums(self) -> Floats:
        zeros = np.zeros(len(self.columns))
        sums = power_sums(self.left, zeros, Weights.equal(len(self.left)), 4)[:, 0]
        return np.vstack([zeros + self.model.compared.sum(axis=0), sums[1:]])

    def inflation(self) -> Floats:
        squares = self.y * self.y
        spread = squares - self.model.residuals(squares)
        mean = spread.sum(axis=0) / self.model.compared.sum(axis=0)
        total = self.fit.explained + self.fit.residual
        return np.asarray(_products(spread, self.left * self.left) / total / mean)


def regress(x: Floats, design: Design) -> Iterator[Regression]:
    """Fit whole columns, each on the rows that it has. One with none is left out."""
    d, shift, scale = from_lowest(x)
    for rows, columns, values, model in parts_by_gaps(d, design):
        left, ones = model.residuals(values), np.ones(len(columns))
        if (y := model.direction) is None:
            y, loading, length = model.explained(left), ones, np.nan * ones
            explained, slope = sum_of_squares(y), ones
        else:
            loading, length = _products(y, left), (design.tested[rows].T @ y)[0] * ones
            explained, slope = loading**2, loading / length
        residual = sum_of_squares(left) - explained
        if (residual < _NEAR_PERFECT * explained).any():
            residual = sum_of_squares(left - y * loading)
        noise = ROUNDING**2 * sum_of_squares(values)
        fit = Fit(
            explained=np.where(explained > noise, explained, 0),
            residual=np.where(residual > noise, residual, 0),
            df_effect=model.df_effect * ones,
            df_residual=model.df_residual * ones,
            slope=slope,
            mean=shift[columns] + values.sum(axis=0) / model.n_rows * scale[columns],
            scale=scale[columns],
            information=length**2,
        )
        yield Regression(columns, model, fit, left, y, y is design.direction)


def sum_of_squares(x: Floats) -> Floats:
    """Return the sum of squares of each column."""
    return _products(x, x)


def _products(a: Floats, b: Floats) -> Floats:
    """Sum the products in each column. `a` may be one column for all."""
    return np.asarray(a[:, 0] @ b if a.shape[1] == 1 else np.einsum("ij,ij->j", a, b))


def _fit_by_tile(study: Study, columns: Ints | None) -> Fit:
    design = study.design

    def fit_tile(x: Floats, _: Ints) -> Fit:
        fit = Fit.untested(x.shape[1])
        for regression in regress(x, design):
            fit.put(regression.columns, regression.fit)
        return fit

    return Fit(*np.hstack(study.X.map_columns(fit_tile, study.workers, columns, cells=_CELLS)))
