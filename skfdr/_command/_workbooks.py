"""Workbooks, read by calamine."""

import re
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

import pandas as pd

from skfdr._command._extras import require
from skfdr._command._headers import find_header
from skfdr._command._options import Options
from skfdr._command._tables import Sheet, Table, Uncalculated, as_text, like_a_number, look_up, some
from skfdr._limits import SHEET_CELLS, UNPACKED_BYTES
from skfdr.exceptions import InputWarning, warn

_CELL = rb'<c\b[^>]*?\br="(%b)"[^>]*(?<!/)>'  # the start of a cell that holds something
_FORMULA = rb"<c\b(?![^>]*t=.str)([^>]*)>\s*<f\b[^>]*?(?:/>|>([^<]*)</f>)\s*(?:%b)?\s*</c>"
_BEFORE_PLACE = "\U0010fffd"  # a private character, between a formula and the name of its cell
_WIDEST_GAP = 1000  # empty rows or columns; a cell beyond so many is no part of the table


def read_workbook(path: Path, source: str, options: Options, scratch: Path) -> list[Sheet]:
    """Return the sheets that hold anything. A hidden one is read only if an option names it."""
    calamine = require("python_calamine")
    named = [name for name in (options.sheet, options.samples_sheet) if name]
    sheets = []
    with (_mended(path, scratch) if is_zipfile(path) else path).open("rb") as file:
        book = calamine.load_workbook(file)
    for about in book.sheets_metadata:
        name, place = about.name, f"{source}, sheet {about.name!r}"
        if about.visible != calamine.SheetVisibleEnum.Visible and not look_up(name, named):
            sheets.append(Sheet(name, ValueError(f"{place}: It is hidden. Name it to read it.")))
        elif rows := _rows(book, name):
            sheets.append(_sheet(name, place, rows, options.target))
    if not sheets:
        raise ValueError("The workbook is empty.")
    return sheets


def _rows(book: Any, name: str) -> dict[int, list[Any]]:
    """Keep numbers as they are, write the rest as text, and copy a merged cell to its parts."""
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        merged = sheet.merged_cell_ranges or []
    except require("python_calamine").MergedCellsNotSupported:  # in .ods
        sheet, merged = book.get_sheet_by_name(name, load_merged_cells=False), []
    rows = [
        [cell if type(cell) in (int, float) else _as_text(cell) for cell in row]
        for row in sheet.to_python(skip_empty_area=False)
    ]
    for (top, left), (bottom, right) in merged:
        for row in rows[top : bottom + 1]:
            is_title = right > left and rows[top].count("") == len(row) - 1
            if left < len(row) and not is_title:
                row[left : right + 1] = [rows[top][left]] * len(row[left : right + 1])
    return {line: row for line, row in enumerate(rows, start=1) if row.count("") < len(row)}


def _as_text(cell: Any) -> str:
    text, is_formula, place = as_text(cell).partition(_BEFORE_PLACE)
    if not is_formula:
        return text.strip()
    formula = Uncalculated(text)
    formula.place = place
    return formula


def _sheet(name: str, source: str, rows: dict[int, list[Any]], target: str) -> Sheet:
    n_numbers = sum(sum(map(like_a_number, row)) for row in rows.values())
    try:
        header = find_header(rows, target)
        body = {line: row for line, row in rows.items() if line > header.line}
        cells = pd.DataFrame(list(body.values()), list(body), dtype=object)
        return Sheet(name, Table(source, header.over(cells)), n_numbers)
    except ValueError as error:
        return Sheet(name, ValueError(f"{source}: {error}"), n_numbers)


def _mended(path: Path, scratch: Path) -> Path:
    """Copy a workbook that is a ZIP archive, and mend the cells that calamine would misread."""
    with ZipFile(path) as book, ZipFile(scratch / "mended", "w") as copy:
        UNPACKED_BYTES.check(sum(part.file_size for part in book.infolist()), "It")
        names = book.namelist()
        if not any(name.startswith("xl/") or name == "content.xml" for name in names):
            raise ValueError("It is an archive, and no workbook. Unpack it, and name the table.")
        is_stale = "xl/workbook.xml" in names and b"fullCalcOnLoad" in book.read("xl/workbook.xml")
        for name in names:
            part = book.read(name)
            if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                part = re.sub(rb"(</?)x:", rb"\1", part) if b"<x:c" in part else part
                part = _without_strays(_with_faults_as_text(part, is_stale=is_stale))
            copy.writestr(name, part)
    return scratch / "mended"


def _with_faults_as_text(xml: bytes, *, is_stale: bool) -> bytes:
    """Make text of errors and of formulas without a result, which would pass for missing.

    A workbook that asks to be calculated when it is opened stores 0 in place of each result.
    """

    def as_a_fault(formula: re.Match[bytes]) -> bytes:
        place = b"".join(re.findall(rb'\br="(\w+)"', formula[1]))
        text = b"=" + (formula[2] or b"") + _BEFORE_PLACE.encode() + place
        return b'<c r="%b" t="str"><v>%b</v></c>' % (place, text)

    no_result = rb"<v ?/>|<v>0?</v>" if is_stale else rb"<v ?/>|<v></v>"
    xml = xml.replace(b' t="e"', b' t="str"')
    return re.sub(_FORMULA % no_result, as_a_fault, xml) if b"<f" in xml else xml


def _without_strays(xml: bytes) -> bytes:
    """Drop cells that lie far from the rest, since calamine holds every cell up to them."""
    number_of = require("openpyxl").utils.column_index_from_string
    columns = {number_of(own.decode()): own for own in set(re.findall(rb' r="([A-Z]+)', xml))}
    rows = {int(own): own for own in re.findall(rb'<row\b[^>]*?\br="(\d+)', xml)}
    (height, far_rows), (width, far_columns) = _up_to_a_gap(rows), _up_to_a_gap(columns)
    SHEET_CELLS.check(height * width, "A sheet")
    if not far_rows and not far_columns:
        return xml
    places = rb"[A-Z]+(?:%b)|(?:%b)\d+" % (b"|".join(far_rows), b"|".join(far_columns))
    stray = re.compile(_CELL % places + rb".*?</c>", re.DOTALL)
    if found := [place.decode() for place in stray.findall(xml)]:
        warn(f"Left out, since they lie far from the table: the cells {some(found)}.", InputWarning)
    return stray.sub(b"", xml)


def _up_to_a_gap(names: dict[int, bytes]) -> tuple[int, list[bytes]]:
    """Return the last number before a wide gap, and the names of the numbers after it."""
    last = min(names, default=0)
    for number in sorted(names):
        if number - last <= _WIDEST_GAP:
            last = number
    return last, [name for number, name in names.items() if number > last]
