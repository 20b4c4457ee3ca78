"""A target that varies within groups, where each group is compared with itself.

A group gives one mean for each class, or two that stand for its slope, and so counts once.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from skfdr._matrices import Block, normal_scores, row_totals, sparse_indicators
from skfdr._study._curves import with_curves
from skfdr._study._design import Design
from skfdr._study._fit import ROUNDING, TIE
from skfdr._study._groups import Grouped, check_by_rows
from skfdr._study._study import Check, Study
from skfdr._study._target import Kind, Target
from skfdr._typing import Floats, Ints, Mask
from skfdr.exceptions import InputWarning, warn

LEAST_UNITS = 4  # large groups; fewer leave two degrees of freedom at most, and are taken for sites
LEAST_DF = 2
_MOST_SPHERICAL = 3  # classes; the differences between more are seldom all alike in spread
_MOST_CONTRASTS = 50
_GROUPS_PER_COVARIATE = 4  # so that a few groups keep most of their degrees of freedom
# Times the paired contrasts. Flips find nearly all that the F test does, and contrasts serve for
# the p-values that are too small for flips to reach.
_FLIPS_WORTH = 3

_FEATURES_TO_JUDGE_BY = 200  # with four groups, these measure a variance to within 6%
_ALIKE = 0.01  # the p-value below which rows are taken to be alike
_HARMFUL = 1.1  # a factor on a variance, which makes a p-value of 0.0001 half what it should be


def compare_within(grouped: Grouped, target: Target, varies: Mask) -> Study:
    """Return the study that compares each group with itself. The target `varies` in some."""
    rows = grouped.of_rows(target, grouped.groups)
    replicated = _has_replicates(grouped, target, varies)
    if target.kind == "survival" and not (replicated and _rows_are_alike(grouped, rows)):
        return rows  # each row is a person with a time of their own
    if not replicated and not _may_differ_in_spread(grouped, target, varies):
        return rows  # of pairs, matched sets or blocks
    # Three groups confirm nothing by themselves. That takes flips, or the other features' noise.
    test = grouped.test
    draws_on_others = "covariates by row" in test.takes or not test.columnwise
    enough = varies.sum() >= LEAST_UNITS or (draws_on_others and not replicated)
    if enough and not grouped.by_row:
        study = _by_group(grouped, rows, varies, replicated=replicated)
        if study is not None:
            return study
    in_folds = " in every fold" if grouped.by_row else ""
    warn(
        f"The target varies within only {varies.sum()} group(s), too few to be the units of "
        f"evidence{in_folds}. Their rows are taken as independent, so a discovery holds for "
        "these groups alone, and a feature that is constant in each is not tested. That suits "
        "sites or batches, which are better passed as covariates. For cells or visits of a few "
        "people, it does not show an effect in people at large: that takes more of them.",
        InputWarning,
    )
    return replace(rows, by_row=True)


def _may_differ_in_spread(grouped: Grouped, target: Target, varies: Mask) -> bool:
    """Say whether the classes are enough for the test to need a check by their contrasts."""
    if target.kind != "classes" or grouped.contrasted:
        return False
    n_compared = len(np.unique(target.values[varies[grouped.groups]]))
    most_unchecked = 2 if grouped.test.is_calibrated else _MOST_SPHERICAL
    return most_unchecked < n_compared <= _MOST_CONTRASTS


def _by_group(grouped: Grouped, rows: Study, varies: Mask, *, replicated: bool) -> Study | None:
    """Return the study in which a group counts once; None if the groups are too few."""
    target = rows.target
    by_contrasts = _check_by_contrasts(grouped, rows, varies)
    if by_contrasts and (not replicated or _adjusts_rows(grouped, rows)):
        return replace(rows, checks=by_contrasts)
    if not replicated or target.kind == "survival":
        return None
    if target.kind == "classes":
        units = _class_means(grouped, target)
    else:
        units = _slope_pairs(grouped, target.values, "continuous", unit=target.origin[1])
    if not units.design.df_effect or units.design.df_residual < LEAST_DF:
        return None
    return replace(units, checks=(*by_contrasts, check_by_rows(rows)))


def _adjusts_rows(grouped: Grouped, rows: Study) -> bool:
    """Say whether covariates vary within the groups, and are to be adjusted for by row.

    One that goes with the target differs between every group's means in much the same way, so
    that adjusting the means would leave next to nothing of the target.
    """
    varying = rows.design.adjustment.basis.rank > 0 or rows.target.kind == "survival"
    return varying and "covariates by row" in grouped.test.takes


def _has_replicates(grouped: Grouped, target: Target, varies: Mask) -> bool:
    """Say whether some group has more rows than one for each class, or two for a slope."""
    if target.kind != "classes":
        return bool(np.bincount(grouped.groups)[varies].max(initial=0) > 2)
    n_groups_with = np.bincount(np.unique(_units(grouped, target)) % target.n_classes)
    is_repeated = np.bincount(target.values) > n_groups_with
    # One case and several controls in each group are matched people, not replicates. A
    # calibrated test is valid on either reading, and a classical one has to choose.
    if target.n_classes == 2 and not grouped.test.is_calibrated:
        return bool(is_repeated.all())
    return bool(is_repeated.any())


def _rows_are_alike(grouped: Grouped, rows: Study) -> bool:
    """Say whether the typical feature's slope differs between the groups beyond chance.

    It does where a group's rows are one person's events, and not where they are a centre's
    patients. This is Cochran's (1954) Q, over a sample of the features.
    """
    design, columns = rows.design, np.flatnonzero(~grouped.categorical)
    direction, members = design.direction, grouped.members
    if not _adjusts_rows(grouped, rows) or direction is None or not len(columns):
        return False
    shares = members @ direction**2  # each group's part of the evidence
    share_left = np.maximum(1 - design.adjustment.leverages(), TIE)[:, np.newaxis]

    def sums_of_squares(block: Block) -> Floats:
        scores = design.adjustment.fill_missing(normal_scores(block).dense())
        products = direction * design.basis.remove(design.adjustment.residuals(scores))
        by_chance = (1 - shares) * (members @ (products**2 / share_left))
        return np.array([np.square(members @ products).sum(), by_chance.sum()])

    columns = columns[:: max(len(columns) // _FEATURES_TO_JUDGE_BY, 1)]
    parts = grouped.X.map_blocks(sums_of_squares, grouped.workers, columns, dense=True, label="")
    found, by_chance = np.sum(parts, axis=0)
    df = len(columns) * (1 / np.square(shares).sum() - 1)
    return bool(found * df > by_chance * max(special.chdtri(df, _ALIKE), _HARMFUL * df))


def _units(grouped: Grouped, target: Target) -> Ints:
    """Give each row a number that stands for its group and its class."""
    return np.asarray(grouped.groups.astype(np.intp) * target.n_classes + target.values)


def _class_means(grouped: Grouped, target: Target) -> Study:
    """Return the study of each group's mean in each of its classes."""
    _, first, unit = np.unique(_units(grouped, target), return_index=True, return_inverse=True)
    weights = sparse_indicators(unit, len(first)).T.tocsr()
    return grouped.of_means(weights, target.take(first), grouped.groups[first].astype(np.intp))


