"""Reading `covariates` and `groups`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfdr._typing import Floats, Ints
from skfdr.data._columns import read_column
from skfdr.data._design import Design
from skfdr.data._moments import rescale
from skfdr.data._target import Target, encode_labels, refuse_missing, split_columns
from skfdr.exceptions import InputWarning, warn


class Covariate(NamedTuple):
    """One column of `covariates`: its numbers, or an indicator for each of its categories."""

    name: str
    terms: Floats


def read_groups(groups: Any) -> Ints:
    """Number the groups from 0."""
    columns = split_columns(groups)
    if len(columns) != 1:
        raise ValueError(f"groups must hold one label per row; got {len(columns)} columns.")
    return encode_labels(columns[0], "groups")[0]


def read_covariates(covariates: Any) -> list[Covariate]:
    """Read numbers as they are, and text and pandas categories as categories."""
    columns = split_columns(covariates)
    names = [f"covariate {0 if c.name is None else c.name!r}" for c in columns]
    return [Covariate(name, _terms(c, name)) for c, name in zip(columns, names, strict=True)]


def stack(covariates: list[Covariate]) -> Floats | None:
    """Put the terms side by side."""
    return np.hstack([covariate.terms for covariate in covariates]) if covariates else None


def check_design(target: Target, covariates: list[Covariate], strata: Ints | None) -> None:
    """Refuse a design that leaves nothing to test, naming the covariates to blame."""

    def terms_left(kept: list[Covariate]) -> int:
        return int(Design.of(target, stack(kept), strata).basis.shape[1])

    if (left := terms_left(covariates)) < terms_left([]):
        culprits = covariates
        for covariate in covariates:
            others = [other for other in culprits if other is not covariate]
            culprits = others if terms_left(others) == left else culprits
        names = " and ".join(covariate.name for covariate in culprits)
        if not left:
            raise ValueError(
                f"The target is determined by {names}, so no feature's effect can be told apart "
                "from that. Remove it from covariates only if it cannot affect the features."
            )
        warn(f"Some classes are determined by {names}, and cannot be compared.", InputWarning)
    if Design.of(target, stack(covariates), strata).df_residual < 1:
        raise ValueError(
            f"{len(target.values)} independent samples (rows, or groups if the target is constant "
            "within them) leave no degrees of freedom beside the target, covariates and groups. "
            "Use more samples or fewer covariates."
        )


def check_group_sizes(target: Target, groups: Ints) -> None:
    """Warn where the noisier means of small groups weigh more than their share in the test."""
    noise, weight = 1 / np.bincount(groups), (Design.of(target, None, None).basis ** 2).sum(axis=1)
    if noise @ weight > 1.3 * noise.mean() * weight.sum():
        warn(
            "The number of rows in a group goes with the target, so the group means differ in "
            "spread and the p-values may be too small. Use score_func='welch', or the same "
            "number of rows from each group.",
            InputWarning,
        )


def _terms(column: pd.Series, name: str) -> Floats:
    refuse_missing(column, name)
    if column.dtype.kind == "M":
        raise ValueError(f"The {name} holds dates. Pass a pandas category, or a number of days.")
    if not isinstance(column.dtype, pd.CategoricalDtype):
        kind, values = read_column(column, name)
        if kind != "dates":
            refuse_missing(pd.Series(values), name)
        if kind == "numbers" and not _are_codes(column, values, name):
            return rescale(values[:, np.newaxis])[0]
    codes, labels = encode_labels(column, name)
    return np.asarray(codes[:, np.newaxis] == np.arange(len(labels)), dtype=np.float64)


def _are_codes(column: pd.Series, values: Floats, name: str) -> bool:
    """Take repeated whole numbers for codes if they came as text; warn if they only look so."""
    distinct = np.unique(values)
    if 2 * len(distinct) > len(values) or (distinct % 1).any():
        return False
    if pd.api.types.infer_dtype(column) == "string":
        return True
    if len(distinct) > 2 and distinct[0] in (0, 1) and (np.diff(distinct) == 1).all():
        warn(
            f"The {name} is adjusted for as a number, with one slope. If its {len(distinct)} "
            "values name batches or sites, pass them as text or as a pandas category.",
            InputWarning,
        )
    return False
