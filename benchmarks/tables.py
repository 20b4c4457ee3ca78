"""Time on real tables beside SelectFdr.

Usage: python -m benchmarks.tables FILE [FILE ...]

Each is an .npz file with an `X` and a `y`. A table that is nine tenths zeros is passed as CSR.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.feature_selection import SelectFdr

from benchmarks._cliffs import fit
from benchmarks._timing import Job, table


def jobs(path: Path) -> tuple[Job, Job]:
    with np.load(path) as stored:
        X, y = 1.0 * stored["X"], stored["y"]
    X = sparse.csr_matrix(X) if (X == 0).mean() > 0.9 else X
    return fit("auto", X, y), partial(SelectFdr().fit, X, y)


cases = {path.stem: partial(jobs, path) for path in map(Path, sys.argv[1:])}
table("`SelectFdr`", cases, slower=True)
