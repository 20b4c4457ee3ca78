"""A target that varies within some groups, and what is left to compare between the groups.

That comparison takes a group's level to be unrelated to the target under the null. It is not so
for batches, which is why a few groups that hold one class by chance do not set it off.
"""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skfdr._matrices import Matrix, Moments, sparse_indicators
from skfdr._study._adjustment import Adjustment
from skfdr._study._design import Design
from skfdr._study._fit import ROUNDING, TIE
from skfdr._study._groups import Grouped
from skfdr._study._study import Between, Check, Study
from skfdr._study._target import Target
from skfdr._study._within import LEAST_DF, LEAST_UNITS, compare_within, contrasts_of
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import InputWarning, listed, warn

_NOTABLY_UNUSED = 0.2  # of the groups
# A pair cancels what its group shares. At a correlation of a half, it is worth four lone groups.
_PAIR_WORTH = 4
# A feature's variance within groups, over its whole variance. Batches that are passed as groups may
# make most of a feature's variance too, but seldom nineteen twentieths.
_STEADY = 0.05
_LEAST_ALIKE = 2  # groups that make a class, in a comparison between groups
_MOSTLY_BETWEEN = 0.9  # of the variance of a continuous target


def compare_in_groups(grouped: Grouped, target: Target) -> Study:
    """Return the study of a target that varies within some groups."""
    varies = _varies(target, grouped.groups)
    between = _also_between(grouped, target, varies)
    if between is not None and between.complete and varies.sum() < LEAST_UNITS:
        return between.study
    grouped.test.require("strata")
    study = compare_within(grouped, target, varies)
    if between is None and grouped.contrasted:
        return study  # a contrast that the groups do not link is refused
    if between is None:
        steady = _for_steady_features(grouped, target, warned=study.by_row)
        if steady is None or not np.all(steady.share):
            _warn_of_unused(grouped, target, varies, some_steady=steady is not None)
        return replace(study, between=steady)
    if target.n_classes > 2:  # the two may test different classes, and neither counts for more
        # The classical tests assume like spreads, which make the two independent.
        independent = not (grouped.test.is_calibrated and (between.used & varies).any())
        return replace(study, between=Between(between.study, 0.5, independent))
    n_between = between.study.design.n_samples
    share = n_between / (n_between + _PAIR_WORTH * varies.sum())
    return replace(study, between=Between(between.study, max(share, between.least_share)))


def _varies(target: Target, groups: Ints) -> Mask:
    """Return a mask of the groups within which the target varies."""
    first = np.unique(groups, return_index=True)[1]
    return np.bincount(groups, target.values != target.values[first][groups]) > 0


def _warn_of_unused(grouped: Grouped, target: Target, varies: Mask, *, some_steady: bool) -> None:
    lost = []
    if target.kind == "classes":
        absent = np.setdiff1d(target.values, target.values[varies[grouped.groups]])
        lost += [f"class {target.labels[k]!r}" for k in absent]
    if target.kind != "survival" and (lost or 1 - varies.mean() > _NOTABLY_UNUSED):
        lost += [f"group {grouped.names[g]!r}" for g in np.flatnonzero(~varies)]
    if lost:
        exception = " They count only for features that hardly vary there." if some_steady else ""
        warn(
            "The test is made within groups, and these have nothing to be compared with there, "
            f"so they are left out: {listed(lost)}.{exception}",
            InputWarning,
        )
    elif target.kind == "classes" and (arm := _arms(target, grouped.groups)).any():
        warn(
            f"The test is made within groups, where nothing links class {target.labels[0]!r} "
            f"with class {target.labels[arm.argmax()]!r}, so their difference is not tested. "
            "score_func='auto' tests it between the groups, if they are enough and no "
            "covariate tells them apart.",
            InputWarning,
        )


# Features that hardly vary within groups


def _for_steady_features(grouped: Grouped, target: Target, *, warned: bool) -> Between | None:
    """Compare the groups with each other in the features that hardly vary within them."""
    means, weights, share = [], [], 0.0
    for values, weight in contrasts_of(target, np.ones(len(grouped.groups), dtype=bool)):
        of_groups = np.bincount(grouped.groups, values) / np.bincount(grouped.groups)
        if of_groups.var() > TIE * values.var():
            means.append(Target.of_numbers(of_groups))
            weights.append(weight)
            share = max(share, of_groups[grouped.groups].var() / values.var())
    if not means:
        return None
    within = _share_within_groups(grouped.X, grouped.groups, grouped.workers)
    steady = within <= (_STEADY if grouped.test.is_calibrated else TIE)
    if not steady.any():
        return None
    studies = [grouped.of_means(grouped.members, of_groups, None) for of_groups in means]
    enough = all(s.design.df_effect and s.design.df_residual > LEAST_DF for s in studies)
    if enough and "steady features" in grouped.test.takes and not grouped.test.min_effect:
        # The rows give the effect sizes, and the groups' means must confirm them.
        check = Check(studies, np.array(weights), classical=True)
        view = replace(grouped.of_rows(target, None), checks=(check,))
        return Between(view, np.where(steady, min(share, 0.5), 0), independent=False)
    constant = [grouped.X.label(j) for j in np.flatnonzero(within <= TIE).tolist()]
    if constant and not warned:
        cure = "Use score_func='auto'" if enough else "That takes more of them"
        warn(
            f"These features are constant within each group: {listed(constant)}. They cannot "
            f"be tested between the {len(grouped.names)} groups. {cure}.",
            InputWarning,
        )
    return None


