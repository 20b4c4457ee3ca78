"""Every example script and every Python block of the documentation runs."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from matplotlib import pyplot

from skfdr import FDRSelector

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted(
    path.name for path in ROOT.glob("examples/[a-z]*.py") if path.stem != "screen_table"
)
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [
    str(path.relative_to(ROOT))
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
    if BLOCK.search(path.read_text("utf-8"))
]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run an example in an empty folder."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")

    yield run
    pyplot.close("all")


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_saves_its_pictures(run, script, capsys):
    run(script)
    saved = re.findall(r"^Saved (.*)$", capsys.readouterr().out, re.MULTILINE)
    assert saved
    assert all(Path(path).stat().st_size > 5000 for path in saved)


@pytest.mark.usefixtures("run")
@pytest.mark.parametrize("page", PAGES)
def test_a_page_runs_from_top_to_bottom(page):
    code = "\n".join(BLOCK.findall((ROOT / page).read_text("utf-8")))
    if "dask" in code:
        pytest.importorskip("dask")
    exec(compile(code, page, "exec"), {})


def test_the_table_of_methods_is_what_the_procedures_declare():
    table = runpy.run_path(str(ROOT / "docs" / "methods_table.py"))["table"]()
    assert table in (ROOT / "docs" / "procedures.md").read_text("utf-8")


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
    "title and gaps": lambda t: f"group,,,\n\n{t.to_csv(index=False)},,,,,,\n\n".encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_as_a_spreadsheet_saves_it(run, table, form):
    Path("table.csv").write_bytes(FORMS[form](table))
    run("screen_table.py", "table.csv", "group")
    expected = FDRSelector().fit(table.drop(columns="group"), table["group"]).summary()
    expected = expected.rename({name: f"'{name}" for name in table.columns[:4]})
    written = pd.read_csv("summary.csv", index_col="feature", encoding="utf-8-sig")
    pd.testing.assert_frame_equal(written, expected)


def test_an_unmarked_encoding_must_be_named(run, table):
    table.to_csv("table.csv", index=False, encoding="cp1252")
    with pytest.raises(SystemExit, match=r"Line 1 .*--encoding"):
        run("screen_table.py", "table.csv", "group")
    run("screen_table.py", "table.csv", "group", "--encoding", "cp1252")
    assert "größe" in Path("summary.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;group\n1,234;x\n2,500;y\n", "'1,234'.*--decimal"),
        ("a;b;group\n0,5;1.200;x\n", "'0,5'.*--decimal"),
        ("a,group\n1,x\n2\n", "Line 3 has 1 fields"),
        ("a,a,group\n1,2,x\n", "called 'a'"),
        ("a,class\n1,x\n", "called 'group'"),
    ],
)
def test_what_is_ambiguous_is_named(run, text, message):
    Path("table.csv").write_text(text)
    with pytest.raises(SystemExit, match=message):
        run("screen_table.py", "table.csv", "group")
