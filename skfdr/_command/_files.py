"""Opening a file by what it holds, whatever its name: text, a workbook, Parquet or AnnData."""

import bz2
import gzip
import lzma
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from skfdr._command._delimited import read_delimited
from skfdr._command._extras import require
from skfdr._command._options import Options
from skfdr._command._tables import Sheet, Table
from skfdr._command._workbooks import read_workbook
from skfdr._limits import UNPACKED_BYTES

# Each kind of file is known by how it starts.
_PACKED: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_HDF5, _WORKBOOKS = b"\x89HDF", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PARQUET = rb"PAR1(\x15|PAR1)"  # a page or the end follows, unlike after the gene PAR1
_UNREADABLE = {
    rb"\x28\xb5\x2f\xfd": "It is packed with Zstandard. Unpack it first, with zstd -d.",
    _HDF5: "It is HDF5 that is packed or piped. Unpack it to an .h5ad file first.",
    rb"%%MatrixMarket": "It is a Matrix Market file, which holds no names. Save it as .h5ad.",
    rb"\x89PNG|\xff\xd8\xff|%PDF-": "It is a picture or a PDF. Give the table, as CSV or .xlsx.",
    rb"RD[AX]\d\n|X\n\0\0": "It is an object of R. Save the table with write.csv.",
    rb"7z\xbc\xaf|Rar!|(?s:.{257})ustar": "It is an archive. Unpack it, and name the table in it.",
}
_PIECE = 2**20  # bytes, read at a time


def is_h5ad(path: Path) -> bool:
    """Say whether a file is HDF5, as AnnData writes. A pipe is not, and is left unread."""
    with _reading(path):
        return path.is_file() and _start(path).startswith(_HDF5)


def open_h5ad(path: Path) -> Any:
    """Return an AnnData, in memory."""
    with _reading(path):
        try:
            return require("anndata").read_h5ad(path)
        except (KeyError, TypeError):
            raise ValueError("It is HDF5, but holds no AnnData. Save it as .h5ad.") from None


def open_sheets(path: Path, options: Options) -> list[Sheet]:
    """Return the sheets of a workbook, or the one table of any other file."""
    with _reading(path), TemporaryDirectory(prefix="skfdr-") as scratch:
        if path.is_dir():
            if not any(path.rglob("*.parquet")):
                raise ValueError("It is a folder, and holds no Parquet files. Name a file in it.")
            return [_parquet(path, str(path))]
        file = _unpacked(path, Path(scratch))
        start = _start(file)
        for mark, message in _UNREADABLE.items():
            if re.match(mark, start):
                raise ValueError(message)
        if start.startswith(_WORKBOOKS):
            return read_workbook(file, str(path), options, Path(scratch))
        if re.match(_PARQUET, start):
            return [_parquet(file, str(path))]
        return [Sheet("", read_delimited(file, str(path), options))]


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_PIECE)


def _unpacked(path: Path, scratch: Path) -> Path:
    """Return a plain file with the same content, which can be read more than once."""
    if not path.is_file():
        with path.open("rb") as pipe, (path := scratch / "piped").open("wb") as copy:
            shutil.copyfileobj(pipe, copy)
    for mark, open_packed in _PACKED.items():
        if re.match(mark, _start(path)):
            with open_packed(path) as packed, (scratch / "unpacked").open("wb") as copy:
                while piece := packed.read(_PIECE):
                    UNPACKED_BYTES.check(copy.tell() + len(piece), "It")
                    copy.write(piece)
            return scratch / "unpacked"
    return path


def _parquet(path: Path, source: str) -> Sheet:
    try:
        return Sheet("", Table.of_frame(source, pd.read_parquet(path)))
    except require("pyarrow").ArrowException as error:
        raise ValueError(f"It is Parquet, but cut off or damaged. Copy it again. {error}") from None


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
        if isinstance(error, OSError) and error.errno:
            raise ValueError(f"{path}: {error.strerror}.") from None
        raise ValueError(
            f"{path}: The file is damaged, or of a kind that cannot be read ({error}). "
            "Save or copy it again."
        ) from None
