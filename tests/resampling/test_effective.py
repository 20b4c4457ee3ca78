import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfdr import FWERSelector
from skfdr.exceptions import InputWarning

FORMULAS = {
    "cheverud": lambda v: 1 + (len(v) - 1) * (1 - v.var(ddof=1) / len(v)),
    "li-ji": lambda v: ((v >= 1) + v - np.floor(v)).sum(),
}


def effective_number(selector):
    return np.log1p(-selector.adjusted_pvalues_[0]) / np.log1p(-selector.pvalues_[0])


@pytest.mark.filterwarnings("ignore:method='li-ji' undercounts")
@pytest.mark.parametrize("method", FORMULAS)
@pytest.mark.parametrize("shape", [(60, 25), (20, 70)])
def test_against_the_whole_correlation_matrix(method, shape, rng, set_block_size):
    set_block_size(8)
    X, y = rng.normal(size=shape) + rng.normal(size=(shape[0], 1)), np.arange(shape[0]) % 2
    X[:, 0] += 3 * y
    expected = FORMULAS[method](np.abs(np.linalg.eigvalsh(np.corrcoef(X.T))))
    assert_allclose(effective_number(FWERSelector("anova", method=method).fit(X, y)), expected)


@pytest.mark.parametrize("method", FORMULAS)
def test_copies_are_one_test(method, data):
    selector = FWERSelector("anova", method=method).fit(np.tile(data[0][:, :1], 7), data[1])
    assert_allclose(effective_number(selector), 1)


def test_li_ji_warns_on_wide_data(data):
    with pytest.warns(InputWarning, match="outnumber"):
        FWERSelector("anova", method="li-ji", min_features=1).fit(data[0][:20], data[1][:20])
