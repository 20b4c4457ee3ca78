import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from skfdr import adjust_pvalues, estimate_pi0

# The heart-attack trial in section 4 of Benjamini and Hochberg (1995).
TRIAL = [0.0001, 0.0004, 0.0019, 0.0095, 0.0201, 0.0278, 0.0298, 0.0344, 0.0459]
TRIAL += [0.3240, 0.4262, 0.5719, 0.6528, 0.7590, 1.0]
REJECTIONS = {"bh": 4, "by": 3, "bonferroni": 3, "holm": 3, "hochberg": 3, "hommel": 3, "rom": 3}
REJECTIONS |= {"bky": 8, "gbs": 9, "bh-adaptive": 9}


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


@pytest.mark.parametrize("method", ["bh", "by", "holm", "hochberg", "bonferroni", "hommel"])
def test_against_p_adjust_in_r(reference, method):
    p, expected = reference["procedures"]["p"], reference["procedures"]["adjusted"][method]
    assert_allclose(adjust_pvalues(p, method), expected["all"], rtol=1e-12)
    assert_allclose(adjust_pvalues(p, method, n_tests=500), expected["of_500"], rtol=1e-12)


def test_the_trial_has_nine_true_nulls_by_the_lowest_slope():
    assert estimate_pi0(TRIAL, "lowest-slope") == 9 / 15


def test_roms_constants():
    for k, constant in enumerate([0.05, 0.025, 0.016875, 0.0127135, 0.0101930, 0.0085051], 1):
        adjusted = adjust_pvalues([constant] + [1] * (k - 1), "rom")[0]
        assert adjusted == (0.05 if k <= 3 else pytest.approx(0.05, rel=1e-5))
    limit = -np.log(0.95) / 10**6
    assert adjust_pvalues([limit], "rom", n_tests=10**6) == pytest.approx(0.05, rel=1e-6)


@pytest.mark.parametrize(
    ("method", "rtol"), [("sidak", 1e-9), ("holm-sidak", 1e-9), ("qvalue", 1e-3)]
)
def test_against_multtest_and_qvalue_in_r(reference, method, rtol):
    r = reference["procedures"]
    # multtest forms 1 - p, which costs it the digits of the smallest values.
    assert_allclose(adjust_pvalues(r["p"], method), r[method.replace("-", "_")], rtol, atol=1e-13)


@pytest.mark.parametrize("method", ["storey", "lowest-slope", "smoother", "bootstrap"])
def test_pi0_against_r(reference, method):
    r = reference["procedures"]
    rtol = 1e-3 if method == "smoother" else 1e-12
    assert_allclose(estimate_pi0(r["p"], method), r[f"pi0_{method.replace('-', '_')}"], rtol)


def test_one_set_of_bky_values_serves_every_level_of_statsmodels(reference):
    p = reference["procedures"]["p"]
    adjusted = adjust_pvalues(p, "bky")
    for level in np.geomspace(1e-4, 0.9, 12):
        assert ((adjusted <= level) == multipletests(p, level, "fdr_tsbky")[0]).all()


@pytest.mark.parametrize(
    ("m", "share"), [(4, 0.0132), (8, 0.0063), (16, 0.0033), (32, 0.0017), (64, 0.0009)]
)
def test_the_share_that_bh_rejects_when_all_nulls_are_true(m, share, rng):
    shares = [(adjust_pvalues(p) <= 0.05).mean() for p in rng.random((3000, m))]
    assert abs(np.mean(shares) - share) < 3 * np.std(shares) * np.sqrt(1 / 3000 + 1 / 20_000)
