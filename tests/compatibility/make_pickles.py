"""Write the pickles of this version, which every later one must load.

Run it with .venv-oldest/bin/python, so that the oldest supported packages can read them.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

import skfdr
from skfdr.procedures import PROCEDURES
from skfdr.scores import SCORES, Moderated, Permutation

rng = np.random.default_rng(0)
y = np.arange(60) % 2
X = pd.DataFrame(rng.normal(size=(60, 6)) + np.outer(y, [2, 1, 0, 0, 0, 0]), columns=list("abcdef"))
selectors = {
    "fdr": skfdr.FDRSelector().fit(X, y),
    "fwer": skfdr.FWERSelector(
        Permutation(Moderated(), n_resamples=99), method=skfdr.WestfallYoung(99)
    ).fit(X, y),
    "batches": skfdr.FDRSelector("anova").partial_fit(X, y),
    "tuned": skfdr.FDRSelectorCV(LogisticRegression(), alphas=3, cv=2).fit(X, y),
}
stored = {
    "X": X.to_numpy(),
    "y": y,
    "selectors": selectors,
    "summaries": {name: s.summary().to_dict("index") for name, s in selectors.items()},
    "chances": selectors["tuned"].predict_proba(X),
    "parts": [cls() for cls in (*SCORES.values(), *PROCEDURES.values())],
}
with Path(__file__).with_name(f"{skfdr.__version__}.pickle").open("xb") as file:
    pickle.dump(stored, file, protocol=4)
