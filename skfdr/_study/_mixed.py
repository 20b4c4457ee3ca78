"""Mixed designs: what is left to compare between groups, where the target varies within some.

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
from skfdr._study._fit import ROUNDING
from skfdr._study._study import Study
from skfdr._study._target import Target
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers

LEAST_UNITS = 4  # fewer groups leave two degrees of freedom at most, and are taken for sites
_LEAST_ALIKE = 2  # groups that make a class, in a comparison between groups
_MOSTLY_BETWEEN = 0.9  # of the variance of a continuous target


class GroupTarget(NamedTuple):
    """A target with a value for each `used` group, and the least share of the level it is due."""

    target: Target
    used: Mask
    least_share: float = 0.0


def target_of_groups(
    target: Target, groups: Ints, varies: Mask, *, by_arm: bool
) -> GroupTarget | None:
    """Return what to compare the groups by, or None if comparing within them misses little.

    `by_arm` has the `arms` compared as wholes.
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


def _of_survival(target: Target, groups: Ints, alone: Mask) -> GroupTarget:
    first = np.unique(groups, return_index=True)[1]
    return GroupTarget(Target.of_survival(target.given[first[alone]]), alone)


def _of_numbers(target: Target, groups: Ints, many_alone: bool) -> GroupTarget | None:
    means = np.bincount(groups, target.values) / np.bincount(groups)
    share = means[groups].var() / target.values.var()
    if not (many_alone or share >= _MOSTLY_BETWEEN) or share < ROUNDING:
        return None
    given = target.origin[0] + target.origin[1] * means
    own = Target.of_numbers(given)
    return GroupTarget(own, np.ones(len(means), dtype=bool), share)


def share_within_groups(X: Matrix, groups: Ints, workers: Workers) -> Floats:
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


def arms(target: Target, groups: Ints) -> Ints:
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
) -> GroupTarget | None:
    """Give each group the set of classes that it has as its class.

    A group with several is left out if each of them has groups of its own. In an arm that is
    mostly compared within groups, a group stands for the whole arm, whichever classes it lacks.
    """
    has, arm = _classes_of(target, groups), arms(target, groups)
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
    return GroupTarget(of_groups, np.array([own in kept for own in sets]))
