"""A file as a spreadsheet or R saves it gives the result of the clean one, or names the cause."""

import csv
import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skfdr import FDRSelector
from skfdr.exceptions import InputWarning
from tests.command.labs import results


def workbook(table):
    with pd.ExcelWriter(data := io.BytesIO()) as writer:
        table.to_excel(writer, index=False, startrow=2, startcol=1)
        writer.book.active["B3"].data_type = "s"  # "=a" is a name, and no formula
    return data.getvalue()


def as_r_writes(table):
    options = {"sep": " ", "na_rep": "NA", "quoting": csv.QUOTE_NONNUMERIC}
    return table.to_csv(index_label=False, **options).encode()


def written():
    return results().loc[:, :"selected"]


@pytest.fixture
def table(data):
    table = pd.DataFrame(data[0][:, 2:8].round(3), columns=["=a", "+b", "-c", "@d", "größe", "f,g"])
    table.iloc[3, 0] = None
    return table.assign(group=pd.Series(data[1]).map({0: "None", 1: "tête"}))


FORMS = {
    "clean": lambda t: t.to_csv(index=False).encode(),
    "capitals": lambda t: t.rename(columns={"group": "GROUP"}).to_csv(index=False).encode(),
    "row numbers": lambda t: t.to_csv().encode(),
    "marked": lambda t: t.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16 tabs": lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
    "semicolons": lambda t: t.to_csv(index=False, sep=";", decimal=",").encode(),
    "R": as_r_writes,
    "workbook": workbook,
    "packed": lambda t: gzip.compress(t.to_csv(index=False, sep="\t").encode()),
    "minus": lambda t: (
        t.to_csv(index=False).replace(",-", ",\u2212").replace("\u2212c", "-c").encode()
    ),
    "title and gaps": lambda t: f"group,,,\n\n{t.to_csv(index=False)},,,,,,\n\n".encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_as_a_spreadsheet_saves_it(screen, table, form):
    Path("table.csv").write_bytes(FORMS[form](table))
    screen("table.csv", "group")
    expected = FDRSelector().fit(table.drop(columns="group"), table["group"]).summary()
    expected = expected.rename({name: f"'{name}" for name in table.columns[:4]})
    pd.testing.assert_frame_equal(written(), expected)


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'.", "\u202f,"], ids=ascii)
def test_thousands_are_told_from_decimals(screen, table, marks):
    X = (5000 * table.iloc[:, 1:4]).round(2).set_axis(list("abc"), axis=1)
    spelt = {name: X[name].map("{:,.2f}".format) for name in X}
    spelt = {name: own.str.translate(str.maketrans(",.", marks)) for name, own in spelt.items()}
    pd.DataFrame(spelt).assign(group=table["group"]).to_csv("table.csv", sep=";", index=False)
    screen("table.csv", "group")
    pd.testing.assert_frame_equal(written(), FDRSelector().fit(X, table["group"]).summary())


def test_an_unmarked_encoding_must_be_named(screen, table):
    table.to_csv("table.csv", index=False, encoding="cp1252")
    with pytest.raises(SystemExit, match=r"Line 1 .*--encoding"):
        screen("table.csv", "group")
    screen("table.csv", "group", "--encoding", "cp1252")
    assert "größe" in Path("summary.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;group\n1,234;x\n2,500;y\n", "'1,234'.*--decimal"),
        ("a;b;group\n0,5;1.200;x\n", "'0,5'.*--decimal"),
        ("a,group\n1,x\n2\n", "Line 3 has 1 fields"),
        ("a,a,group\n1,2,x\n", "called 'a'"),
        ("a,class\n1,x\n", "called 'group'"),
        ("", "is empty"),
        ("a,group\n", "no table"),
        ("a,b,group\n1,2,x\n2,3,y\n4,9,y\n7,14,\n", "Line 5 is a row of totals"),
        ("id,a,group\np,1,x\nq,2,y\nTotal,3,\n", "Line 4 is a row of totals"),
        ('Title\n\na,group\n1,"x\ny"\n<0.1,y\n', "Line 6, column 'a': '<0.1'"),
        ("a;group\n1.234;x\n987;y\n", "Line 2, column 'a'.*'1.234'.*--decimal"),
        ('a,group\n1,"x\n2,y\n', "Line 2 opens a quotation mark"),
        ("a,,group\n1,2,x\n3,4,y\n", "Column 2 has no name"),
        ("a,group\n1,x\na,group\n2,y\n", "Line 3 repeats the header"),
        ("a,group\n1,x\n-Inf,y\n", "Line 3, column 'a': '-Inf'"),
        ("a,group\n1,31\n2,45\n3,?\n4,50\n", "Line 4, column 'group'.*--target-as"),
        ("id,group\np,x\nq,y\n", "no feature to test"),
        ("a,b,group\n1,2,x\n2,3,\n3,1,y\n", "Line 3 has no value in column 'group'"),
    ],
)
def test_what_is_ambiguous_is_named(screen, text, message):
    Path("table.csv").write_text(text)
    with pytest.raises(SystemExit, match=message):
        screen("table.csv", "group")


