"""The report tells the story of the samples, and its table works in a browser."""

import os
import re
import shutil
import sys
from base64 import b64decode
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skfdr._command import _report, _samples, _screen, _totals
from tests.command.labs import Lab, results


def draw_lab(rng, genotype, n_genes=600, lane=None):
    """A tenth of the genes are higher in each class, and another tenth in the second lane."""
    classes, codes = np.unique(genotype, return_inverse=True)
    means = np.outer(rng.lognormal(5, 1, n_genes), rng.uniform(0.5, 2, len(genotype)))
    block = np.arange(n_genes)[:, np.newaxis] * 10 // n_genes
    means *= np.where(block == codes, 6, 1)
    samples = pd.DataFrame({"sample": [f"s{i}" for i in range(len(codes))], "genotype": genotype})
    if lane is not None:
        means *= np.where((block == len(classes)) & (np.array(lane) == 2), 6, 1)
        samples["lane"] = lane
    genes = [f"ENSMUSG{j:011}" for j in range(n_genes)]
    counts = pd.DataFrame(rng.negative_binomial(50, 50 / (50 + means)), genes, samples["sample"])
    return Lab(counts, None, samples)


@pytest.fixture
def report(screen):
    """Return the page, and the text of each picture by its title."""

    def report(lab, *options):
        lab.counts.to_csv("counts.csv")
        lab.samples.to_csv("samples.csv", index=False)
        screen("counts.csv", "genotype", "--samples", "samples.csv", "--report", "a.html", *options)
        page = Path("a.html").read_text("utf-8")
        pictures = re.findall(r'<img src="[^,]*,([^"]*)" alt="([^"]*)"', page)
        return page, {title: b64decode(source).decode() for source, title in pictures}

    return report


def named(picture, pattern=r"s\d+"):
    return set(re.findall(f"<!-- ({pattern}) -->", picture))


@pytest.mark.parametrize("n_pairs", [3, 4])
def test_a_swapped_pair_is_named(report, rng, n_pairs):
    lab = draw_lab(rng, ["KO", "WT"] * n_pairs)
    page, pictures = report(lab, "--test", "counts")
    assert "another class:" not in page
    assert list(pictures)[:3] == ["Principal components", "Depth", "Heatmap"]
    assert len(named(pictures["Volcano plot"], r"ENSMUSG\d{11}")) == 10
    assert len(named(pictures["Heatmap"], r"ENSMUSG\d{11}")) == 30
    assert named(pictures["Depth"]) == set(lab.samples["sample"])

    lab.samples.loc[[2, 3], "genotype"] = "WT", "KO"
    page, pictures = report(lab, "--test", "counts")
    assert named(pictures["Principal components"]) == {"s2", "s3"}
    assert "check the labels first" in page
    assert "too small" not in page


@pytest.mark.parametrize(
    ("lane", "options", "advised"),
    [
        ([1, 1, 1, 1, 2, 2, 1, 1, 2, 2, 2, 2], [], True),
        ([1, 1, 1, 1, 2, 2, 1, 1, 2, 2, 2, 2], ["--batches", "lane"], False),
        ([1, 1, 1, 2, 2, 2, 1, 1, 1, 2, 2, 2], [], False),
        ([1, 1, 1, 1, 1, 2, 1, 2, 2, 2, 2, 2], ["--batches", "lane"], False),
    ],
    ids=["uneven", "allowed for", "even", "nearly confounded"],
)
def test_a_batch_that_a_component_follows(report, rng, lane, options, advised):
    lab = draw_lab(rng, np.repeat(["KO", "WT"], 6), lane=lane)
    lab.samples["cage"] = list("aaabababbbab")  # uneven, and without an effect
    page, _ = report(lab, "--test", "counts", *options)
    assert ("with --batches lane." in page) == advised
    assert "--batches cage" not in page
    assert "swapped" not in page
    assert re.search(r"<td>lane</td>(\s*<td></td>)*\s*<td[^>]*>(100|[6-9]\d)%", page)


def test_a_confounded_batch_and_a_difference_of_loading(report, rng):
    lab = draw_lab(rng, ["KO", "WT"] * 6, lane=[1, 2] * 6)
    lab.counts.iloc[:, 1::2] *= 10
    page, _ = report(lab, "--log2", "--test", "moderated")
    for note in "no test can tell", "nearly all point one way", "looks like counts":
        assert note in page


