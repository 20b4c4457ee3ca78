"""Warnings of what makes null features follow the target: depth, a total, spread, time and so on.

Each check looks at a small sample of `X`, so that it costs a fit next to nothing.
"""

import numpy as np
import pandas as pd
from scipy import sparse, special

from skfdr._matrices import (
    MOST_DENSE_LEVELS,
    Block,
    Matrix,
    Values,
    indicators,
    is_sparse,
    normal_scores,
    sum_of_squares,
    to_dense,
    with_data,
    zero_filled,
)
from skfdr._study import (
    ROUNDING,
    Abilities,
    Design,
    Study,
    Target,
    doubtful_products,
    least_squares,
    noise_ratio,
)
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import InputWarning, warn

_WIDE = 100  # features; fewer are an ordinary table
_CORNER = 128, _WIDE  # the rows and columns that are read first, to see whether they are whole
_SAMPLED_COLUMNS, _SAMPLED_VALUES = 200, 2**20  # the most that the check of depth reads
_MOST_RATING, _MOST_GENOTYPE = 10, 2  # whole numbers that go no higher are codes, and no counts
_NOTABLE_DEPTH = 0.04  # a deviation of the log totals: two classes that are 8% apart
_SURE = 0.01  # the p-value below which a total is taken to follow the target
_GROSS_DEPTH = 0.12  # in a few samples, a difference this large does its harm though it is unsure
_FEW_SAMPLES = 20

# The checks of shares and of series read this many runs of neighbouring rows, in a few columns.
_N_RUNS, _RUN_LENGTH, _RUN_COLUMNS = 32, 16, 48
_LEAST_PARTS = 20  # of a total, for there to be a typical one
_ONE_WAY_SHARE = 0.75  # of the features: so many move one way when the typical z is 0.7
_FIXED_TOTAL = 0.01  # of the variance that the total of independent features would have
_TOTALLED_ROWS = 8  # their totals agree so well by chance once in a million
_LEAST_FEATURES = 5  # of fewer, the typical one may be what the table is sorted by
_LEAST_SERIES = 50  # rows; fewer give an autocorrelation an error of over 0.14
# A product of two autocorrelations that about doubles the variance of a correlation.
_HARMFUL_AUTOCORRELATION = 0.35
_MEMORIES_PER_BLOCK = 6  # with 3, moving averages still had an FDR of 0.08 at the level 0.05
_LEAST_BLOCKS = 10  # the advice never leaves fewer groups than this
# A variance that is underrated by this factor makes a p-value of 0.0001 four times too small.
_HARMFUL_SPREAD = 1.2
_LEAST_CLASS_DF = 2
_SURELY_REAL = 1e-6  # a p-value that unequal spreads seldom make
_SURE_SPREAD = 1e-4  # a p-value; features that move together often look wider in a class by chance
# The typical feature's p-value for a product of covariates, which is a half by chance; and that
# times the target's, since the harm grows with both.
_TYPICAL_PRODUCT, _SHARED_PRODUCT = 0.3, 0.005


def warn_of_hidden_causes(study: Study, test: Abilities, *, has_groups: bool) -> None:
    """Warn of what follows the target in the typical feature, though `test` takes it for noise."""
    if study.target.n_classes > MOST_DENSE_LEVELS:
        return
    if not study.categorical.any():
        _warn_if_depth_differs(study)
    if not study.X.in_memory:
        return
    numeric = np.flatnonzero(~study.categorical)
    if not len(numeric) or (study.design.adjusted and study.design.terms is None):
        return
    n_rows = study.design.n_samples
    length = min(_RUN_LENGTH, n_rows)
    in_sample = np.zeros(n_rows, dtype=bool)
    in_sample[np.add.outer(_evenly(n_rows - length + 1, _N_RUNS), np.arange(length))] = True
    rows = np.flatnonzero(in_sample)
    x = study.sample(rows, numeric[_evenly(len(numeric), _RUN_COLUMNS)])
    with np.errstate(all="ignore"):
        design = study.design.take(in_sample)
        if not design.df_effect or design.df_residual < 1:
            return
        _warn_if_shares_move(study, design, x, rows, numeric)
        if len(numeric) < _LEAST_FEATURES:
            return
        if not has_groups and n_rows >= _LEAST_SERIES:
            _warn_if_series(study, design, x, rows)
        if test.warns_of_spread:
            _warn_if_spreads_differ(study, design, x)
        if test.is_calibrated and len(design.covariates) > 1 and in_sample.all():
            _warn_if_products_matter(study.design, x)


