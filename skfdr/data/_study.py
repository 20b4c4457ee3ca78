"""Everything that a test is given, checked and lined up by row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from skfdr._typing import Floats, Ints, Mask
from skfdr._workers import Workers
from skfdr.data._adjustments import (
    check_design,
    check_group_sizes,
    read_covariates,
    read_groups,
    stack,
)
from skfdr.data._containers import Features, in_memory
from skfdr.data._dense import DenseMatrix
from skfdr.data._design import Design, averager
from skfdr.data._group_means import GroupMeans
from skfdr.data._matrix import Matrix
from skfdr.data._moments import Moments
from skfdr.data._target import Target, target_columns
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

    @cached_property
    def moments(self) -> Moments:
        """The moments to order 2 under the target's weights."""
        return self.X.moments(self.target.weights(), 2, self.workers)

    def without_data(self) -> Self:
        """Drop `X`, so that a task that is sent to a cluster does not carry it along."""
        return replace(self, X=Matrix(self.X.shape))

    def part(self, x: Floats, rows: Mask) -> Self:
        """Return the study of other features, `x`, on the given rows."""
        design = self.design.take(rows) if self.adjusted else None
        return type(self)(
            DenseMatrix(x),
            np.zeros(x.shape[1], dtype=bool),
            self.target.take(np.flatnonzero(rows)),
            Workers(),
            design.covariates if design and self.covariates is not None else None,
            design.strata if design and self.strata is not None else None,
        )


class Test(Protocol):
    """What making a study asks of a test."""

    takes: frozenset[str]

    def read_target(self, column: Any, name: str) -> Target: ...

    def require(self, feature: str, detail: str = "") -> None: ...


def make_studies(
    test: Test, features: Features, y: Any, covariates: Any, groups: Any, workers: Workers
) -> list[Study]:
    """Return a study for each target, or refuse what `test` cannot honour."""
    y, covariates, groups = map(in_memory, (y, covariates, groups))
    check_input(test, features, y)
    for values, name in (covariates, "covariates"), (groups, "groups"):
        if values is not None:
            check_rows(features, values, name)
    terms = [] if covariates is None else read_covariates(covariates)
    if terms:
        test.require("covariates")
    codes = None if groups is None else read_groups(groups)
    if codes is not None and codes.max() + 1 == len(codes):
        codes = None  # every row is a group of its own

    studies, means = [], None
    for column, name in target_columns(y):
        matrix, own_terms, strata = features.matrix, terms, codes
        if codes is not None and (first := _one_row_each(column, codes)) is not None:
            # The target belongs to the groups, so they are the samples.
            test.require("group means")
            _refuse_categories(features)
            matrix = means = means or GroupMeans(matrix, codes, workers)
            own_terms = [term._replace(terms=averager(codes) @ term.terms) for term in terms]
            column, name, strata = column.take(first), f"{name}, taken once for each group,", None
        elif codes is not None:
            test.require("strata")
        target = test.read_target(column, name)
        if terms or codes is not None:
            check_design(target, own_terms, strata)
        if codes is not None and matrix is means and "unequal spreads" not in test.takes:
            check_group_sizes(target, codes)
        studies.append(
            Study(matrix, features.categorical, target, workers, stack(own_terms), strata)
        )
    return studies


def check_input(test: Test, features: Features, y: Any) -> None:
    """Check that `y` fits `X`, and that `test` will not take category codes for measurements."""
    check_rows(features, y, "y")
    if features.categorical.any():
        column = features.matrix.label(int(features.categorical.argmax()))
        test.require("categories", f"Column {column} of X holds categories. ")


def _one_row_each(column: Any, groups: Ints) -> Ints | None:
    """Return the first row of each group if the target is constant within all of them."""
    first, values = np.unique(groups, return_index=True)[1], np.asarray(column)
    return first if (values == values[first][groups]).all() else None


def _refuse_categories(features: Features) -> None:
    if features.categorical.any():
        raise ValueError(
            "The target is constant within groups, so each group's rows are averaged, and "
            f"the categories of column {features.matrix.label(int(features.categorical.argmax()))} "
            "have no average. Encode them as 0/1 columns, or keep one row of each group."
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
