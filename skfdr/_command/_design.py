"""The columns that describe the samples: the target, the covariates and the groups."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from skfdr._command._cells import some
from skfdr._command._numbers import as_labels, as_numbers
from skfdr._command._options import Options
from skfdr._command._tables import Table
from skfdr.exceptions import InputWarning, warn

_LARGEST_WHOLE = 2**53  # past this, a float no longer holds every whole number


class Design(NamedTuple):
    """The arguments of `fit`, other than the features, under the headings that the file has."""

    target: pd.Series
    covariates: pd.DataFrame | None
    groups: pd.Series | None


def read_design(samples: Table, options: Options) -> Design:
    """Read them from a table that has a row for each sample in the study."""
    headings = [samples.heading(name) for name in options.design]
    for heading in headings:
        if heading == headings[0] and headings.count(heading) > 1:
            raise samples.fault(f"{heading!r} is the target, so it cannot be allowed for as well.")
        gaps = list(map(options.spelling.is_gap, samples.cells[heading]))
        if any(gaps):
            first, *others = samples.cells.index[gaps].tolist()
            raise samples.fault(
                f"Line {first} has no value in column {heading!r}"
                + f", nor has line {some(others)}" * bool(others)
                + ". Fill it in, or remove the line."
            )

    def column(name: str, *, labels: bool) -> pd.Series:
        cells = samples.cells[[samples.heading(name)]]
        if labels:  # as numbers, 1.1 and 1.10 would be one
            return as_labels(cells.iloc[:, 0]).reset_index(drop=True)
        cure = "use --target-as classes" if name == options.target else "name it in --batches"
        values = as_numbers(replace(samples, cells=cells), options.spelling, cure)
        return _plain(values.iloc[:, 0]).reset_index(drop=True)

    amounts = [column(name, labels=False) for name in options.covariates]
    batches = [column(name, labels=True) for name in options.batches]
    covariates = {own.name: own for own in [*amounts, *batches]}
    for name, own in covariates.items():
        if own.dtype != "category" and 2 < own.nunique() <= len(own) / 2:
            warn(
                f"{name!r} is adjusted for as an amount. If it holds labels, use --batches.",
                InputWarning,
            )
    return Design(
        column(options.target, labels=options.wants_classes),
        pd.DataFrame(covariates) if covariates else None,
        None if options.groups is None else column(options.groups, labels=True),
    )


def _plain(column: pd.Series) -> pd.Series:
    """Make labels text and whole numbers integers, so that a class is called 1 and not 1.0."""
    if column.dtype.kind not in "iuf":
        return as_labels(column)
    is_whole = (column % 1 == 0) & (column.abs() < _LARGEST_WHOLE)
    return column.astype(int if is_whole.all() else float)