def _warn_if_spreads_differ(study: Study, design: Design, x: Floats) -> None:
    """Warn where the typical feature spreads more in a class whose mean is the less certain."""
    sizes = study.design.group_sizes
    allowed = 1 if sizes is None else max(float(noise_ratio(study.target, sizes)), 1)
    if (inflation := spread_inflation(design, x, allowed)) == 1:
        return
    if design.adjustment.has_covariates:
        rest = "That takes no covariates: to keep them, use as many rows of each class."
    else:
        rest = "If a difference of spread counts too, use score_func='dependence'."
    warn(
        "The typical feature spreads more in some classes than in others, which the test can "
        f"take for a difference of means: its variance is {inflation:.1f} times what the test "
        "allows for. To test the means alone, use score_func=Welch(calibrated=True), from "
        f"skfdr.scores. {rest}",
        InputWarning,
    )


def spread_inflation(design: Design, x: Floats, allowed: float = 1) -> float:
    """Return the factor by which a pooled variance is too small for the typical column of `x`.

    It is 1 unless the factor, beyond one that is `allowed` for, is both sure and harmful.
    """
    target, adjustment = design.target, design.adjustment
    if target.kind != "classes" or adjustment.n_strata > 1:
        return 1  # differences within groups may have any spread
    residuals = adjustment.residuals(adjustment.fill_missing(normal_scores(Block(x)).dense()))
    errors = design.basis.remove(residuals)
    # Only features that may be null can be false discoveries. One that is mostly a single value
    # cannot spread more without another mean.
    share_left = sum_of_squares(errors) / sum_of_squares(residuals)
    pvalues = special.betainc(design.df_residual / 2, design.df_effect / 2, share_left)
    is_median = x == pd.DataFrame(x).median().to_numpy()
    judged = (pvalues > _SURELY_REAL) & (is_median.mean(axis=0) < 1 / 2)
    if judged.sum() < max(_LEAST_FEATURES, (1 - _ONE_WAY_SHARE) * len(judged)):
        return 1

    ratios = _welch_over_pooled(errors[:, judged], ~np.isnan(x[:, judged]), target)
    typical = pd.DataFrame(ratios).median(axis=1).fillna(0).to_numpy()
    worst = typical.argmax()
    inflation = float(typical[worst]) / allowed
    if inflation <= _HARMFUL_SPREAD or (ratios[worst] > 1).mean() < _ONE_WAY_SHARE:
        return 1
    # One odd sample widens its class in every feature, and does a permutation no harm. So the
    # samples must differ by class in how far out they lie, as surely as their number allows.
    distances = (residuals**2 / sum_of_squares(residuals))[:, judged].sum(axis=1, keepdims=True)
    level = max(_SURE_SPREAD, 1 / design.n_samples**2)
    is_sure = _following_target(design, _filled_scores(distances)[:, 0], level)[1]
    return inflation if is_sure else 1


def _welch_over_pooled(errors: Floats, present: Mask, target: Target) -> Floats:
    """Return Welch's variance of each class's mean less the rest's, over the pooled variance.

    The result has a row for each class, and is NaN where a class has too few values to tell.
    """
    in_class = to_dense(indicators(target.values, target.n_classes)).T
    sizes, squares = in_class @ present, in_class @ errors**2
    df, rest = np.maximum(sizes - 1, 0), sizes.sum(axis=0) - sizes
    of_class = squares / df
    of_rest = (squares.sum(axis=0) - squares) / (df.sum(axis=0) - df)
    pooled = squares.sum(axis=0) / df.sum(axis=0)
    ratios = (of_class / sizes + of_rest / rest) / (pooled / sizes + pooled / rest)
    return np.where(df >= _LEAST_CLASS_DF, ratios, np.nan)


