"""What must hold of a calibrated p-value on any shape, in any design.

The default run mixes the shapes in one table, and takes a few designs for each property. The slow
run takes all the designs, and gives each shape a table of its own.
"""

import numpy as np
import pytest
from scipy import sparse, stats

from simulations import shapes
from simulations.designs import DESIGNS, OF_MEANS, continuous
from simulations.ratios import LARGEST_JUDGED, along_the_tail, least_on_noise, least_with_far_values
from skfdr import FDRSelector
from skfdr._calibration import _small_samples
from skfdr.scores import Anova, Auto, Contingency, Counts, Dependence
from tests.grids import covering, sampled

FACTOR = 2  # by which a p-value may be off: it then doubles the error rate at worst
CANDIDATES = 300  # columns from which the oracle's cases are picked
DEEPEST = 1e-7  # of a planted effect: deeper tails take the oracle long, and the benchmark has them
NULLS = 3000  # columns of noise, of which about 3 should have p < 0.001
NEVER = 1e-8  # and none a p-value below this
FALSE_ALARM = 1e-6  # the chance that valid p-values break one count, of a few thousand made
NUDGE = 1e-9  # of a column's range: the size of rounding after a few steps of a pipeline

MIXED = "mixed"
TABLES = sampled([MIXED, *shapes.SHAPES], [MIXED])
WITH_ORACLE = [name for name in DESIGNS if "amount" not in name]
# In fewer rows, a few codes leave too little for any test to find.
LARGE = [name for name in DESIGNS if name not in ["7 / 7", "12 / 12", "32 / 4", "12 pairs"]]
COUNTS = {"bulk": (100, 0.1), "cells": (0.3, 0.5), "microbes": (20, 5), "dropouts": (100, 0.1, 0.1)}

# Effects planted one way in every column look like a difference in depth, and rightly warn.
pytestmark = pytest.mark.filterwarnings("ignore:X looks like counts|The rows of X add up")


@pytest.fixture
def rng(request):
    """A stream for each test, so that no two try the same table."""
    return np.random.default_rng(list(request.node.name.encode()))


@pytest.fixture
def design(request, rng):
    return DESIGNS[request.param](rng)


def designs(names):
    return pytest.mark.parametrize("design", names, indirect=True)


def designs_by(name, values, names=DESIGNS, quick=None):
    cases = covering(names, values, quick)
    return pytest.mark.parametrize(("design", name), cases, indirect=["design"])


