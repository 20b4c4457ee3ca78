"""From the arguments of `fit` to a study of each target."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from skfdr._inputs._arguments import (
    Arguments,
    check_rows,
    group_covariates,
    read_covariates,
    read_groups,
)
from skfdr._inputs._containers import Features
from skfdr._inputs._counts import check_counts
from skfdr._inputs._hidden_causes import warn_of_hidden_causes
from skfdr._inputs._target import Column, n_columns, read_target, target_columns
from skfdr._limits import (
    CALIBRATED_TARGETS,
    FEATURES,
    MODEL_VALUES,
    RESULTS,
    TARGET_VALUES,
    TARGETS,
)
from skfdr._matrices import Matrix
from skfdr._study import Abilities, Grouped, Kind, Study, Target, compare_in_groups, make_design
from skfdr._typing import Ints
from skfdr._workers import Workers, single_threaded_blas


class Test(Abilities, Protocol):
    """What making a study asks of a test."""

    calibrated: bool

    @property
    def kinds(self) -> tuple[Kind, ...]: ...

    def read_target(self, column: Column, name: str) -> Target: ...

    def check_classes(self, n_classes: int) -> None: ...


@single_threaded_blas()
def make_studies(
    test: Test,
    features: Features,
    arguments: Arguments,
    workers: Workers,
    *,
    by_row: bool = False,
    contrasted: bool = False,
) -> list[Study]:
    """Return a study for each target, or refuse what `test` cannot honour.

    `by_row` takes the rows of large groups as independent, as is done where the groups are few.
    A study that is to be `contrasted` needs no view that a weighted contrast would not use.
    """
    y, covariates, groups = arguments
    check_input(test, features, y)
    for values, name in (covariates, "covariates"), (groups, "groups"):
        if values is not None:
            check_rows(features, values, name)
    terms = [] if covariates is None else read_covariates(covariates)
    if terms:
        test.require("covariates")
    codes, names = (None, []) if groups is None else read_groups(groups)
    if len(names) == features.matrix.shape[0]:
        codes = None  # every row is a group of its own
    reads_groups = "groups as given" in test.takes
    given = Arguments(None, covariates, groups if reads_groups else None)
    read: Callable[[Column, str], Target] = test.read_target
    if contrasted:  # whatever the test would make of the classes, or of their number
        read = partial(read_target, kinds=("classes",), test=test)

    studies = []
    columns = target_columns(y, test.kinds)
    for column, name in columns:
        first_rows = None if codes is None else _first_rows_if_constant(column, codes)
        if codes is None or reads_groups:
            target = read(column, name)
            strata = codes if first_rows is None else None
            design = make_design(target, terms, strata)
            study = Study(
                features.matrix, features.categorical, design, workers, table=features.table
            )
        else:
            grouped = Grouped(
                test,
                features.matrix,
                features.categorical,
                terms,
                codes,
                names,
                workers,
                by_row,
                contrasted,
            )
            if first_rows is None:
                study = compare_in_groups(grouped, read(column, name))
            elif len(first_rows) == 2:
                raise ValueError(
                    f"There are only two groups, and {name} is the same throughout each. A "
                    f"difference between them cannot be put down to {name}: that takes more groups."
                )
            else:
                study = grouped.compare_between(
                    read(column.take(first_rows), f"{name}, taken once for each group,")
                )
        studies.append(study.map_views(partial(_with_given, given=given)))
        check_models(studies[0], len(columns))
    if "counts" in test.takes:
        check_counts(features, workers)
    else:
        warn_of_hidden_causes(studies[0], test, has_groups=groups is not None)
    return studies


def _with_given(study: Study, given: Arguments) -> Study:
    """Attach what a user's function may ask for, with a row for each of the study's samples."""
    averaging = study.design.averaging
    if averaging is not None and given.covariates is not None:
        given = given._replace(covariates=group_covariates(given.covariates, averaging))
    return replace(study, given=given)


def check_input(test: Test, features: Features, y: Any) -> None:
    """Check that `y` fits `X`, and that `test` will not take category codes for measurements."""
    check_rows(features, y, "y")
    n_targets = 1 if test.kinds == ("survival",) else n_columns(y)
    check_size(test, features.matrix, n_targets, n_targets * features.matrix.shape[0])
    if features.categorical.any():
        column = features.matrix.label(int(features.categorical.argmax()))
        test.require("categories", f"Column {column} of X holds categories. ")


def _first_rows_if_constant(column: Column, groups: Ints) -> Ints | None:
    """Return the first row of each group, or None if the target varies within any group."""
    first_rows = np.unique(groups, return_index=True)[1]
    values = np.asarray(column)
    return first_rows if (values == values[first_rows][groups]).all() else None


def check_size(test: Test, X: Matrix, n_targets: int, n_values: int) -> None:
    """Refuse a fit that is too large, from the shapes alone and before anything is allocated.

    `n_targets` counts targets or contrasts, and `n_values` the rows of all of them together.
    """
    if n_targets > 1:
        limit = CALIBRATED_TARGETS if test.is_calibrated else TARGETS
        limit.check(n_targets, "y")
        TARGET_VALUES.check(n_values, "This fit")
    if n_targets * X.shape[1] > X.n_stored:
        limit = RESULTS if n_targets > 1 else FEATURES
        limit.check(n_targets * X.shape[1], "This fit")


def check_models(first: Study, n_targets: int) -> None:
    """Refuse covariates that are too large to hold for `n_targets` studies like the `first`."""
    if n_targets > 1:
        MODEL_VALUES.check(n_targets * first.design.adjustment.covariates.size, "This fit")