def _warn_if_products_matter(design: Design, x: Floats) -> None:
    """Warn of two covariates that act together on the typical feature, and perhaps on y."""
    for names, of_target, of_features in doubtful_products(design, _filled_scores(x)):
        typical = np.median(np.nan_to_num(of_features, nan=1))
        if typical < _TYPICAL_PRODUCT and typical * of_target < _SHARED_PRODUCT:
            warn(
                f"In the typical feature, the effects of {names} depend on each other. They may in "
                "y too, which would make false discoveries, but the samples are too few to tell. "
                "Add their product as a covariate or, for two categories, their combination.",
                InputWarning,
            )
            return


def _warn_if_series(study: Study, design: Design, x: Floats, rows: Ints) -> None:
    """Warn where both the target and the typical feature resemble their neighbours.

    The product of their autocorrelations inflates the variance of a correlation (Bartlett 1935).
    """
    first = np.flatnonzero(np.diff(rows) == 1)  # of each two neighbouring rows
    steps = np.diff(study.target.values[rows])
    # In a table that is sorted by an amount, a real curve would look the same.
    if study.target.kind != "classes" and ((steps >= 0).all() or (steps <= 0).all()):
        return

    def autocorrelations(z: Floats) -> Floats:
        squares = sum_of_squares(z) / len(z)
        lagged = 1 - sum_of_squares(z[first + 1] - z[first]) / len(first) / squares / 2
        return np.where(squares > ROUNDING, lagged, 0)

    of_target = autocorrelations(design.basis.written_out()).mean()
    if of_target < _HARMFUL_AUTOCORRELATION:
        return
    residuals = design.adjustment.residuals(_filled_scores(x))
    typical = float(np.median(autocorrelations(residuals - design.explained(residuals))))
    if typical * of_target > _HARMFUL_AUTOCORRELATION:
        memory = 1 / max(1 - typical, ROUNDING)
        block = round(min(_MEMORIES_PER_BLOCK * memory, study.design.n_samples / _LEAST_BLOCKS))
        warn(
            "Neighbouring rows are alike, in y and in the typical feature (an autocorrelation of "
            f"{typical:.2f}), so they are not independent and many discoveries will be false. If "
            "they come from the same person or batch, pass that as groups. For a time series, "
            f"pass blocks of rows: groups=np.arange(len(y)) // {block}.",
            InputWarning,
        )


def _warn_if_shares_move(
    study: Study,
    design: Design,
    x: Floats,
    rows: Ints,
    numeric: Ints,
) -> None:
    """Warn where the rows add up to a constant, and the typical feature moves with the target."""
    one_hot = ((x == 0) | (x == 1)).all()
    if len(numeric) < _LEAST_PARTS or (x < 0).any() or one_hot:
        return
    scores = _filled_scores(x)
    common, sure = _following_target(design, scores.mean(axis=1))
    if not sure or (common @ scores > 0).sum() < _ONE_WAY_SHARE * scores.any(axis=0).sum():
        return
    totals = np.nansum(study.sample(rows[_evenly(len(rows), _TOTALLED_ROWS)], numeric), axis=1)
    if totals.var() < _FIXED_TOTAL * len(numeric) * np.nan_to_num(x).var(axis=0).mean():
        warn(
            "The rows of X add up to a constant, and the typical feature moves with the target. "
            "Where a few shares grow, all the others shrink, and will be discovered for that. "
            "Pass the raw counts to score_func='counts', or divide each row by features that are "
            "known to stand still, or by its median.",
            InputWarning,
        )


