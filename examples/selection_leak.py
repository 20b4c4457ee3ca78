"""Choosing features before cross-validation makes pure noise look predictive."""

import matplotlib.pyplot as plt
import numpy as np
from _output import save
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skfdr import FDRSelector

rng = np.random.default_rng(0)
y = np.arange(60) % 2
selector, model = FDRSelector(min_features=30), LogisticRegression()

accuracies = {"Selected before cross-validation": [], "Selected inside the pipeline": []}
before, inside = accuracies.values()
for _ in range(10):
    X = rng.normal(size=(60, 5000))
    # Wrong: the selection has seen the labels of every test fold.
    before.append(cross_val_score(model, selector.fit_transform(X, y), y).mean())
    inside.append(cross_val_score(make_pipeline(selector, model), X, y).mean())

figure, ax = plt.subplots(figsize=(7, 2.5), layout="constrained")
for (label, values), color in zip(accuracies.items(), ["#D55E00", "#0072B2"], strict=True):
    print(f"{label}: accuracy {np.mean(values):.2f}")
    ax.plot(values, [label] * len(values), "o", color=color, alpha=0.6)
ax.axvline(0.5, color="black", linestyle=":", label="Chance")
ax.set(xlabel="Cross-validated accuracy on ten sets of pure noise", ymargin=0.5)
ax.legend(loc="upper right")
save(figure, "selection_leak")
