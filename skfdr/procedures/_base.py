"""What every procedure declares, and the two sweeps that most are made of."""

from typing import ClassVar, Literal

import numpy as np
from sklearn.base import BaseEstimator

from skfdr._typing import Floats

ErrorRate = Literal["FDR", "FWER"]
Dependence = Literal["any", "positive", "independence", "exchangeable samples", "approximate"]


class Procedure(BaseEstimator):  # type: ignore[misc]
    """A map from p-values to adjusted p-values, which never sees the level.

    An adjusted p-value is the smallest level at which its hypothesis is rejected.

    Attributes
    ----------
    name : str
        What to pass as `method`.
    error_rate : {"FDR", "FWER"}
        What the procedure bounds.
    dependence : str
        The dependence between the p-values under which the bound holds.
    paper : str
        Where the procedure is defined.
    other_names : dict
        Its name in other libraries, by library.
    weighted : bool
        Whether it has a weighted form.
    needs_data : bool
        Whether the procedure reads `X` too, and so runs in a selector only.
    """

    name: ClassVar[str]
    error_rate: ClassVar[ErrorRate]
    dependence: ClassVar[Dependence]
    paper: ClassVar[str]
    other_names: ClassVar[dict[str, str]] = {}
    weighted: ClassVar[bool] = False
    needs_data: ClassVar[bool] = False

    def adjust_sorted(self, p: Floats, m: int) -> Floats:
        """Adjust the smallest p-values, ascending, of a family of `m`; the others count as 1.

        `p` is not empty and holds no NaN. The caller caps the result at 1.
        """
        raise NotImplementedError

    def pi0(self, p: Floats, m: int, alpha: float) -> float:
        """Return the share of true nulls that the procedure works with at level `alpha`."""
        return 1.0

    def adjust_weighted(self, p: Floats, weights: Floats, m: int) -> Floats:
        """Do the same with positive weights that average 1, in the order of ``p / weights``.

        The usual form works on that ratio (Genovese, Roeder and Wasserman 2006).
        """
        return self.adjust_sorted(p / weights, m)

    def weighted_pi0(self, p: Floats, weights: Floats, m: int) -> float:
        """Return the share of true nulls that the weighted form works with."""
        return 1.0


def ranks(p: Floats) -> Floats:
    """Return i = 1, 2, ... for the sorted p-values."""
    return np.arange(1.0, len(p) + 1)


def step_up(levels: Floats) -> Floats:
    """Reject up to the last p-value that passes: `levels` says from which level each does."""
    return np.minimum.accumulate(levels[::-1])[::-1]


def step_down(levels: Floats) -> Floats:
    """Stop at the first p-value that fails: `levels` says from which level each passes."""
    return np.maximum.accumulate(levels)


def sidak(p: Floats, k: Floats | float) -> Floats:
    """Return ``1 - (1 - p) ** k``, in a form that keeps the digits of a tiny `p`."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(k * np.log1p(-p)))
