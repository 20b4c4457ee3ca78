"""Everything that a test is given, checked and lined up by row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.data._containers import Features
from skfdr.data._dense import DenseMatrix
from skfdr.data._design import Design
from skfdr.data._matrix import Matrix
from skfdr.data._target import Target
from skfdr.exceptions import InputWarning, warn


@dataclass(frozen=True)
class Study:
    """The features and one target, with the covariates and strata to adjust for, if any."""

    X: Matrix
    categorical: Mask
    target: Target
    workers: Workers
    covariates: Floats | None = None
    strata: Ints | None = None

    @property
    def adjusted(self) -> bool:
        """Whether there is anything to adjust for."""
        return self.covariates is not None or self.strata is not None

    @cached_property
    def design(self) -> Design:
        """The linear model of the study."""
        return Design.of(self.target, self.covariates, self.strata)

    def without_data(self) -> Self:
        """Drop `X`, so that a task that is sent to a cluster does not carry it along."""
        return replace(self, X=Matrix(self.X.shape))

    def part(self, x: Floats, rows: Mask, columns: Ints) -> Self:
        """Return the study of `x`, which stands for the given rows and columns of `X`."""
        design = self.design.take(rows) if self.adjusted else None
        return type(self)(
            DenseMatrix(x),
            self.categorical[columns],
            self.target.take(np.flatnonzero(rows)),
            Workers(),
            design.covariates if design and self.covariates is not None else None,
            design.strata if design and self.strata is not None else None,
        )


def check_rows(features: Features, values: Any, name: str) -> None:
    """Check that `values`, the argument called `name`, has one entry for each row of X."""
    if values is None:
        raise ValueError(f"This estimator requires {name} to be passed, but the target y is None.")
    shape = values.shape if hasattr(values, "shape") else np.asarray(values, dtype=object).shape
    if not shape:
        raise ValueError(f"{name} must hold a value for each row of X; got {values!r}.")
    n_rows, n_columns = features.matrix.shape
    if shape[0] != n_rows:
        hint = " Features must be in columns: transpose X, with X.T." * (shape[0] == n_columns)
        raise ValueError(
            f"Inconsistent numbers of samples: X has {n_rows} rows and {name} has {shape[0]}.{hint}"
        )
    if features.index is None or not isinstance(values, pd.Series | pd.DataFrame):
        return
    ours, theirs = features.index, values.index
    if ours.equals(theirs):
        return
    if ours.isin(theirs).all() and theirs.isin(ours).all():
        warn(
            f"X and {name} have the same index labels in different orders, and rows are matched "
            f"by position. To match them by label, pass {name}.loc[X.index].",
            InputWarning,
        )
    elif theirs.dtype.kind == "O" and theirs.equals(features.matrix.labels):
        raise ValueError(
            f"The index of {name} names the columns of X, not its rows. Transpose X, with X.T."
        )
