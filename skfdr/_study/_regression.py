"""The regression of each feature on the target, on the samples that the feature has.

There are three ways to the same fit. Sums of powers serve where nothing is adjusted for. Covariate
patterns serve the sparse columns of a tall design. Residuals serve everywhere, and cost the most.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skfdr._kernels import RESIDUAL_SUMS, fits, regress_columns, residual_sums
from skfdr._matrices import (
    Block,
    Moments,
    ValueCounts,
    as_slice,
    is_sparse,
    rescale_from_lowest,
    row_totals,
    sum_of_squares,
    value_counts,
)
from skfdr._study._adjustment import RANK_TOLERANCE
from skfdr._study._design import Design
from skfdr._study._fit import (
    NEAR_PERFECT,
    ROUNDING,
    SIDE,
    Fit,
    LeastSquares,
    shape_from_sums,
    signs_of,
    standouts,
    sums_of_powers,
)
from skfdr._study._patterns import CovariatePatterns, Projected
from skfdr._study._study import Study
from skfdr._study._target import NEGLIGIBLE_NOISE, Target, noise_ratio
from skfdr._typing import Array, Floats, Ints, Mask

_FEW_TERMS = 32  # with more, matrix products are faster than a column at a time
_COPIES_TO_COUNT = 3  # of a block, that its value counts take


def regress(block: Block, design: Design) -> Fit:
    """Regress each column of a block of the user's rows on the design."""
    samples = design.samples(block)
    if design.adjusted:
        parts, rest = [], np.arange(block.n_columns)
        if design.patterns is not None and (found := design.patterns.project(samples)):
            served, projected = found
            parts.append((served, fit_from_patterns(design.patterns, projected, design)))
            rest = np.setdiff1d(rest, served)
        for places, part in samples.split(rest, dense=True):
            parts.append((places, _fit_from_residuals(part.dense(), design)))
        fit = Fit.assemble(parts)
    else:
        fit = _fit_from_sums(samples, design)
    if design.group_sizes is not None:
        fit = replace(fit, size_inflation=_size_inflation(block, fit, design))
    return fit


def least_squares(study: Study) -> LeastSquares:
    """Regress every feature of a study, in one pass over `X` wherever sums are enough.

    This is all that a classical test needs. It is quicker than `regress`, which also finds the
    shape of the residuals.
    """
    design = study.design

    def from_residuals(block: Block) -> LeastSquares:
        return _least_squares_from_residuals(_residual_sums(block.dense(), design)[0], design)

    def from_sums(moments: Moments) -> tuple[LeastSquares, Mask]:
        if not design.adjusted:
            fit = least_squares_from_moments(moments, design.target.n_classes)
            return fit, _near_perfect(fit, moments)
        fit = _least_squares_from_loadings(_loadings(moments, design), moments, design)
        # Missing values change the design, which the sums do not show.
        return fit, _near_perfect(fit, moments) | (moments.n_present < design.n_samples)

    if not study.fits_from_sums:
        parts = study.samples.map_blocks(from_residuals, study.workers, dense=True)
        return LeastSquares.concatenate(parts)
    fits_and_masks = study.map_moments(from_sums)
    fit = LeastSquares.concatenate([fit for fit, _ in fits_and_masks])
    again = np.flatnonzero(np.concatenate([mask for _, mask in fits_and_masks]))
    if not len(again):
        return fit
    parts = study.samples.map_blocks(from_residuals, study.workers, again, dense=True)
    refit = LeastSquares.concatenate(parts)
    return fit.replaced(again, refit if design.adjusted else replace(refit, side=fit.side[again]))


def residual_value_counts(
    samples: Block, places: Ints, fit: Fit, design: Design
) -> Iterator[tuple[Ints, ValueCounts, ValueCounts]]:
    """Yield some of the `places`, and the value counts of the two permuted variables there.

    The variables are the residuals of each feature, and those of the target beside it. The counts
    of a variable have a single column if that stands for all the features.
    """
    if not design.adjusted:
        yield from _unadjusted_value_counts(samples, places, fit, design)
        return
    patterns, rest = design.patterns, places
    if patterns is not None:
        for run, part in samples.split(places, copies=_COPIES_TO_COUNT):
            if (found := patterns.project(part)) is None:
                continue
            served, projected = found
            rest = np.setdiff1d(rest, run[served])
            for some, x in patterns.residual_value_counts(part.take(served), projected):
                if design.directed:
                    y = design.target_value_counts
                else:
                    y = value_counts(patterns.explained(projected)[:, some], patterns.sizes)
                yield run[served[some]], x, y
    complete = fit.n_present[rest] == design.adjustment.compared.sum()
    for alike, shares_target in (rest[complete], design.directed), (rest[~complete], False):
        for run, part in samples.split(alike, dense=True, copies=_COPIES_TO_COUNT + 2):
            _, kept = _residual_sums(part.dense(), design, n_kept=1 if shares_target else 2)
            y = design.target_value_counts if shares_target else value_counts(kept[1])
            yield run, value_counts(kept[0]), y


