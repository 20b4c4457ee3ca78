"""What is written is whole, keeps the user's text as text, and never replaces an input."""

import errno
import os
import zipfile
from base64 import b64decode
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest

import skfdr
from tests.command.labs import assert_same_result, results

ODD = ["=1+1", "<script>a</script>", "bell\x07here", "007", "$x_{$", "@SUM(A1)", "MARCH1", "#N/A"]


@pytest.fixture
def run(screen, lab):
    def run(*options, table=lab.table, samples=lab.samples):
        table.to_csv("counts.csv", index=False)
        samples.to_csv("samples.csv", index=False)
        screen("counts.csv", "genotype", "--samples", "samples.csv", "--test", "anova", *options)

    return run


@pytest.fixture
def odd(lab):
    names = [*ODD, *lab.counts.index[len(ODD) :]]
    return lab.table.assign(gene_id=names, symbol=names, code="007", strand="-", shift=-1.5)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("a.csv", results),
        ("a.csv.gz", results),
        ("a.TSV", lambda name: results(name, sep="\t")),
        ("a.xlsx", lambda name: pd.read_excel(name, index_col=0, engine="openpyxl")),
    ],
    ids=["csv", "gz", "tsv", "xlsx"],
)
def test_the_ending_chooses_the_format(run, lab, name, read):
    run("--output", name)
    found, selector = read(name), lab.fit()
    assert_same_result(found, selector)
    assert {*selector.explain().columns, *lab.annotation.columns} <= set(found.columns)


def test_text_stays_text_in_a_workbook(run, odd):
    run("--output", "a.xlsx", table=odd)
    columns = {own[0].value: own[1:] for own in openpyxl.load_workbook("a.xlsx").active.columns}
    for name in "feature", "symbol":
        assert {text.replace("\x07", r"\x07") for text in ODD} <= {c.value for c in columns[name]}
        assert {cell.data_type for cell in columns[name]} == {"s"}
    assert [columns[name][0].value for name in ("code", "strand", "shift")] == ["007", "-", -1.5]


def test_no_formula_is_left_in_a_text_file_and_no_control_on_the_terminal(run, odd, capsys):
    run(table=odd.rename(columns={"code": "=code"}))
    found = results(dtype=str, keep_default_na=False)
    assert {"'" * (text[0] in "=@") + text for text in ODD} <= set(found.index)
    assert list(found["symbol"]) == list(found.index)
    assert found[["'=code", "strand", "shift"]].iloc[0].tolist() == ["007", "-", "-1.5"]
    assert r"bell\x07here" in capsys.readouterr().out


def test_the_report_is_whole_escaped_and_needs_nothing_else(run, odd, lab, capsys):
    samples = lab.samples.replace({"KO": "<i>$K\x01O$", "wt_1": "WT_1"})
    run("--report", "a.html", table=odd, samples=samples)
    page, printed = Page("a.html"), capsys.readouterr()
    assert not page.tags & {"i", "link", "iframe"}
    assert Path("a.html").read_text("utf-8").count("<script") == 1
    assert "url(" not in page.text
    assert len(page.addresses) == 4
    for address in page.addresses:
        ElementTree.fromstring(b64decode(address.removeprefix("data:image/svg+xml;base64,")))
    notes = [line.removeprefix("Note: ") for line in printed.err.splitlines() if "Note: " in line]
    assert len(notes) >= 2
    for part in [
        *notes,
        "Which features differ by genotype?",
        f"Found {lab.fit().rejected_.sum()} of 40",
        "<script>a</script>",
        r"WT minus <i>$K\x01O$",
        f"skfdr {skfdr.__version__}",
        "--test anova --report a.html",
    ]:
        assert part in page.text


@pytest.mark.parametrize("factor", [1, 0], ids=["noise", "constant"])
def test_a_report_of_nothing(run, lab, factor):
    run("--report", "a.html", "--alpha", "1e-6", table=factor * lab.counts[5:])
    assert "Found 0 of" in Page("a.html").text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--output ./counts.csv", "overwrite an input"),
        ("--output link.csv", "overwrite an input"),
        ("--report samples.csv", "overwrite an input"),
        ("--output a.xls", "ends in .csv, .tsv or .xlsx"),
        ("--report a.pdf", "ends in .html"),
        ("--report none/a.html", "no such folder"),
        ("--output .", "a folder"),
    ],
)
def test_a_bad_destination_changes_nothing(run, lab, options, message):
    Path("link.csv").symlink_to("samples.csv")
    with pytest.raises(SystemExit, match=message):
        run(*options.split())
    assert {path.name for path in Path().iterdir()} == {"counts.csv", "samples.csv", "link.csv"}
    pd.testing.assert_frame_equal(pd.read_csv("samples.csv"), lab.samples)
    pd.testing.assert_frame_equal(pd.read_csv("counts.csv"), lab.table)


def test_a_full_disk_leaves_the_earlier_results(run, monkeypatch):
    def write_half(path, **_):
        path.write_bytes(b"<!DOC")
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("summary.csv").write_text("earlier")
    monkeypatch.setattr(Path, "write_text", write_half)
    with pytest.raises(SystemExit, match=r"a\.html: .*No space left"):
        run("--report", "a.html")
    assert {path.name for path in Path().iterdir()} == {"counts.csv", "samples.csv", "summary.csv"}
    assert Path("summary.csv").read_text() == "earlier"


@pytest.mark.parametrize("earlier", [True, False])
def test_a_locked_report_leaves_the_table_as_it_was(run, monkeypatch, earlier):
    def replace(draft, file, replace=Path.replace):
        if file.name == "a.html":
            raise PermissionError(errno.EACCES, "In use")
        return replace(draft, file)

    if earlier:
        Path("summary.csv").write_text("earlier")
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(SystemExit, match=r"a\.html: .*In use"):
        run("--report", "a.html")
    left = {path.name: path.read_text() for path in Path().iterdir()}
    assert left.pop("summary.csv", None) == ("earlier" if earlier else None)
    assert set(left) == {"counts.csv", "samples.csv"}


@pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="only root can give a file away")
@pytest.mark.parametrize("owner", [(0, 0), (1234, 0), (0, 4321)])
def test_a_result_keeps_its_owner_group_and_mode(run, lab, owner):
    (path := Path("summary.csv")).write_text("earlier")
    path.chmod(0o640)
    os.chown(path, *owner)
    run()
    assert (path.stat().st_uid, path.stat().st_gid, path.stat().st_mode & 0o777) == (*owner, 0o640)
    assert_same_result(results(), lab.fit())


def test_an_archive_holds_the_name_that_was_asked_for(run):
    run("--output", "genes.csv.zip")
    with zipfile.ZipFile("genes.csv.zip") as archive:
        assert archive.namelist() == ["genes.csv"]
