"""From the arguments of `fit` to a study of each target."""

from dataclasses import replace
from typing import Any

import numpy as np

from skfdr._inputs._adjustments import group_covariates, read_covariates, read_groups
from skfdr._inputs._arguments import Arguments, check_rows
from skfdr._inputs._containers import Features
from skfdr._inputs._counts import check_counts
from skfdr._inputs._hidden_causes import warn_of_hidden_causes
from skfdr._inputs._protocol import Test
from skfdr._inputs._sizes import check_models, check_size, n_columns
from skfdr._inputs._target import Column, target_columns
from skfdr._study import Grouped, Study, adjusted_for
from skfdr._typing import Ints
from skfdr._workers import Workers, single_threaded_blas


@single_threaded_blas()
def make_studies(
    test: Test, features: Features, arguments: Arguments, workers: Workers
) -> list[Study]:
    """Return a study for each target, or refuse what `test` cannot honour."""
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

    studies, columns = [], target_columns(y, test.kinds)
    for column, name in columns:
        first = None if codes is None else _one_row_each(column, codes)
        given = Arguments(None, covariates, groups if reads_groups else None)
        if codes is None or reads_groups:
            target, strata = test.read_target(column, name), codes if first is None else None
            plain = Study(features.matrix, features.categorical, target, workers)
            study = adjusted_for(plain, terms, strata)
        else:
            grouped = Grouped(
                test, features.matrix, features.categorical, terms, codes, names, workers
            )
            if first is None:
                study = grouped.within(test.read_target(column, name))
            elif len(first) == 2:
                raise ValueError(
                    f"There are only two groups, and {name} is the same throughout each. A "
                    f"difference between them cannot be put down to {name}: that takes more groups."
                )
            else:
                study = grouped.between(
                    test.read_target(column.take(first), f"{name}, taken once for each group,")
                )
        studies.append(_with_given(study, given))
        check_models(studies[0], len(columns))
    if "counts" in test.takes:
        check_counts(features, workers)
    else:
        warn_of_hidden_causes(studies[0], has_groups=groups is not None)
    return studies


def _with_given(study: Study, given: Arguments) -> Study:
    """Attach what a user's function may ask for, with a row for each of the study's samples."""
    by_sample = given
    if study.X.averaging is not None and given.covariates is not None:
        by_sample = given._replace(covariates=group_covariates(given.covariates, study.X.averaging))
    checks = tuple(
        check._replace(studies=[_with_given(s, given) for s in check.studies])
        for check in study.checks
    )
    between = study.between and study.between._replace(
        study=_with_given(study.between.study, given)
    )
    return replace(study, given=by_sample, checks=checks, between=between)


def check_input(test: Test, features: Features, y: Any) -> None:
    """Check that `y` fits `X`, and that `test` will not take category codes for measurements."""
    check_rows(features, y, "y")
    n_targets = 1 if test.kinds == ("survival",) else n_columns(y)
    check_size(test, features.matrix, n_targets, n_targets * features.matrix.shape[0])
    if features.categorical.any():
        column = features.matrix.label(int(features.categorical.argmax()))
        test.require("categories", f"Column {column} of X holds categories. ")


def _one_row_each(column: Column, groups: Ints) -> Ints | None:
    """Return the first row of each group if the target is constant within all of them."""
    first, values = np.unique(groups, return_index=True)[1], np.asarray(column)
    return first if (values == values[first][groups]).all() else None
