"""Screen expression data with a covariate: the lineage of the cells, in Golub et al. (1999).

The samples of lymphoblastic leukaemia are B-cell or T-cell. The question here is which genes
go with the expression of the cell-cycle gene TOP2A. Genes that merely differ between the kinds
of leukaemia can seem to, unless the kind is adjusted for.
"""

import matplotlib.pyplot as plt
import numpy as np
from _golub import load_golub
from _output import save

from skfdr import FDRSelector
from skfdr.scores import Moderated

X, diagnosis, genes = load_golub()
X = np.log2(X)
lineage = diagnosis.where(diagnosis == "AML", X.index.str[-6:])
marker = genes.index[genes.str.contains("TOP2A")][0]
y = X.pop(marker)

selector = FDRSelector(Moderated(trend=True), min_features=1)
plain = selector.fit(X, y).summary()
adjusted = selector.fit(X, y, covariates=lineage).summary()
lost = plain["rejected"] & ~adjusted["rejected"].loc[plain.index]
print(f"Samples: {lineage.value_counts().to_dict()}")
print(f"Genes that go with {marker} (TOP2A): {plain['rejected'].sum()}")
print(f"Within each lineage: {adjusted['rejected'].sum()}; {lost.sum()} of the former drop out\n")
print(adjusted.head(8)[["effect_size", "adjusted_pvalue"]].assign(gene=genes.str[:45]).to_string())

gene = adjusted.loc[plain.index[lost], "pvalue"].idxmax()
figure, ax = plt.subplots(layout="constrained")
for name, symbol, color in zip(
    sorted(set(lineage)), "os^", ["#0072B2", "#D55E00", "#009E73"], strict=True
):
    ax.plot(y[lineage == name], X.loc[lineage == name, gene], symbol, color=color, label=name)
ax.set(xlabel="TOP2A, log2", ylabel=f"{gene}, log2", title="A discovery that the lineage explains")
ax.legend()
save(figure, "covariate")
