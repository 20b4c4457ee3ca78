"""The power of the default beside that of the best single test that is valid there."""

import numpy as np
from joblib import Parallel, delayed
from numpy.random import Generator
from scipy import stats

from benchmarks._studies import (
    SHAPES,
    Data,
    Study,
    among_sparse_noise,
    measure,
    rare_categories,
    widening,
)
from skfdr import FDRSelector, FWERSelector
from skfdr.scores import Anova, Pearson

RUNS = 40


def as_normal_scores(values: np.ndarray) -> np.ndarray:
    """Gaps count as the lowest values."""
    ranks = stats.rankdata(np.nan_to_num(values, nan=-np.inf), axis=0)
    return stats.norm.ppf((ranks - 3 / 8) / (len(values) + 1 / 4))


def single_test(study: Study, *, scores: bool) -> float:
    """Return the power of the calibrated test of a straight line, on the values or their scores."""

    def changed(rng: Generator, real: np.ndarray) -> Data:
        data = study(rng, real)
        continuous = scores and data.y.dtype.kind == "f"
        return data._replace(
            X=as_normal_scores(data.X) if scores else data.X,
            y=as_normal_scores(data.y) if continuous else data.y,
        )

    two = len(np.unique(study(np.random.default_rng(0), np.ones(1)).y)) == 2
    return measure(FDRSelector((Anova if two else Pearson)(calibrated=True)), changed, RUNS)[1]


def row(study: Study) -> tuple[float, ...]:
    return *measure(FDRSelector(), study, RUNS), *(
        single_test(study, scores=s) for s in (False, True)
    )


results = np.array(Parallel(n_jobs=-1)(delayed(row)(study) for study in SHAPES.values()))
print("| Study | FDR | Power | Of means alone | Of normal scores alone |\n|---|---|---|---|---|")
for name, result in zip(SHAPES, results, strict=True):
    print(f"| {name} | {' | '.join(f'{value:.2f}' for value in result)} |")

print("\n| Study | Test | FDR | Power | Beside | Its power |\n|---|---|---|---|---|---|")
normal = SHAPES["normal, 50 / 50"]
for name, study, ours, peer, size in [
    ("12 categories, most of them rare", rare_categories, "auto", "contingency", (200, 20)),
    ("spread that grows with the target", widening, "dependence", "auto", ()),
    ("normal, 50 / 50", normal, "dependence", "auto", ()),
    ("normal, among sparse noise", among_sparse_noise, "westfall-young", "holm", ()),
]:
    make = (lambda name: FWERSelector(method=name)) if peer == "holm" else FDRSelector
    (fdr, power), (_, other) = (
        measure(make(test), study, RUNS // 2, *size) for test in (ours, peer)
    )
    print(
        f'| {name} | `"{ours}"` | {fdr:.2f} | {power:.2f} | `"{peer}"` | {other:.2f} |', flush=True
    )
