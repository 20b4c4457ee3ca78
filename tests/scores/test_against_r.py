import numpy as np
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
}


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("case", CASES)
def test_pvalues(reference, case, container):
    score, target = CASES[case]
    data = reference["data"]
    X = container(np.array(data["X"], dtype=float))
    selector = FDRSelector(score, min_features=1).fit(X, data[target])
    assert_allclose(selector.pvalues_, reference["pvalues"][case], rtol=1e-8)
