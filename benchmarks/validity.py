"""Whether the error rates and the p-values are what they claim to be, at a level of 0.05.

On noise the FDR is the share of runs with any discovery. That also bounds the FWER of
FWERSelector: Holm's procedure rejects nothing that Benjamini and Hochberg's does not.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from sklearn.feature_selection import SelectFdr, f_classif, f_regression

from benchmarks._harness import in_parallel, positive_integer, print_table, run_tables
from simulations import studies, tails as known_tails
from simulations.crossed import draw_recipe, judge
from simulations.designs import DESIGNS, Target, describe, draw_target
from simulations.error_rates import measure, outcome
from simulations.ratios import ratios_to_oracle
from simulations.shapes import FEATURES, SHAPES, with_real_features
from skfdr import FDRSelector, FWERSelector, adjust_pvalues
from skfdr.exceptions import NoDiscoveriesWarning
from skfdr.scores import SCORES

N_FEATURES = 2000
N_REAL = 100
RATES = ["FDR on noise", "FDR with effects", "Power"]
PLOT = Path("output/calibration.png")

# A case's place in the list is its seed.
CASES: list[tuple[str, Target]] = [
    ("normal", (90, 10)),
    ("binary, 0.4% ones", (475, 25)),
    ("lognormal", (90, 10)),
    ("5% nonzero", (180, 20)),
    ("negative binomial", (270, 30)),
    ("t, 3 df", (72, 8)),
    ("lognormal", ("lognormal", 200)),
    ("single-cell-like", (244, 27)),
    ("rare dosages", (180, 20)),
    ("correlated normal", (50, 50)),
    ("correlated lognormal", (90, 10)),
    ("lognormal, 20% missing", (90, 10)),
    ("lognormal", (70, 20, 10)),
    ("single-cell-like", (100, 50, 30, 20, 10, 10, 5, 5)),
    ("t, 3 df", ("lognormal", 200)),
    ("Cauchy", ("tied", 60)),
    ("5% nonzero", ("90% zero", 100)),
    ("normal", (50, 50)),
    ("normal", (60, 30, 10)),
    ("normal", (20, 10, 5)),
    ("normal", ("normal", 20)),
    ("normal", (5, 5)),
    ("uniform", (5, 5)),
    ("two narrow modes", (5, 5)),
    ("lognormal", (12, 3)),
    ("2% lognormal among normal", (30, 5)),
    ("lognormal", ("lognormal", 12)),
]


def false_discoveries(runs: int = 200) -> None:
    """The default on skewed, sparse and rare features, beside SelectFdr."""
    results = np.array(list(in_parallel(_rates_of_case, range(len(CASES)), runs)))
    rows = []
    for (shape, target), (ours, theirs) in zip(CASES, results, strict=True):
        row = [shape, describe(target)]
        for our_rate, their_rate in zip(ours, theirs, strict=True):
            peer = "refuses" if np.isnan(their_rate) else f"{their_rate:.3f}"
            row.append(f"{our_rate:.3f} / {peer}")
        rows.append(row)
    print(f"{runs} runs on noise, and every fourth with effects. Each cell: skfdr / SelectFdr.\n")
    print_table(["Features", "Target", *RATES], rows)
    _plot_rates_on_noise(results[:, 0, 0], results[:, 1, 0])
    print(f"The FDR on noise is plotted in {PLOT}.\n")


def _rates_of_case(number: int, runs: int) -> np.ndarray:
    """Return the three `RATES`, in a row for skfdr and a row for SelectFdr."""
    shape, target = CASES[number]
    rng = np.random.default_rng(number)
    on_noise = []
    with_effects = []
    for run in range(runs):
        y = draw_target(rng, target)
        X = FEATURES[shape](rng, (len(y), N_FEATURES))
        selectors = [FDRSelector(), SelectFdr(f_regression if y.dtype.kind == "f" else f_classif)]
        on_noise.append([outcome(selector, X, y, 0)[0] for selector in selectors])
        if run % 4 == 0:
            X = with_real_features(rng, X, y, N_REAL, add=shape == "normal")
            with_effects.append([outcome(selector, X, y, N_REAL) for selector in selectors])
    return np.column_stack([np.mean(on_noise, axis=0), np.mean(with_effects, axis=0)])


def _plot_rates_on_noise(ours: np.ndarray, theirs: np.ndarray) -> None:
    import matplotlib.pyplot as plt

    names = [f"{shape}; {describe(target)}" for shape, target in CASES]
    figure, ax = plt.subplots(figsize=(8, 7), layout="constrained")
    ax.scatter(ours, names, color="#0072B2", label="FDRSelector()", zorder=3)
    ax.scatter(theirs, names, color="#D55E00", marker="x", label="SelectFdr()", zorder=2)
    ax.axvline(0.05, color="black", linewidth=1, label="the promised 0.05")
    ax.set_xlabel("Share of runs with a false discovery, on pure noise")
    ax.invert_yaxis()
    ax.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside upper right", ncols=3)
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=100)


def designs(runs: int = 150) -> None:
    """The default with covariates and groups."""
    print_table(["Design", *RATES], in_parallel(_design_row, studies.DESIGNS, runs))


def _design_row(name: str, runs: int) -> list[str]:
    study = studies.DESIGNS[name]
    on_noise, _ = measure(FDRSelector(), study, runs, n_real=0)
    if study is studies.old_and_new_cohort:  # which has no real features
        return [name, f"{on_noise:.3f}", "", ""]
    fdr, power = measure(FDRSelector(), study, max(runs // 10, 1))
    return [name, f"{on_noise:.3f}", f"{fdr:.2f}", f"{power:.2f}"]


def crossed(runs: int = 10, count: int = 400, seed: int = 0) -> None:
    """The default in designs whose ingredients are drawn at random."""
    numbers = range(seed, seed + count)
    verdicts = list(in_parallel(judge, map(draw_recipe, numbers), runs))
    levels = Counter(verdict.level for verdict in verdicts)
    effects = Counter(verdict.effect for verdict in verdicts)
    print_table(["On noise", "Designs"], levels.most_common())
    print_table(["Strong effects", "Designs"], effects.most_common())
    n_false = sum(verdict.n_false for verdict in verdicts)
    n_silent = sum(verdict.n_silent for verdict in verdicts)
    print(f"Of {n_silent} runs on noise with no warning, {n_false} made a discovery.\n")
    for number, verdict in zip(numbers, verdicts, strict=True):
        if verdict.level == "broken" or verdict.effect == "lost":
            print(f"Design {number}: {verdict} for {draw_recipe(number)}\n")


def categories(runs: int = 150) -> None:
    """The default on 50 columns of categories."""
    print_table(["Columns", *RATES], in_parallel(_category_row, studies.CATEGORIES, runs))


def _category_row(name: str, runs: int) -> list[str]:
    study = studies.CATEGORIES[name]
    on_noise, _ = measure(FDRSelector(), study, runs, m=50, n_real=0)
    fdr, power = measure(FDRSelector(), study, runs, m=50, n_real=5)
    return [name, f"{on_noise:.3f}", f"{fdr:.2f}", f"{power:.2f}"]


RUNS_FOR_POWER = 5  # which are the same for both sides
EDGER_RUNS = 10  # on noise; each takes seconds
EDGER_SCRIPT = """
data <- as.matrix(read.table(commandArgs(TRUE)[1]))
design <- model.matrix(~ factor(data[, 1]))
counts <- edgeR::estimateDisp(edgeR::calcNormFactors(edgeR::DGEList(t(data[, -1]))), design)
cat(edgeR::glmQLFTest(edgeR::glmQLFit(counts, design), coef = 2:ncol(design))$table$PValue)
"""


class EdgeR:
    """edgeR's quasi-likelihood test, followed by Benjamini and Hochberg's procedure."""

    def fit(self, X: np.ndarray, y: np.ndarray, **_: None) -> Self:
        with tempfile.TemporaryDirectory() as folder:
            script = Path(folder, "test.R")
            script.write_text(EDGER_SCRIPT)
            data = Path(folder, "counts.txt")
            np.savetxt(data, np.column_stack([y, X]), "%d")
            printed = subprocess.check_output(["Rscript", script, data], text=True)
        self.rejected_ = adjust_pvalues(np.array(printed.split(), dtype=float)) <= 0.05
        return self


def counts(runs: int = 150) -> None:
    """The test of counts, beside edgeR, which needs Rscript."""
    selectors = [(FDRSelector("counts"), runs)]
    if shutil.which("Rscript"):
        selectors.append((EdgeR(), min(runs, EDGER_RUNS)))
        print("Each cell: skfdr / edgeR.\n")
    else:
        print("Rscript is not on the path, so edgeR is left out.\n")
    print_table(["Counts", *RATES], in_parallel(_count_row, studies.COUNTS, selectors))


def _count_row(name: str, selectors: list[tuple[FDRSelector | EdgeR, int]]) -> list[str]:
    """Each selector comes with its number of runs on noise."""
    study = studies.COUNTS[name]
    n_real = 200 if "one way" in name else 100
    rates = []
    for selector, runs in selectors:
        on_noise, _ = measure(selector, study, runs, n_real=0)
        fdr, _ = measure(selector, study, max(runs // 3, RUNS_FOR_POWER), n_real=n_real)
        _, power = measure(selector, study, RUNS_FOR_POWER, n_real=n_real)
        rates.append([on_noise, fdr, power])
    return [name, *(_side_by_side(rate) for rate in np.transpose(rates))]


def _side_by_side(rates: np.ndarray) -> str:
    return " / ".join(f"{rate:.2f}" for rate in rates)


NOISE_SHAPES = ["normal", "lognormal", "negative binomial", "5% nonzero", "unequal spreads"]
TESTS_BY_TARGET: dict[Target, list[str]] = {
    (90, 10): ["auto", "dependence", "anova", "welch", "moderated", "kruskal", "contingency"],
    ("lognormal", 100): ["auto", "pearson", "spearman"],
    ("survival", 100): ["auto", "logrank"],
}


def named_tests(runs: int = 100) -> None:
    """The FDR on noise of each named test: classical / calibrated."""
    cases = [(test, target) for target, tests in TESTS_BY_TARGET.items() for test in tests]
    print_table(["Test", "Target", *NOISE_SHAPES], in_parallel(_named_test_row, cases, runs))


def _named_test_row(case: tuple[str, Target], runs: int) -> list[str]:
    test, target = case
    cells = [_named_test_cell(test, target, shape, runs) for shape in NOISE_SHAPES]
    return [f'`"{test}"`', describe(target), *cells]


def _named_test_cell(test: str, target: Target, shape: str, runs: int) -> str:
    has_classes = not isinstance(target[0], str)
    if shape == "unequal spreads" and (test == "contingency" or not has_classes):
        return ""
    scores = [SCORES[test]()]
    if "calibrated" in scores[0].get_params():
        scores.append(SCORES[test](calibrated=True))
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(runs):
        y = draw_target(rng, target)
        if shape == "unequal spreads":
            X = rng.normal(size=(len(y), N_FEATURES))
            X[y == 1] *= 3
        else:
            X = FEATURES[shape](rng, (len(y), N_FEATURES))
        if test == "contingency":  # which needs features with few values
            X = X.round().clip(0, 3)
        errors.append([outcome(FDRSelector(score), X, y, 0)[0] for score in scores])
    return _side_by_side(np.mean(errors, axis=0))


def tails(runs: int = 10) -> None:
    """Calibrated over true permutation p-values: the median and the range."""
    cases = {
        "7 / 7": partial(known_tails.two_classes, n=14, k=7),
        "12 / 12": partial(known_tails.two_classes, n=24, k=12),
        "70 / 10": partial(known_tails.two_classes, n=80, k=10),
        "40 / 40": partial(known_tails.two_classes, n=80, k=40),
        "25 pairs": partial(known_tails.pairs, n=25),
        "continuous, 50 rows": partial(known_tails.continuous, n=50, n_permutations=300_000),
    }

    def row(name: str) -> list[str]:
        cells = [name]
        for shape in known_tails.SHAPES:
            rng = np.random.default_rng(0)
            ratios = np.concatenate([cases[name](rng, shape) for _ in range(runs)])
            if len(ratios):
                cells.append(f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})")
            else:
                cells.append("")
        return cells

    print_table(["Design", *known_tails.SHAPES], (row(name) for name in cases))


def oracle(
    runs: int = 1, design: list[str] | None = None, shape: list[str] | None = None, seed: int = 0
) -> None:
    """Calibrated over the oracle's p-values on awkward shapes, down to 1e-12.

    A ratio under 1 flatters a feature, and one above 1 is cautious. The worst cases are picked
    after allowing for the oracle's own error, and named by shape, test and p-value. One run takes
    about ten minutes.
    """
    titles = ["Design", "Cases", "Median", "Lowest", "Where", "Highest", "Where"]
    rows = (_oracle_row(name, shape or list(SHAPES), runs, seed) for name in design or DESIGNS)
    with warnings.catch_warnings(action="ignore"):
        print_table(titles, (row for row in rows if row))


def _oracle_row(design: str, shapes: list[str], runs: int, seed: int) -> list[object]:
    """Return the row of the design, which is empty if the oracle has no case in it."""
    ratios = []
    for shape in shapes:
        try:
            for ratio in ratios_to_oracle(design, shape, runs, seed):
                ratios.append(ratio)
        except ValueError as error:  # a fault too, but no reason to lose the other shapes
            print(f"{design}, {shape}: {error}", file=sys.stderr)
    if not ratios:
        return []
    median = np.median([ratio.estimate for ratio in ratios])
    lowest = min(ratios, key=lambda ratio: ratio.at_most)
    highest = max(ratios, key=lambda ratio: ratio.at_least)
    row = [design, len(ratios), f"{median:.2f}"]
    for ratio in [lowest, highest]:
        row += [f"{ratio.estimate:.3g}", ratio.where]
    return row


def effective_tests(runs: int = 1000) -> None:
    """The FWER on noise of Cheverud's and Li and Ji's methods, beside Holm's."""
    methods = ["holm", "cheverud", "li-ji"]
    selectors = [FWERSelector("anova", method=method) for method in methods]
    rng = np.random.default_rng(0)
    y = np.arange(100) % 2

    def row(shape: str, m: int) -> list[str]:
        errors = []
        for _ in range(runs):
            X = FEATURES[shape](rng, (len(y), m))
            errors.append([outcome(selector, X, y, 0)[0] for selector in selectors])
        return [f"{m:,} {shape}", *(f"{rate:.3f}" for rate in np.mean(errors, axis=0))]

    rows = (row(shape, m) for shape in ["normal", "correlated normal"] for m in [50, 500, 2000])
    print(f"{len(y)} samples, {runs:,} runs.\n")
    print_table(["Features", *methods], rows)