def table(rng, shape, design, columns):
    if shape == MIXED:
        return shapes.every_shape(rng, len(design.y), columns // len(shapes.SHAPES))[0]
    return shapes.SHAPES[shape](rng, (len(design.y), columns))


def with_zeros(X):
    """Set each column's middle value to 0, with all on one side of it, for a sparse matrix."""
    return X * (np.sort(X, axis=0)[len(X) // 2] < X)


def with_gaps(rng, X):
    return np.where(rng.random(X.shape) < rng.uniform(0, 0.4, X.shape[1]), np.nan, X)


def assert_not_below_the_oracle(rng, design, X, store=np.asarray):
    for test in design.tests_with_oracle():
        cases = least_on_noise(design, test, X, 1, store)
        cases += least_with_far_values(rng, design, test, X, 1, store)
        cases += along_the_tail(rng, design, test, X, 1, DEEPEST, store)
        for case in cases:
            tail = case.least_tail(rng, design, test)
            assert case.p >= tail.low / FACTOR, (test, case.x.tolist())


def assert_noise(pvalues, test):
    tested = pvalues[~np.isnan(pvalues)]
    assert tested.min() >= NEVER, test
    for level in 1e-2, 1e-3, 1e-4:
        assert (tested < level).sum() <= stats.binom.isf(FALSE_ALARM, len(tested), level), test


@pytest.mark.parametrize("shape", TABLES)
@designs(sampled(WITH_ORACLE, ["7 / 7", "85 / 12", "skewed target", "35 pairs"]))
def test_never_far_below_the_oracle(design, shape, rng):
    assert_not_below_the_oracle(rng, design, table(rng, shape, design, CANDIDATES))


@designs(sampled(["85 / 12", "skewed target", "survival", "35 pairs"], ["85 / 12"]))
def test_never_far_below_the_oracle_when_sparse(design, rng):
    X = with_zeros(table(rng, MIXED, design, CANDIDATES))
    assert_not_below_the_oracle(rng, design, X, sparse.csc_array)


@designs_by("code", [-999_999, 3.4e38, -shapes.LARGEST, shapes.LARGEST, "outliers"], LARGE)
def test_a_strong_effect_is_found_whatever_the_codes(design, code, rng):
    n, real = len(design.y), 50
    X = rng.normal(size=(n, 4 * real))
    X[:, :real] += 3 * np.outer(stats.zscore(design.signal), rng.choice([-1, 1], real))
    wild = 1e6 * rng.standard_cauchy(X.shape) if code == "outliers" else code
    X = np.where(rng.permuted(np.indices(X.shape)[0], axis=0) < 2, wild, X)
    for test in Auto(), Dependence():
        kept = FDRSelector(test).fit(X, design.y, **design.arguments).get_support()
        assert kept[:real].mean() >= 0.9, test
        assert kept[real:].sum() <= real / 5, test


@pytest.mark.parametrize("code", shapes.CODES)
def test_a_strong_effect_is_found_whatever_the_code_in_the_target(code, rng):
    y = rng.normal(size=80)
    X = rng.normal(size=(80, 50)) + 2 * y[:, np.newaxis]
    y[:2] = code
    assert continuous(y).pvalues(Auto(), X).max() < 1e-4


@pytest.mark.parametrize("shape", TABLES)
@designs(sampled(DESIGNS, list(DESIGNS)[2::4]))
def test_a_nudge_barely_moves_the_test_of_means(design, shape, rng):
    X = table(rng, shape, design, CANDIDATES)
    X = shapes.planted(rng, X, design.signal, rng.uniform(0, 6, X.shape[1]))
    # Halves, and a nudge toward zero, cannot overflow.
    nudged = X - np.copysign(2 * NUDGE * np.ptp(X / 2, axis=0) * rng.random(X.shape), X)
    (test,) = (test for test in design.tests() if isinstance(test, OF_MEANS))
    before, after = (design.pvalues(test, each) for each in (X, nudged))
    # At either end no decision hangs on a factor. A column that is not tested counts as large.
    before, after = (np.fmin(p, LARGEST_JUDGED).clip(DEEPEST) for p in (before, after))
    assert np.maximum(before / after, after / before).max() <= FACTOR


@pytest.mark.parametrize("shape", TABLES)
@designs(sampled(DESIGNS, ["12 / 12", "32 / 4", "survival", "80 / 16 in 4 batches", "12 pairs"]))
def test_noise(design, shape, rng):
    X = table(rng, shape, design, NULLS)
    for test in design.tests():
        assert_noise(design.pvalues(test, X), test)


@designs_by(
    "form",
    ["csr", "gaps", "csc"],
    quick=["40 / 40", "60 / 25 / 10", "wild target", "36 / 12 donors", "32 / 4"],
)
def test_noise_that_is_sparse_or_has_gaps(design, form, rng):
    X = table(rng, MIXED, design, NULLS)
    X = with_gaps(rng, X) if form == "gaps" else sparse.coo_array(with_zeros(X)).asformat(form)
    assert_noise(design.pvalues(Auto(), X), Auto())


@pytest.mark.parametrize("kind", COUNTS)
@designs(sampled([name for name in DESIGNS if name != "survival"], ["7 / 7"]))
def test_noise_in_counts(design, kind, rng):
    X = shapes.counts(rng, (len(design.y), NULLS), *COUNTS[kind])
    assert_noise(design.pvalues(Counts(), sparse.csr_array(X) if kind == "cells" else X), Counts())


@designs(sampled(["7 / 7", "32 / 4", "85 / 12", "580 / 20", "60 / 25 / 10"], ["32 / 4"]))
def test_noise_in_categories(design, rng):
    assert_noise(
        design.pvalues(Contingency(), table(rng, "lattices", design, NULLS)), Contingency()
    )


@pytest.mark.filterwarnings("ignore:There are too few permutations|No feature is significant")
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("n", [12, 40])
def test_the_order_of_the_rows_has_no_say(rng, n, n_classes, monkeypatch):
    """Residuals often tie but for rounding. A pool samples permutations, and is left out."""
    monkeypatch.setattr(_small_samples, "_can_pool", lambda *_: False)
    y, batch = np.arange(n) % n_classes, rng.choice(list("abc"), (n, 1))
    X = with_gaps(rng, rng.poisson(rng.uniform(0.3, 3, 2000), (n, 2000)))
    selector = FDRSelector(Anova(calibrated=True))
    first, second = (
        selector.fit(X[rows], y[rows], covariates=batch[rows]).pvalues_
        for rows in (np.arange(n), rng.permutation(n))
    )
    np.testing.assert_allclose(first, second, rtol=1e-3)