# From sums


def least_squares_from_moments(moments: Moments, n_classes: int) -> LeastSquares:
    """Fit from moments under `Target.weights`. A target of numbers has `n_classes` 0."""
    explained, residual, df_effect, df_residual, slope, mean, information = fits(
        moments.sums, n_classes > 0, ROUNDING
    )
    if n_classes > 2:
        sizes, sums = moments.sums[:2, 1:]
        side = standouts(sums / sizes, sizes)
    else:
        side = signs_of(slope)
    mean = moments.shift + mean * moments.scale
    return LeastSquares(
        explained, residual, df_effect, df_residual, slope, mean, moments.scale, information, side
    )


def _fit_from_sums(samples: Block, design: Design) -> Fit:
    """Fit a design with nothing to adjust for, in which the residuals are the values."""
    moments, n_classes = design.moments(samples), design.target.n_classes
    fit = least_squares_from_moments(moments, n_classes)
    for places, part in samples.split(np.flatnonzero(_near_perfect(fit, moments)), dense=True):
        refit = _least_squares_from_residuals(_residual_sums(part.dense(), design)[0], design)
        fit = fit.replaced(places, replace(refit, side=fit.side[places]))

    sizes, sums = moments.sums[:2, 1 : 1 + n_classes]
    if n_classes > 2:
        class_values = sums / sizes - moments.sums[1, 0] / moments.n_present
        class_values /= np.fmax.reduce(np.abs(class_values))
        y_shape = shape_from_sums(sums_of_powers(class_values, sizes))
    else:
        class_values = np.broadcast_to(np.arange(float(n_classes))[:, np.newaxis], sizes.shape)
        y_shape = _target_shape(samples, moments, design)
    ones = np.ones(samples.n_columns)
    return Fit(
        **vars(fit),
        n_present=moments.n_present,
        x_shape=shape_from_sums(moments.sums[:, 0]),
        y_shape=y_shape,
        inflation=ones,
        size_inflation=ones,
        class_values=class_values,
        class_sizes=sizes,
    )


def _target_shape(samples: Block, moments: Moments, design: Design) -> Floats:
    """Return the shape of two classes or of numbers, in the samples that each feature has."""
    if design.target.n_classes:
        share = moments.sums[0, 2] / moments.n_present
        variance = share * (1 - share)
        return np.array([(1 - 2 * share) / np.sqrt(variance), 1 / variance - 3])
    shape = np.repeat(design.target.shape, samples.n_columns, axis=1)
    incomplete = np.flatnonzero(moments.n_present < design.n_samples)
    for places, part in samples.split(incomplete, dense=True):
        beside = Block(_target_beside(part, design.target))
        shape[:, places] = shape_from_sums(beside.plain_moments.sums[:, 0])
    return shape


def _target_beside(samples: Block, target: Target) -> Floats:
    """Return a column of the target's values for each feature, NaN where the feature is."""
    return np.asarray(target.values[:, np.newaxis] + 0 * samples.dense())


def _unadjusted_value_counts(
    samples: Block, places: Ints, fit: Fit, design: Design
) -> Iterator[tuple[Ints, ValueCounts, ValueCounts]]:
    def of_target(run: Ints, complete: bool) -> ValueCounts:
        if complete and design.directed:
            return design.target_value_counts
        if design.target.n_classes:
            return value_counts(fit.class_values[:, run], fit.class_sizes[:, run])
        return value_counts(_target_beside(samples.take(run), design.target))

    # Scores without ties are the same in every dense column, so one column is counted for all.
    if not is_sparse(samples.values):
        untied, places = (
            places[~samples.may_have_ties[places]],
            places[samples.may_have_ties[places]],
        )
        if len(untied):
            yield untied, value_counts(samples.take(untied[:1]).values), of_target(untied, True)
    if not len(places):
        return
    is_complete = fit.n_present[places] == design.n_samples
    for alike, complete in (places[is_complete], True), (places[~is_complete], False):
        dense = not (complete or design.target.n_classes)  # as the target beside them is
        for run, part in samples.split(alike, dense=dense, copies=_COPIES_TO_COUNT):
            yield run, value_counts(part.values), of_target(run, complete)


def _near_perfect(fit: LeastSquares, moments: Moments) -> Mask:
    """Return where "total - explained" leaves too few digits, so that residuals must be formed."""
    return np.asarray(fit.residual < NEAR_PERFECT * moments.sums[2, 0])


