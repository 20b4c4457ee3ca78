"""Files as other programs write them give the result of the tidy ones, or say what they are."""

import bz2
import csv
import gzip
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from skfdr._command import _delimited, _files, _workbooks
from skfdr._command._dataset import read_dataset
from skfdr._command._options import parse
from skfdr._limits import UNPACKED_BYTES
from tests.command.labs import Lab, assert_same_result, results, write_workbook
from tests.helpers import peak_bytes

ANOVA = "genotype", "--test", "anova"


@pytest.fixture(params=["as text", "by pandas"])
def run(request, screen, lab, monkeypatch):
    """Screen a table beside the samples. A large table's numbers are parsed by pandas."""
    if request.param == "by pandas":
        monkeypatch.setattr(_delimited, "_HEAD_CELLS", 1)
    lab.samples.to_csv("samples.csv", index=False)

    def run(content, *options):
        Path("table").write_bytes(content if isinstance(content, bytes) else content.encode())
        screen("table", *ANOVA, "--samples", "samples.csv", *options)
        return results(dtype={"feature": str, "code": str})

    return run


@pytest.fixture
def by_sample(lab):
    return lab.samples.join(lab.counts.T, on="sample")


def series_matrix(counts):
    about = [f"!Sample_{k}\t" + "\t".join(f'"{name}"' for name in counts) for k in range(60)]
    table = counts.to_csv(sep="\t", quoting=csv.QUOTE_NONNUMERIC)
    return "\n".join(['!Series_title\t"A study"', "", *about, "!begin", table + "!end"])


def with_dittos(counts):
    remarks = ["kinase", '"', "ligase", '"', '"', *["other"] * 34, '"']
    return counts.assign(a=remarks, b=remarks).to_csv(sep="\t", quoting=csv.QUOTE_NONE)