def bursts(file: Path | None = None, runs: int = 2000) -> None:
    """How many correlated features of --file are kept when y is shuffled."""
    if file is None:
        print("Skipped: give a table with --file.\n")
        return
    selectors = {
        "`FDRSelector()`": FDRSelector(),
        "`max_correlation=0.9`": FDRSelector(max_correlation=0.9),
        '`method="by"`': FDRSelector(method="by"),
        "Both": FDRSelector(method="by", max_correlation=0.9),
        "`FWERSelector()`": FWERSelector(),
    }
    with np.load(file) as stored:
        X = stored["X"]
        y = stored["y"]
    rng = np.random.default_rng(0)
    shuffles = [rng.permutation(y) for _ in range(runs)]

    def row(name: str) -> list[object]:
        selector = selectors[name]
        kept = np.array([selector.fit(X, shuffled).get_support().sum() for shuffled in shuffles])
        return [name, (kept > 0).sum(), (kept >= 20).sum(), kept.max()]

    titles = ["", "Runs that keep any", "Runs that keep 20 or more", "Most kept in a run"]
    with warnings.catch_warnings(action="ignore", category=NoDiscoveriesWarning):
        print_table(titles, (row(name) for name in selectors))


TABLES = [
    false_discoveries,
    designs,
    crossed,
    categories,
    counts,
    named_tests,
    tails,
    oracle,
    effective_tests,
    bursts,
]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.validity", description=__doc__)
    parser.add_argument(
        "--runs", type=positive_integer, help="in each cell; by default as many as the manual has"
    )
    parser.add_argument("--file", type=Path, metavar="NPZ", help="for bursts: holds an X and a y")
    parser.add_argument("--count", type=positive_integer, help="for crossed: of designs")
    parser.add_argument("--seed", type=int, help="for crossed and oracle: 0 by default")
    for_oracle = parser.add_argument_group("options for oracle")
    for_oracle.add_argument(
        "--design", nargs="+", choices=DESIGNS, metavar="NAME", help="all by default: %(choices)s"
    )
    for_oracle.add_argument(
        "--shape", nargs="+", choices=SHAPES, metavar="NAME", help="all by default: %(choices)s"
    )
    run_tables(parser, TABLES)


if __name__ == "__main__":
    main()
