"""Write the pickles of this version, which every later one must load.

Run it with .venv-oldest/bin/python, so that the oldest supported packages can read them.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, Ridge

import skfdr
from skfdr.preprocessing import LogCPM
from skfdr.procedures import PROCEDURES
from skfdr.scores import SCORES, Counts, Importance, Kruskal, Moderated, Permutation, Welch

rng = np.random.default_rng(0)
y = np.arange(60) % 2
X = pd.DataFrame(rng.normal(size=(60, 6)) + np.outer(y, [2, 1, 0, 0, 0, 0]), columns=list("abcdef"))
selectors = {
    "fdr": skfdr.FDRSelector().fit(X, y),
    "fwer": skfdr.FWERSelector(
        Permutation(Moderated(), n_resamples=99), method=skfdr.WestfallYoung(99)
    ).fit(X, y),
    "batches": skfdr.FDRSelector("anova").partial_fit(X, y),
    "contrasts": skfdr.FDRSelector(Welch(min_effect=0.2), contrasts="pairwise").fit(X, y),
    "dependence": skfdr.FWERSelector("dependence", always_test=["a"]).fit(X, y),
    "calibrated": skfdr.FDRSelector(Kruskal(calibrated=True)).fit(X, y),
    "chosen": skfdr.FDRSelector(max_correlation=0.3, max_features=2, always_keep=["f"]).fit(X, y),
    "interactions": skfdr.FDRSelector("interactions").fit(X, y),
    "tuned": skfdr.FDRSelectorCV(LogisticRegression(), alphas=3, cv=2).fit(X, y),
    "sized": skfdr.FDRSelectorCV(Ridge(), alphas="auto", cv=2).fit(X, y),
    "weighted": skfdr.FDRSelector("moderated", contrasts={"up": {1: 1, 0: -1}}).fit(X, y),
    "importance": skfdr.FDRSelector(Importance(LinearDiscriminantAnalysis())).fit(X, y),
}
counts = rng.poisson(50 * 2 ** np.outer(y, np.arange(40) < 3))
log_cpm, of_counts = LogCPM().fit(counts), skfdr.FDRSelector(Counts(min_count=5)).fit(counts, y)
few = rng.normal(size=(6, 200)) + 5 * np.outer(y[:6], np.arange(200) < 30)
borrowing = skfdr.FDRSelector().fit(few, y[:6])
stored = {
    "borrowing": (few, borrowing),
    "explained": {
        name: (s.explain().to_dict("index"), s.effect_name_)
        for name, s in (selectors | {"borrowing": borrowing}).items()
    },
    "counts": (counts, log_cpm, log_cpm.transform(counts), of_counts),
    "intervals": {
        "counts": of_counts.summary(0.9).to_numpy(float),
        "contrasts": selectors["contrasts"].contrast_summary(0.9).to_numpy(float),
    },
    "X": X.to_numpy(),
    "y": y,
    "selectors": selectors,
    "summaries": {name: s.summary().to_dict("index") for name, s in selectors.items()},
    "chances": selectors["tuned"].predict_proba(X),
    "parts": [cls() for cls in (*SCORES.values(), *PROCEDURES.values())],
}
with Path(__file__).with_name(f"{skfdr.__version__}.pickle").open("xb") as file:
    pickle.dump(stored, file, protocol=4)