def _loadings(moments: Moments, design: Design) -> Floats:
    """Return complete columns' loadings on the strata and the `terms` of an adjusted design."""
    n_strata = design.adjustment.n_strata
    first = 1 if n_strata > 1 else 0  # a lone stratum has the sums of all the samples
    loadings = moments.sums[1, first:].copy()
    loadings[:n_strata] /= np.sqrt(moments.sums[0, first : first + n_strata])
    return loadings


def _least_squares_from_loadings(
    loadings: Floats, moments: Moments, design: Design
) -> LeastSquares:
    """Fit complete columns from their loadings on an orthonormal basis, the target's last."""
    count, total, squares = moments.sums[:3, 0]
    on_target, ones = loadings[len(loadings) - design.df_effect :], np.ones(len(count))
    slope, information = ones, np.full(len(ones), np.nan)
    side: Ints = np.zeros(len(ones), SIDE)
    if design.direction is not None:
        slope, information = on_target[0] / design.target_length, design.target_length**2 * ones
        side = signs_of(slope)
    return LeastSquares(
        explained=sum_of_squares(on_target),
        residual=squares - sum_of_squares(loadings),
        df_effect=design.df_effect * ones,
        df_residual=design.df_residual * ones,
        slope=slope,
        mean=moments.shift + total / count * moments.scale,
        scale=moments.scale,
        information=information,
        side=side,
    )


# From covariate patterns


def fit_from_patterns(patterns: CovariatePatterns, projected: Projected, design: Design) -> Fit:
    """Fit the columns whose projections these are."""
    fit = _least_squares_from_loadings(projected.loadings, projected.moments, design)
    return _adjusted_fit(fit, *patterns.describe(projected), design)


# From residuals


def _fit_from_residuals(x: Floats, design: Design) -> Fit:
    sums, _ = _residual_sums(x, design)
    x_sums, y_sums = sums["x"].T, sums["y"].T
    inflation = sums["by_spread"] / x_sums[2] * x_sums[0] / y_sums[2]
    fit = _least_squares_from_residuals(sums, design)
    return _adjusted_fit(fit, x_sums, y_sums, inflation, design)


def _adjusted_fit(
    fit: LeastSquares, x_sums: Floats, y_sums: Floats, inflation: Floats, design: Design
) -> Fit:
    """Complete a fit from the sums of the powers of the residuals of both variables."""
    ones, no_classes = np.ones(len(inflation)), np.empty((0, len(inflation)))
    return Fit(
        **vars(fit),
        n_present=x_sums[0],
        x_shape=shape_from_sums(x_sums),
        y_shape=shape_from_sums(y_sums),
        # Swaps within pairs keep each pair's spread, so they have the right variance.
        inflation=ones if design.is_paired else np.fmax(inflation, 1),
        size_inflation=ones,
        class_values=no_classes,
        class_sizes=no_classes,
    )


def _least_squares_from_residuals(sums: Array, design: Design) -> LeastSquares:
    product, y_squares, n = sums["product"], sums["y"][:, 2], len(sums)
    noise = ROUNDING**2 * sums["squares"]
    explained = product**2 / y_squares
    explained = np.where(explained > noise, explained, 0)
    slope, information = np.ones(n), np.full(n, np.nan)
    side: Ints = np.zeros(n, SIDE)
    if design.direction is not None:
        slope = product / y_squares / design.target_length
        information = y_squares * design.target_length**2
        side = signs_of(np.copysign(explained, slope))
    return LeastSquares(
        explained=explained,
        residual=np.where(sums["residual"] > noise, sums["residual"], 0),
        df_effect=sums["df_effect"].copy(),
        df_residual=sums["df_residual"].copy(),
        slope=slope,
        mean=sums["mean"].copy(),
        scale=sums["scale"].copy(),
        information=information,
        side=side,
    )


def _residual_sums(x: Floats, design: Design, n_kept: int = 0) -> tuple[Array, list[Floats]]:
    """Return a record of `RESIDUAL_SUMS` for each column, and the first `n_kept` of two arrays.

    The arrays are the residuals of `x`, and those of the target beside them. They are NaN where
    `x` is, and in samples that are alone in their stratum. Among three or more classes, the
    target's are the part of the residuals of `x` that the classes explain.
    """
    if design.terms is not None and (design.terms.shape[1] <= _FEW_TERMS or np.isnan(x).any()):
        sums, *kept = _residuals_by_column(np.require(x, requirements=["F", "A"]), design, n_kept)
    else:
        sums, *kept = _residuals_by_products(x, design, n_kept)
    empty = sums["n"] == 0
    if empty.any():
        sums[empty] = 0
        sums["mean"][empty], sums["scale"][empty] = np.nan, 1
    return sums, kept


