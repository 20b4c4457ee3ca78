"""The table of results, and saving it: whole or not at all, with a user's text kept as text."""

import math
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from secrets import token_hex
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from skfdr._command._annotation import symbols_heading
from skfdr._command._extras import require
from skfdr._command._screen import LIMITS, Screen
from skfdr._command._tables import like_a_number, texts_of, with_columns
from skfdr._text import printable

Writer = Callable[[pd.DataFrame, list[str], Path], None]
"""Writes the results, with lines about them if the format has room."""

_SEPARATORS = {".csv": ",", ".txt": ",", ".tsv": "\t"}
_PACKED = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz", ".zip": "zip"}
_NAME_INSIDE = {".gz": "filename", ".zip": "archive_name"}  # what pandas calls it
_OF_EACH_CONTRAST = ["effect_size", "pvalue", "adjusted_pvalue", "rejected", *LIMITS]
_FORMULA = re.compile(r"\s*[=+\-@].", re.DOTALL)  # a strand's lone + or - is none
# Within the 15 digits that a spreadsheet keeps, and without a leading zero that it would lose.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d*[1-9])?(e[+-]\d\d)?")
_MOST_ROWS, _MOST_COLUMNS = 2**20 - 1, 2**14  # of a sheet, below its header
_WIDTHS = 12, 40  # of a sheet's columns, in letters
_ROWS_TO_MEASURE = 100


def results_of(screen: Screen) -> pd.DataFrame:
    """Return a row for each feature, the strongest first, with its name in the first column."""
    selector, annotation = screen.selector, screen.dataset.annotation
    results = screen.results.drop(columns=LIMITS).assign(
        effect_name=selector.effect_name_, mean=screen.means, **screen.results[LIMITS]
    )
    each = [
        table[_OF_EACH_CONTRAST].reindex(results.index).add_suffix(f": {name}")
        for name, table in screen.contrasts.items()
    ]
    results = pd.concat([results, *each], axis=1)
    taken = {"feature", *results.columns}
    carried = pd.DataFrame(
        {_apart_from(taken, name): texts_of(own) for name, own in annotation.items()},
        annotation.index,
        dtype=object,
    ).reindex(results.index)
    symbols = [name for name in carried if name == symbols_heading(annotation)]
    parts = [carried[symbols], results, carried.drop(columns=symbols)]
    return pd.concat(parts, axis=1).rename_axis("feature").reset_index()


def _apart_from(taken: set[str], heading: str) -> str:
    return f"{heading or 'row name'} (input)" if heading in taken or not heading else heading


def writer_for(path: Path) -> Writer:
    """Choose the format by the ending, and check that it can be written."""
    ending = path.suffix.lower()
    if ending == ".xlsx":
        require("openpyxl")
        return _write_workbook
    packing = {"method": _PACKED.get(ending)}
    if ending in _NAME_INSIDE:
        packing[_NAME_INSIDE[ending]] = path.stem
    ending = Path(path.stem).suffix.lower() if ending in _PACKED else ending
    if ending not in _SEPARATORS:
        raise ValueError(f"{path}: Give --output a name that ends in .csv, .tsv or .xlsx.")
    return partial(_write_text, separator=_SEPARATORS[ending], packing=packing)


def _write_text(
    results: pd.DataFrame, about: list[str], path: Path, *, separator: str, packing: dict[str, Any]
) -> None:
    texts = results.select_dtypes(exclude=["number", "bool"])
    no_formula = cache(_no_formula)  # most cells repeat
    guarded = with_columns(results, {name: own.map(no_formula) for name, own in texts.items()})
    # The mark tells a spreadsheet the encoding. Lines end in \r\n, so that either is quoted.
    with path.open("wb") as file:
        guarded.rename(columns=_no_formula).to_csv(
            file,
            sep=separator,
            index=False,
            encoding="utf-8-sig",
            lineterminator="\r\n",
            compression=packing,
        )


