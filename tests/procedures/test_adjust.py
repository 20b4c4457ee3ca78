from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfdr import adjust_pvalues


def test_nan_keeps_its_place_and_is_not_counted():
    for gap in np.nan, None, pd.NA:
        assert_array_equal(adjust_pvalues([0.001, gap, 0.8]), [0.002, np.nan, 0.8])
    masked = np.ma.array([0.001, 0.5, 0.8], mask=[0, 1, 0])
    assert_array_equal(adjust_pvalues(masked), [0.002, np.nan, 0.8])


@pytest.mark.parametrize("dtype", ["float64", "Float64"])
def test_a_series_comes_back_as_one(dtype):
    p = pd.Series([0.04, None, 0.01], index=list("abc"), name="p", dtype=dtype)
    expected = pd.Series([0.04, np.nan, 0.02], index=list("abc"), name="p")
    pd.testing.assert_series_equal(adjust_pvalues(p), expected)


@pytest.mark.parametrize(
    ("pvalues", "message"),
    [
        ([0.01, 1.5, -0.2], "1.5 at position 1"),
        ([0.01, 0.5, -np.inf], "-inf at position 2"),
        (pd.Series([0.1, 2], index=["a", "b"]), r"position 1 \('b'\)"),
        (["0.1", "<0.001"], "<0.001 at position 1"),
        ([True, False], "True at position 0"),
        ([[0.1, 0.2]], "one-dimensional"),
    ],
)
def test_bad_pvalues_are_named(pvalues, message):
    with pytest.raises(ValueError, match=message):
        adjust_pvalues(pvalues)


@pytest.mark.parametrize("n_tests", [1, 2.5, True, "9"])
def test_bad_n_tests(n_tests):
    with pytest.raises(ValueError, match="n_tests"):
        adjust_pvalues([0.1, 0.2], n_tests=n_tests)


def test_names_ignore_case_and_foreign_names_point_to_ours():
    assert_allclose(adjust_pvalues([0.01, 0.5], "BH"), [0.02, 0.5])
    with pytest.raises(ValueError, match=r"statsmodels.*'bh'"):
        adjust_pvalues([0.1], "fdr_bh")
    with pytest.raises(ValueError, match=r"one of.*'holm'"):
        adjust_pvalues([0.1], "home")


@pytest.mark.parametrize("alpha", ["0.05", "0.1", "0.01", "0.003"])
def test_a_pvalue_on_its_bound_is_rejected_and_one_just_above_is_not(alpha):
    for m in 3, 7, 10, 20, 25, 49, 50, 100, 125:
        for i in range(1, m + 1):
            p = np.ones(m)
            p[:i] = float(Decimal(alpha) * i / m)
            assert adjust_pvalues(p)[0] <= float(alpha)
            p[:i] *= 1 + 1e-14
            assert adjust_pvalues(p)[0] > float(alpha)
    assert adjust_pvalues([0.0125, 0.5, 0.6, 0.7], "bonferroni")[0] <= 0.05
