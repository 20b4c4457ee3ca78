import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfdr import adjust_pvalues

# The heart-attack trial in section 4 of Benjamini and Hochberg (1995).
TRIAL = [0.0001, 0.0004, 0.0019, 0.0095, 0.0201, 0.0278, 0.0298, 0.0344, 0.0459]
TRIAL += [0.3240, 0.4262, 0.5719, 0.6528, 0.7590, 1.0]
REJECTIONS = {"bh": 4, "by": 3, "bonferroni": 3, "holm": 3, "hochberg": 3}


@pytest.mark.parametrize(("method", "count"), REJECTIONS.items())
def test_heart_attack_trial(method, count):
    assert (adjust_pvalues(TRIAL, method) <= 0.05).sum() == count


def test_bh_steps_up_past_a_pvalue_that_fails():
    p = [*TRIAL[:3], 0.0135, 0.0151, *TRIAL[5:]]
    assert (adjust_pvalues(p) <= 0.05).sum() == 5


def test_five_tests():
    p = [0.001, 0.008, 0.02, 0.04, 0.5]
    assert_allclose(adjust_pvalues(p, "bonferroni"), [0.005, 0.04, 0.1, 0.2, 1])
    assert_allclose(adjust_pvalues(p), [0.005, 0.02, 0.1 / 3, 0.05, 0.5])
    assert (adjust_pvalues(p) <= 0.05).sum() == 4


def test_genome_wide_threshold():
    adjusted = adjust_pvalues([5e-8, 5.001e-8], "bonferroni", n_tests=10**6)
    assert (adjusted <= 0.05).tolist() == [True, False]


def test_theorem_2_bh_maximises_the_rejections(rng):
    for _ in range(200):
        p = rng.uniform(size=20) ** 3
        counts = (p[:, np.newaxis] <= p).sum(axis=0)
        assert (adjust_pvalues(p) <= 0.05).sum() == counts[p * 20 / counts <= 0.05].max(initial=0)


def test_section_3_1_bh_contains_hochberg_contains_holm(rng):
    for _ in range(200):
        p = rng.uniform(size=20) ** 3
        bh, hochberg, holm = (adjust_pvalues(p, name) for name in ("bh", "hochberg", "holm"))
        assert np.all(bh <= hochberg)
        assert np.all(hochberg <= holm)


@pytest.mark.parametrize("method", ["bh", "by", "holm", "hochberg", "bonferroni"])
def test_against_p_adjust_in_r(reference, method):
    p, expected = reference["procedures"]["p"], reference["procedures"]["adjusted"][method]
    assert_allclose(adjust_pvalues(p, method), expected["all"], rtol=1e-12)
    assert_allclose(adjust_pvalues(p, method, n_tests=500), expected["of_500"], rtol=1e-12)