def _no_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run."""
    is_formula = isinstance(cell, str) and _FORMULA.match(cell)
    return f"'{cell}" if is_formula and not (cell[0] in "+-" and _is_signed_number(cell)) else cell


def _is_signed_number(text: str) -> bool:
    return text[1].isdigit() and text[-1].isdigit() and like_a_number(text)


def _write_workbook(results: pd.DataFrame, about: list[str], path: Path) -> None:
    if len(results) > _MOST_ROWS or results.shape[1] > _MOST_COLUMNS:
        raise ValueError("The results do not fit in a sheet. Give --output a name ending in .csv.")
    openpyxl = require("openpyxl")
    book = openpyxl.Workbook(write_only=True)
    sheet, notes = book.create_sheet("results"), book.create_sheet("about")

    def text(value: str) -> Any:
        own = openpyxl.cell.WriteOnlyCell(sheet, printable(value, keep="\t\n"))
        own.data_type = "s"  # even if it starts with =
        return own

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return text(value) if value else None
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    columns = [
        results.iloc[:, 0].tolist(),
        *(_typed(own) for _, own in results.iloc[:, 1:].items()),
    ]
    for j, (name, values) in enumerate(zip(results.columns, columns, strict=True), start=1):
        texts = [name, *(own for own in values[:_ROWS_TO_MEASURE] if isinstance(own, str))]
        width = np.clip(max(map(len, texts)) + 3, *_WIDTHS)
        sheet.column_dimensions[openpyxl.utils.get_column_letter(j)].width = int(width)
    sheet.freeze_panes = "B2"
    header = list(map(text, results.columns))
    for own in header:
        own.font = openpyxl.styles.Font(bold=True)
    sheet.append(header)
    rows = tqdm(  # on a terminal alone, and only once it proves slow
        zip(*columns, strict=True), "Writing", len(results), leave=False, delay=2, disable=None
    )
    for row in rows:
        sheet.append([cell(value) for value in row])
    for line in about:
        notes.append([cell(line)])
    book.save(path)


def _typed(column: pd.Series) -> list[Any]:
    """Turn a column of text into numbers, so that it sorts, if no cell then looks different."""
    cells: list[Any] = column.tolist()
    if all(isinstance(cell, str) and (not cell or _PLAIN_NUMBER.fullmatch(cell)) for cell in cells):
        return [float(cell) if cell else None for cell in cells]
    return cells


def check_destinations(outputs: dict[str, Path], inputs: list[Path]) -> None:
    """Refuse, before any work, what could not or must not be written. The keys are the options."""
    for option, path in outputs.items():
        if path.exists() and any(own.exists() and path.samefile(own) for own in inputs):
            raise ValueError(f"{path}: That would overwrite an input. Choose another {option}.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise ValueError(f"{path}: That is a folder, or read-only. Choose another {option}.")
        if not path.resolve().parent.is_dir():
            raise ValueError(f"{path}: There is no such folder. Make it, or change {option}.")


def save(writers: dict[Path, Callable[[Path], object]]) -> None:
    """Write a draft beside each file. Then put all the drafts in place, or else none."""
    with ExitStack() as cleanup, ExitStack() as undo:
        drafts = {}
        for path, write in writers.items():
            with _writing(path):
                drafts[path] = cleanup.enter_context(_beside(path.resolve()))
                write(drafts[path])
        for path, draft in drafts.items():
            with _writing(path):
                file = path.resolve()
                if file.exists():
                    earlier = shutil.copyfile(file, cleanup.enter_context(_beside(file)))
                    _put_in_place_of(file, draft)
                    undo.callback(_put_in_place_of, file, earlier)
                else:
                    draft.replace(file)
                    undo.callback(file.unlink)
        undo.pop_all()


@contextmanager
def _beside(file: Path) -> Iterator[Path]:
    """Make an empty file in the same folder and of the same mode, and remove it afterwards."""
    draft = file.with_name(f".skfdr-{token_hex(8)}")
    draft.touch(exist_ok=False)
    try:
        if file.exists():
            shutil.copymode(file, draft)
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _put_in_place_of(file: Path, draft: Path) -> None:
    """Give `file` the content of `draft`, and keep its owner and group."""
    owners = [(status.st_uid, status.st_gid) for status in (file.stat(), draft.stat())]
    if owners[0] == owners[1]:
        draft.replace(file)
    else:  # only an administrator may give a file away, so the old one is written over
        shutil.copyfile(draft, file)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(
            f"{path}: It could not be written ({error.strerror or error}). Close it if another "
            "program has it open, or choose another place."
        ) from None
