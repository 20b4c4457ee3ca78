"""Memory and speed on a file of 1 GB, with two threads."""

import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np

from benchmarks._cliffs import classes, fit
from benchmarks._timing import peak_bytes

rng = np.random.default_rng(0)
print("| Test | Peak allocation | Processor time |\n|---|---|---|")
with tempfile.TemporaryDirectory() as folder:
    X = np.lib.format.open_memmap(Path(folder, "X.npy"), "w+", np.int8, (40_000, 25_000))
    for start in range(0, len(X), 500):
        X[start : start + 500] = rng.integers(3, size=(500, X.shape[1]), dtype=np.int8)
    y = classes(len(X))
    for name, job in {
        '`"anova"`': fit("anova", X, y),
        '`"anova"`, by Dask': fit("anova", da.from_array(X, (5000, 8000), name=False), y),
        '`"kruskal"`': fit("kruskal", X, y),
        '`"auto"`': fit("auto", X, y),
    }.items():
        start = time.process_time()
        peak = peak_bytes(job)
        print(f"| {name} | {peak / 1e6:.0f} MB | {time.process_time() - start:.0f} s |", flush=True)
