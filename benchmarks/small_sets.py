"""The FDR and the cost of `max_correlation` and of "interactions". Times are CPU seconds.

Usage: python -m benchmarks.small_sets [RUNS]
"""

import sys
import time

import numpy as np
from numpy.random import Generator

from benchmarks._simulation import FEATURES, outcome
from skfdr import FDRSelector

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
N_SIGNALS, N_COPIES, N_NOISE = 10, 30, 600
N_REAL = N_SIGNALS * N_COPIES

# The sizes of the classes, the shift between them, and what is made of the normal values.
DESIGNS = {
    "normal, 50 / 50": ((50, 50), 0.9, lambda z: z),
    "skewed, 90 / 10": ((90, 10), 1.5, lambda z: np.exp(1.5 * z)),
    "sparse, 150 / 150": ((150, 150), 0.8, lambda z: np.maximum(z - 1.5, 0)),
    "small, 8 / 8": ((8, 8), 3.0, lambda z: z),
}


def crowds(rng: Generator, sources: np.ndarray) -> np.ndarray:
    copies = sources.repeat(N_COPIES, axis=1)
    return copies + 0.2 * rng.normal(size=copies.shape)


def chain(rng: Generator, n: int) -> np.ndarray:
    """Neighbours correlate by 0.95, as in a spectrum."""
    z = rng.normal(size=(n, N_NOISE))
    for j in range(1, N_NOISE):
        z[:, j] = 0.95 * z[:, j - 1] + np.sqrt(1 - 0.95**2) * z[:, j]
    return z


NOISE = {
    "Lone noise": lambda rng, n: rng.normal(size=(n, N_NOISE)),
    "Noise in blocks": lambda rng, n: crowds(rng, rng.normal(size=(n, N_NOISE // N_COPIES))),
    "Noise in a chain": chain,
}


def pruned(design: str, noise: str, method: str = "bh") -> str:
    """Give the FDR of what is kept, and the share of the signals that it holds."""
    sizes, shift, shape = DESIGNS[design]
    rng, y, found = np.random.default_rng(0), np.repeat([0, 1], sizes), []
    selector = FDRSelector(method=method, max_correlation=0.9)
    for _ in range(RUNS):
        real = crowds(rng, rng.normal(size=(len(y), N_SIGNALS)) + shift * y[:, np.newaxis])
        X = shape(np.hstack([real, NOISE[noise](rng, len(y))]))
        false = outcome(selector, X, y, N_REAL)[0]
        signals = selector.get_support()[:N_REAL].reshape(N_SIGNALS, -1).any(axis=1)
        found.append([false, signals.mean()])
    return "{:.3f} ({:.0%})".format(*np.mean(found, axis=0))


def interacting(shape: str) -> str:
    """Give the FDR and the power where three pairs of normal features lie beside this noise."""
    rng, found = np.random.default_rng(0), []
    for _ in range(RUNS // 4):
        real = rng.normal(size=(1000, 6))
        y = (real[:, ::2] * real[:, 1::2]).sum(axis=1) + rng.normal(size=1000) > 0
        X = np.hstack([real, FEATURES[shape](rng, (1000, 294))])
        found.append(outcome(FDRSelector("interactions"), X, y, 6))
    return "{:.3f} | {:.2f}".format(*np.mean(found, axis=0))


def seconds(selector: FDRSelector, shape: tuple[int, int], n_real: int) -> str:
    y = np.arange(shape[0]) % 3 == 0
    X = np.random.default_rng(0).normal(size=shape)
    X[y, :n_real] += 1
    times = []
    for _ in range(3):
        start = time.process_time()
        selector.fit(X, y)
        times.append(time.process_time() - start)
    return f"{min(times):.2f} s"


print(f"| Features and classes | {' | '.join(NOISE)} |\n{'|---' * (1 + len(NOISE))}|")
for design in DESIGNS:
    print(f"| {design} | {' | '.join(pruned(design, noise) for noise in NOISE)} |", flush=True)
for method in "by", "bky", "storey":
    cells = (pruned("normal, 50 / 50", noise, method) for noise in NOISE)
    print(f'| normal, `"{method}"` | {" | ".join(cells)} |', flush=True)

print("\n| Noise | FDR | Power |\n|---|---|---|")
for shape in "normal", "5% nonzero", "correlated lognormal", "lognormal, 20% missing":
    print(f"| {shape} | {interacting(shape)} |", flush=True)

print("\n| Size | Real features | Default | With the option |\n|---|---|---|---|")
for selector, size, n_real in [
    (FDRSelector(max_correlation=0.9), (200, 20_000), 200),
    (FDRSelector(max_correlation=0.9), (200, 20_000), 2000),
    (FDRSelector(max_correlation=0.9), (1000, 10_000), 10_000),
    (FDRSelector("interactions"), (1000, 5000), 50),
]:
    times = " | ".join(seconds(own, size, n_real) for own in (FDRSelector(), selector))
    print(f"| {size[0]:,} x {size[1]:,}, {selector!r} | {n_real:,} | {times} |", flush=True)
