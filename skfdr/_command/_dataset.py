"""From the files to the arguments of `fit`: the features, target, covariates and groups."""

import re
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfdr._command._annotation import describe, symbols_heading, unique_names, warn_of_dates
from skfdr._command._design import Design, chosen_samples, read_design
from skfdr._command._extras import require
from skfdr._command._files import is_h5ad, open_h5ad
from skfdr._command._headers import MARKED
from skfdr._command._long import refuse_long
from skfdr._command._matching import match
from skfdr._command._numbers import as_numbers, refuse_totals
from skfdr._command._options import Options
from skfdr._command._sheets import choose_samples, choose_tables, sample_sheets
from skfdr._command._tables import (
    Table,
    as_in_file,
    as_text,
    like_a_number,
    look_up,
    some,
    texts_of,
)
from skfdr.exceptions import InputWarning, warn

# The rows in which HTSeq and STAR count the reads that belong to no gene.
_UNASSIGNED = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)


class Dataset(NamedTuple):
    """What was read. `X` is a DataFrame or an AnnData.

    `annotation` has a row for each feature and `samples` one for each sample, under their names.
    """

    X: Any
    annotation: pd.DataFrame
    samples: pd.DataFrame
    design: Design
    source: str
    layout: str
    samples_source: str | None = None
    matched_by: str | None = None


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
        return _from_one_table(table, options)

    reading, matched = match(table, samples, options.columns or "")
    samples, places = _chosen(samples, matched, options)
    sheet = samples.cells.set_axis(texts_of(samples.cells[reading.listed.heading]))
    if reading.across:
        columns = table.cells.columns
        X, annotation, layout = _features_in_rows(
            table, columns[list(matched.values())].tolist(), columns[places].tolist(), options
        )
    else:
        table = replace(table, cells=table.cells.iloc[places])
        shared = [table.heading(name) for name in samples.cells.columns if table.has(name)]
        if copies := [name for name in shared if name not in ("", reading.names.heading)]:
            warn(f"Not tested, since {samples.source} has them too: {some(copies)}.", InputWarning)
        X = _features_in_columns(table, [reading.names.heading, *shared], options)
        annotation, layout = pd.DataFrame(index=X.columns), "in columns"
    design = read_design(samples, options)
    matched_by = reading.listed.heading
    return Dataset(X, annotation, sheet, design, table.source, layout, samples.source, matched_by)


def _from_one_table(table: Table, options: Options) -> Dataset:
    if options.where:
        table = replace(table, cells=table.cells[chosen_samples(table, options)])
    named = [*map(table.heading, options.long[:1]), *_sample_names(table, options)]
    described = [*options.design, *(name for name, value in options.where if value != "*")]
    X = _features_in_columns(table, [*named, *map(table.heading, described)], options)
    design = read_design(table, options)
    if options.groups is None:
        refuse_long(X, design.target, table.source)
    kept = [
        *named,
        *options.described,
        *(own for own in options.ignore if look_up(own, table.cells)),
    ]
    sheet = table.cells[list(dict.fromkeys(map(table.heading, kept)))]
    sheet.index = texts_of(sheet[named[0]]) if named else [f"line {line}" for line in sheet.index]
    return Dataset(X, pd.DataFrame(index=X.columns), sheet, design, table.source, "in columns")


def _chosen(samples: Table, matched: dict[int, int], options: Options) -> tuple[Table, list[int]]:
    """Return the matched samples that --where keeps, and their places in the other table."""
    samples = replace(samples, cells=samples.cells.iloc[list(matched)])
    chosen = chosen_samples(samples, options)
    return replace(samples, cells=samples.cells[chosen]), list(compress(matched.values(), chosen))


def _sample_names(table: Table, options: Options) -> list[str]:
    """Return the first heading, if words under it tell every row apart."""
    first = table.cells[next(filter(None, table.cells.columns))]
    is_names = first.is_unique and not any(map(like_a_number, first))
    return [first.name] if is_names and first.name not in options.always_test else []


def _features_in_columns(table: Table, described: list[Any], options: Options) -> pd.DataFrame:
    if options.names is not None:
        raise table.fault("Its features are named by the header. Leave --names out.")
    if options.columns is not None:
        raise table.fault("Its samples are in rows. Leave --columns out.")
    cells = table.cells.loc[:, _wanted(table.cells.columns.tolist(), table.source, options)]
    table = replace(table, cells=cells.drop(columns=[*described, ""], errors="ignore"))
    if table.repeated:
        raise table.fault(
            f"Two columns are called {table.repeated[0]!r}. Rename one. If that line holds "
            "the classes, move it below the line of the samples' names."
        )
    X = as_numbers(table, options.spelling, "name it in --ignore")
    return X.reset_index(drop=True)


def _features_in_rows(
    table: Table, matched: list[str], samples: list[str], options: Options
) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """Return the values of the `samples`, the other columns than the `matched`, and the layout."""
    for line, first in table.cells.iloc[:, 0].items():  # marked words describe the columns
        has_numbers = any(map(like_a_number, texts_of(table.cells.loc[line, samples])))
        if has_numbers or not MARKED.match(as_text(first)):
            break
        table = replace(table, cells=table.cells.drop(line))
    names, heading, annotation = describe(table, matched, options)
    wanted = _wanted(names, table.source, options)
    annotation = annotation.set_axis(pd.Index(names, dtype=object)).loc[wanted]
    cells = table.cells.copy(deep=False)
    for name in cells.columns.difference(samples):
        del cells[name]  # which, unlike selecting the others, copies nothing
    if cells.columns.tolist() != samples or not all(wanted):
        cells = cells.loc[wanted, samples]
    numbers = as_numbers(replace(table, cells=cells), options.spelling)
    values = numbers.to_numpy(float, na_value=np.nan).T
    X = pd.DataFrame(values, columns=annotation.index, copy=False)
    return X, annotation, "in rows" + (f", named by {heading!r}" if heading else "")


def _from_h5ad(options: Options) -> Dataset:
    source = str(options.path)
    if options.sheet is not None or (options.samples_sheet and not options.samples):
        raise ValueError(f"{source}: It is no workbook, so it has no sheets. Name none.")
    if options.long or options.columns is not None:
        raise ValueError(f"{source}: Its samples are in rows. Leave --long and --columns out.")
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
    matched = {i: i for i in range(adata.n_obs)}
    if options.samples is not None:
        table = replace(samples, cells=samples.cells.iloc[:, :1])
        samples = choose_samples(table, sample_sheets(options, []))
        matched = match(table, samples)[1]
    samples, places = _chosen(samples, matched, options)
    if options.samples is not None or options.where:
        X = X[places]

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
        samples.cells.set_axis(adata.obs_names[places]),
        read_design(samples, options),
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
    pattern = re.compile(".*".join(map(re.escape, name.split("*"))))
    return [own for own in names if pattern.fullmatch(as_in_file(own))]
