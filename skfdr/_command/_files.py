"""Opening a file by what it holds, whatever its name: text, a workbook, Parquet or AnnData."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from importlib import import_module
from pathlib import Path
from sys import intern
from typing import Any, NamedTuple, TypeVar
from zipfile import ZipFile

import pandas as pd
from tqdm import tqdm

from skfdr._command._tables import Rows, Table, as_text, like_a_number, under_header

_PACKED = {b"\x1f\x8b": gzip.decompress, b"BZh9": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_HDF5, _PARQUET = b"\x89HDF", b"PAR1"

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins the same
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SEPARATORS = "\t;|,"  # the later ones turn up inside cells too, so they lose a tie
_LINES_TO_GUESS_FROM = 200  # more than twice a long block of comments
_QUOTED = re.compile(r'"[^"]*"')

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

# What needs each optional package, and the extra that installs it.
_EXTRAS = {
    "matplotlib": ("A report", "command"),
    "openpyxl": ("A workbook", "command"),
    "pyarrow": ("A Parquet file", "parquet"),
    "anndata": ("An .h5ad file", "h5ad"),
}

T = TypeVar("T")

_PATIENCE = 2  # seconds, before a bar is worth showing


class Sheet(NamedTuple):
    """A sheet of a workbook, or a whole file of another kind: its table, or why it has none."""

    name: str
    content: Table | ValueError
    n_numbers: int = 0

    @property
    def table(self) -> Table:
        """Its table, for a caller that cannot do without."""
        if isinstance(self.content, ValueError):
            raise self.content
        return self.content


def is_h5ad(path: Path) -> bool:
    """Say whether a file is HDF5, as AnnData writes. A pipe is not, and is left unread."""
    if not path.is_file():
        return False
    with _reading(path), path.open("rb") as file:
        return file.read(len(_HDF5)) == _HDF5


def open_h5ad(path: Path) -> Any:
    """Return an AnnData, in memory."""
    with _reading(path):
        try:
            return require("anndata").read_h5ad(path)
        except (KeyError, TypeError):
            raise ValueError("It is HDF5, but holds no AnnData. Save it as .h5ad.") from None


def open_sheets(path: Path, target: str, encoding: str | None) -> list[Sheet]:
    """Return the sheets of a file. The name of the `target` helps to find their headers."""
    with _reading(path):
        data = path.read_bytes()
        for mark, unpack in _PACKED.items():
            if data.startswith(mark):
                data = unpack(data)
        if data.startswith((_ZIP, _OLD_EXCEL)):
            if not (sheets := _workbook_rows(data)):
                raise ValueError("The workbook is empty.")
            return [_sheet(path, name, rows, target) for name, rows in sheets.items()]
        if data.startswith(_PARQUET) and data.endswith(_PARQUET):
            require("pyarrow")
            return [Sheet("", Table.of_frame(str(path), pd.read_parquet(io.BytesIO(data))))]
        return [Sheet("", Table(str(path), under_header(_text_rows(data, encoding), target)))]


def _sheet(path: Path, name: str, rows: Rows, target: str) -> Sheet:
    source = f"{path}, sheet {name!r}"
    n_numbers = sum(sum(map(like_a_number, row)) for row in rows.values())
    try:
        return Sheet(name, Table(source, under_header(rows, target)), n_numbers)
    except ValueError as error:
        return Sheet(name, ValueError(f"{source}: {error}"), n_numbers)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Name the file in any error. Each format's library has its own for a damaged file."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if type(error) is ValueError:
            raise ValueError(f"{path}: {error}") from None
        if isinstance(error, FileNotFoundError | IsADirectoryError | PermissionError):
            raise ValueError(f"{path}: {error.strerror}. Check the name of the file.") from None
        raise ValueError(
            f"{path}: The file is damaged, or of a kind that cannot be read ({error}). "
            "Save or copy it again."
        ) from None


def _text_rows(data: bytes, encoding: str | None) -> Rows:
    """Return the fields of each line of a CSV or TSV file that has any."""
    text = _decode(data, encoding)
    if not text.strip():
        raise ValueError("The file is empty.")
    separator = _separator(text)
    if separator != " ":
        text = re.sub(rf'" +(?=[{separator}\n]|$)', '"', text)  # spaces after a closing quote
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows: Rows = {}
    line = 1
    try:
        for fields in with_progress(reader, "Reading", text.count("\n")):
            cells = [intern(field.strip()) for field in fields]  # equal counts share memory
            if any(cells):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"Line {line} opens a quotation mark that is not closed at the end of its cell. "
            "Close or remove it."
        ) from None
    return rows


def _decode(data: bytes, encoding: str | None) -> str:
    """Read the encoding that the file marks, else the one given, else UTF-8."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    cure = "Name its encoding, such as --encoding cp1252 or --encoding utf-16-le."
    try:
        text = data.decode(marked or encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"Line {line} is not valid {error.encoding}. {cure}") from None
    except LookupError:
        raise ValueError(f"No encoding is called {encoding!r}. {cure}") from None
    if "\0" in text:
        raise ValueError(f"The file is not text, or does not mark how it is encoded. {cure}")
    return re.sub(r"\r\n?", "\n", text.rstrip("\x1a").lstrip("\ufeff"))  # \x1a ends a DOS file


