"""Time and memory of the plain case beside scikit-learn's SelectFdr."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from sklearn.feature_selection import SelectFdr, f_classif, f_regression

from benchmarks._timing import Job, peak_bytes, table
from skfdr import FDRSelector


def normal() -> np.ndarray:
    return np.random.default_rng(0).normal(size=(1000, 50_000))


def jobs(score: str, n_jobs: int, form: Callable[[np.ndarray], object]) -> tuple[Job, Job]:
    X, y = form(normal()), np.random.default_rng(1).normal(size=1000)
    y, peer = (y, f_regression) if score == "pearson" else (y > 0, f_classif)
    return partial(FDRSelector(score, n_jobs=n_jobs).fit, X, y), partial(SelectFdr(peer).fit, X, y)


CASES = {
    '`"auto"`, normal features': partial(jobs, "auto", 2, np.asarray),
    '`"auto"`, lognormal features': partial(jobs, "auto", 2, np.exp),
    '`"anova"`': partial(jobs, "anova", 2, np.asarray),
    '`"anova"`, one thread': partial(jobs, "anova", 1, np.asarray),
    '`"anova"`, DataFrame': partial(jobs, "anova", 2, lambda X: pd.DataFrame(X).add_prefix("g")),
    '`"anova"`, float32': partial(jobs, "anova", 2, np.float32),
    '`"pearson"`, beside `f_regression`': partial(jobs, "pearson", 2, np.asarray),
}
table("`SelectFdr`", CASES, slower=True)
for name, job in zip(["skfdr", "SelectFdr"], jobs("auto", 2, np.exp), strict=True):
    print(f"\nExtra memory of {name}: {peak_bytes(job) / normal().nbytes:.1%} of X")