def _check_by_contrasts(grouped: Grouped, rows: Study, varies: Mask) -> tuple[Check, ...]:
    """Check by each group's slopes on contrasts of the target, which need no like spreads."""
    target, compared = rows.target, varies[grouped.groups]
    contrasts = contrasts_of(target, compared)
    several, by_row = len(contrasts) > 1, _adjusts_rows(grouped, rows)
    if not (several or by_row):
        return ()
    per_row = None
    if by_row:
        contrasts = _less_covariates(contrasts, rows.design, compared)
        # The covariates now only add noise, which is not worth most of the degrees of freedom.
        if rows.design.adjustment.basis.rank > varies.sum() // _GROUPS_PER_COVARIATE:
            grouped = replace(grouped, covariates=[])
    else:  # each class of a group counts once, however many rows it has
        unit = np.unique(_units(grouped, target), return_inverse=True)[1]
        per_row = 1 / np.bincount(unit)[unit]
    studies, weights = [], []
    for values, weight in contrasts:
        study = _slope_pairs(grouped, values, "classes", per_row)
        if study.design.df_effect and study.design.df_residual >= LEAST_DF:
            studies.append(study)
            weights.append(weight)
    if not studies:
        return ()
    classical = len(np.unique(target.values[compared])) > _MOST_SPHERICAL
    flips = _FLIPS_WORTH * sum(weights) if several else 0
    return (Check(studies, np.array(weights), classical, flips),)


def contrasts_of(target: Target, compared: Mask) -> list[tuple[Floats, float]]:
    """Return numbers that stand for the target among the `compared` rows, with their weights.

    Three or more classes give each class against the rest, and a trend if they are ordered.
    """
    values = target.values.astype(np.float64)
    present = np.unique(values[compared]) if target.kind == "classes" else ()
    if len(present) <= 2:
        return [(values, 1.0)]
    if len(present) > _MOST_CONTRASTS:
        return []
    contrasts = [((values == k).astype(float), 1.0) for k in present]
    if target.ordered:
        contrasts.append((values, len(present) / 2))
    return contrasts


def _less_covariates(
    contrasts: list[tuple[Floats, float]], rows: Design, compared: Mask
) -> list[tuple[Floats, float]]:
    """Return what the groups and covariates leave of the contrasts; 0 in the other rows."""
    adjustment = with_curves(rows.take(compared)).adjustment
    found: list[tuple[Floats, float]] = []
    for values, weight in contrasts:
        residuals = np.zeros(len(values))
        residuals[compared] = adjustment.residuals(values[compared, np.newaxis])[:, 0]
        if np.abs(residuals).max() > TIE * np.ptp(values):
            found.append((residuals, weight))
    return found


def _slope_pairs(
    grouped: Grouped, values: Floats, kind: Kind, per_row: Floats | None = None, unit: float = 1
) -> Study:
    """Make a pair of each group: its means below and above the middle of its `values`.

    A row weighs by its distance from the middle, so the pair's difference is the group's slope,
    times a span. The new target's step of 1 stands for the mean span, in the user's `unit`.
    """
    per_row = np.ones(len(values)) if per_row is None else per_row
    middle = np.bincount(grouped.groups, per_row * values) / np.bincount(grouped.groups, per_row)
    distance = values - middle[grouped.groups]
    rows = np.flatnonzero(np.abs(distance) > ROUNDING * np.abs(values).max())
    sides, side = np.unique(2 * grouped.groups[rows] + (distance[rows] > 0), return_inverse=True)
    entries = np.abs(per_row * distance)[rows], (side, rows)
    weights = sparse.csr_array(entries, shape=(len(sides), len(values)))
    upper = sides % 2
    if kind == "classes":
        target = Target(kind, upper, upper, (0, 1))
    else:
        span = 2 * np.abs(weights @ distance / row_totals(weights).ravel()).mean()
        target = Target(kind, upper - 0.5, 1.0 * upper, origin=(0.0, span * unit))
    return grouped.of_means(weights, target, np.unique(sides // 2, return_inverse=True)[1])
