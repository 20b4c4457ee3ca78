"""The share of the real features that are found at a level of 0.05, beside other tests."""

import argparse
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import stats

from benchmarks._harness import in_parallel, positive_integer, print_table, run_tables
from simulations import studies
from simulations.error_rates import measure
from simulations.studies import Data, Study
from skfdr import FDRSelector, FWERSelector
from skfdr.scores import Anova, Pearson

CLASS_SIZES = [2, 3, 4, 5, 6, 7, 8, 10, 13, 19, 20, 30, 50]


def shapes(runs: int = 40) -> None:
    """The default, beside a test of means alone and one of ranks alone."""
    titles = ["Study", "FDR", "Power", "Of means alone", "Of normal scores alone"]
    print_table(titles, in_parallel(_shape_row, studies.SHAPES, runs))


def _shape_row(name: str, runs: int) -> list[str]:
    study = studies.SHAPES[name]
    fdr, power = measure(FDRSelector(), study, runs)

    y = study(np.random.default_rng(0), np.ones(1)).y
    test = Anova if len(np.unique(y)) == 2 else Pearson
    selector = FDRSelector(test(calibrated=True))
    _, of_means = measure(selector, study, runs)
    _, of_scores = measure(selector, partial(_as_normal_scores, study), runs)
    return [name, f"{fdr:.2f}", f"{power:.2f}", f"{of_means:.2f}", f"{of_scores:.2f}"]


def _as_normal_scores(study: Study, rng: Generator, real: np.ndarray) -> Data:
    """Draw the study, and replace its features and a continuous target by their normal scores."""
    data = study(rng, real)
    if data.y.dtype.kind == "f":
        data = data._replace(y=_normal_scores(data.y))
    return data._replace(X=_normal_scores(data.X))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Return Blom's scores of each column. Missing values rank lowest."""
    ranks = stats.rankdata(np.nan_to_num(values, nan=-np.inf), axis=0)
    return stats.norm.ppf((ranks - 3 / 8) / (len(values) + 1 / 4))


def alternatives(runs: int = 20) -> None:
    """Tests and procedures for special cases, each beside the usual choice."""
    selectors = {
        "auto": FDRSelector("auto"),
        "contingency": FDRSelector("contingency"),
        "dependence": FDRSelector("dependence"),
        "westfall-young": FWERSelector(method="westfall-young"),
        "holm": FWERSelector(method="holm"),
    }

    def row(name: str, study: Study, ours: str, peer: str, **size: int) -> list[str]:
        fdr, power = measure(selectors[ours], study, runs, **size)
        _, peer_power = measure(selectors[peer], study, runs, **size)
        return [
            name,
            f'`"{ours}"`',
            f"{fdr:.2f}",
            f"{power:.2f}",
            f'`"{peer}"`',
            f"{peer_power:.2f}",
        ]

    few = {"m": 200, "n_real": 20}
    rows = [
        row(
            "12 categories, most of them rare",
            studies.rare_categories,
            "auto",
            "contingency",
            **few,
        ),
        row("spread that grows with the target", studies.widening, "dependence", "auto"),
        row("normal, 50 / 50", studies.SHAPES["normal, 50 / 50"], "dependence", "auto"),
        row("normal, among sparse noise", studies.among_sparse_noise, "westfall-young", "holm"),
    ]
    print_table(["Study", "Test", "FDR", "Power", "Beside", "Its power"], rows)


def small_samples(runs: int = 200) -> None:
    """The level and the power with 2 to 50 samples in each of two classes."""
    titles = [
        "In each class",
        "FDR on normal noise",
        "On log-CPM noise",
        "Power, normal",
        'Of `"anova"`',
        'Of `"moderated"`',
        "Power, lognormal",
    ]
    print_table(titles, in_parallel(_small_sample_row, CLASS_SIZES, runs))


def _small_sample_row(size: int, runs: int) -> list[str]:
    normal = partial(studies.shifted, sizes=(size, size), by=2)
    lognormal = partial(normal, log_sd=1)
    cells = [str(size)]
    for study in [normal, partial(studies.log_cpm, size=size)]:
        on_noise, _ = measure(FDRSelector(), study, runs, n_real=0)
        cells.append(f"{on_noise:.2f}")
    cases = [("auto", normal), ("anova", normal), ("moderated", normal), ("auto", lognormal)]
    for test, study in cases:
        _, power = measure(FDRSelector(test), study, max(runs // 10, 1))
        cells.append(f"{power:.2f}")
    return cells


TABLES = [shapes, alternatives, small_samples]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.power", description=__doc__)
    parser.add_argument(
        "--runs", type=positive_integer, help="in each cell; by default as many as the manual has"
    )
    run_tables(parser, TABLES)


if __name__ == "__main__":
    main()
