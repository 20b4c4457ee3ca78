"""Step 2: the correlation of each feature with the target, and what its tail depends on.

A continuous target has its own values. Classes get the feature's mean in each, which makes the
squared correlation the share that the F test looks at. Strata and covariates are first taken out
of both sides.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import numpy as np

from skfdr._calibration._shape import Shape
from skfdr._calibration._sides import signs_of, standouts
from skfdr._kernels import lattice_steps
from skfdr._matrices import Matrix, Moments, Tally, Weights
from skfdr._study import Fit, Tallies
from skfdr._typing import Floats, Ints

ORDER = 4  # of the moments, up to the kurtosis


class Correlations(NamedTuple):
    """The statistic that is permuted, for each feature.

    Attributes
    ----------
    x, y : Shape
        Of the features and of the target.
    tallies : callable
        Counts the values of the given features, which only a close look needs.
    spacing : float or ndarray of shape (n_features,)
        Of the target's values, in deviations and at most; 0 where sums form no lattice.
    directed, paired : bool
        Whether `r` has a sign, and whether the only permutations are swaps within pairs.
    classes : tuple of ndarray of shape (n_classes, n_features), or None
        The means and sizes of three or more classes, where nothing is adjusted for.
    """

    r: Floats
    fit: Fit
    n_present: Floats
    x: Shape
    y: Shape
    tallies: Callable[[Ints], Tallies]
    spacing: Floats | float = np.inf
    directed: bool = True
    paired: bool = False
    classes: tuple[Floats, Floats] | None = None

    @property
    def n(self) -> Floats:
        """The number of samples or, of residuals, how many they are worth: half, for pairs."""
        return self.fit.df_effect + self.fit.df_residual + 1

    @property
    def signs(self) -> Ints:
        """Those of `r`, the class that stands out, or 0 where neither is known."""
        return standouts(*self.classes) if self.classes else signs_of(self.r) * self.directed

    def deflated(self, inflation: Floats) -> Self:
        """Allow for a variance that is so many times what a permutation gives."""
        return self._replace(r=self.r / np.sqrt(inflation))


ByTarget = Callable[[int], Correlations]
"""Gives the correlations with a form of the target, by its place in the plan."""


class Correlator(Protocol):
    """Correlates features with the forms of a target: `FromSums` or `FromResiduals`.

    Attributes
    ----------
    weights : list of Weights
        Those that it takes moments under.
    n_sums : int
        About how many sums of each power it holds for a feature.
    """

    weights: list[Weights]
    n_sums: int

    def __call__(self, X: Matrix, moments: Moments | None = None) -> ByTarget:
        """Correlate the features, whose `moments` under the first weights may be known."""

    def signs(self, marks: Matrix, of_marks: ByTarget, place: int) -> Ints:
        """Return the sides of columns of 0 and 1."""
        return of_marks(place).signs


def spacing_of(target: Tally) -> float:
    """Return `Correlations.spacing` for these values."""
    variance = np.cov(target.values, aweights=target.counts, ddof=0)
    return float(lattice_steps(*target)[0] / np.sqrt(variance))
