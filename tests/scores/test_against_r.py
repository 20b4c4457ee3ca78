import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skfdr import FDRSelector, scores

CASES = {
    "anova_two": (scores.Anova(), "two"),
    "anova_greater": (scores.Anova(alternative="greater"), "two"),
    "anova_three": (scores.Anova(), "three"),
    "pearson": (scores.Pearson(), "y"),
    "pearson_less": (scores.Pearson(alternative="less"), "y"),
    "anova_adjusted": (scores.Anova(), "three"),
    "anova_paired": (scores.Anova(), "after"),
    "pearson_adjusted": (scores.Pearson(), "y"),
    "welch_two": (scores.Welch(), "two"),
    "welch_three": (scores.Welch(), "three"),
    "kruskal_two": (scores.Kruskal(), "two"),
    "kruskal_three": (scores.Kruskal(), "three"),
    "spearman": (scores.Spearman(), "y"),
    "moderated_two": (scores.Moderated(), "two"),
    "moderated_three": (scores.Moderated(), "three"),
    "moderated_batch": (scores.Moderated(), "two"),
    "moderated_continuous": (scores.Moderated(), "y"),
    "moderated_trend": (scores.Moderated(trend=True), "two"),
    "logrank": (scores.LogRank(), "survival"),
}


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("case", CASES)
def test_pvalues(reference, case, container):
    score, target = CASES[case]
    data = reference["data"]
    X = container(np.array(data["X"], dtype=float))
    survival = np.rec.fromarrays([data["event"], data["time"]])
    design = {
        "adjusted": {"covariates": pd.DataFrame({"age": data["age"], "batch": data["batch"]})},
        "batch": {"covariates": data["batch"]},
        "paired": {"groups": data["pair"]},
    }.get(case.split("_")[-1], {})
    selector = FDRSelector(score, min_features=1).fit(X, data.get(target, survival), **design)
    assert_allclose(selector.pvalues_, reference["pvalues"][case], rtol=1e-8)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("number", "test"), [*enumerate(["fisher", "fisher", "fisher", "chisq"])])
def test_contingency_tables(reference, number, test, container):
    case = reference["contingency"][number]
    counts = np.array(case["counts"])
    x, y = (index.ravel().repeat(counts.ravel()) for index in np.indices(counts.shape))
    assert_allclose(scores.Contingency()(container(x[:, np.newaxis]), y)[1], case[test], rtol=1e-8)
