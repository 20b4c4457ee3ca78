"""Each option gives what the library gives, and the command says what it did."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skfdr import FDRSelector, FWERSelector
from tests.command.labs import Lab, assert_same_result, results

ROOT = Path(__file__).parents[2]


@pytest.fixture
def of_lab(screen):
    def run(lab, *options):
        lab.samples.join(lab.counts.T, on="sample").to_csv("lab.csv", index=False)
        screen("lab.csv", "genotype", *options)
        return results()

    return run


@pytest.mark.parametrize(("reference", "other", "sign"), [("WT", "KO", 1), ("ko", "WT", -1)])
def test_effects_are_measured_from_the_reference(of_lab, lab, capsys, reference, other, sign):
    found = of_lab(lab, "--test", "counts", "--reference", reference)
    assert (sign * found["effect_size"][:5] > 2).all()
    assert set(found["direction"][:5]) == {"higher in KO"}
    unit = f"log2 fold change, {other} over {reference.upper()}"
    assert set(found["effect_name"]) == {unit}
    printed = capsys.readouterr().out
    for part in "40 features", "10 samples", "KO (5 samples)", unit, "Found 5 of 40", "G004":
        assert part in printed


@pytest.mark.parametrize(
    ("options", "contrasts"),
    [
        ("--reference WT", [("HET-1", "WT"), ("KO", "WT")]),
        ("--contrasts ko:wt HET-1-KO", [("KO", "WT"), ("HET-1", "KO")]),
        ("--contrasts one-vs-rest", "one-vs-rest"),
        ("--contrasts pairwise", "pairwise"),
    ],
)
def test_each_contrast_has_its_columns(of_lab, rng, options, contrasts):
    lab = Lab.draw(rng, classes=("WT", "KO", "HET-1"))
    found = of_lab(lab, "--test", "anova", *options.split())
    expected = lab.fit(contrasts=contrasts)
    assert_same_result(found, expected)
    for name, own in expected.contrast_summary().groupby("contrast"):
        for column in "effect_size", "adjusted_pvalue":
            genes = own.index.get_level_values("feature")
            np.testing.assert_allclose(found.loc[genes, f"{column}: {name}"], own[column])


def test_only_the_compared_classes_are_named(of_lab, rng, capsys):
    of_lab(Lab.draw(rng, classes=("WT", "KO", "HET")), "--contrasts", "KO:WT")
    assert "genotype: KO (5 samples), WT (5 samples)." in capsys.readouterr().out


def test_the_method_chooses_the_error_rate(of_lab, lab, capsys):
    found = of_lab(lab, "--method", "holm", "--alpha", "0.2", "--test", "anova")
    y = lab.samples["genotype"].to_numpy()
    assert_same_result(found, FWERSelector("anova", alpha=0.2).fit(lab.counts.T, y))
    assert "family-wise error rate of 20%" in capsys.readouterr().out


def test_near_copies_are_dropped(of_lab, lab):
    lab.counts.loc["G001"] = 2 * lab.counts.loc["G000"]
    found = of_lab(lab, "--test", "anova", "--max-correlation", "0.99")
    expected = lab.fit(max_correlation=0.99)
    assert_same_result(found, expected)
    assert found["reason"].to_dict() == expected.explain()["reason"].to_dict()
    assert "redundant" in set(found["reason"])


def test_a_target_of_numbers_can_be_read_either_way(screen, data, capsys):
    X, dose = pd.DataFrame(data[0]).add_prefix("g"), 8 * data[1] + np.arange(120) % 3
    X.assign(dose=dose).to_csv("table.csv", index=False)
    screen("table.csv", "dose", "--target-as", "continuous")
    assert set(results()["direction"][:5]) == {"rises with the target"}
    assert "an amount, from 0 to 10" in capsys.readouterr().out
    screen("table.csv", "dose", "--target-as", "classes")
    assert_same_result(results(), FDRSelector().fit(X, pd.Categorical(dose)))


def test_the_librarys_advice_names_options(screen, data, capsys):
    table = pd.DataFrame(data[0]).add_prefix("g").assign(y=data[1], row=range(120))
    table.assign(sex=list("mf") * 60).to_csv("table.csv", index=False)
    with pytest.raises(SystemExit, match=r"--test anova cannot .* Use --test auto, .* --ignore"):
        screen("table.csv", "y", "--test", "anova")
    screen("table.csv", "y", "--test", "anova", "--ignore", "sex")
    assert "--always-test 'row'" in capsys.readouterr().err
    screen("table.csv", "y", "--always-test", "row")
    assert results()["pvalue"].notna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--reference mock", "no class 'mock'.*'KO', 'WT'"),
        ("--contrasts KO:mock", "'KO:mock' does not name two classes"),
        ("--covariates genotype", "is the target"),
        ("--ignore G999", "No feature is called 'G999'"),
        ("--sheet counts", "no workbook"),
        ("--layer counts", "Only an .h5ad"),
        ("--encoding klingon", "No encoding is called"),
        ("--samples nowhere.csv", "nowhere.csv: No such file"),
        ("--target-as continuous", "holds labels"),
        ("--contrasts one-vs-rest --reference WT", "leave --reference out"),
        ("--alpha 5", "above 0 and at most 1"),
    ],
)
def test_a_wrong_option_is_named(of_lab, lab, capsys, options, message):
    with pytest.raises(SystemExit) as end:
        of_lab(lab, *options.split())
    assert end.value.code
    assert re.search(message, f"{end.value.code} {capsys.readouterr().err}")
    assert not Path("summary.csv").exists()


def test_the_example_script_is_the_command(of_lab, lab, monkeypatch):
    expected = of_lab(lab, "--test", "anova")
    monkeypatch.setattr(sys, "argv", ["", "lab.csv", "genotype", "--test=anova", "--output=a.csv"])
    runpy.run_path(str(ROOT / "examples" / "screen_table.py"), run_name="__main__")
    pd.testing.assert_frame_equal(results("a.csv"), expected)


@pytest.mark.slow
def test_the_help_has_an_example_and_loads_no_extra():
    call = [sys.executable, "-X", "importtime", "-m", "skfdr", "screen", "--help"]
    done = subprocess.run(call, capture_output=True, text=True, check=True, cwd=ROOT)
    assert "skfdr screen lab.xlsx genotype" in done.stdout
    assert not re.search(r"\| +(matplotlib|openpyxl|anndata)$", done.stderr, re.MULTILINE)


def test_the_manual_has_every_option(screen, capsys):
    with pytest.raises(SystemExit):
        screen("--help")
    options = set(re.findall(r"^  (--[a-z0-9-]+)", capsys.readouterr().out, re.MULTILINE))
    page = (ROOT / "docs" / "command.md").read_text("utf-8")
    assert options == set(re.findall(r"(?<![-|])--[a-z][a-z0-9-]+", page)) - {"--help"}
