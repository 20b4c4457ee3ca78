"""The command on a large file, beside a script that reads it with pandas."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._harness import print_table

ROUNDS = 5
SCRIPT = """
import pandas as pd
from skfdr import FDRSelector

X = pd.read_csv("table.csv", index_col=0).T
y = pd.read_csv("samples.csv", index_col=0)["group"].loc[X.index]
FDRSelector(n_jobs=-1).fit(X, y).summary().to_csv("summary.csv")
"""
COMMAND = ["-m", "skfdr", "screen", "table.csv", "group", "--samples", "samples.csv"]


def command() -> None:
    """The command on a CSV of 60,000 x 500 decimals, beside a pandas script. Needs Linux."""
    with tempfile.TemporaryDirectory() as folder:
        _write_study(Path(folder))
        runs = [[_run(call, folder) for call in (COMMAND, ["-c", SCRIPT])] for _ in range(ROUNDS)]
    ours, theirs = np.min(runs, axis=0)
    rows = [
        [name, f"{ours[k]:,.1f}", f"{theirs[k]:,.1f}", f"{ours[k] / theirs[k]:.2f}"]
        for k, name in enumerate(["Seconds", "Peak memory, MB"])
    ]
    print_table(["", "The command", "The script", "Ratio"], rows)


def _write_study(folder: Path) -> None:
    """Write a row at a time, since a child process starts with this one's peak of memory."""
    rng, samples = np.random.default_rng(0), [f"s{i}" for i in range(500)]
    with (folder / "table.csv").open("w") as file:
        print("gene", *samples, sep=",", file=file)
        row = ",".join(["ENSG%011d", *["%.4f"] * len(samples)]) + "\n"
        for j in range(60_000):
            file.write(row % (j, *rng.lognormal(3, 1, len(samples)).tolist()))
    pd.DataFrame({"group": ["a", "b"] * 250}, samples).to_csv(folder / "samples.csv")


def _run(arguments: list[str], folder: str) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of a fresh process."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"python {' '.join(arguments)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024