EXPORTS = {
    "series matrix": series_matrix,
    "marked header": lambda t: "# From a biom file\n#" + t.to_csv(sep="\t"),
    "ditto marks": with_dittos,
    "lines within a cell": lambda t: t.assign(remark='a\n"b"\tc').to_csv(sep="\t"),
    "a long cell": lambda t: t.assign(sequence=["A,C" * 50_000] + ["G"] * 39).to_csv(),
    "bzip2 at level 6": lambda t: bz2.compress(t.to_csv().encode(), 6),
    "aligner": lambda t: t.rename(columns="/runs/{0}/{0}Aligned.out.bam".format).to_csv(),
    "instrument": lambda t: t.rename(columns="R:\\plate\\{}.d".format).to_csv(),
    "running numbers": lambda t: t.set_axis(
        [f"[{k}] {name}_S{k}_L001.raw" for k, name in enumerate(t, 5)], axis=1
    ).to_csv(),
    "rows end in a separator": lambda t: re.sub(r"(?<=\d)\n(?=G|$)", ",\n", t.to_csv()).replace(
        "ko_5,", "ko_5"
    ),
    "a heading that repeats": lambda t: pd.concat(
        [t, t.set_axis(["Detection"] * 10, axis=1)], axis=1
    ).to_csv(),
    "marked words below the header": lambda t: t.to_csv().replace("\n", f"\n#type{',E' * 10}\n", 1),
    "a header that starts far in": lambda t: (
        t.assign(a="x").set_index("a", append=True).rename_axis([None, None]).to_csv()
    ),
    "indented rows above the header": lambda t: (
        f",,Class{',WT,KO' * 5}\n,,Order{',1,2' * 5}\n"
        + t.assign(a="x", b="y")[["a", "b", *t]].to_csv()
    ),
    "R, with an empty last column": lambda t: t.assign(note="").to_csv(index_label=False),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_a_table_of_features(run, lab, export):
    assert_same_result(run(EXPORTS[export](lab.counts)), lab.fit())


@pytest.mark.parametrize("column", ["gene_id", "code"])
def test_an_id_that_starts_like_a_huge_number(run, lab, column):
    table = lab.table.assign(code="12")
    table.loc[39, column] = "5e3104049863b72aa1f0c9d2b7e4c811"
    found = run(table.to_csv(index=False)).reset_index(names="gene_id")
    assert table.loc[39, column] in set(found[column])


def test_tiny_decimals(run, lab):
    lab = lab._replace(counts=lab.counts * 1e-22)
    assert_same_result(run(lab.counts.to_csv(float_format="%.30f")), lab.fit())


@pytest.mark.parametrize(
    ("cell", "message"),
    [("<5", "'<5' is no number"), ("inf", "'inf' is no number"), ("1.234", ".*--decimal")],
)
def test_a_fault_in_the_last_line_is_named(run, lab, cell, message):
    table = lab.counts.astype(object)
    table.loc["G039", "ko_2"] = cell
    with pytest.raises(SystemExit, match=f"Line 43, column 'ko_2': {message}"):
        run("# A remark\n\n" + table.to_csv())


def test_two_decimal_marks_are_refused(run, lab):
    table = (lab.counts % 900 + 1).astype(str) + ".001"
    table["ko_5"] = table["ko_5"].str.replace(".", ",")
    with pytest.raises(SystemExit, match=r"column 'ko_5'.*--decimal"):
        run(table.to_csv(sep="\t"))


def test_running_numbers_lose_to_names_even_with_a_slip(run, lab):
    lab.samples.assign(No=range(10)).to_csv("samples.csv", index=False)
    table = lab.counts.T[::-1].rename({"wt_1": "typo"}).reset_index(names="sample")
    found = run(table.assign(No=range(10)).to_csv(index=False))
    assert set(found["direction"][:5]) == {"higher in KO"}


def test_a_prefix_is_noted_and_never_splits_a_number(run, lab, capsys):
    lab.samples.assign(sample=lab.samples["sample"] + "fb").to_csv("samples.csv", index=False)
    assert_same_result(run(lab.counts.to_csv()), lab.fit())
    assert "'*fb'" in capsys.readouterr().err
    lab.samples.to_csv("samples.csv", index=False)
    with pytest.raises(SystemExit, match="Neither its header"):
        run(lab.counts.add_suffix("0").to_csv())


@pytest.mark.parametrize(("wanted", "other"), [("LFQ x {}", "x {}"), ("{} x", "{} MaxLFQ x")])
def test_a_block_of_columns_must_be_chosen(run, lab, capsys, wanted, other):
    noise = lab.counts[::-1].set_axis(lab.counts.index).rename(columns=other.format)
    text = noise.join(lab.counts.rename(columns=wanted.format)).to_csv()
    with pytest.raises(SystemExit, match=re.escape(repr(wanted.format("*"))) + ".*--columns"):
        run(text)
    assert_same_result(run(text, "--columns", wanted.format("").strip()), lab.fit())
    with pytest.raises(SystemExit, match=r"No heading holds 'iBAQ'.*--columns"):
        run(text, "--columns", "iBAQ")


def test_numbered_samples_beside_numbered_features(run, rng):
    lab = Lab.draw(rng, n_genes=120)
    lab.samples.assign(sample=range(1, 11)).to_csv("samples.csv", index=False)
    counts = lab.counts.set_axis([f"G{j}" for j in range(120)])
    found = run(counts.set_axis([f"Intensity {k}" for k in range(1, 11)], axis=1).to_csv())
    assert_same_result(found, lab._replace(counts=counts).fit())


def test_running_numbers_must_agree_with_names_that_have_a_suffix(run, lab, capsys):
    lab.samples.assign(No=range(1, 11)).to_csv("samples.csv", index=False)
    table = lab.counts.add_suffix("_plasma").T.reset_index(names="sample")
    assert_same_result(run(table.assign(No=range(1, 11)).to_csv(index=False)), lab.fit())
    assert "Their names there are in 'No'" in capsys.readouterr().out
    with pytest.raises(SystemExit, match=r"in two ways, by 'No', '\*_plasma'"):
        run(table[::-1].assign(No=range(1, 11)).to_csv(index=False))


@pytest.mark.parametrize("names", [[f"{k:03}" for k in range(1, 11)], [*range(1, 10), "10b"]])
def test_running_numbers_must_agree_with_names_that_are_numbers(run, lab, names):
    samples = lab.samples.assign(sample=names)
    counts = lab.counts.set_axis(range(1, 11), axis=1).to_csv()
    samples.assign(No=range(1, 11)).to_csv("samples.csv", index=False)
    assert_same_result(run(counts), lab.fit())
    samples[::-1].assign(No=range(1, 11)).to_csv("samples.csv", index=False)
    with pytest.raises(SystemExit, match="in two ways, by 'No', 'sample'"):
        run(counts)


def test_running_numbers_beside_names_that_fit_nothing_are_noted(run, lab, capsys):
    samples = lab.samples.assign(No=range(1, 11))
    samples.to_csv("samples.csv", index=False)
    counts = lab.counts.set_axis([f"{k}.bam" for k in range(1, 11)], axis=1).to_csv()
    assert_same_result(run(counts), lab.fit())
    assert "running numbers in 'No', and not by 'sample'" in capsys.readouterr().err
    samples.drop(columns="sample").to_csv("samples.csv", index=False)
    run(counts)
    assert "running numbers" not in capsys.readouterr().err


def test_names_that_only_their_punctuation_tells_apart(run, lab):
    names = [f"day{sign}{k}" for k in range(1, 6) for sign in ("-", "")]
    lab.samples.assign(sample=names).to_csv("samples.csv", index=False)
    counts = lab.counts.set_axis([name.upper() for name in names], axis=1)
    assert_same_result(run(counts.iloc[:, ::-1].to_csv()), lab.fit())


def test_a_name_may_start_with_a_mark(run, lab):
    marked = {"wt_1": "#wt_1", "G000": "#G000"}
    counts = lab.counts.rename(index=marked, columns=marked)
    lab = lab._replace(counts=counts, samples=lab.samples.replace(marked))
    lab.samples.to_csv("samples.csv", index=False)
    assert_same_result(run(lab.counts.to_csv()), lab.fit())


def test_zero_is_missing_only_among_the_features(run, lab):
    lab = lab._replace(samples=lab.samples.assign(genotype=np.repeat([0, 1], 5)))
    lab.samples.to_csv("samples.csv", index=False)
    lab.counts.iloc[7, 0] = 0
    found = run(lab.counts.to_csv(), "--missing", "0")
    assert_same_result(found, lab._replace(counts=lab.counts.replace(0, np.nan)).fit())


@pytest.mark.parametrize("signed", ["samples", "table"])
def test_a_name_that_has_lost_its_sign_is_refused(run, lab, signed):
    names = {"samples": lab.samples["sample"] + ".", "table": lab.samples["sample"] + "."}
    names[signed] = [name + sign for name in lab.samples["sample"][:5] for sign in "+-"]
    lab.samples.assign(sample=names["samples"]).to_csv("samples.csv", index=False)
    with pytest.raises(SystemExit, match="too alike"):
        run(lab.counts.set_axis(names["table"], axis=1).to_csv())


def test_a_sample_with_two_columns_is_refused(run, lab):
    with pytest.raises(SystemExit, match="It lists 'wt_1' twice"):
        run(pd.concat([lab.counts, lab.counts["wt_1"]], axis=1).to_csv())


def test_samples_that_share_a_name_above_the_row_of_the_target(screen, lab):
    table = pd.concat([lab.samples.set_index("sample").T, lab.counts])
    table.set_axis(lab.samples["genotype"], axis=1).to_csv("table.csv")
    with pytest.raises(SystemExit, match="Its samples share names"):
        screen("table.csv", *ANOVA)


def test_rows_like_that_of_the_target_are_named(screen, lab, capsys):
    about = lab.samples.set_index("sample").assign(age=range(10)).T.assign(symbol="na")
    pd.concat([about, lab.counts.assign(symbol="Sym")]).to_csv("table.csv")
    screen("table.csv", *ANOVA)
    assert "The rows 'age' are tested" in capsys.readouterr().err
    screen("table.csv", *ANOVA, "--ignore", "age")
    assert "The rows" not in capsys.readouterr().err
    assert_same_result(results(), lab.fit())


@pytest.mark.parametrize(("code", "given"), [("[Not Available]",) * 2, ("-9.0", "-9")])
def test_a_code_for_no_value_in_the_target(run, lab, capsys, code, given):
    lab.samples.assign(genotype=[code, *lab.samples["genotype"][1:]]).to_csv("samples.csv")
    run(lab.counts.to_csv())
    assert f"add --missing='{code}' --where 'genotype=*'" in capsys.readouterr().err
    found = run(lab.counts.to_csv(), f"--missing={given}", "--where", "genotype=*")
    known = lab._replace(counts=lab.counts.iloc[:, 1:], samples=lab.samples[1:])
    assert_same_result(found, known.fit())


SHEETS = {
    "a heading that repeats": lambda s: pd.concat(
        [s, pd.DataFrame("none", s.index, ["comment"] * 3)], axis=1
    ).to_csv(index=False),
    "two columns without a heading": lambda s: (
        s.assign(site="x")
        .set_index(["sample", "site"])
        .rename_axis([None, None])
        .assign(sex="F", age="old")
        .to_csv()
    ),
    "R, of one column": lambda s: s.set_index("sample").to_csv(sep="\t", index_label=False),
    "described columns": lambda s: "#Name,Genotype\n#STRING,STRING\n#1,1\n" + s.to_csv(index=False),
    "marked header": lambda s: "#" + s.to_csv(index=False).replace("\n", "\n#A remark\n", 1),
}


@pytest.mark.parametrize("sheet", SHEETS)
def test_a_table_of_samples(run, lab, sheet):
    Path("samples.csv").write_text(SHEETS[sheet](lab.samples))
    assert_same_result(run(lab.counts.to_csv()), lab.fit())


def test_a_short_header_over_an_empty_last_column(screen, lab, by_sample, capsys):
    table = by_sample.set_index("sample").assign(note="")
    table.insert(0, "age", [31, 52] * 5)
    table.to_csv("table.csv", index_label=False)
    screen("table.csv", *ANOVA, "--ignore", "age", "note")
    assert_same_result(results(), lab.fit())
    assert "one field more than the header" in capsys.readouterr().err
    table.assign(age=["old", "young"] * 5).to_csv("table.csv", index_label=False)
    with pytest.raises(SystemExit, match="'genotype' may be column 2 or 3"):
        screen("table.csv", *ANOVA)


def test_the_encoding_serves_only_where_utf8_fails(run, lab):
    samples = lab.samples.replace({"KO": "tête"})
    samples.to_csv("samples.csv", index=False, encoding="cp1252")
    found = run(lab.counts.rename({"G000": "größe"}).to_csv(), "--encoding", "cp1252")
    assert found.loc["größe", "direction"] == "higher in tête"


def test_a_long_table(screen, run, lab, by_sample, rng):
    long = by_sample.melt(["sample", "genotype"], var_name="assay").sample(frac=1, random_state=rng)
    options = "--long", "sample", "assay", "value"
    assert_same_result(run(long.drop(columns="genotype").to_csv(), *options), lab.fit())
    with pytest.raises(SystemExit, match="--long"):
        run(long.drop(columns="genotype").to_csv())

    long.to_csv("long.csv", index=False)
    with pytest.raises(SystemExit, match="--long 'sample' 'assay'"):
        screen("long.csv", "genotype")
    screen("long.csv", *ANOVA, *options)
    assert_same_result(results(), lab.fit())
    pd.concat([long, long[:1]]).to_csv("long.csv", index=False)
    with pytest.raises(SystemExit, match="Line 402 repeats the pair"):
        screen("long.csv", *ANOVA, *options)


@pytest.mark.parametrize("n_unnamed", [1, 3])
def test_lines_of_a_long_table_that_name_no_feature(run, lab, capsys, n_unnamed):
    counts = lab.counts.rename(dict.fromkeys(lab.counts.index[:n_unnamed], ""))
    long = counts.reset_index(names="gene").melt("gene", var_name="sample")
    found = run(long.to_csv(index=False), "--long", "sample", "gene", "value")
    assert_same_result(found, lab._replace(counts=lab.counts[n_unnamed:]).fit())
    assert "they have no 'gene': the lines 2, " in capsys.readouterr().err


def test_a_folder_of_parquet(screen, lab, by_sample):
    pytest.importorskip("pyarrow")
    by_sample.to_parquet("parts", partition_cols=["genotype"])
    screen("parts", *ANOVA)
    assert_same_result(results(), lab.fit())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x28\xb5\x2f\xfd\x00", "zstd -d"),
        (gzip.compress(b"\x89HDF\r\n", mtime=0), "Unpack it to an .h5ad"),
        (b"%%MatrixMarket matrix coordinate\n", "Matrix Market"),
        (b"\x89PNG\r\n", "a picture"),
        (b"PAR1\x15\x04\x15", "Parquet, but cut off|needs pyarrow"),
        (gzip.compress(b"RDX3\nX\n", mtime=0), "object of R"),
    ],
)
def test_a_file_of_another_kind_is_named(screen, content, message):
    Path("data").write_bytes(content)
    with pytest.raises(SystemExit, match=message):
        screen("data", "genotype")


