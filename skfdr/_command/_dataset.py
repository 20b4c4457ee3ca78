"""From the files to the arguments of `fit`: the features, target, covariates and groups."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfdr._command._annotation import describe, symbols_heading, unique_names, warn_of_dates
from skfdr._command._extras import require
from skfdr._command._files import is_h5ad, open_h5ad
from skfdr._command._long import refuse_long
from skfdr._command._matching import match
from skfdr._command._numbers import as_labels, as_numbers, refuse_totals
from skfdr._command._options import Options
from skfdr._command._sheets import choose_samples, choose_tables, sample_sheets
from skfdr._command._tables import Table, like_a_number, look_up, some, texts_of
from skfdr.exceptions import InputWarning, warn

# The rows in which HTSeq and STAR count the reads that belong to no gene.
_UNASSIGNED = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)

_LARGEST_WHOLE = 2**53  # past this, a float no longer holds every whole number


class Design(NamedTuple):
    """The arguments of `fit`, other than the features, under the headings that the file has."""

    target: pd.Series
    covariates: pd.DataFrame | None
    groups: pd.Series | None


class Dataset(NamedTuple):
    """What was read. `X` is a DataFrame or an AnnData, and `annotation` has a row per feature."""

    X: Any
    annotation: pd.DataFrame
    design: Design
    source: str
    layout: str
    samples_source: str | None = None


def read_dataset(options: Options) -> Dataset:
    """Read the files that the options name."""
    if is_h5ad(options.path):
        dataset = _from_h5ad(options)
    elif options.layer is not None:
        raise ValueError(f"{options.path}: Only an .h5ad file has layers. Leave --layer out.")
    else:
        dataset = _from_tables(*choose_tables(options), options)
    if not dataset.X.shape[1]:
        raise ValueError(
            f"{dataset.source}: There is no feature to test. If it only lists the samples, name "
            "the file of measurements first, and this one after --samples."
        )
    warn_of_dates(dataset.annotation.index.tolist())
    if (symbols := symbols_heading(dataset.annotation)) is not None:
        warn_of_dates(texts_of(dataset.annotation[symbols]))
    return dataset


def _from_tables(table: Table, samples: Table | None, options: Options) -> Dataset:
    if table.cells.empty:
        raise table.fault("It holds no table: that needs a header, and rows below it.")
    refuse_totals(table)
    if samples is None:
        design = _read_design(table, options)
        described = [
            *map(table.heading, [*options.design, *options.long[:1]]),
            *_sample_names(table, options),
        ]
        dataset = _features_in_columns(table, described, design, options)
        if options.groups is None:
            refuse_long(dataset.X, design.target, table.source)
        return dataset

    reading, places = match(table, samples, options.columns or "")
    design = _read_design(replace(samples, cells=samples.cells.iloc[list(places)]), options)
    if reading.across:
        columns = table.cells.columns[list(places.values())].tolist()
        dataset = _features_in_rows(table, columns, design, options)
    else:
        table = replace(table, cells=table.cells.iloc[list(places.values())])
        shared = [table.heading(name) for name in samples.cells.columns if table.has(name)]
        if copies := [name for name in shared if name not in ("", reading.names.heading)]:
            warn(f"Not tested, since {samples.source} has them too: {some(copies)}.", InputWarning)
        dataset = _features_in_columns(table, [reading.names.heading, *shared], design, options)
    return dataset._replace(samples_source=samples.source)


def _sample_names(table: Table, options: Options) -> list[str]:
    """Return the first heading, if words under it tell every row apart."""
    first = table.cells[next(filter(None, table.cells.columns))]
    is_names = first.is_unique and not any(map(like_a_number, first))
    return [first.name] if is_names and first.name not in options.always_test else []


def _features_in_columns(
    table: Table, described: list[Any], design: Design, options: Options
) -> Dataset:
    if options.names is not None:
        raise table.fault("Its features are named by the header. Leave --names out.")
    if options.columns is not None:
        raise table.fault("Its samples are in rows. Leave --columns out.")
    cells = table.cells.loc[:, _wanted(table.cells.columns.tolist(), table.source, options)]
    cells = cells.drop(columns=[*described, ""], errors="ignore")
    X = as_numbers(replace(table, cells=cells), options.spelling, "name it in --ignore")
    annotation = pd.DataFrame(index=cells.columns)
    return Dataset(X.reset_index(drop=True), annotation, design, table.source, "in columns")


def _features_in_rows(
    table: Table, samples: list[str], design: Design, options: Options
) -> Dataset:
    names, heading, annotation = describe(table, samples, options)
    wanted = _wanted(names, table.source, options)
    annotation = annotation.set_axis(pd.Index(names, dtype=object)).loc[wanted]
    cells = pd.DataFrame({name: table.cells[name] for name in samples}, copy=False)
    cells = cells if all(wanted) else cells.loc[wanted]
    numbers = as_numbers(replace(table, cells=cells), options.spelling)
    values = numbers.to_numpy(float, na_value=np.nan).T
    X = pd.DataFrame(values, columns=annotation.index, copy=False)
    layout = "in rows" + (f", named by {heading!r}" if heading else "")
    return Dataset(X, annotation, design, table.source, layout)


def _from_h5ad(options: Options) -> Dataset:
    source = str(options.path)
    if options.sheet is not None or (options.samples_sheet and not options.samples):
        raise ValueError(f"{source}: It is no workbook, so it has no sheets. Name none.")
    if options.spelling.codes:
        raise ValueError(
            f"{source}: Its numbers are taken as they are. Leave them out of --missing."
        )
    adata = open_h5ad(options.path)
    layers = {"X": adata, **({"raw": adata.raw} if adata.raw is not None else {})}
    matrices = {name: (own.X, own.var) for name, own in layers.items() if own.X is not None}
    matrices |= {name: (X, adata.var) for name, X in adata.layers.items() if name}
    layer = options.layer or "X"
    if layer not in matrices:
        raise ValueError(f"{source}: It has no {layer!r}. Give --layer one of {some(matrices)}.")
    X, var = matrices[layer]

    samples = Table.of_frame(source, adata.obs)
    if options.samples is not None:
        table = replace(samples, cells=samples.cells.iloc[:, :1])
        samples = choose_samples(table, sample_sheets(options, []))
        places = match(table, samples)[1]
        X = X[list(places.values())]
        samples = replace(samples, cells=samples.cells.iloc[list(places)])

    annotation = Table.of_frame(source, var)
    heading = annotation.heading(options.names or annotation.cells.columns[0])
    texts = texts_of(annotation.cells[heading])
    names = unique_names(texts, [f"column {j + 1}" for j in range(len(texts))])
    wanted = _wanted(names, source, options)
    cells = annotation.cells.drop(columns=heading).set_axis(names).loc[wanted]
    layout = f"in {layer!r}"
    if len(matrices) > 1:
        layout += f"; --layer chooses among {some(matrices)}"
    return Dataset(
        require("anndata").AnnData(X if all(wanted) else X[:, wanted], var=cells[[]]),
        cells,
        _read_design(samples, options),
        source,
        layout,
        None if options.samples is None else samples.source,
    )


def _wanted(names: list[str], source: str, options: Options) -> list[bool]:
    """Say which features are to be tested."""
    ignored = {name: _called(name, names) for name in options.ignore}
    if unknown := [name for name, found in ignored.items() if not found]:
        raise ValueError(f"{source}: No feature is called {some(unknown)}. Correct --ignore.")
    if unassigned := list(filter(_UNASSIGNED.fullmatch, names)):
        warn(f"Left out, since they count reads of no gene: {some(unassigned)}.", InputWarning)
    left_out = set(unassigned).union(*ignored.values())
    return [name not in left_out for name in names]


def _called(name: str, names: list[str]) -> list[str]:
    """Return the one name that is meant or, failing that, all that fit it with * for any text."""
    if (found := look_up(name, names)) is not None:
        return [found]
    return list(filter(re.compile(".*".join(map(re.escape, name.split("*")))).fullmatch, names))


def _read_design(samples: Table, options: Options) -> Design:
    """Read the target, covariates and groups from a table with a row for each sample."""
    headings = [samples.heading(name) for name in options.design]
    for heading in headings:
        if heading == headings[0] and headings.count(heading) > 1:
            raise samples.fault(f"{heading!r} is the target, so it cannot be allowed for as well.")
        missing = [options.spelling.is_missing(cell) for cell in samples.cells[heading]]
        if any(missing):
            first, *others = samples.cells.index[missing].tolist()
            more = f", nor has line {some(others)}" if others else ""
            raise samples.fault(
                f"Line {first} has no value in column {heading!r}{more}. "
                "Fill it in, or remove the line."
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
