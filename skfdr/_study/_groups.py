"""From rows in groups to the units of evidence. `docs/study-designs.md` has the table of designs.

Where the target is constant within groups, a group's mean is a sample. Where it varies, start at
`compare_in_groups` in `_mixed.py`.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import sparse

from skfdr._matrices import Averaging, Matrix, row_totals, sparse_indicators
from skfdr._study._covariates import make_design
from skfdr._study._design import Covariate, Design
from skfdr._study._fit import TIE
from skfdr._study._levels import Levels, find_kinds
from skfdr._study._study import Check, Study
from skfdr._study._target import Target, warn_if_noise_differs
from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers

# Of the mean noise: two classes whose groups differ in size by half. Less is not worth a second
# read of X: at three times the size, the p-values of simulated counts were still right.
_NOTABLE_NOISE = 0.2


class Abilities(Protocol):
    """What a test can honour, which decides the units that it is given."""

    takes: frozenset[str]
    columnwise: bool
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
    contrasted: bool = False  # whether weighted contrasts of the classes are to be tested

    def compare_between(self, target: Target, used: Mask | None = None) -> Study:
        """Return the study of the groups' means, for a target with a value for each `used` one."""
        self.test.require("group means")
        weights = self.members if used is None else self.members[used]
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
        rows = self.of_rows(target.take(self.groups), None)
        return replace(study, checks=(check_by_rows(rows),))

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

    @property
    def members(self) -> sparse.csr_array:
        """Which rows each group has."""
        return sparse_indicators(self.groups, len(self.names)).T.tocsr()

    def of_means(self, weights: sparse.csr_array, target: Target, strata: Ints | None) -> Study:
        """Return the study of weighted means of the rows."""
        averaging = Averaging(weights)
        return self._of_design(make_design(target, self.covariates, strata, averaging, check=False))

    def of_rows(self, target: Target, strata: Ints | None) -> Study:
        """Return the study of the rows themselves."""
        return self._of_design(make_design(target, self.covariates, strata))

    def _of_design(self, design: Design) -> Study:
        return Study(self.X, self.categorical, design, self.workers)


def check_by_rows(rows: Study) -> Check:
    """Check a test of means by permuting their rows.

    The means of unequal numbers of skewed rows differ in a skewed way, which a test of the means
    alone would take for an effect.
    """
    return Check([rows], np.ones(1), classical=False)


def _noise_follows_target(design: Design, sizes: Floats) -> bool:
    noise = 1 / sizes[:, np.newaxis]
    following = design.explained(design.adjustment.residuals(noise))
    return bool(following.std() > _NOTABLE_NOISE * noise.mean())
