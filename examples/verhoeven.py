"""Figures 1 and 2 of Verhoeven, Simonsen and McIntyre (2005): thresholds, and both errors.

Their counts are from one random draw. These are the means of many.
"""

import matplotlib.pyplot as plt
import numpy as np
from _output import save
from scipy.stats import norm

from skfdr import adjust_pvalues

METHODS, LEVELS = ["bonferroni", "holm", "bh", "bh-adaptive"], [0.05, 0.1, 0.2]
rng = np.random.default_rng(0)
draws = np.hstack([rng.random((5000, 35)), norm.sf(rng.normal(1.5, 1, (5000, 15)))])

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
i = np.arange(1, 51)
left.plot(i, 0.05 * i / 50, color="#0072B2", label="Benjamini-Hochberg")
left.plot(i, 0.05 / (51 - i), "--", color="#D55E00", label="Holm")
left.plot(i, np.full(50, 0.05 / 50), ":", color="#009E73", label="Bonferroni")
left.set(xlabel="Rank of the p-value", ylabel="Threshold", title="Figure 1: 50 tests at 0.05")
left.legend()

print("method       level  false discoveries  missed effects")
for method in METHODS:
    adjusted = np.array([adjust_pvalues(p, method) for p in draws])
    for level in LEVELS:
        false, missed = (
            35 * (adjusted[:, :35] <= level).mean(),
            15 * (adjusted[:, 35:] > level).mean(),
        )
        print(f"{method:13}{level:<7}{false:<19.2f}{missed:.1f}")
        right.barh(f"{method}, {level}", missed, color="#56B4E9")
        right.barh(f"{method}, {level}", false, left=missed, color="#D55E00")
right.invert_yaxis()
right.set(
    xlabel="Mean number of errors", title="Figure 2: 15 real effects and 35 nulls", xlim=(0, 21)
)
right.legend(["Missed", "False"])
save(figure, "verhoeven")