@pytest.mark.parametrize("kind", ["gzip", "workbook"])
def test_what_unpacks_past_the_limit_is_refused_unread(screen, monkeypatch, kind):
    for module in _files, _workbooks:
        monkeypatch.setattr(module, "UNPACKED_BYTES", UNPACKED_BYTES._replace(most=20_000_000))
    Path("gzip").write_bytes(gzip.compress(bytes(40_000_000), 1))
    with zipfile.ZipFile("workbook", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/worksheets/sheet1.xml", bytes(40_000_000))

    def refused():
        with pytest.raises(SystemExit, match="unpacked, and the limit is 20,000,000"):
            screen(kind, "genotype")

    assert peak_bytes(refused) < 10_000_000


def test_a_large_table_is_not_held_as_text(screen, rng):
    X = pd.DataFrame(rng.normal(size=(10_000, 100))).add_prefix("s").add_prefix("g", axis=0)
    X.to_csv("X.csv", float_format="%.5f")
    pd.DataFrame({"id": X.columns, "y": ["a", "b"] * 50}).to_csv("y.csv", index=False)
    options = parse(["screen", "X.csv", "y", "--samples", "y.csv"])
    np.testing.assert_allclose(read_dataset(options).X, X.T, atol=1e-5)
    assert peak_bytes(lambda: read_dataset(options)) < 4.5 * X.to_numpy().nbytes


# Workbooks


@pytest.fixture
def book(screen, by_sample):
    write_workbook("lab.xlsx", {"data": by_sample})
    return openpyxl.load_workbook("lab.xlsx")


def rewrite(path, *replacements):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, part in parts.items():
            for pattern, replacement in replacements:
                part = re.sub(pattern, replacement, part)
            new.writestr(name, part)


def test_a_hidden_sheet_is_read_only_on_request(screen, lab, book):
    old = book.copy_worksheet(book["data"])
    old.title, old.sheet_state, old["C1"] = "old", "veryHidden", "stale"
    book.save("lab.xlsx")
    screen("lab.xlsx", *ANOVA)
    assert_same_result(results(), lab.fit())
    screen("lab.xlsx", *ANOVA, "--sheet", "old")
    assert "stale" in results().index


def test_merged_labels_an_escaped_return_and_a_merged_title(screen, lab, book):
    sheet = book["data"]
    sheet.insert_rows(1)
    sheet["A1"], sheet["B3"] = "A title", "WT_x000D_"
    for cells in "A1:AP1", "B4:B7", "B8:B12":
        sheet.merge_cells(cells)
    book.save("lab.xlsx")
    screen("lab.xlsx", *ANOVA)
    assert_same_result(results(), lab.fit())


def test_opendocument(screen, lab, by_sample):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p>'
        return f'<table:table-cell office:value-type="float" office:value="{value}">'

    rows = "".join(
        f"<table:table-row>{''.join(f'{cell(own)}</table:table-cell>' for own in row)}"
        "</table:table-row>"
        for row in [by_sample.columns, *by_sample.to_numpy()]
    )
    with zipfile.ZipFile("lab.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="data">{rows}</table:table>')
    screen("lab.ods", *ANOVA)
    assert_same_result(results(), lab.fit())


def test_strict_ooxml(screen, lab, book):
    rewrite(
        "lab.xlsx",
        (
            rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006",
            rb"purl.oclc.org/ooxml/\1",
        ),
    )
    screen("lab.xlsx", *ANOVA)
    assert_same_result(results(), lab.fit())


@pytest.mark.parametrize("cells", [["D5"], ["B4"], [f"C{row}" for row in range(2, 12)]])
def test_a_formula_that_was_never_worked_out(screen, book, cells):
    for cell in cells:
        book["data"][cell] = "=1+1"
    book.save("lab.xlsx")
    rewrite("lab.xlsx", (rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>"))  # as XlsxWriter leaves it
    with pytest.raises(SystemExit, match=f"formula in {cells[0]}, which was never worked out"):
        screen("lab.xlsx", *ANOVA)
    rewrite("lab.xlsx", (b'fullCalcOnLoad="1"', b""))  # then 0 is its result
    if cells != ["B4"]:
        screen("lab.xlsx", *ANOVA)


@pytest.mark.parametrize("cell", ["XFD1", "A1048576", "XFD1048576"])
def test_a_stray_cell_costs_nothing(screen, lab, book, capsys, cell):
    book["data"][cell] = "x"
    book.save("lab.xlsx")
    screen("lab.xlsx", *ANOVA)
    assert_same_result(results(), lab.fit())
    assert f"far from the table: the cells {cell!r}" in capsys.readouterr().err
