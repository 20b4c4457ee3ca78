"""The 15 endpoints of a heart-attack trial, from section 4 of Benjamini and Hochberg (1995)."""

import matplotlib.pyplot as plt
import numpy as np
from _output import save

from skfdr import adjust_pvalues

p = [0.0001, 0.0004, 0.0019, 0.0095, 0.0201, 0.0278, 0.0298, 0.0344, 0.0459]
p += [0.3240, 0.4262, 0.5719, 0.6528, 0.7590, 1.0]

for method in (
    "bonferroni",
    "holm",
    "hochberg",
    "hommel",
    "rom",
    "by",
    "bh",
    "bky",
    "gbs",
    "bh-adaptive",
):
    print(f"{method:12} rejects {(adjust_pvalues(p, method) <= 0.05).sum()}")

i = np.arange(1, 16)
figure, ax = plt.subplots(layout="constrained")
ax.semilogy(i, p, "o", color="black", label="p-values")
ax.semilogy(i, 0.05 * i / 15, color="#0072B2", label="Benjamini-Hochberg: rejects 4")
ax.semilogy(i, 0.05 / (16 - i), "--", color="#D55E00", label="Hochberg: rejects 3")
ax.semilogy(i, np.full(15, 0.05 / 15), ":", color="#009E73", label="Bonferroni: rejects 3")
ax.set(xlabel="Rank", ylabel="p-value", xticks=i, title="The trial's endpoints, at a level of 0.05")
ax.legend()
save(figure, "heart_attack_trial")
