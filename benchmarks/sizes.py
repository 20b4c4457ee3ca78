"""How processor time and memory grow with ten times the rows, columns, classes or targets."""

import time
import warnings
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.dummy import DummyClassifier

from benchmarks._timing import Job, peak_bytes
from skfdr import FDRSelector, FDRSelectorCV

USUAL = {"rows": 1000, "columns": 2000, "classes": 5, "targets": 3}
CASES = {
    '`"auto"`': (FDRSelector(), 1),
    '`"auto"`, sparse': (FDRSelector(), 0.02),
    '`"anova"`': (FDRSelector("anova"), 1),
    '`"anova"`, sparse': (FDRSelector("anova"), 0.02),
    '`"kruskal"`, sparse': (FDRSelector("kruskal"), 0.02),
    "`FDRSelectorCV`": (FDRSelectorCV(DummyClassifier(), cv=2, scoring=lambda *_: 0), 1),
    "`max_correlation`": (FDRSelector(max_correlation=0.9), 1),
}


def make(
    selector: FDRSelector, density: float, rows: int, columns: int, classes: int, targets: int
) -> Job:
    """Return a fit in which a tenth of the features follow the first target."""
    rng = np.random.default_rng(0)
    y = rng.integers(classes, size=(rows, targets))
    X = rng.normal(size=(rows, columns))
    X[y[:, 0] % 2 == 0, ::10] += 1
    if density < 1:
        X = sparse.csr_array(X * (rng.random(X.shape) < density))
    return partial(selector.fit, X, y.astype("U2"))


def cost(job: Job) -> np.ndarray:
    times = []
    for _ in range(2):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            job()
        times.append(time.process_time() - start)
    return np.array([min(times), peak_bytes(job)])


print(f"| Time / memory | {' | '.join(USUAL).title()} |\n|---|---|---|---|---|")
for name, case in CASES.items():
    usual = cost(make(*case, **USUAL))
    growth = [cost(make(*case, **USUAL | {key: 10 * USUAL[key]})) / usual for key in USUAL]
    print(
        f"| {name} | {' | '.join('{:.1f} / {:.1f}'.format(*own) for own in growth)} |", flush=True
    )
