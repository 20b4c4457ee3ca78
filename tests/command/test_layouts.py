"""The features, their names and the samples are found wherever a lab has put them."""

import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

from tests.command.labs import assert_same_result, results, write_workbook

ANOVA = "genotype", "--test", "anova"


@pytest.fixture
def two_files(screen, lab):
    def run(table, *options, samples=lab.samples):
        table.to_csv("counts.csv", index=False)
        samples.to_csv("samples.csv", index=False)
        screen("counts.csv", *ANOVA, "--samples", "samples.csv", *options)
        return results(dtype={"feature": str})

    return run


@pytest.mark.parametrize("order", [1, -1])
def test_the_sheets_are_found_and_the_annotation_is_carried(screen, lab, capsys, order):
    more = {"qc": lab.samples[["sample"]].assign(rin=np.arange(10) / 3), "genes": lab.annotation}
    write_workbook("lab.xlsx", dict(list((lab.sheets | more).items())[::order]))
    screen("lab.xlsx", *ANOVA)
    assert_same_result(results(), lab.fit())
    carried = results().loc[lab.annotation.index, lab.annotation.columns]
    pd.testing.assert_frame_equal(carried, lab.annotation, check_names=False)
    assert "sheet 'counts'" in capsys.readouterr().out


def test_one_table_after_a_sheet_of_notes(screen, lab):
    table = lab.samples.join(lab.counts.T, on="sample")
    write_workbook("lab.xlsx", {"notes": lab.sheets["notes"], "data": table})
    screen("lab.xlsx", *ANOVA)
    assert_same_result(results(), lab.fit())


def test_sheets_that_could_both_be_meant_are_named_and_can_be_chosen(screen, lab):
    swapped = lab.samples.assign(genotype=["WT", "KO"] * 5)
    write_workbook("lab.xlsx", lab.sheets | {"cpm": lab.counts.reset_index(), "old": swapped})
    with pytest.raises(SystemExit, match=r"'counts', 'cpm'.*--sheet"):
        screen("lab.xlsx", *ANOVA)
    with pytest.raises(SystemExit, match=r"'samples', 'old'.*--samples-sheet"):
        screen("lab.xlsx", *ANOVA, "--sheet", "Counts")
    with pytest.raises(SystemExit, match=r"called 'raw'.*'notes', 'counts'"):
        screen("lab.xlsx", *ANOVA, "--sheet", "raw")
    with pytest.raises(SystemExit, match=r"called 'strain'.*sheet 'samples' has 'sample', 'geno"):
        screen("lab.xlsx", "strain", "--sheet", "counts")
    screen("lab.xlsx", *ANOVA, "--sheet", "Counts", "--samples-sheet", "samples")
    assert_same_result(results(), lab.fit())


@pytest.mark.parametrize(
    ("rename", "message"),
    [
        (lambda name: name.replace("_", "rep"), "Neither its header"),
        ({"wt_1": "wt_2"}, "It lists 'wt_2' twice"),
    ],
    ids=["other names", "a heading twice"],
)
def test_the_samples_are_never_tested_in_place_of_faulty_counts(screen, lab, rename, message):
    samples = lab.samples.assign(age=np.arange(10) % 7)
    write_workbook("lab.xlsx", {"samples": samples, "counts": lab.table.rename(columns=rename)})
    with pytest.raises(SystemExit, match=f"sheet 'counts': {message}"):
        screen("lab.xlsx", *ANOVA)


def test_annotation_may_be_called_as_the_target_or_a_result(screen, lab):
    table = lab.table.assign(genotype=["a", "b"] * 20, pvalue=0.5)
    write_workbook("lab.xlsx", lab.sheets | {"counts": table})
    screen("lab.xlsx", *ANOVA)
    assert_same_result(results(), lab.fit())
    assert (results()["pvalue (input)"] == 0.5).all()


@pytest.mark.parametrize("before", [[], ["length"], ["length", "entrez"]], ids=len)
def test_the_names_are_found_where_they_come_last(two_files, lab, before):
    table = lab.table[[*before[:1], *lab.counts, *before[1:], "gene_id"]]
    assert_same_result(two_files(table), lab.fit())