def _share_within_groups(X: Matrix, groups: Ints, workers: Workers) -> Floats:
    """Return each feature's variance within the groups over its whole variance; NaN if constant.

    It is 0 for a feature that has one value in each group, as one that is taken at a first visit.
    """

    def share_within(moments: Moments) -> Floats:
        counts, sums = moments.sums[:2, 1:]
        with np.errstate(all="ignore"):
            within = moments.sums[2, 0] - np.where(counts > 0, sums**2 / counts, 0).sum(axis=0)
            variance = within / np.maximum(moments.n_present - (counts > 0).sum(axis=0), 1)
            total = moments.sum_of_squares() / (moments.n_present - 1)
            return np.where(total > 0, variance / total, np.nan)

    as_classes = Target("classes", groups, groups, tuple(range(groups.max() + 1)))
    design = Design(as_classes, Adjustment.of(len(groups)))
    study = Study(X, np.zeros(X.shape[1], dtype=bool), design, workers)
    return np.hstack(study.map_moments(share_within))


# Groups in which the target does not vary


class _SecondView(NamedTuple):
    """A comparison between the `used` groups, before its share of the evidence is settled."""

    study: Study
    used: Mask
    complete: bool  # whether it compares everything that the target holds
    least_share: float


def _also_between(grouped: Grouped, target: Target, varies: Mask) -> _SecondView | None:
    """Compare the groups with each other too, where comparing within them would miss much."""
    if "group means" not in grouped.test.takes:
        return None
    found = _target_of_groups(target, grouped.groups, varies, by_arm=grouped.test.is_calibrated)
    if found is None:
        return None
    try:
        study = grouped.compare_between(found.target, found.used)
    except ValueError:  # the covariates leave nothing to compare between the groups
        return None
    complete = target.kind != "classes" or found.target.labels == target.labels
    return _SecondView(study, found.used, complete, found.least_share)


class _GroupTarget(NamedTuple):
    """A target with a value for each `used` group, and the least share of the level it is due."""

    target: Target
    used: Mask
    least_share: float = 0.0


def _target_of_groups(
    target: Target, groups: Ints, varies: Mask, *, by_arm: bool
) -> _GroupTarget | None:
    """Return what to compare the groups by, or None if comparing within them misses little.

    `by_arm` has the `_arms` compared as wholes.
    """
    sizes, alone = np.bincount(groups), ~varies
    if len(sizes) <= LEAST_UNITS:
        return None
    many_alone = bool(alone.mean() >= 0.5 or (sizes[alone] == 1).sum() >= LEAST_UNITS)
    if target.kind == "survival":
        repeated = (sizes[alone] > 1).any()
        found = _of_survival(target, groups, alone) if many_alone and repeated else None
    elif target.kind == "continuous":
        found = _of_numbers(target, groups, many_alone)
    else:
        found = _of_classes(target, groups, varies, many_alone, by_arm)
    if found is None or len(np.unique(found.target.values)) < 2:
        return None
    return found if found.used.sum() > len(found.target.labels) + 1 else None


def _of_survival(target: Target, groups: Ints, alone: Mask) -> _GroupTarget:
    first = np.unique(groups, return_index=True)[1]
    return _GroupTarget(Target.of_survival(target.given[first[alone]]), alone)


def _of_numbers(target: Target, groups: Ints, many_alone: bool) -> _GroupTarget | None:
    means = np.bincount(groups, target.values) / np.bincount(groups)
    share = means[groups].var() / target.values.var()
    if not (many_alone or share >= _MOSTLY_BETWEEN) or share < ROUNDING:
        return None
    given = target.origin[0] + target.origin[1] * means
    own = Target.of_numbers(given)
    return _GroupTarget(own, np.ones(len(means), dtype=bool), share)


def _arms(target: Target, groups: Ints) -> Ints:
    """Number the classes, alike for those that comparisons within groups link.

    Where an illness differs between people and a tissue within them, each illness is an arm.
    """
    has = _classes_of(target, groups)
    return np.asarray(connected_components(has.T @ has)[1])


def _classes_of(target: Target, groups: Ints) -> sparse.csr_array:
    in_class = sparse_indicators(target.values, target.n_classes)
    return sparse.csr_array(sparse_indicators(groups, int(groups.max()) + 1).T @ in_class > 0)


def _of_classes(
    target: Target, groups: Ints, varies: Mask, many_alone: bool, by_arm: bool
) -> _GroupTarget | None:
    """Give each group the set of classes that it has as its class.

    A group with several is left out if each of them has groups of its own. In an arm that is
    mostly compared within groups, a group stands for the whole arm, whichever classes it lacks.
    """
    has, arm = _classes_of(target, groups), _arms(target, groups)
    sets = [tuple(sorted(has.indices[a:b].tolist())) for a, b in pairwise(has.indptr)]
    if by_arm and arm.any():
        of_group = arm[[own[0] for own in sets]]
        whole = np.bincount(of_group, varies) > np.bincount(of_group, ~varies)
        for g in np.flatnonzero(whole[of_group]):
            sets[g] = tuple(np.flatnonzero(arm == of_group[g]).tolist())
    elif not many_alone and (has[varies].sum(axis=0) > 0).all():
        return None
    common = {own for own, count in Counter(sets).items() if count >= _LEAST_ALIKE}
    kept = {own for own in common if len(own) == 1 or any((k,) not in common for k in own)}
    order = sorted(kept, key=np.mean)
    codes = np.array([order.index(own) for own in sets if own in kept], dtype=np.intp)
    labels = tuple(target.labels[own[0]] if len(own) == 1 else own for own in order)
    first = np.unique(target.values, return_index=True)[1]
    given = target.given[first][codes] if labels == target.labels else codes
    # Two kinds that stand for more classes must not get the effect size of two.
    if target.n_classes > 2:
        labels += (None,) * (3 - len(labels))
    of_groups = replace(target, values=codes, given=given, labels=labels)
    return _GroupTarget(of_groups, np.array([own in kept for own in sets]))
