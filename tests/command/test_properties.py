"""However a study is laid out and spelt, the reader gives back its numbers, names and classes."""

import csv
import gzip
import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from skfdr._command import _delimited
from skfdr._command._dataset import read_dataset
from skfdr._command._options import parse
from tests.command.labs import write_workbook
from tests.grids import sampled

pytestmark = pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning")

STEMS = ["g", "=g", "größe ", "a,b", 'say "', "x;y", "sp|P|", "-g", "基因", "1-Mar", "NA"]
LIKE_NUMBERS = ["00{}", "1.{}0", "{}e5", "5e310404986{}b72", "1234567890123456789{}"]
REMARKS = ["# Made by a program", "!Series_title", '# a lone " mark', "#version 1.2"]
GAPS = ["", "NA", "n/a", "#N/A", "NaN"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]


def draw_study(rng):
    n_samples, n_features = rng.integers(4, 12), rng.integers(3, 15)
    values = rng.normal(size=(n_samples, n_features)) * 10.0 ** rng.integers(4)
    values = np.where(rng.random(values.shape) < 0.1, np.nan, values.round(rng.choice([0, 2, 4])))
    names = [f"{rng.choice(STEMS)}{j}x" for j in range(n_features)]
    if rng.random() < 0.3:
        like_numbers = rng.choice(LIKE_NUMBERS)
        names = [like_numbers.format(j + 1) for j in range(n_features)]
    X = pd.DataFrame(values, [f"s_{i}" for i in range(n_samples)], names)
    return X, pd.Series(rng.permutation(np.arange(n_samples) % 2), X.index).map({0: "a", 1: "b"})


def lay_out(rng, X, y):
    """Return the two tables, with their rows and columns in any order."""
    if rng.random() < 0.5:
        more = {"gene": X.columns, "length": rng.permutation(X.shape[1]) + 500, "go": "1,2"}
        more["remark"] = rng.choice([rng.choice(['"', '3" disk']), "same"], X.shape[1])
        table = X.T.assign(**more)
    else:
        table = X.assign(id=X.index)
    names = y.index.str.upper() if rng.random() < 0.5 else y.index
    samples = pd.DataFrame({"name": names, "state": y, "lane": np.arange(len(y)) % 2})
    return [
        own.iloc[rng.permutation(own.shape[0]), rng.permutation(own.shape[1])]
        for own in (table, samples)
    ]


def with_titles(rng, table):
    rows = [list(table.columns), *table.to_numpy(object).tolist()]
    return [[["Study 12"], []][rng.integers(2)] for _ in range(rng.integers(3))] + rows


def as_text_file(rng, table, decimal):
    separator = rng.choice(list(",;\t"))
    gap = rng.choice(GAPS)

    def spelt(cell):
        if not isinstance(cell, float):
            return cell
        return gap if np.isnan(cell) else repr(cell).replace(".", decimal)

    quoting = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL][rng.integers(2)]
    ending = rng.choice(["\n", "\r\n", "\r"])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    rows = with_titles(rng, table)
    header = rows[-len(table) - 1]
    if header[0] in ("id", "name") and rng.random() < 0.5 and table.iloc[:, -1].notna().all():
        del header[0]  # as R leaves it
    text.writelines(f"{remark}{ending}" for remark in rng.choice(REMARKS, rng.integers(3)))
    if separator == "\t" and rng.random() < 0.5:  # without any quoting
        text.writelines("\t".join(str(spelt(cell)) for cell in row) + ending for row in rows)
    else:
        writer.writerows([map(spelt, row) for row in rows])
    text.writelines(f"{remark}{ending}" for remark in rng.choice(REMARKS, rng.integers(2)))
    data = text.getvalue().encode(rng.choice(ENCODINGS))
    return gzip.compress(data) if rng.random() < 0.2 else data


def as_workbook(rng, table):
    book, margin = openpyxl.Workbook(), [None] * rng.integers(3)
    for row in with_titles(rng, table):
        book.active.append([*margin, *(None if pd.isna(cell) else cell for cell in row)])
    book.save(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.usefixtures("screen")
@pytest.mark.parametrize("seed", sampled(range(40), range(4)))
@pytest.mark.parametrize("is_large", [False, True])
def test_what_is_written_is_read(seed, is_large, monkeypatch):
    if is_large:  # so that pandas parses the numbers
        monkeypatch.setattr(_delimited, "_HEAD_CELLS", 1)
        monkeypatch.setattr(_delimited, "_HEAD_ROWS", 7)
    rng = np.random.default_rng(seed)
    for _ in range(10):
        X, y = draw_study(rng)
        decimal = rng.choice(list(".,"))
        for name, table in zip(["X", "samples"], lay_out(rng, X, y), strict=True):
            Path(name).write_bytes(
                as_workbook(rng, table) if rng.random() < 0.2 else as_text_file(rng, table, decimal)
            )
        read = read_dataset(parse(["screen", "X", "state", "--samples", "samples"]))

        def rows(X, y, names=X.columns):
            return sorted(zip(y, X[names].round(6).fillna(np.inf).to_numpy().tolist(), strict=True))

        assert set(read.X.columns) == set(X.columns)
        assert rows(read.X, read.design.target) == rows(X, y)
        if decimal == "." or not is_large:  # else 1,2 is a number like the rest
            assert set(read.annotation.get("go", ["1,2"])) == {"1,2"}


@pytest.mark.parametrize("seed", sampled(range(20), range(2)))
@pytest.mark.parametrize("kind", ["text", "packed", "workbook"])
def test_a_damaged_file_gives_a_result_or_a_message(screen, lab, seed, kind):
    rng = np.random.default_rng(seed)
    table = lab.samples.join(lab.counts[:4].T, on="sample")
    write_workbook("whole.xlsx", {"data": table})
    text = table.to_csv(index=False).encode()
    whole = {
        "text": text,
        "packed": gzip.compress(text),
        "workbook": Path("whole.xlsx").read_bytes(),
    }
    for _ in range(15):
        start, length = rng.integers(len(whole[kind])), rng.choice([0, 1, 20, 10_000])
        junk = bytes(rng.choice(list(b',;"\n\t -.e\x00\xff9'), rng.integers(3)).tolist())
        Path("data").write_bytes(whole[kind][:start] + junk + whole[kind][start + length :])
        with suppress(SystemExit):
            screen("data", "genotype")
