"""The example scripts run, and the manual shows what its code prints."""

import importlib
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from skfdr import FDRSelector, _limits, procedures, scores
from tests.grids import sampled

ROOT = Path(__file__).parents[2]
FOR_THE_COMMAND = "screen_table", "lab_workbook"
SCRIPTS = sorted(p.name for p in ROOT.glob("examples/[a-z]*.py") if p.stem not in FOR_THE_COMMAND)
OUTPUTS = runpy.run_path(str(ROOT / "docs" / "outputs.py"))
PAGES = OUTPUTS["PAGES"]
QUICK_PAGES = [path for path in PAGES if path.stem not in ("large-data", "methods", "pipelines")]


def page(name):
    return (ROOT / name).read_text("utf-8")


@pytest.mark.parametrize("script", sampled(SCRIPTS, ["counts.py"]))
def test_a_script_saves_its_pictures(run, script, capsys):
    run(script)
    saved = re.findall(r"^Saved (.*)$", capsys.readouterr().out, re.MULTILINE)
    assert saved
    assert all(Path(path).stat().st_size > 5000 for path in saved)


@pytest.mark.usefixtures("run")
@pytest.mark.parametrize("path", sampled(PAGES, QUICK_PAGES), ids=lambda path: path.name)
def test_a_page_shows_what_its_code_prints(path):
    text = path.read_text("utf-8")
    for extra in re.findall(r"^(?:import|from) (dask|anndata|skl2onnx)", text, re.MULTILINE):
        pytest.importorskip(extra)
    assert OUTPUTS["with_outputs"](path) == text, "run docs/outputs.py"
    for _, _, shown in OUTPUTS["BLOCK"].findall(text):
        assert " ... " not in shown
        assert max(map(len, shown.split("\n"))) <= 80


def test_the_table_of_methods_is_what_the_procedures_declare():
    table = runpy.run_path(str(ROOT / "docs" / "methods_table.py"))["table"]()
    assert table in page("docs/methods.md")


def test_the_reference_has_every_public_name():
    for name in (
        "",
        ".exceptions",
        ".plotting",
        ".preprocessing",
        ".procedures",
        ".resampling",
        ".scores",
    ):
        for public in importlib.import_module(f"skfdr{name}").__all__:
            assert re.search(rf"\b{public}\b", page("docs/api.md")), public


def test_the_limits_are_stated():
    limits = [value for value in vars(_limits).values() if isinstance(value, _limits.Limit)]
    stated = re.findall(r"\| ([\d,]+) \|$", page("docs/input.md"), re.MULTILINE)
    assert sorted(stated) == sorted(f"{limit.most:,}" for limit in limits)


def test_the_recipes_for_contributors(data):
    before = {id(table): dict(table) for table in (procedures.PROCEDURES, scores.SCORES)}
    try:
        for _, code, _ in OUTPUTS["BLOCK"].findall(page("CONTRIBUTING.md")):
            exec(code, {})
        X, y = data
        selector = FDRSelector("sign", method="bh-cautious").fit(X, y)
        assert np.flatnonzero(selector.rejected_).tolist() == [0, 1, 2, 3, 4]
    finally:
        for table in procedures.PROCEDURES, scores.SCORES:
            table.clear()
            table.update(before[id(table)])
