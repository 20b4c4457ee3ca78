"""From rows in groups to the units of evidence. `docs/study-designs.md` has the table of designs.

Where the target is constant within groups, a group's mean is a sample. Where it varies, a group
gives one mean for each class, or two that stand for its slope, and is compared with itself.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from skfdr._matrices import Averaging, Matrix, row_totals, sparse_indicators
from skfdr._study._covariates import Covariate, make_design
from skfdr._study._design import Design
from skfdr._study._fit import ROUNDING
from skfdr._study._mixed import LEAST_UNITS, arms, target_of_groups
from skfdr._study._study import Between, Check, Study
from skfdr._study._target import Kind, Target, warn_if_noise_differs
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import InputWarning, listed, warn

_LEAST_DF = 2
_NOTABLY_UNUSED = 0.2  # of the groups
# Of the mean noise: two classes whose groups differ in size by half. Less is not worth a second
# read of X: at three times the size, the p-values of simulated counts were still right.
_NOTABLE_NOISE = 0.2
_MOST_SPHERICAL = 3  # classes; the differences between more are seldom all alike in spread
_MOST_CONTRASTS = 50
# A pair cancels what its group shares. At a correlation of a half, it is worth four lone groups.
_PAIR_WORTH = 4
# Times the paired contrasts. Flips find nearly all that the F test does, and contrasts serve for
# the p-values that are too small for flips to reach.
_FLIPS_WORTH = 3


class Abilities(Protocol):
    """What a test can honour, which decides the units that it is given."""

    takes: frozenset[str]

    @property
    def is_calibrated(self) -> bool: ...

    def require(self, feature: str, detail: str = "") -> None: ...


@dataclass(frozen=True)
class Grouped:
    """The rows of a study with `groups`, and what makes studies of their means."""

    test: Abilities
    X: Matrix
    categorical: Mask
    covariates: list[Covariate]
    groups: Ints
    names: list[Any]
    workers: Workers

    def compare_between(self, target: Target, used: Mask | None = None) -> Study:
        """Return the study of the groups' means, for a target with a value for each `used` one."""
        self.test.require("group means")
        weights = sparse_indicators(self.groups, len(self.names)).T.tocsr()
        weights = weights if used is None else weights[used]
        sizes = row_totals(weights).ravel()
        if not ("unequal spreads" in self.test.takes or self.test.is_calibrated):
            warn_if_noise_differs(target, sizes)
        study = self._of_means(weights, target, None, check=True)
        if not np.ptp(sizes):
            return study
        study = replace(study, design=replace(study.design, group_sizes=sizes))
        if used is not None or not _noise_follows_target(study.design, sizes):
            return study
        rows = self._of_rows(target.take(self.groups), None)
        return replace(study, checks=(_check_by_rows(rows),))

    def compare_within(self, target: Target) -> Study:
        """Return the study of a target that varies within some groups."""
        varies = _varies(target, self.groups)
        between = self._also_between(target, varies)
        if between is not None and between.complete and varies.sum() < LEAST_UNITS:
            return between.study
        self.test.require("strata")
        study = self._of_units(target, varies)
        if between is None:
            self._warn_of_unused(target, varies)
            return study
        if target.n_classes > 2:  # the two may test different classes, and neither counts for more
            # The classical tests assume like spreads, which make the two independent.
            independent = not (self.test.is_calibrated and (between.used & varies).any())
            return replace(study, between=Between(between.study, 0.5, independent))
        n_between = between.study.design.n_samples
        share = n_between / (n_between + _PAIR_WORTH * varies.sum())
        return replace(study, between=Between(between.study, max(share, between.least_share)))

    def _of_units(self, target: Target, varies: Mask) -> Study:
        """Return the study that compares each group with itself."""
        rows = self._of_rows(target, self.groups)
        if target.kind == "survival":  # each row is a person with a time of their own
            return rows
        if not self._has_replicates(target, varies):
            return replace(rows, checks=self._contrasts(target, varies))
        if varies.sum() >= LEAST_UNITS:
            if target.kind == "classes":
                units = self._class_means(target)
            else:
                units = self._slope_pairs(target.values, "continuous", unit=target.origin[1])
            if units.design.df_effect and units.design.df_residual >= _LEAST_DF:
                checks = *self._contrasts(target, varies), _check_by_rows(rows)
                return replace(units, checks=checks)
        warn(
            f"The target varies within only {varies.sum()} group(s), too few to be the units of "
            "evidence. Their rows are taken as independent, so a discovery holds for these groups "
            "alone. That suits sites or batches, which are better passed as covariates. For cells "
            "or visits of a few people, it does not show an effect in people at large.",
            InputWarning,
        )
        return rows

    def _has_replicates(self, target: Target, varies: Mask) -> bool:
        """Say whether some group has more rows than one for each class, or two for a slope."""
        if target.kind != "classes":
            return bool(np.bincount(self.groups)[varies].max() > 2)
        n_groups_with = np.bincount(np.unique(self._units(target)) % target.n_classes)
        is_repeated = np.bincount(target.values) > n_groups_with
        # One case and several controls in each group are matched people, not replicates. A
        # calibrated test is valid on either reading, and a classical one has to choose.
        if target.n_classes == 2 and not self.test.is_calibrated:
            return bool(is_repeated.all())
        return bool(is_repeated.any())

    def _units(self, target: Target) -> Ints:
        """Give each row a number that stands for its group and its class."""
        return np.asarray(self.groups.astype(np.intp) * target.n_classes + target.values)

    def _class_means(self, target: Target) -> Study:
        """Return the study of each group's mean in each of its classes."""
        _, first, unit = np.unique(self._units(target), return_index=True, return_inverse=True)
        weights = sparse_indicators(unit, len(first)).T.tocsr()
        return self._of_means(weights, target.take(first), self.groups[first].astype(np.intp))

    def _contrasts(self, target: Target, varies: Mask) -> tuple[Check, ...]:
        """Check three or more classes by paired contrasts, which need no like spreads."""
        codes = target.values
        if not 2 < target.n_classes <= _MOST_CONTRASTS or varies.sum() < LEAST_UNITS:
            return ()
        present = np.unique(codes[varies[self.groups]])
        if len(present) <= 2:
            return ()
        # Each class of a group counts once, however many rows it has.
        unit = np.unique(self._units(target), return_inverse=True)[1]
        per_row = 1 / np.bincount(unit)[unit]
        contrasts = [((codes == k).astype(float), 1.0) for k in present]
        if target.ordered:
            contrasts.append((codes.astype(float), len(present) / 2))
        studies, weights = [], []
        for values, weight in contrasts:
            study = self._slope_pairs(values, "classes", per_row)
            if study.design.df_residual >= _LEAST_DF:
                studies.append(study)
                weights.append(weight)
        if not studies:
            return ()
        classical = len(present) > _MOST_SPHERICAL
        return (Check(studies, np.array(weights), classical, _FLIPS_WORTH * sum(weights)),)

    def _slope_pairs(
        self, values: Floats, kind: Kind, per_row: Floats | None = None, unit: float = 1
    ) -> Study:
        """Make a pair of each group: its means below and above the middle of its `values`.

        A row weighs by its distance from the middle, so the pair's difference is the group's slope,
        times a span. The new target's step of 1 stands for the mean span, in the user's `unit`.
        """
        per_row = np.ones(len(values)) if per_row is None else per_row
        middle = np.bincount(self.groups, per_row * values) / np.bincount(self.groups, per_row)
        distance = values - middle[self.groups]
        rows = np.flatnonzero(np.abs(distance) > ROUNDING * np.abs(values).max())
        sides, side = np.unique(2 * self.groups[rows] + (distance[rows] > 0), return_inverse=True)
        entries = np.abs(per_row * distance)[rows], (side, rows)
        weights = sparse.csr_array(entries, shape=(len(sides), len(values)))
        upper = sides % 2
        if kind == "classes":
            target = Target(kind, upper, upper, (0, 1))
        else:
            span = 2 * np.abs(weights @ distance / row_totals(weights).ravel()).mean()
            target = Target(kind, upper - 0.5, 1.0 * upper, origin=(0.0, span * unit))
        return self._of_means(weights, target, np.unique(sides // 2, return_inverse=True)[1])

    def _also_between(self, target: Target, varies: Mask) -> "_SecondView | None":
        """Compare the groups with each other too, where comparing within them would miss much."""
        if "group means" not in self.test.takes:
            return None
        found = target_of_groups(target, self.groups, varies, by_arm=self.test.is_calibrated)
        if found is None:
            return None
        try:
            study = self.compare_between(found.target, found.used)
        except ValueError:  # the covariates leave nothing to compare between the groups
            return None
        complete = target.kind != "classes" or found.target.labels == target.labels
        return _SecondView(study, found.used, complete, found.least_share)

    def _warn_of_unused(self, target: Target, varies: Mask) -> None:
        lost = []
        if target.kind == "classes":
            absent = np.setdiff1d(target.values, target.values[varies[self.groups]])
            lost += [f"class {target.labels[k]!r}" for k in absent]
        if target.kind != "survival" and (lost or 1 - varies.mean() > _NOTABLY_UNUSED):
            lost += [f"group {self.names[g]!r}" for g in np.flatnonzero(~varies)]
        if lost:
            warn(
                "The test is made within groups, and these have nothing to be compared with there, "
                f"so they are left out: {listed(lost)}.",
                InputWarning,
            )
        elif target.kind == "classes" and (arm := arms(target, self.groups)).any():
            warn(
                f"The test is made within groups, where nothing links class {target.labels[0]!r} "
                f"with class {target.labels[arm.argmax()]!r}, so their difference is not tested. "
                "score_func='auto' tests it between the groups, if they are enough and no "
                "covariate tells them apart.",
                InputWarning,
            )

    def _of_means(
        self, weights: sparse.csr_array, target: Target, strata: Ints | None, *, check: bool = False
    ) -> Study:
        design = make_design(target, self.covariates, strata, Averaging(weights), check=check)
        return Study(self.X, self.categorical, design, self.workers)

    def _of_rows(self, target: Target, strata: Ints | None) -> Study:
        design = make_design(target, self.covariates, strata)
        return Study(self.X, self.categorical, design, self.workers)


class _SecondView(NamedTuple):
    """A comparison between the `used` groups, before its share of the evidence is settled."""

    study: Study
    used: Mask
    complete: bool  # whether it compares everything that the target holds
    least_share: float


def _check_by_rows(rows: Study) -> Check:
    """Check a test of means by permuting their rows.

    The means of unequal numbers of skewed rows differ in a skewed way, which a test of the means
    alone would take for an effect.
    """
    return Check([rows], np.ones(1), classical=False)


def _noise_follows_target(design: Design, sizes: Floats) -> bool:
    noise = 1 / sizes[:, np.newaxis]
    following = design.explained(design.adjustment.residuals(noise))
    return bool(following.std() > _NOTABLE_NOISE * noise.mean())


def _varies(target: Target, groups: Ints) -> Mask:
    """Return a mask of the groups within which the target varies."""
    first = np.unique(groups, return_index=True)[1]
    return np.bincount(groups, target.values != target.values[first][groups]) > 0
