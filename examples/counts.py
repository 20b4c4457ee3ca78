"""Screen RNA-seq counts in which one class was sequenced more deeply. The counts are simulated."""

import warnings

import numpy as np
import pandas as pd
from _output import save
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skfdr import FDRSelector
from skfdr.exceptions import InputWarning
from skfdr.plotting import VolcanoDisplay
from skfdr.preprocessing import LogCPM
from skfdr.scores import Moderated

rng = np.random.default_rng(0)
y = np.repeat(["control", "treated"], 20)
changes = np.where(np.arange(2000) < 100, rng.normal(0, 1, 2000), 0)
depths = rng.lognormal(0, 0.15, 40) * np.where(y == "treated", 1.5, 1)
means = np.outer(depths, rng.lognormal(5, 1.5, 2000)) * 2 ** np.outer(y == "treated", changes)
X = pd.DataFrame(rng.negative_binomial(20, 20 / (20 + means))).add_prefix("gene")
print("100 of 2,000 genes change, and the treated samples were read 1.5 times as deeply.")

for test in "auto", "counts":
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # "auto" warns of depth
        selector = FDRSelector(test).fit(X, y)
    kept = selector.rejected_
    print(f"{test!r} keeps {kept.sum()}, of which {(kept & (changes == 0)).sum()} are false.")

pipeline = make_pipeline(LogCPM(), FDRSelector(Moderated(trend=True)), LogisticRegression())
print(f"Accuracy of a model on normalised counts: {cross_val_score(pipeline, X, y).mean():.2f}")
volcano = VolcanoDisplay.from_estimator(selector)
save(volcano.figure_, "counts")
