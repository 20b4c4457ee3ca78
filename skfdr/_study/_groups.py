"""From rows in groups to the units of evidence. `docs/study-designs.md` has the table of designs.

Where the target is constant within groups, a group's mean is a sample. Where it varies, a group
gives one mean for each class, or two that stand for its slope, and is compared with itself.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from scipy import sparse, special

from skfdr._matrices import Averaging, Block, Matrix, normal_scores, row_totals, sparse_indicators
from skfdr._study._covariates import make_design
from skfdr._study._curves import with_curves
from skfdr._study._design import Covariate, Design
from skfdr._study._fit import ROUNDING, TIE
from skfdr._study._levels import Levels, find_kinds
from skfdr._study._mixed import LEAST_UNITS, arms, share_within_groups, target_of_groups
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
_FEATURES_TO_JUDGE_BY = 200
_ALIKE = 0.01  # a p-value
_HARMFUL = 1.1  # a factor on a variance, which makes a p-value of 0.0001 half what it should be
_GROUPS_PER_COVARIATE = 4  # so that a few groups keep most of their degrees of freedom
# A feature's variance within groups, over its whole variance. Batches that are passed as groups may
# make most of a feature's variance too, but seldom nineteen twentieths.
_STEADY = 0.05
# A pair cancels what its group shares. At a correlation of a half, it is worth four lone groups.
_PAIR_WORTH = 4
# Times the paired contrasts. Flips find nearly all that the F test does, and contrasts serve for
# the p-values that are too small for flips to reach.
_FLIPS_WORTH = 3


class Abilities(Protocol):
    """What a test can honour, which decides the units that it is given."""

    takes: frozenset[str]
    min_effect: float
    warns_of_spread: ClassVar[bool]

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
    by_row: bool = False  # whether to take the rows of a group as independent, if they are many

    def compare_between(self, target: Target, used: Mask | None = None) -> Study:
        """Return the study of the groups' means, for a target with a value for each `used` one."""
        self.test.require("group means")
        weights = self._members if used is None else self._members[used]
        sizes = row_totals(weights).ravel()
        if not ("unequal spreads" in self.test.takes or self.test.is_calibrated):
            warn_if_noise_differs(target, sizes)
        averaging, covariates = self._means_or_levels(weights, whole=used is None)
        design = make_design(target, covariates, None, averaging)
        if np.ptp(sizes) or design.shared_noise > TIE:
            design = replace(design, group_sizes=sizes)
        study = self._of_design(design)
        if used is not None or not _noise_follows_target(design, sizes):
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
            return replace(study, between=self._for_steady_features(target))
        if target.n_classes > 2:  # the two may test different classes, and neither counts for more
            # The classical tests assume like spreads, which make the two independent.
            independent = not (self.test.is_calibrated and (between.used & varies).any())
            return replace(study, between=Between(between.study, 0.5, independent))
        n_between = between.study.design.n_samples
        share = n_between / (n_between + _PAIR_WORTH * varies.sum())
        return replace(study, between=Between(between.study, max(share, between.least_share)))

    # Within groups

    def _of_units(self, target: Target, varies: Mask) -> Study:
        """Return the study that compares each group with itself."""
        rows = self._of_rows(target, self.groups)
        replicated = self._has_replicates(target, varies)
        if target.kind == "survival" and not (replicated and self._rows_are_alike(rows)):
            return rows  # each row is a person with a time of their own
        if not replicated and len(_contrasts_of(target, varies[self.groups])) == 1:
            return rows  # of pairs or matched sets
        if not self.by_row and (varies.sum() >= LEAST_UNITS or not replicated):
            study = self._by_group(rows, varies, replicated=replicated)
            if study is not None:
                return study
        in_folds = " in every fold" if self.by_row else ""
        warn(
            f"The target varies within only {varies.sum()} group(s), too few to be the units of "
            f"evidence{in_folds}. Their rows are taken as independent, so a discovery holds for "
            "these groups alone. That suits sites or batches, which are better passed as "
            "covariates. For cells or visits of a few people, it does not show an effect in people "
            "at large: that takes more of them.",
            InputWarning,
        )
        return replace(rows, by_row=True)

    def _by_group(self, rows: Study, varies: Mask, *, replicated: bool) -> Study | None:
        """Return the study in which a group counts once; None if the groups are too few."""
        target = rows.target
        by_contrasts = self._check_by_contrasts(rows, varies)
        if not replicated or self._adjusts_rows(rows):
            return replace(rows, checks=by_contrasts) if by_contrasts else None
        if target.kind == "classes":
            units = self._class_means(target)
        else:
            units = self._slope_pairs(target.values, "continuous", unit=target.origin[1])
        if not units.design.df_effect or units.design.df_residual < _LEAST_DF:
            return None
        return replace(units, checks=(*by_contrasts, _check_by_rows(rows)))

    def _adjusts_rows(self, rows: Study) -> bool:
        """Say whether covariates vary within the groups, and are to be adjusted for by row.

        One that goes with the target differs between every group's means in much the same way, so
        that adjusting the means would leave next to nothing of the target.
        """
        varying = rows.design.adjustment.basis.rank > 0 or rows.target.kind == "survival"
        return varying and "covariates by row" in self.test.takes

    def _rows_are_alike(self, rows: Study) -> bool:
        """Say whether the typical feature's slope differs between the groups beyond chance.

        It does where a group's rows are one person's events, and not where they are a centre's
        patients. This is Cochran's (1954) Q, over a sample of the features.
        """
        design, columns = rows.design, np.flatnonzero(~self.categorical)
        if "covariates by row" not in self.test.takes or design.direction is None or not len(columns):
            return False
        direction, members = design.direction, self._members
        shares = members @ direction**2

        def sums(block: Block) -> Floats:
            scores = design.adjustment.fill_missing(normal_scores(block).dense())
            products = direction * design.basis.remove(design.adjustment.residuals(scores))
            by_chance = (1 - shares) * (members @ products**2)
            return np.array([np.square(members @ products).sum(), by_chance.sum()])

        columns = columns[:: max(len(columns) // _FEATURES_TO_JUDGE_BY, 1)]
        found, by_chance = np.sum(self.X.map_blocks(sums, self.workers, columns, dense=True, label=""), axis=0)
        df = len(columns) * (1 / np.square(shares).sum() - 1)
        return bool(found * df > by_chance * max(special.chdtri(df, _ALIKE), _HARMFUL * df))

    def _has_replicates(self, target: Target, varies: Mask) -> bool:
        """Say whether some group has more rows than one for each class, or two for a slope."""
        if target.kind != "classes":
            return bool(np.bincount(self.groups)[varies].max(initial=0) > 2)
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

    def _check_by_contrasts(self, rows: Study, varies: Mask) -> tuple[Check, ...]:
        """Check by each group's slopes on contrasts of the target, which need no like spreads."""
        target, compared = rows.target, varies[self.groups]
        contrasts = _contrasts_of(target, compared)
        several, by_row = len(contrasts) > 1, self._adjusts_rows(rows)
        if not (several or by_row):
            return ()
        grouped, per_row = self, None
        if by_row:
            contrasts = _less_covariates(contrasts, rows.design, compared)
            # They now only add noise, which is not worth most of the degrees of freedom.
            if rows.design.adjustment.basis.rank > varies.sum() // _GROUPS_PER_COVARIATE:
                grouped = replace(self, covariates=[])
        else:  # each class of a group counts once, however many rows it has
            unit = np.unique(self._units(target), return_inverse=True)[1]
            per_row = 1 / np.bincount(unit)[unit]
        studies, weights = [], []
        for values, weight in contrasts:
            study = grouped._slope_pairs(values, "classes", per_row)
            if study.design.df_effect and study.design.df_residual >= _LEAST_DF:
                studies.append(study)
                weights.append(weight)
        if not studies:
            return ()
        classical = len(np.unique(target.values[compared])) > _MOST_SPHERICAL
        flips = _FLIPS_WORTH * sum(weights) if several else 0
        return (Check(studies, np.array(weights), classical, flips),)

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

    # Between groups

    def _means_or_levels(
        self, weights: sparse.csr_array, *, whole: bool
    ) -> tuple[Averaging, list[Covariate]]:
        """Return what makes a sample of each group, and the covariates that it leaves."""
        if whole and "covariates by row" in self.test.takes:
            kinds, places = find_kinds([c.terms for c in self.covariates], self.groups)
            if places:
                others = [c for place, c in enumerate(self.covariates) if place not in places]
                return Levels(weights, kinds), others
        return Averaging(weights), self.covariates

    def _for_steady_features(self, target: Target) -> Between | None:
        """Compare the groups with each other in the features that hardly vary within them."""
        means, weights, share = [], [], 0.0
        for values, weight in _contrasts_of(target, np.ones(len(self.groups), dtype=bool)):
            of_groups = np.bincount(self.groups, values) / np.bincount(self.groups)
            if of_groups.var() > TIE * values.var():
                means.append(Target.of_numbers(of_groups))
                weights.append(weight)
                share = max(share, of_groups[self.groups].var() / values.var())
        if not means:
            return None
        within = share_within_groups(self.X, self.groups, self.workers)
        steady = within <= (_STEADY if self.test.is_calibrated else TIE)
        if not steady.any():
            return None
        studies = [self._of_means(self._members, of_groups, None) for of_groups in means]
        enough = all(s.design.df_effect and s.design.df_residual > _LEAST_DF for s in studies)
        if enough and "steady features" in self.test.takes and not self.test.min_effect:
            # The rows give the effect sizes, and the groups' means must confirm them.
            check = Check(studies, np.array(weights), classical=True)
            view = replace(self._of_rows(target, None), checks=(check,))
            return Between(view, np.where(steady, min(share, 0.5), 0), independent=False)
        if constant := [self.X.label(j) for j in np.flatnonzero(within <= TIE).tolist()]:
            cure = "Use score_func='auto'" if enough else "That takes more of them"
            warn(
                f"These features are constant within each group: {listed(constant)}. They cannot "
                f"be tested between the {len(self.names)} groups. {cure}.",
                InputWarning,
            )
        return None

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

    # The studies

    @property
    def _members(self) -> sparse.csr_array:
        """Which rows each group has."""
        return sparse_indicators(self.groups, len(self.names)).T.tocsr()

    def _of_means(self, weights: sparse.csr_array, target: Target, strata: Ints | None) -> Study:
        averaging = Averaging(weights)
        return self._of_design(make_design(target, self.covariates, strata, averaging, check=False))

    def _of_rows(self, target: Target, strata: Ints | None) -> Study:
        return self._of_design(make_design(target, self.covariates, strata))

    def _of_design(self, design: Design) -> Study:
        return Study(self.X, self.categorical, design, self.workers)


class _SecondView(NamedTuple):
    """A comparison between the `used` groups, before its share of the evidence is settled."""

    study: Study
    used: Mask
    complete: bool  # whether it compares everything that the target holds
    least_share: float


def _contrasts_of(target: Target, compared: Mask) -> list[tuple[Floats, float]]:
    """Return numbers that stand for the target among the `compared` rows, with their weights.

    Three or more classes give each class against the rest, and a trend if they are ordered.
    """
    values = target.values.astype(np.float64)
    present = np.unique(values[compared]) if target.kind == "classes" else ()
    if not 2 < len(present) <= _MOST_CONTRASTS:
        return [(values, 1.0)]
    contrasts = [((values == k).astype(float), 1.0) for k in present]
    if target.ordered:
        contrasts.append((values, len(present) / 2))
    return contrasts


def _less_covariates(
    contrasts: list[tuple[Floats, float]], rows: Design, compared: Mask
) -> list[tuple[Floats, float]]:
    """Return what the groups and covariates leave of the contrasts; 0 in the other rows."""
    adjustment = with_curves(rows.take(compared)).adjustment
    found = []
    for values, weight in contrasts:
        residuals = np.zeros(len(values))
        residuals[compared] = adjustment.residuals(values[compared, np.newaxis])[:, 0]
        if np.abs(residuals).max() > TIE * np.ptp(values):
            found.append((residuals, weight))
    return found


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
