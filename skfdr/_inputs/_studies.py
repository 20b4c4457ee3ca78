"""From the arguments of `fit` to a study of each target, or of each contrast of classes."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy import special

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
from skfdr._inputs._target import Column, n_columns, read_target, target_columns, target_names
from skfdr._limits import (
    CALIBRATED_TARGETS,
    CONTRASTS,
    FEATURES,
    MODEL_VALUES,
    RESULTS,
    TARGET_VALUES,
    TARGETS,
)
from skfdr._matrices import Matrix
from skfdr._study import Abilities, Grouped, Kind, Study, Target, compare_in_groups, make_design
from skfdr._typing import Ints, Mask
from skfdr._workers import Workers, single_threaded_blas
from skfdr.exceptions import listed

Contrasts: TypeAlias = str | Sequence[tuple[Hashable, Hashable]] | None


class Test(Abilities, Protocol):
    """What making a study asks of a test."""

    @property
    def kinds(self) -> tuple[Kind, ...]: ...

    def read_target(self, column: Column, name: str) -> Target: ...


@single_threaded_blas()
def make_studies(
    test: Test, features: Features, arguments: Arguments, workers: Workers, *, by_row: bool = False
) -> list[Study]:
    """Return a study for each target, or refuse what `test` cannot honour.

    `by_row` takes the rows of large groups as independent, as is done where the groups are few.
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

    studies = []
    columns = target_columns(y, test.kinds)
    for column, name in columns:
        first_rows = None if codes is None else _first_rows_if_constant(column, codes)
        if codes is None or reads_groups:
            target = test.read_target(column, name)
            strata = codes if first_rows is None else None
            design = make_design(target, terms, strata)
            study = Study(
                features.matrix, features.categorical, design, workers, table=features.table
            )
        else:
            grouped = Grouped(
                test, features.matrix, features.categorical, terms, codes, names, workers, by_row
            )
            if first_rows is None:
                study = compare_in_groups(grouped, test.read_target(column, name))
            elif len(first_rows) == 2:
                raise ValueError(
                    f"There are only two groups, and {name} is the same throughout each. A "
                    f"difference between them cannot be put down to {name}: that takes more groups."
                )
            else:
                study = grouped.compare_between(
                    test.read_target(column.take(first_rows), f"{name}, taken once for each group,")
                )
        studies.append(study.map_views(partial(_with_given, given=given)))
        _check_models(studies[0], len(columns))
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
    _check_size(test, features.matrix, n_targets, n_targets * features.matrix.shape[0])
    if features.categorical.any():
        column = features.matrix.label(int(features.categorical.argmax()))
        test.require("categories", f"Column {column} of X holds categories. ")


def _first_rows_if_constant(column: Column, groups: Ints) -> Ints | None:
    """Return the first row of each group, or None if the target varies within any group."""
    first_rows = np.unique(groups, return_index=True)[1]
    values = np.asarray(column)
    return first_rows if (values == values[first_rows][groups]).all() else None


class Contrast(NamedTuple):
    """A comparison of two sets of classes, a lower and an upper one."""

    name: Hashable
    rows: Ints  # of X, that are in either set
    upper: Mask  # for each of `rows`, whether it is in the upper set
    sides: tuple[Hashable, Hashable]  # the names of the lower and the upper set


def make_named_studies(
    test: Test,
    features: Features,
    arguments: Arguments,
    contrasts: Contrasts,
    workers: Workers,
    *,
    by_row: bool = False,
) -> dict[Hashable, Study]:
    """Return a study of each contrast by its name or, without contrasts, of each target."""
    if contrasts is None:
        studies = make_studies(test, features, arguments, workers, by_row=by_row)
        return dict(zip(target_names(arguments.y, len(studies)), studies, strict=True))
    for name, values in arguments._asdict().items():
        if values is not None or name == "y":
            check_rows(features, values, name)
    found = {}
    wanted = _read_contrasts(contrasts, arguments.y, test, features.matrix)
    for contrast in wanted:
        whole = len(contrast.rows) == features.matrix.shape[0]
        compared = replace(features, index=None) if whole else features.take(contrast.rows)
        taken = arguments if whole else arguments.take(contrast.rows)
        taken = taken._replace(y=contrast.upper)
        try:
            (study,) = make_studies(test, compared, taken, workers, by_row=by_row)
        except ValueError as error:
            raise ValueError(f"In the contrast {contrast.name!r}: {error}") from error
        if contrast is wanted[0]:
            _check_models(study, len(wanted))
        named = replace(study.design, target=replace(study.target, labels=contrast.sides))
        found[contrast.name] = replace(study, design=named)
    return found


def pair_name(upper: Hashable, lower: Hashable) -> str:
    """Name the contrast of two classes."""
    return f"{upper} vs {lower}"


def _read_contrasts(contrasts: Contrasts, y: Any, test: Test, X: Matrix) -> list[Contrast]:
    """Check a selector's `contrasts` against the classes of `y`, and list them."""
    if n_columns(y) > 1 or "classes" not in test.kinds:
        raise ValueError(
            "contrasts needs one column of classes as y, and a test that takes classes."
        )
    (column,) = target_columns(y, ("classes",))
    target = read_target(*column, ("classes",), "A selector with contrasts", cure="Drop contrasts.")
    codes, labels = target.values, target.labels
    if isinstance(contrasts, str) and contrasts == "one-vs-rest":
        CONTRASTS.check(len(labels), "contrasts")
        _check_size(test, X, len(labels), len(labels) * len(codes))
        rows = np.arange(len(codes))
        return [
            Contrast(label, rows, codes == k, ("the rest", label)) for k, label in enumerate(labels)
        ]
    if isinstance(contrasts, str) and contrasts == "pairwise":
        CONTRASTS.check(special.comb(len(labels), 2), "contrasts")
        contrasts = [(later, earlier) for earlier, later in combinations(labels, 2)]
    pairs = contrasts if isinstance(contrasts, list | tuple) else ()
    if not pairs or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError(
            "contrasts must be 'one-vs-rest', 'pairwise', or a list of pairs of labels, such as "
            f"[{(labels[1], labels[0])!r}]; got {contrasts!r}."
        )
    for upper, lower in pairs:
        if upper == lower or upper not in labels or lower not in labels:
            raise ValueError(
                f"The contrast {(upper, lower)!r} must name two different classes of y, which "
                f"are {listed([repr(label) for label in labels])}."
            )
    sizes = dict(zip(labels, np.bincount(codes).tolist(), strict=True))
    _check_size(test, X, len(pairs), sum(sizes[upper] + sizes[lower] for upper, lower in pairs))
    found = []
    for upper, lower in pairs:
        rows = np.flatnonzero(np.isin(codes, [labels.index(upper), labels.index(lower)]))
        is_upper = codes[rows] == labels.index(upper)
        found.append(Contrast(pair_name(upper, lower), rows, is_upper, (lower, upper)))
    return found


def _check_size(test: Test, X: Matrix, n_targets: int, n_values: int) -> None:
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


def _check_models(first: Study, n_targets: int) -> None:
    """Refuse covariates that are too large to hold for `n_targets` studies like the `first`."""
    if n_targets > 1:
        MODEL_VALUES.check(n_targets * first.design.adjustment.covariates.size, "This fit")
