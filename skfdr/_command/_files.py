"""Opening a file by what it holds, whatever its name."""

import bz2
import gzip
import io
import lzma
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from skfdr._command._cells import like_a_number
from skfdr._command._extras import require
from skfdr._command._tables import Rows, Table, under_header
from skfdr._command._text_files import read_rows
from skfdr._command._workbooks import OLD_EXCEL, ZIP, read_sheets

_PACKED = {b"\x1f\x8b": gzip.decompress, b"BZh9": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_HDF5, _PARQUET = b"\x89HDF", b"PAR1"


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
            data = unpack(data) if data.startswith(mark) else data
        if data.startswith((ZIP, OLD_EXCEL)):
            if not (sheets := read_sheets(data)):
                raise ValueError("The workbook is empty.")
            return [_sheet(path, name, rows, target) for name, rows in sheets.items()]
        if data.startswith(_PARQUET) and data.endswith(_PARQUET):
            require("pyarrow")
            return [Sheet("", Table.of_frame(str(path), pd.read_parquet(io.BytesIO(data))))]
        return [Sheet("", Table(str(path), under_header(read_rows(data, encoding), target)))]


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