def test_an_unlisted_sample_is_named_and_never_gives_the_names(two_files, lab, capsys):
    found = two_files(lab.counts, samples=lab.samples[1:])
    assert found.index.str.fullmatch(r"line \d+").all()
    assert "not listed as samples: the columns 'wt_1'" in capsys.readouterr().err


def test_the_names_can_be_chosen(two_files, lab):
    found = two_files(lab.table, "--names", "entrez")
    assert found["gene_id"].to_dict() == {str(e): g for g, e in lab.annotation["entrez"].items()}


def test_repeated_missing_and_date_like_names_keep_their_rows(screen, lab, capsys):
    symbols = [datetime(2024, 3, 1), "Tp53", "Tp53", None, *lab.annotation["symbol"][4:]]
    table = lab.counts.assign(symbol=symbols)
    write_workbook("lab.xlsx", {"counts": table, "samples": lab.samples})
    screen("lab.xlsx", *ANOVA)
    found = results().loc[["2024-03-01", "Tp53 (line 3)", "Tp53 (line 4)", "line 5"]]
    np.testing.assert_allclose(found["pvalue"], lab.fit().pvalues_[:4])
    assert list(found["symbol"][1:3]) == ["Tp53", "Tp53"]
    notes = capsys.readouterr().err
    assert "called 'Tp53'" in notes
    assert "look like dates" in notes


@pytest.mark.parametrize("spelling", ["WT_1", "wt-1", "wt1", "wt_01", "out/wt_1.bam"])
def test_a_sample_that_is_spelt_another_way_is_matched(two_files, lab, capsys, spelling):
    assert_same_result(two_files(lab.table.rename(columns={"wt_1": spelling})), lab.fit())
    assert f"{spelling!r} = 'wt_1'" in capsys.readouterr().err


def test_names_that_are_alike_in_two_ways_are_refused(two_files, lab):
    table = lab.table.rename(columns={"wt_1": "WT_1", "wt_2": "Wt_1"})
    with pytest.raises(SystemExit, match="'wt_1', 'WT_1', 'Wt_1'"):
        two_files(table)
    exact = lab.samples.replace({"wt_1": "WT_1", "wt_2": "Wt_1"})
    assert_same_result(two_files(table, samples=exact), lab.fit())


def test_counts_that_equal_some_ages_are_no_names(two_files, lab):
    samples = lab.samples.assign(sample=list("abcdefghij"), age=[*lab.counts["wt_1"][:9], 1])
    with pytest.raises(SystemExit, match="Neither its header"):
        two_files(lab.counts.reset_index(), samples=samples)


def test_the_target_may_be_a_row(screen, lab):
    row = pd.DataFrame([lab.samples.set_index("sample")["genotype"]]).assign(gene_id="genotype")
    pd.concat([lab.table.astype(object), row]).iloc[np.r_[-1, :40]].to_csv("t.csv", index=False)
    screen("t.csv", *ANOVA)
    assert_same_result(results(), lab.fit())


def test_titles_and_a_row_of_classes_above_the_header(screen, lab):
    classes = ",,,," + ",".join(lab.samples["genotype"])
    Path("counts.csv").write_text(f"# Counts, raw\n\n{classes}\n{lab.table.to_csv(index=False)}")
    Path("samples.csv").write_text(f"Made by,AB\nDate,2024\n{lab.samples.to_csv(index=False)}")
    screen("counts.csv", *ANOVA, "--samples", "samples.csv")
    assert_same_result(results(), lab.fit())


def test_rows_that_are_no_genes_and_words_for_a_gap(two_files, lab):
    table = lab.table.astype(object)
    table.loc[38, "gene_id"] = "__no_feature"
    table.loc[0, "wt_1"] = "n.d."
    with pytest.raises(SystemExit, match=r"Line 2, column 'wt_1': 'n.d.'.*--missing"):
        two_files(table)
    found = two_files(table, "--missing", "n.d.", "--ignore", "G039")
    counts = lab.counts[:38].astype(float)
    counts.loc["G000", "wt_1"] = np.nan
    assert_same_result(found, lab._replace(counts=counts).fit())


def test_a_decimal_comma_leaves_a_workbooks_own_numbers_alone(screen, lab):
    lab = lab._replace(counts=lab.counts / 1000 + 1)
    table = lab.table.astype(object)
    table.loc[0, "wt_1"] = f"{table.loc[0, 'wt_1']:.4f}".replace(".", ",")
    write_workbook("lab.xlsx", lab.sheets | {"counts": table})
    screen("lab.xlsx", *ANOVA, "--decimal", ",")
    assert_same_result(results(), lab.fit())


