import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import SelectFdr, SelectFwe, chi2, f_classif, f_regression

from skfdr import FDRSelector, FWERSelector
from skfdr.scores import Anova


def t_test(X, y):
    X = X.toarray() if sparse.issparse(X) else X
    return stats.ttest_ind(X[y == 0], X[y == 1])


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("func", [f_classif, f_regression, chi2])
def test_same_as_scikit_learn(data, func, container):
    X, y = container(np.exp(data[0]).round()), data[1]
    pairs = (
        (FDRSelector(func), SelectFdr(func)),
        (FWERSelector(func, method="bonferroni"), SelectFwe(func)),
    )
    for ours, theirs in pairs:
        assert_array_equal(ours.fit(X, y).get_support(), theirs.fit(X, y).get_support())
        assert_allclose(ours.pvalues_, theirs.pvalues_, rtol=1e-9)
        assert np.isnan(ours.effect_sizes_).all()
        assert ours.score_func_ is func


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_scipy_result_with_gaps_and_constants(data, container):
    X, y = data
    X[::7, 1] = X[::5, 2] = X[:, 3] = X[y == 1, 4] = np.nan
    X[:, 5] = 0
    selector = FDRSelector(t_test).fit(container(X), y)
    assert_allclose(selector.pvalues_, Anova()(X, y)[1])
    assert selector.n_tests_ == 27


def test_a_function_cannot_change_the_data(data):
    def careless(X, y):
        X -= X.mean(axis=0)
        y[:] = y[::-1]
        return t_test(X, y)

    X, y = (array.copy() for array in data)
    FDRSelector(careless, min_features=1).fit(X, y)
    assert_array_equal(X, data[0])
    assert_array_equal(y, data[1])


@pytest.mark.parametrize(
    ("func", "message"),
    [
        (lambda X, y: X.var(axis=0), "no p-values"),
        (lambda X, y: (X.var(axis=0), None), "no p-values"),
        (lambda X, y: (X.var(axis=0), np.ones(3)), r"shape \(3,\) for 30 features"),
        (lambda X, y: f_classif(X, y)[::-1], "in that order"),
        (Anova, "Pass an object"),
        ("t-test", "one of.*'anova'"),
    ],
)
def test_bad_score_functions(data, func, message):
    with pytest.raises(ValueError, match=message):
        FDRSelector(func).fit(*data)
