"""What every procedure declares, the two sweeps that most are made of, and their table by name."""

from typing import ClassVar, Literal, TypeVar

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
        """Do `adjust_sorted` with positive weights that average 1, sorted by ``p / weights``.

        By default that ratio is adjusted as if it were `p` (Genovese, Roeder and Wasserman 2006).
        """
        return self.adjust_sorted(p / weights, m)

    def weighted_pi0(self, p: Floats, weights: Floats, m: int) -> float:
        """Return the share of true nulls that the weighted form works with."""
        return 1.0


def ranks(p: Floats) -> Floats:
    """Return i = 1, 2, ... for the sorted p-values."""
    return np.arange(1.0, len(p) + 1)


def step_up(levels: Floats) -> Floats:
    """Reject up to the last p-value that passes. Each passes from its entry in `levels` on."""
    return np.minimum.accumulate(levels[::-1])[::-1]


def step_down(levels: Floats) -> Floats:
    """Stop at the first p-value that fails. Each passes from its entry in `levels` on."""
    return np.maximum.accumulate(levels)


def sidak(p: Floats, k: Floats | float) -> Floats:
    """Return ``1 - (1 - p) ** k``, in a form that keeps the digits of a tiny `p`."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(k * np.log1p(-p)))


PROCEDURES: dict[str, type[Procedure]] = {}

P = TypeVar("P", bound=type[Procedure])


def register(procedure: P) -> P:
    """Enter a procedure in the table under its declared name."""
    PROCEDURES[procedure.name] = procedure
    return procedure


def get_procedure(method: str | Procedure, error_rate: ErrorRate | None = None) -> Procedure:
    """Return the procedure that `method` names, which must bound `error_rate` if that is given."""
    procedure = method if isinstance(method, Procedure) else _by_name(method, error_rate)
    if error_rate not in (None, procedure.error_rate):
        raise ValueError(
            f"method={procedure.name!r} bounds the {procedure.error_rate}, not the {error_rate}. "
            f"Use it in {procedure.error_rate}Selector, or choose from {_names(error_rate)}."
        )
    return procedure


def _by_name(method: object, error_rate: ErrorRate | None) -> Procedure:
    name = method.lower() if isinstance(method, str) else None
    if name in PROCEDURES:
        return PROCEDURES[name]()
    for procedure in PROCEDURES.values():
        for library, other in procedure.other_names.items():
            if name == other.lower():
                raise ValueError(
                    f"{method!r} is the name in {library}. Here it is method={procedure.name!r}."
                )
    raise ValueError(
        f"method must be a procedure object or one of {_names(error_rate)}; got {method!r}."
    )


def _names(error_rate: ErrorRate | None) -> str:
    return ", ".join(
        repr(name) for name, cls in PROCEDURES.items() if error_rate in (None, cls.error_rate)
    )
