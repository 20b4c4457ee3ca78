"""Find the genes that tell two leukaemias apart, in the data of Golub et al. (1999)."""

import numpy as np
from _golub import load_golub
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skfdr import FDRSelector, FWERSelector
from skfdr.procedures import PROCEDURES

X, y, genes = load_golub()
X = np.log2(X)
print(f"Golub et al. (1999): {len(X)} samples, {X.shape[1]} genes, ALL against AML\n")

best = FDRSelector().fit(X, y).summary().head(10)
best = best[["effect_size", "adjusted_pvalue"]].assign(gene=genes.str[:45])
print("The best genes (the effect is log2 of AML over ALL):")
print(best.to_string(float_format="{:.3g}".format))

print("\nGenes kept at 0.05:")
for name, procedure in PROCEDURES.items():
    selector = {"FDR": FDRSelector, "FWER": FWERSelector}[procedure.error_rate](method=name)
    print(f"  {procedure.error_rate:5}{name:18}{selector.fit(X, y).rejected_.sum():5}")

pipeline = Pipeline(
    [
        ("select", FDRSelector(min_features=1)),
        ("scale", StandardScaler()),
        ("model", LogisticRegression()),
    ]
)
folds = StratifiedKFold(5, shuffle=True, random_state=0)
search = GridSearchCV(pipeline, {"select__alpha": [0.001, 0.01, 0.05, 0.2]}, cv=folds)
accuracy = cross_val_score(search, X.to_numpy(), y, cv=folds).mean()
print(f"\nGridSearchCV picks {search.fit(X.to_numpy(), y).best_params_}")
print(f"Accuracy in an outer cross-validation: {accuracy:.2f}")