@pytest.mark.parametrize("genes_in_rows", [False, True])
def test_two_files_are_matched_by_name(screen, data, genes_in_rows, rng, capsys):
    X = pd.DataFrame(data[0]).add_prefix("g").add_prefix("s", axis=0)
    samples = pd.DataFrame({"state": data[1], "age": rng.normal(size=120)}, X.index)
    samples = samples.assign(donor=[f"d{i}" for i in np.argsort(np.argsort(data[1])) // 2])
    (X.T if genes_in_rows else X).to_csv("X.tsv.gz", sep="\t", index_label=False)
    samples.iloc[1:].sample(frac=1, random_state=0).to_excel("samples.xlsx", index_label="name")
    options = "--samples samples.xlsx --test moderated --covariates age --groups donor"
    screen("X.tsv.gz", "state", *options.split())
    assert "'s0'" in capsys.readouterr().err
    X, samples = X.iloc[1:], samples.iloc[1:]
    design = {"covariates": samples["age"], "groups": samples["donor"]}
    expected = FDRSelector("moderated").fit(X, samples["state"], **design).summary()
    pd.testing.assert_frame_equal(written(), expected)


@pytest.mark.parametrize("genes_in_rows", [False, True])
@pytest.mark.parametrize("sample", ["s{}", "{}"])
@pytest.mark.parametrize("gene", ["g{}", "{}"])
def test_row_numbers_lose_to_names(screen, data, genes_in_rows, sample, gene):
    X = pd.DataFrame(data[0][:, :30]).rename(
        index=lambda i: sample.format(i + 1), columns=lambda j: gene.format(j + 1)
    )
    X = X.rename_axis(index="sample", columns="gene")
    samples = pd.DataFrame({"state": data[1]}, X.index)
    files = {"X.csv": X.T if genes_in_rows else X, "samples.csv": samples}
    for seed, (name, own) in enumerate(files.items()):
        own.sample(frac=1, random_state=seed).reset_index().rename(lambda i: i + 1).to_csv(name)
    screen("X.csv", "state", "--samples", "samples.csv", "--test", "anova")
    expected = FDRSelector("anova").fit(X, data[1]).summary()
    np.testing.assert_allclose(written()["effect_size"], expected["effect_size"])
    assert list(written().index.astype(str)) == list(expected.index)


def test_row_numbers_serve_where_there_are_no_names(screen, data, capsys):
    pd.DataFrame(data[0]).add_prefix("g").to_csv("X.csv")
    pd.DataFrame({"state": data[1]}).sample(frac=1, random_state=0).to_csv("samples.csv")
    screen("X.csv", "state", "--samples", "samples.csv", "--test", "anova")
    assert "column of numbers" in capsys.readouterr().err
    expected = FDRSelector("anova").fit(*data).summary()
    np.testing.assert_allclose(written()["effect_size"], expected["effect_size"])


@pytest.mark.parametrize(
    ("features", "samples", "message"),
    [
        ("gene,a,b\ng,1,2\nh,5,3\n", "name,state\nC,x\nD,y\n", r"header .*'a'.* such as 'C'"),
        (",id,g\n1,a,2\n2,b,3\n", ",id,state\n1,C,x\n2,D,y\n", r"column .*'a'.* such as 'C'"),
        ("gene,1,2\ng,1,2\nh,5,3\n", "lane,id,state\n1,2,x\n2,1,y\n", "two ways, by 'lane', 'id'"),
    ],
)
def test_two_files_that_match_in_no_one_way(screen, features, samples, message):
    Path("X.csv").write_text(features)
    Path("samples.csv").write_text(samples)
    with pytest.raises(SystemExit, match=message):
        screen("X.csv", "state", "--samples", "samples.csv")


def test_the_library_reads_the_unicode_minus(data):
    X = pd.DataFrame(data[0][:, :3])
    typeset = X.astype(str).replace("-", "\u2212", regex=True)
    expected = FDRSelector().fit(X, data[1]).effect_sizes_
    with pytest.warns(InputWarning, match="hold text"):
        np.testing.assert_allclose(FDRSelector().fit(typeset, data[1]).effect_sizes_, expected)


@pytest.mark.parametrize(
    ("mean", "test", "advised"), [(50, "auto", True), (50, "counts", False), (0.2, "auto", False)]
)
def test_counts_are_sent_to_their_test(screen, rng, capsys, mean, test, advised):
    table = pd.DataFrame(rng.poisson(mean, (20, 100))).add_prefix("g")
    table.assign(group=list("ab") * 10, g0=[0, 9] * 10).to_csv("table.csv", index=False)
    screen("table.csv", "group", "--test", test)
    assert ("--test counts" in capsys.readouterr().err) == advised


@pytest.mark.parametrize(("option", "argument"), [("batches", "covariates"), ("groups", "groups")])
def test_labels_that_look_like_numbers_stay_labels(screen, data, capsys, option, argument):
    X, run_label = pd.DataFrame(data[0]).add_prefix("g"), [f"1.{i % 12 + 1}" for i in range(120)]
    X.assign(group=data[1], run=run_label).to_csv("table.csv", index=False)
    screen("table.csv", "group", "--test", "anova", f"--{option}", "run")
    expected = FDRSelector("anova").fit(X, data[1], **{argument: pd.Categorical(run_label)})
    pd.testing.assert_frame_equal(written(), expected.summary())
    screen("table.csv", "group", "--covariates", "run")
    assert capsys.readouterr().err.count("use --batches") == 1
