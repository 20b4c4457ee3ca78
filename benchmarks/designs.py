"""The FDR and the power of the default with covariates, groups and columns of categories."""

import sys

from joblib import Parallel, delayed

from benchmarks._studies import CATEGORIES, DESIGNS, measure, old_and_new_cohort
from skfdr import FDRSelector

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 150


def row(name: str) -> str:
    study = DESIGNS[name]
    on_noise, _ = measure(FDRSelector(), study, RUNS, n_real=0)
    if study is old_and_new_cohort:
        return f"| {name} | {on_noise:.3f} | | |"
    fdr, power = measure(FDRSelector(), study, RUNS // 10)
    return f"| {name} | {on_noise:.3f} | {fdr:.2f} | {power:.2f} |"


def row_of_categories(name: str) -> str:
    on_noise, _ = measure(FDRSelector(), CATEGORIES[name], RUNS, m=50, n_real=0)
    fdr, power = measure(FDRSelector(), CATEGORIES[name], RUNS, m=50, n_real=5)
    return f"| {name} | {on_noise:.3f} | {fdr:.2f} | {power:.2f} |"


print("| Design | FDR on noise | FDR with effects | Power |\n|---|---|---|---|")
print(*Parallel(n_jobs=-1)(delayed(row)(name) for name in DESIGNS), sep="\n")
print("\n| Columns | FDR on noise | FDR with effects | Power |\n|---|---|---|---|")
print(*Parallel(n_jobs=-1)(delayed(row_of_categories)(name) for name in CATEGORIES), sep="\n")
