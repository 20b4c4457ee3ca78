"""How many features luck keeps in a table of correlated ones, and what guards against it.

Usage: python -m benchmarks.bursts TABLE.npz [RUNS]

The file holds `X` and `y`. The target is shuffled in each run, so every kept feature is false.
"""

import sys
import warnings

import numpy as np

from skfdr import FDRSelector, FWERSelector
from skfdr.exceptions import NoDiscoveriesWarning

SELECTORS = {
    "`FDRSelector()`": FDRSelector(),
    "`max_correlation=0.9`": FDRSelector(max_correlation=0.9),
    '`method="by"`': FDRSelector(method="by"),
    "Both": FDRSelector(method="by", max_correlation=0.9),
    "`FWERSelector()`": FWERSelector(),
}
MANY = 20

if __name__ == "__main__":
    table = np.load(sys.argv[1])
    X, y = table["X"], table["y"]
    runs = int(sys.argv[2]) if len(sys.argv) > 2 else 2000
    rng = np.random.default_rng(0)
    shuffles = [rng.permutation(y) for _ in range(runs)]
    warnings.simplefilter("ignore", NoDiscoveriesWarning)
    print(f"| | Runs that keep any | Runs that keep {MANY} or more | Most kept in a run |")
    print("|---|---|---|---|")
    for name, selector in SELECTORS.items():
        kept = np.array([selector.fit(X, shuffled).get_support().sum() for shuffled in shuffles])
        print(f"| {name} | {(kept > 0).sum()} | {(kept >= MANY).sum()} | {kept.max()} |")
