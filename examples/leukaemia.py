"""Find the genes that tell two leukaemias apart, in the data of Golub et al. (1999)."""

import numpy as np
from _golub import load_golub
from _output import save
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, plotting

X, y, genes = load_golub()
X = np.log2(X)
print(f"Which of {X.shape[1]:,} genes tell two kinds of leukaemia apart, in {len(X)} patients?")

screened = FDRSelector(alpha=0.05).fit(X, y)
n_kept = screened.rejected_.sum()
print(f"\n1. FDRSelector keeps {n_kept}. On average at most 5% of such a list is there by chance:")
print(f"   here, about {0.05 * n_kept:.0f} genes. The best (effect: log2 of AML over ALL):\n")
best = screened.summary().head(5)[["effect_size", "adjusted_pvalue"]].assign(gene=genes.str[:30])
print(best.to_string(float_format="{:.2g}".format))

strict = FWERSelector(alpha=0.05).fit(X, y)
print(
    f"\n2. FWERSelector keeps {strict.rejected_.sum()}, with at most a 5% chance that any is false."
)

model = make_pipeline(StandardScaler(), LogisticRegression())
folds = StratifiedKFold(5, shuffle=True, random_state=0)
tuned = FDRSelectorCV(model, alphas="auto", cv=folds, scoring="neg_log_loss")
tuned.set_params(rule="one-standard-error").fit(X, y)
accuracy = cross_val_score(tuned, X.to_numpy(), y, cv=folds, scoring="accuracy").mean()
n_tuned = tuned.get_support().sum()
print(f"\n3. FDRSelectorCV seeks the fewest genes that predict well. It keeps {n_tuned}, at the")
print(f"   level {tuned.alpha_:.2g}, and diagnoses {accuracy:.0%} of unseen patients correctly.")
print("   A level that was tuned promises nothing, so it gives a worst case instead:")
print(
    f"   with 95% confidence, at least {n_tuned - tuned.false_discovery_bound_} of them are real.\n"
)

save(plotting.VolcanoDisplay.from_estimator(screened).figure_, "volcano")
save(plotting.EvidenceDisplay.from_estimator(screened, X, y, n_features=3).figure_, "evidence")
save(plotting.PValueHistogramDisplay.from_estimator(screened).figure_, "histogram")
save(plotting.TuningCurveDisplay.from_estimator(tuned).figure_, "tuning")