def _residuals_by_column(x: Floats, design: Design, n_kept: int) -> tuple[Array, ...]:
    """Fit each column in a kernel, which takes the missing rows out of the design's basis."""
    (basis, *rest), directed = design.kernel_model, design.direction is not None
    n_adjusted = len(basis) - design.df_effect
    found = regress_columns(x, design.kernel_model, n_adjusted, directed, n_kept, 0)
    # Where the rows that are left make the basis all but dependent, start again from the terms.
    again = np.isnan(found[0]["df_effect"])
    if again.any():
        tested = design.tested / design.target_length if directed else design.tested
        terms = np.vstack([design.adjustment.covariates.T, tested.T])
        if design.adjustment.n_strata == 1:
            terms = np.vstack([np.ones(len(x)), terms])
        model, n_adjusted = (terms.copy(), *rest), len(terms) - tested.shape[1]
        x = x[:, again].copy("F")
        refit = regress_columns(x, model, n_adjusted, directed, n_kept, RANK_TOLERANCE)
        for whole, part in zip(found, refit, strict=True):
            whole[..., again] = part
    return found


def _residuals_by_products(x: Floats, design: Design, n_kept: int) -> tuple[Array, ...]:
    """Fit columns with the same missing rows together. This needs no stored basis."""
    sums = np.zeros(x.shape[1], RESIDUAL_SUMS)
    kept = [np.full(x.shape, np.nan, order="F") for _ in range(n_kept)]
    for present, columns in missing_patterns(np.isnan(x)):
        rows, own = np.flatnonzero(present), design.take(present)
        d, shift, scale = rescale_from_lowest(x[:, as_slice(columns)][as_slice(rows)])
        residuals, compared = own.adjustment.residuals(d), own.adjustment.compared
        if own.direction is None:
            y = own.explained(residuals)
        else:
            y = own.direction * (own.target_length / design.target_length)
        spread = y * y - own.adjustment.residuals(y * y)
        found = residual_sums(*(np.asfortranarray(each) for each in (residuals, y, spread)))
        found["x"][:, 0] = found["y"][:, 0] = compared.sum()
        found["df_effect"], found["df_residual"] = own.df_effect, own.df_residual
        found["n"], found["squares"] = len(rows), sum_of_squares(d)
        found["mean"], found["scale"] = shift + d.mean(axis=0) * scale, scale
        sums[columns] = found
        for whole, values in zip(kept, (residuals, y), strict=False):
            whole[np.ix_(rows[compared], columns)] = values[compared]
    return sums, *kept


def missing_patterns(missing: Mask) -> Iterator[tuple[Mask, Ints]]:
    """Yield a mask of rows, and the columns that have values in just those rows, if in any."""
    if not missing.any():
        yield ~missing[:, 0], np.arange(missing.shape[1])
        return
    patterns: dict[bytes, list[int]] = {}
    for column, pattern in enumerate(np.packbits(missing, axis=0).T):
        patterns.setdefault(pattern.tobytes(), []).append(column)
    for columns in patterns.values():
        rows = ~missing[:, columns[0]]
        if rows.any():
            yield rows, np.array(columns)


# Groups of unequal size


def _size_inflation(rows: Block, fit: Fit, design: Design) -> Floats:
    """Return by how much a permutation of group means understates each correlation's variance.

    The variance of a group's mean is ``between + within / size``.
    """
    assert design.averaging is not None
    members, moments = design.averaging.weights, rows.plain_moments
    noise = np.tile(_noise_of_means(design.target, row_totals(members)), rows.n_columns)
    for places, part in rows.split(np.flatnonzero(moments.n_present < rows.n_rows), dense=True):
        noise[:, places] = _noise_of_means(design.target, members @ ~np.isnan(part.dense()))
    mean_noise, excess = noise
    excess += design.shared_noise / mean_noise
    if not excess.any():
        return np.ones(rows.n_columns)
    # The variance of all the rows stands in for that within groups, which it cannot be below.
    within = moments.sum_of_squares() / moments.n_present * (moments.scale / fit.scale) ** 2
    share_within = np.fmin(within * mean_noise / (fit.residual / fit.df_residual), 1)
    return np.asarray(1 + share_within * excess)


def _noise_of_means(target: Target, sizes: Floats) -> Floats:
    """Return the mean of 1 / size, and by what share it is larger in the groups that weigh most."""
    mean_noise = np.where(sizes > 0, 1 / sizes, 0).sum(axis=0) / (sizes > 0).sum(axis=0)
    ratio = noise_ratio(target, sizes)
    return np.array([mean_noise, np.where(ratio > NEGLIGIBLE_NOISE, ratio - 1, 0)])