def _separator(text: str) -> str:
    """Return the separator that gives the most lines of one length."""
    head = "\n".join(text.split("\n", _LINES_TO_GUESS_FROM)[:_LINES_TO_GUESS_FROM])
    lines = _QUOTED.sub("", head).split("\n")

    def alike(separator: str) -> int:
        lengths = Counter(line.count(separator) for line in lines if separator in line)
        return max(lengths.values(), default=0)

    best = max(_SEPARATORS, key=alike)
    return best if 2 * alike(best) >= alike(" ") else " "


def _workbook_rows(data: bytes) -> dict[str, Rows]:
    """Return the rows of each sheet that has any."""
    is_xlsx = data.startswith(_ZIP) and "xl/workbook.xml" in ZipFile(io.BytesIO(data)).namelist()
    sheets = _xlsx(data) if is_xlsx else _other_workbook(data)
    return {name: rows for name, values in sheets.items() if (rows := _sheet_rows(values))}


def _xlsx(data: bytes) -> dict[str, list[list[Any]]]:
    """Return the cells of each sheet.

    A formula gives its stored result or else its own text, so that it never passes for missing.
    """
    sheets = dict(_xlsx_values(data, results=False))
    cells = (cell for rows in sheets.values() for row in rows for cell in row)
    if not any(map(_may_be_formula, cells)):
        return sheets
    return {
        name: [
            [typed if result is None else result for typed, result in zip(*pair, strict=True)]
            for pair in zip(sheets[name], rows, strict=True)
        ]
        for name, rows in _xlsx_values(data, results=True)
    }


def _may_be_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")  # of an array


def _xlsx_values(data: bytes, *, results: bool) -> Iterator[tuple[str, list[list[Any]]]]:
    book = require("openpyxl").load_workbook(io.BytesIO(data), read_only=True, data_only=results)
    with closing(book):
        for sheet in book.worksheets:
            n_rows = sheet.max_row
            sheet.reset_dimensions()  # some programs state them wrongly
            rows = with_progress(map(_of_cells, sheet.rows), f"Reading {sheet.title!r}", n_rows)
            yield sheet.title, list(rows)


def _of_cells(cells: tuple[Any, ...]) -> list[Any]:
    """Return a row's values. A formula whose result is "" has the type "str" and no value."""
    return ["" if cell.value is None and cell.data_type == "str" else cell.value for cell in cells]


def _other_workbook(data: bytes) -> dict[str, list[list[Any]]]:
    """Read .xls, .xlsb or .ods, if pandas has the package for it."""
    try:
        sheets = pd.read_excel(io.BytesIO(data), None, header=None, dtype=object, na_filter=False)
    except (ImportError, KeyError, ValueError):
        raise ValueError(
            "It is an archive, or a workbook of another kind than .xlsx. Unpack it, or save it "
            "as .xlsx or CSV."
        ) from None
    return {name: sheet.to_numpy().tolist() for name, sheet in sheets.items()}


def _sheet_rows(values: list[list[Any]]) -> Rows:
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


def require(package: str) -> Any:
    """Import a package, or say how to install it."""
    try:
        return import_module(package)
    except ImportError:
        purpose, extra = _EXTRAS[package]
        raise ImportError(
            f"{purpose} needs {package}, from skfdr's {extra} extra: pip install {package}"
        ) from None


def with_progress(rows: Iterable[T], label: str, total: int | None) -> Iterable[T]:
    """Pass the rows on, under a bar that appears if they are slow and is gone afterwards."""
    bar: Iterable[T] = tqdm(
        rows, label, total, leave=False, mininterval=1, unit=" rows", delay=_PATIENCE
    )
    return bar