def test_a_point_in_a_text_among_whole_numbers_may_mark_thousands(screen, lab):
    lab.counts.iloc[0, 0] = 1284
    table = lab.table.astype(object)
    table.loc[0, "wt_1"] = "1.284"
    write_workbook("lab.xlsx", lab.sheets | {"counts": table})
    with pytest.raises(SystemExit, match=r"Line 2, column 'wt_1'.*--decimal"):
        screen("lab.xlsx", *ANOVA)
    screen("lab.xlsx", *ANOVA, "--decimal", ",")
    assert_same_result(results(), lab.fit())


def test_a_class_in_another_letter_case_is_named(two_files, lab, capsys):
    lab.samples.loc[0, "genotype"] = "wt"
    two_files(lab.table)
    assert "'WT' and 'wt' in the target differ only in letter case" in capsys.readouterr().err


@pytest.mark.parametrize("cell", ["=F2+1", "#DIV/0!"])
def test_a_formula_without_a_result_is_not_missing(screen, lab, cell):
    write_workbook("lab.xlsx", lab.sheets)
    book = openpyxl.load_workbook("lab.xlsx")
    book["counts"]["E2"] = cell
    book.save("lab.xlsx")
    with pytest.raises(SystemExit, match=r"Line 2, column 'wt_1': .* is no number"):
        screen("lab.xlsx", *ANOVA)


@pytest.mark.parametrize("genes_in_rows", [False, True])
def test_parquet(screen, lab, genes_in_rows):
    pytest.importorskip("pyarrow")
    (lab.annotation.join(lab.counts) if genes_in_rows else lab.counts.T).to_parquet("X.parquet")
    lab.samples[::-1].astype("category").to_parquet("samples.parquet")
    screen("X.parquet", *ANOVA, "--samples", "samples.parquet")
    assert_same_result(results(), lab.fit())


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_number_may_stand_for_a_gap(screen, lab, kind):
    if kind == "parquet":
        pytest.importorskip("pyarrow")
    lab.counts.iloc[0, 0] = 0
    getattr(lab.samples.join(lab.counts.T, on="sample"), f"to_{kind}")("table")
    screen("table", *ANOVA, "--missing", "0")
    assert_same_result(results(), lab._replace(counts=lab.counts.mask(lab.counts == 0)).fit())


@pytest.mark.filterwarnings("ignore:::anndata")
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_matrix], ids=["dense", "sparse"])
def test_h5ad(screen, lab, storage):
    anndata = pytest.importorskip("anndata")
    anndata.settings.allow_write_nullable_strings = True
    counts = lab.counts.T.to_numpy()
    obs, layers = lab.samples.set_index("sample"), {"counts": storage(counts)}
    anndata.AnnData(storage(np.log1p(counts)), obs, lab.annotation, layers=layers).write("x.h5ad")
    screen("x.h5ad", "genotype", "--test", "counts", "--layer", "counts")
    assert_same_result(results(), lab.fit("counts"))
    assert results()["symbol"].to_dict() == lab.annotation["symbol"].to_dict()

    lab.samples[::-1].rename(columns={"genotype": "strain"}).to_csv("samples.csv", index=False)
    screen("x.h5ad", "strain", "--test", "anova", "--layer", "counts", "--samples", "samples.csv")
    assert_same_result(results(), lab.fit())
    with pytest.raises(SystemExit, match="--layer one of 'X', 'counts'"):
        screen("x.h5ad", "genotype", "--layer", "raw")


@pytest.mark.parametrize(
    ("package", "content", "options"),
    [
        ("anndata", b"\x89HDF", []),
        ("pyarrow", b"PAR1PAR1", []),
        ("openpyxl", b"", ["--output", "a.xlsx"]),
        ("matplotlib", b"", ["--report", "a.html"]),
    ],
)
def test_a_missing_extra_is_named(screen, monkeypatch, package, content, options):
    monkeypatch.setitem(sys.modules, package, None)
    Path("data").write_bytes(content)
    with pytest.raises(SystemExit, match=f"extra: pip install {package}$"):
        screen("data", "genotype", *options)
