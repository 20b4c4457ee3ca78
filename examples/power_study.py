"""The power study of Benjamini and Hochberg (1995), their Figure 1, for L = 5 and L = 10.

Pass the number of runs, which was 20,000 in the paper. The default is quick.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from _output import save
from scipy.stats import norm

from skfdr import adjust_pvalues

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
SIZES = [4, 8, 16, 32, 64]
METHODS = {"bh": "#0072B2", "hochberg": "#D55E00", "bonferroni": "#009E73"}
SPREADS = {"decreasing": [4, 3, 2, 1], "equal": [1, 1, 1, 1], "increasing": [1, 2, 3, 4]}
rng = np.random.default_rng(0)


def rejected_shares(means: np.ndarray, counted: slice, sides: int = 2) -> np.ndarray:
    """Return the share of the `counted` z tests that each method rejects."""
    z = rng.normal(means, size=(RUNS, len(means)))
    pvalues = 2 * norm.sf(np.abs(z)) if sides == 2 else norm.sf(z)
    return np.mean(
        [[adjust_pvalues(p, m)[counted] <= 0.05 for m in METHODS] for p in pvalues], (0, 2)
    )


def power(m: int, null_share: float, spread: str, L: float, sides: int = 2) -> np.ndarray:
    """Put the real means at L/4, L/2, 3L/4 and L, in numbers as near to `spread` as can be."""
    n_real, weights = round(m * (1 - null_share)), SPREADS[spread]
    groups = np.searchsorted(np.cumsum(weights) / sum(weights), (np.arange(n_real) + 0.5) / n_real)
    means = np.append((groups + 1) * L / 4, np.zeros(m - n_real))
    return rejected_shares(means, slice(n_real), sides)


print("All nulls true; the share that BH rejects:")
print(*(f"m={m}: {rejected_shares(np.zeros(m), slice(m))[0]:.4f}" for m in SIZES))
for sides in 2, 1:
    bh, _, bonferroni = power(32, 0, "equal", 5, sides)
    print(f"32 real, equal groups, L=5, {sides}-sided: Bonferroni {bonferroni:.2f}, BH {bh:.2f}")

figure, axes = plt.subplots(4, 3, sharex=True, sharey=True, figsize=(9, 9), layout="constrained")
for row, null_share in zip(axes, [0.75, 0.5, 0.25, 0], strict=True):
    for ax, spread in zip(row, SPREADS, strict=True):
        for L, style in (5, "-"), (10, "--"):
            curves = np.transpose([power(m, null_share, spread, L) for m in SIZES])
            for curve, (method, color) in zip(curves, METHODS.items(), strict=True):
                ax.plot(list(map(str, SIZES)), curve, style, color=color, label=f"{method}, L={L}")
        ax.set_title(f"{null_share:.0%} null, {spread}", fontsize=10)
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
figure.supxlabel("Number of hypotheses")
figure.supylabel("Power")
save(figure, "power_study")