def _warn_if_depth_differs(study: Study) -> None:
    """Warn of a wide matrix of counts in which the typical feature follows the rows' totals."""
    x = _sample_of_counts(study.X)
    if x is None:
        return
    x = study.design.samples(Block(x)).values
    totals = np.fmax(x.sum(axis=1), 0)  # the level of a group may be fitted below 0
    if not totals.any():
        return
    # Sums settle most cases, and spare a tall study its design.
    logs = np.log(totals + totals.mean() / _WIDE)
    with np.errstate(all="ignore"):
        fit = least_squares(Study.of_values(logs[:, np.newaxis], study.design.of_samples))
    if not np.sqrt(fit.explained[0] / len(logs)) * fit.scale[0] >= _NOTABLE_DEPTH:
        return
    depth, sure = _following_target(study.design, logs)
    if not (sure or (len(totals) <= _FEW_SAMPLES and depth.std() > _GROSS_DEPTH)):
        return
    # A few features that really change move the totals too, but not the typical feature.
    means = x.mean(axis=0)
    common = means >= np.median(means[means > 0])
    if np.median((depth @ x)[common] / means[common]) > depth @ depth / 2:
        warn(
            "X looks like counts, and the rows' totals differ with the target, so nearly every "
            "feature will seem to. If the totals only show how deeply a sample was read, use "
            "score_func='counts', or put skfdr.preprocessing.LogCPM before the selector.",
            InputWarning,
        )


def _sample_of_counts(X: Matrix) -> Values | None:
    """Return a few whole columns, sparse if `X` is; None unless `X` is wide and holds counts."""
    n_rows, n_columns = X.shape
    # Most matrices show in a corner that they are no counts, which spares a pass over a file.
    if n_columns < _WIDE or not _are_whole(corner := X.corner(*_CORNER)):
        return None
    if not (X.in_memory or X.is_sparse) and not (corner > _MOST_GENOTYPE).any():
        return None
    count = min(max(_SAMPLED_VALUES // n_rows, _WIDE // 4), _SAMPLED_COLUMNS, n_columns)
    # Any column of CSR costs a visit to all the values before it, and any of a file a read of its
    # chunks. So there the sample keeps to the residuals.
    span = min(max(n_columns * _SAMPLED_VALUES // (X.n_stored + 1), count), n_columns)
    columns = _evenly(span if X.is_sparse or not X.in_memory else n_columns, count)
    x, *more = X.map_blocks(lambda block: block.values, Workers(), columns, size=_SAMPLED_VALUES)
    if more:
        x = sparse.hstack([x, *more], format="csc") if is_sparse(x) else np.hstack([x, *more])
    if not _are_whole(values := x.data if is_sparse(x) else x):
        return None
    values = np.fmax(values, 0, dtype=float)  # missing values become 0
    mostly_zeros = 2 * np.count_nonzero(values) < n_rows * count
    if values.max(initial=0) <= (_MOST_GENOTYPE if mostly_zeros else _MOST_RATING):
        return None
    return with_data(x, values) if is_sparse(x) else values


def _are_whole(values: Floats) -> bool:
    """Say whether every value is a count or missing."""
    return not ((values < 0) | (values > np.floor(values))).any()


def _filled_scores(x: Floats) -> Floats:
    """Return the normal scores, with 0 for a missing value."""
    return zero_filled(normal_scores(Block(x)).dense())


def _following_target(design: Design, by_row: Floats, level: float = _SURE) -> tuple[Floats, bool]:
    """Return the part of a vector that the target explains, and whether that is beyond chance."""
    residuals = design.adjustment.residuals(by_row[:, np.newaxis])
    explained = design.explained(residuals)[:, 0]
    with np.errstate(all="ignore"):
        noise = np.square(residuals[:, 0] - explained).sum() / design.df_residual
        f = explained @ explained / design.df_effect / noise
    return explained, bool(special.fdtrc(design.df_effect, design.df_residual, f) < level)


def _evenly(length: int, count: int) -> Ints:
    """Return up to `count` evenly spaced positions below `length`."""
    return np.linspace(0, length - 1, min(count, length)).astype(np.intp)