def test_a_batch_is_found_in_a_part_of_many_samples(report, rng, monkeypatch):
    monkeypatch.setattr(_samples, "_MOST_ROWS", 30)
    lab = draw_lab(rng, np.repeat(["KO", "WT"], 30), lane=np.repeat([1, 2, 1, 2], [22, 8, 8, 22]))
    assert "with --batches lane." in report(lab, "--test", "counts")[0]


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_matrix, sparse.csc_array])
def test_the_totals_skip_missing_values(rng, storage):
    X = pd.DataFrame(rng.poisson(1, (30, 8))).mask(rng.random((30, 8)) < 0.2)
    for table in X, SimpleNamespace(X=storage(X.to_numpy()), shape=X.shape):
        np.testing.assert_allclose(_totals.feature_means(table), X.mean())
        np.testing.assert_allclose(_totals.depths(table), X.sum(axis=1))
        np.testing.assert_allclose(_totals.missing_shares(table), X.isna().mean(axis=1))


def test_each_class_shows_its_own_markers(report, rng, capsys):
    lab = draw_lab(rng, np.repeat(["A", "B", "C"], [20, 6, 6]))
    _, pictures = report(lab, "--test", "counts", "--contrasts", "one-vs-rest")
    printed = re.findall(r"^ENSMUSG(\d+) +(\w+) in (\w)", capsys.readouterr().out, re.MULTILINE)
    assert [own[1:] for own in printed] == [("higher", label) for label in "ABCABCABCA"]
    assert all("ABC"[int(gene) // 60] == label for gene, _, label in printed)
    assert {int(gene[7:]) // 60 for gene in named(pictures["Volcano plot of B"], r"ENS\w+")} == {1}


def test_rare_genes_and_missing_values_are_explained(report, rng):
    lab = draw_lab(rng, ["KO", "WT"] * 4)
    lab.counts.iloc[300:] = rng.poisson(0.7, (300, 8))
    assert "comb" in report(lab, "--test", "counts")[0]
    assert "--min-count 10 leaves" not in report(lab, "--test", "counts", "--min-count", "10")[0]
    assert "Missing values" in report(lab, "--log2")[1]


def test_the_table_says_where_it_stops(report, rng, monkeypatch):
    monkeypatch.setattr(_report, "_MOST_DISCOVERIES", 50)
    page, _ = report(draw_lab(rng, ["KO", "WT"] * 4), "--test", "counts")
    assert page.count("<tr><td>ENS") == 50
    assert f"first 50 of {results()['kept'].sum()} rows" in page


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_shows_only_on_a_terminal(report, rng, monkeypatch, capsys, is_terminal):
    monkeypatch.setattr(_screen, "_LONG_WORK", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    report(draw_lab(rng, ["KO", "WT"] * 4))
    assert ("%|" in capsys.readouterr().err) == is_terminal


@pytest.fixture
def browser():
    api = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium")
    if chromium is None and not os.environ.get("SKFDR_NEEDS_CHROMIUM"):
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.mark.slow
def test_search_and_sorting_in_chromium(report, rng, browser):
    lab = draw_lab(rng, ["KO", "WT"] * 6)
    hostile = "</script><img src=x onerror=alert(1)>"
    lab.counts.rename({"ENSMUSG00000000001": hostile}, inplace=True)
    report(lab, "--test", "counts")
    kept = results().query("kept")

    page, faults = browser.new_page(viewport={"width": 380, "height": 700}), []
    for event in "pageerror", "console", "dialog":
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda own: own.url.endswith("a.html") or faults.append(own.url))
    page.goto(Path("a.html").resolve().as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 380

    def column(page, k):
        return page.locator(f"#results tbody tr:visible td:nth-child({k})").all_text_contents()

    assert column(page, 1) == list(kept.index)
    page.fill("#search", "higher in wt")
    assert column(page, 1) == list(kept.index[kept["direction"] == "higher in WT"])
    page.fill("#search", "<IMG")
    assert column(page, 1) == [hostile]
    page.fill("#search", "")
    for k, name in (3, "mean"), (4, "effect size"), (5, "adjusted p"):
        for descending in False, True:
            page.get_by_role("button", name=name).click()
            numbers = [float(text.replace(",", "")) for text in column(page, k)]
            assert len(numbers) == len(kept)
            assert numbers == sorted(numbers, reverse=descending)
    assert not faults

    plain = browser.new_page(java_script_enabled=False)
    plain.goto(Path("a.html").resolve().as_uri())
    assert column(plain, 1) == list(kept.index)
    assert plain.locator("#search").is_hidden()
