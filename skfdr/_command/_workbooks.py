"""From the bytes of a workbook to the rows of its sheets."""

import io
from collections.abc import Iterator
from contextlib import closing
from typing import Any
from zipfile import ZipFile

import pandas as pd

from skfdr._command._cells import as_text
from skfdr._command._extras import require
from skfdr._command._progress import with_progress
from skfdr._command._tables import Rows

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_sheets(data: bytes) -> dict[str, Rows]:
    """Return the rows of each sheet that has any."""
    is_xlsx = data.startswith(ZIP) and "xl/workbook.xml" in ZipFile(io.BytesIO(data)).namelist()
    sheets = _xlsx(data) if is_xlsx else _other(data)
    return {name: rows for name, values in sheets.items() if (rows := _rows(values))}


def _xlsx(data: bytes) -> dict[str, list[list[Any]]]:
    """A formula gives its stored result or else its own text, so that it never passes for a gap."""
    sheets = dict(_values(data, results=False))
    cells = (cell for rows in sheets.values() for row in rows for cell in row)
    if not any(map(_may_be_formula, cells)):
        return sheets
    return {
        name: [
            [typed if result is None else result for typed, result in zip(*pair, strict=True)]
            for pair in zip(sheets[name], rows, strict=True)
        ]
        for name, rows in _values(data, results=True)
    }


def _may_be_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")  # of an array


def _values(data: bytes, *, results: bool) -> Iterator[tuple[str, list[list[Any]]]]:
    book = require("openpyxl").load_workbook(io.BytesIO(data), read_only=True, data_only=results)
    with closing(book):
        for sheet in book.worksheets:
            n_rows = sheet.max_row
            sheet.reset_dimensions()  # some programs state them wrongly
            rows = with_progress(map(_of_cells, sheet.rows), f"Reading {sheet.title!r}", n_rows)
            yield sheet.title, list(rows)


def _of_cells(cells: tuple[Any, ...]) -> list[Any]:
    """A formula whose result is "" has the type "str" and no value."""
    return ["" if cell.value is None and cell.data_type == "str" else cell.value for cell in cells]


def _other(data: bytes) -> dict[str, list[list[Any]]]:
    """Read .xls, .xlsb or .ods, if pandas has the package for it."""
    try:
        sheets = pd.read_excel(io.BytesIO(data), None, header=None, dtype=object, na_filter=False)
    except (ImportError, KeyError, ValueError):
        raise ValueError(
            "It is an archive, or a workbook of another kind than .xlsx. Unpack it, or save it "
            "as .xlsx or CSV."
        ) from None
    return {name: sheet.to_numpy().tolist() for name, sheet in sheets.items()}


def _rows(values: list[list[Any]]) -> Rows:
    """Keep numbers as they are, write the rest as text, and make the rows equally long."""
    rows = {}
    for line, row in enumerate(values, start=1):
        cells = [cell if type(cell) in (int, float) else as_text(cell).strip() for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows[line] = cells
    width = max(map(len, rows.values()), default=0)
    return {line: cells + [""] * (width - len(cells)) for line, cells in rows.items()}
