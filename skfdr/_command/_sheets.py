"""Choosing which sheets hold the features and the samples."""

from dataclasses import replace

import pandas as pd

from skfdr._command._files import open_sheets
from skfdr._command._long import widened
from skfdr._command._matching import best_readings
from skfdr._command._options import Options
from skfdr._command._tables import Sheet, Table, as_in_file, look_up, some, texts_of
from skfdr.exceptions import InputWarning, warn

_MOST_DESCRIBING = 1000  # rows about the samples, above those of the features
_RIVAL = 0.2  # of a sheet's numbers; one with fewer is a summary, and no other form of the data


def choose_tables(options: Options) -> tuple[Table, Table | None]:
    """Return the table of features, and that of the samples unless it is the same."""
    sheets = open_sheets(options.path, options)
    apart = options.samples is not None or options.samples_sheet is not None
    listings = sample_sheets(options, sheets)
    if options.sheet is not None:
        sheet = _named(options.sheet, sheets, options.path)
    else:
        others = [own for own in sheets if not (apart and own in listings)] or sheets
        sheet = _of_features(others, listings, options)
    table, listings = sheet.table, [own for own in listings if own is not sheet]
    if options.long:
        table = widened(table, options)
    # Where another sheet lists the header, the features are in rows, whatever the headings say.
    if not apart and not any(r.across for own in listings for r in best_readings(table, own.table)):
        if all(map(table.has, options.described)):
            return table, None
        if split := _split_off_rows(table, options):
            return split
    if listings:
        return table, choose_samples(table, listings)
    if not table.has(options.target):
        cure = (
            "If it is in another file, add --samples. If it is a row, it must be below the header, "
            "with that name in its first cell."
        )
        raise _no_target(options.target, sheets, cure)
    return table, None


def sample_sheets(options: Options, sheets: list[Sheet]) -> list[Sheet]:
    """Return the sheets that may list the samples: of their own file, or else among `sheets`."""
    if options.samples is not None:
        sheets = open_sheets(options.samples, options)
    if options.samples_sheet is not None:
        sheets = [_named(options.samples_sheet, sheets, options.samples or options.path)]
    found = [s for s in sheets if isinstance(s.content, Table) and s.content.has(options.target)]
    if not found and (options.samples or options.samples_sheet):
        raise _no_target(options.target, sheets, "Name one of those as the target.")
    return found


def choose_samples(table: Table, listings: list[Sheet]) -> Table:
    """Return the one sheet that lists the samples of `table`."""
    matching = [own for own in listings if len(listings) > 1 and best_readings(table, own.table)]
    if len(matching) > 1:
        raise table.fault(
            f"Its samples are listed in the sheets {some(own.name for own in matching)}. "
            "Choose one with --samples-sheet."
        )
    # If none matches, the longest is the one to name in the message.
    return max((own.table for own in matching or listings), key=lambda own: len(own.cells))


def _named(name: str, sheets: list[Sheet], path: object) -> Sheet:
    by_name = {sheet.name.strip(): sheet for sheet in sheets}
    if not sheets[0].name:
        raise ValueError(f"{path}: It is no workbook, so it has no sheet {name!r}. Name none.")
    if (found := look_up(name, by_name)) is None:
        raise ValueError(f"{path}: No sheet with data is called {name!r}. Choose {some(by_name)}.")
    return by_name[found]


def _of_features(sheets: list[Sheet], listings: list[Sheet], options: Options) -> Sheet:
    """Take the sheet that has the most numbers, if no other could be meant."""
    if len(sheets) == 1:
        return sheets[0]
    largest = max(sheets, key=lambda sheet: sheet.n_numbers)
    readings = {
        sheet.name: [
            reading
            for listing in listings
            if listing is not sheet
            for reading in best_readings(sheet.content, listing.table)
        ]
        for sheet in sheets
        if isinstance(sheet.content, Table)
    }
    across = [own for own in sheets if any(r.across for r in readings.get(own.name, []))]
    if across and largest.name in readings and not readings[largest.name]:
        largest = max(across, key=lambda sheet: sheet.n_numbers)  # the other describes something
    rivals = [
        sheet
        for sheet in sheets
        if sheet.n_numbers > _RIVAL * largest.n_numbers
        and sheet is not largest
        and _could_be_meant(sheet, largest, listings, bool(readings.get(sheet.name)))
    ]
    if rivals:
        raise ValueError(
            f"{options.path}: The features could be in any of the sheets "
            f"{some(own.name for own in [largest, *rivals])}. Choose one with --sheet."
        )
    return largest


def _could_be_meant(sheet: Sheet, largest: Sheet, listings: list[Sheet], matches: bool) -> bool:
    if sheet in listings:  # then it is either a whole study, or the list of the largest's samples
        return largest in listings
    return matches or not listings


def _split_off_rows(table: Table, options: Options) -> tuple[Table, Table] | None:
    """Read a table with a sample in each column, and its target in a row that is named so."""
    cells = table.cells
    lines = dict(zip(texts_of(cells.iloc[:, 0]), cells.index, strict=True))
    found = {name: lines[own] for name in options.described if (own := look_up(name, lines))}
    if options.target not in found:
        return None
    rows = cells.loc[list(found.values())].iloc[:, 1:].set_axis(list(found)).astype(object)
    samples = rows.loc[:, ~rows.loc[options.target].map(options.spelling_of_samples.is_missing)].T
    _warn_of_rows_like(cells, found, rows.columns.difference(samples.index), options)
    samples.insert(0, "(samples)", [as_in_file(name) for name in samples.index])
    if not samples["(samples)"].is_unique:
        raise table.fault(f"Its samples share names: {some(samples.index)}. Give each its own.")
    samples.index = pd.Index([found[options.target]] * len(samples))
    return replace(table, cells=cells.drop(list(found.values()))), Table(table.source, samples)


def _warn_of_rows_like(
    cells: pd.DataFrame, found: dict[str, int], others: pd.Index, options: Options
) -> None:
    """Name the first rows if, like the target's, they are empty in the columns of no sample."""
    is_empty = cells[others].head(_MOST_DESCRIBING).astype(object).isin(options.spelling.words)
    is_leading = is_empty.all(axis=1).cummin()
    if is_leading.all():  # then those columns tell nothing
        return
    lines = is_leading.index[is_leading].difference(list(found.values()))
    names = [name for name in texts_of(cells.loc[lines].iloc[:, 0]) if name not in options.ignore]
    if names:
        warn(
            f"The rows {some(names)} are tested, though like {options.target!r} they have no "
            f"{others[0]!r}. If they describe the samples, name them in --ignore or --covariates.",
            InputWarning,
        )


def _no_target(target: str, sheets: list[Sheet], cure: str) -> ValueError:
    """Say what each sheet has in its place."""
    contents = [
        str(own) if isinstance(own, ValueError) else f"{own.source} has {some(own.cells.columns)}."
        for own in (sheet.content for sheet in sheets)
    ]
    return ValueError(f"No column is called {target!r}. {' '.join(contents)} {cure}")
