"""Procedures that learn from `X` how the features depend on each other."""

from typing import ClassVar, NamedTuple

import numpy as np

from skfdr._study import Study
from skfdr._typing import Floats, Ints, Seed
from skfdr.procedures import Procedure, ranks, register, step_down, step_up
from skfdr.resampling._engine import JointNull
from skfdr.resampling._permutations import draw_seed
from skfdr.resampling._statistics import Statistic


class TestedFeatures(NamedTuple):
    """A study, its test's statistic, and the features that could be tested with their p-values."""

    study: Study
    statistic: Statistic
    columns: Ints
    pvalues: Floats

    def permuted(self, n_resamples: int, random_state: Seed) -> JointNull:
        """Return the statistics of the features under permutations."""
        seed = draw_seed(random_state)
        return JointNull(self.study, self.statistic, self.columns, n_resamples, seed)


class DataProcedure(Procedure):
    """A procedure that needs more than the p-values."""

    needs_data = True
    permutes: ClassVar[bool] = True

    def adjust_with_data(self, tested: TestedFeatures) -> tuple[Floats, float]:
        """Return the adjusted p-values of the tested features, and the least that they can be."""
        raise NotImplementedError


@register
class WestfallYoung(DataProcedure):
    """Step down on the permutation distribution of the largest statistic (max-T).

    The more the features are correlated, the more it finds beyond Holm's procedure. It assumes
    that the samples are interchangeable for the null features, taken together. Under "auto" and
    the calibrated tests it compares p-values (min-P), whose dependence it takes from random
    rotations of the target. That is approximate, and never finds less than Holm's procedure.

    Parameters
    ----------
    n_resamples : int, default=9999
        The number of random permutations. A design that has no more is enumerated.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the permutations.

    References
    ----------
    Westfall and Young (1993). Resampling-Based Multiple Testing: Examples and Methods for p-Value
    Adjustment. Wiley, New York.

    Langsrud (2005). Rotation tests. Statistics and Computing 15, 53.
    """

    name = "westfall-young"
    error_rate = "FWER"
    dependence = "exchangeable samples"
    paper = "Westfall and Young (1993)"
    other_names: ClassVar = {"R": "mt.maxT"}

    def __init__(self, n_resamples: int = 9999, *, random_state: Seed = 0) -> None:
        self.n_resamples = n_resamples
        self.random_state = random_state

    def adjust_with_data(self, tested: TestedFeatures) -> tuple[Floats, float]:
        null = tested.permuted(self.n_resamples, self.random_state)
        least = 1 / (null.permutations.size + 1)
        adjusted = (null.step_down_hits() + 1) / (null.permutations.size + 1)
        order = np.lexsort((tested.pvalues, -adjusted, -null.observed))
        if tested.statistic.observed() is not None:
            # Between p-values, Bonferroni's bound needs no draws, and reaches further than they do.
            adjusted[order] = np.minimum(
                adjusted[order], tested.pvalues[order] * ranks(adjusted)[::-1]
            )
            least = 0.0
        adjusted[order] = step_down(adjusted[order])
        return adjusted, least


@register
class ResamplingFDR(DataProcedure):
    """Estimate the FDR of a cut as the mean count past it in permutations, over the observed count.

    The observed data counts as one of the permutations, so that the estimate is never 0.

    Parameters
    ----------
    n_resamples : int, default=999
        The number of random permutations. A design that has no more is enumerated.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the permutations.

    References
    ----------
    Tusher, Tibshirani and Chu (2001). Significance analysis of microarrays applied to the ionizing
    radiation response. Proceedings of the National Academy of Sciences 98, 5116.
    """

    name = "resampling"
    error_rate = "FDR"
    dependence = "approximate"
    paper = "Tusher, Tibshirani and Chu (2001)"

    def __init__(self, n_resamples: int = 999, *, random_state: Seed = 0) -> None:
        self.n_resamples = n_resamples
        self.random_state = random_state

    def adjust_with_data(self, tested: TestedFeatures) -> tuple[Floats, float]:
        null = tested.permuted(self.n_resamples, self.random_state)
        order = np.argsort(-null.observed)
        false = null.exceedances(null.observed)[order]
        found = ranks(false)
        adjusted = np.empty(len(order))
        adjusted[order] = step_up((false + found) / (found * (null.permutations.size + 1)))
        return np.minimum(adjusted, 1), 1 / (null.permutations.size + 1)
