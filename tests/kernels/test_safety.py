"""No input crashes the interpreter, and a fit can be stopped."""

import _thread
import signal
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Ridge

from skfdr import FDRSelector, FDRSelectorCV
from skfdr._calibration import _calibrate
from skfdr.preprocessing import LogCPM
from skfdr.scores import Anova
from tests.grids import covering

TESTS = ["auto", "anova", "kruskal", "contingency"]


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def unaligned(X):
    moved = np.zeros(X.nbytes + 1, np.uint8)[1:].view(X.dtype).reshape(X.shape)
    moved[:] = X
    return moved


LAYOUTS = {
    "read-only": read_only,
    "unaligned": unaligned,
    "byte-swapped": lambda X: X.astype(X.dtype.newbyteorder()),
    "strided": lambda X: np.repeat(X, 2, axis=-1)[..., ::2],
    "reversed": lambda X: np.flip(np.flip(X).copy()),
}


@pytest.fixture
def counts(rng):
    y = np.arange(60) % 2
    return 1.0 * rng.poisson(0.5 + y[:, np.newaxis] * rng.random(12)), y


def pvalues(test, X, y, **design):
    return FDRSelector(test).fit(X, y, **design).pvalues_


@pytest.mark.parametrize(("dtype", "layout"), covering(["f8", "f4", "f2", "g", "i4"], LAYOUTS))
def test_any_layout_of_an_array(counts, layout, dtype):
    X, y = counts
    odd, age = LAYOUTS[layout](X.astype(dtype)), np.linspace(20, 80, 60)
    for test in TESTS:
        assert_allclose(pvalues(test, odd, LAYOUTS[layout](y)), pvalues(test, X, y))
    adjusted = pvalues("auto", odd, y, covariates=LAYOUTS[layout](age))
    assert_allclose(adjusted, pvalues("auto", X, y, covariates=age), rtol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("store", [sparse.csr_array, sparse.csc_matrix])
@pytest.mark.parametrize("field", ["data", "indices", "indptr"])
def test_any_layout_of_a_sparse_matrixs_arrays(counts, layout, store, field):
    X, y = counts
    odd = store(X)
    setattr(odd, field, LAYOUTS[layout](getattr(odd, field)))
    for test in TESTS:
        assert_allclose(pvalues(test, odd, y), pvalues(test, X, y))


@pytest.mark.parametrize("store", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize(
    ("field", "place", "value"),
    [
        ("indices", 3, -1),
        ("indices", 3, 10**9),
        ("indptr", 0, 1),
        ("indptr", 3, -5),
        ("indptr", 3, 10**9),
        ("indptr", 3, 0),
        ("indptr", -1, 10**9),
    ],
)
@pytest.mark.parametrize("test", TESTS)
def test_corrupt_sparse_indices_are_refused(counts, store, field, place, value, test):
    X = store(counts[0])
    getattr(X, field)[place] = value
    with pytest.raises(ValueError, match="corrupt sparse matrix"):
        pvalues(test, X, counts[1])


USES = {
    "y": lambda X, y, bad: FDRSelector().fit(X, bad),
    "covariates": lambda X, y, bad: FDRSelector().fit(X, y, covariates=bad),
    "in tuning": lambda X, y, bad: FDRSelectorCV(Ridge()).fit(X, y, covariates=bad),
    "transform": lambda X, y, bad: FDRSelector().fit(X, y).transform(bad),
    "inverse": lambda X, y, bad: FDRSelector(alpha=1).fit(X, y).inverse_transform(bad),
    "LogCPM": lambda X, y, bad: LogCPM().fit(bad),
    "its transform": lambda X, y, bad: LogCPM().fit(X + 1).transform(bad),
}


@pytest.mark.parametrize("store", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("field", ["indices", "indptr"])
@pytest.mark.parametrize("use", USES)
def test_they_are_refused_wherever_they_are_passed(counts, store, field, use):
    bad = store(counts[0])
    getattr(bad, field)[3] = 10**9
    with pytest.raises(ValueError, match="corrupt sparse matrix"):
        USES[use](*counts, bad)


@pytest.mark.parametrize("store", [sparse.csr_array, sparse.csc_array])
def test_entries_past_the_last_pointer_are_left_out(counts, store):
    X, y = store(counts[0]), counts[1]
    X.indptr[-2:] = X.indptr[-3]
    dense = store((X.data, X.indices, X.indptr), X.shape, copy=True).toarray()
    found, expected = (FDRSelectorCV(Ridge(), min_features=2).fit(x, y) for x in (X, dense))
    assert_allclose(found.pvalues_, expected.pvalues_)
    assert_allclose(found.transform(X).toarray(), expected.transform(dense))
    assert len(X.data) > X.indptr[-1]


def test_an_index_of_coo_outside_its_shape_is_refused(counts):
    X = sparse.coo_array(counts[0])
    X.row[3] = 10**9
    with pytest.raises(ValueError, match="index"):
        pvalues("auto", X, counts[1])


def test_the_deepest_count_of_subsets_fits_a_small_stack(rng):
    x, found = np.sort(rng.random((50_000, 1)), axis=0), []
    y = np.arange(50_000) == 49_000
    earlier = threading.stack_size(2**20)
    try:
        thread = threading.Thread(target=lambda: found.extend(Anova(calibrated=True)(x, y)[1]))
        thread.start()
    finally:
        threading.stack_size(earlier)
    thread.join()
    assert_allclose(found, 2 * 1000 / 50_000, rtol=0.01)


@pytest.fixture
def interruptible():
    """A job that was started in the background ignores the signal."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_fit_and_leaves_it_unfitted(rng, monkeypatch, n_jobs):
    X, test_block, parts = rng.lognormal(size=(50, 100_000)), _calibrate.test_block, []

    def interrupted(block, *arguments):
        parts.append(block)
        if block is parts[0]:
            _thread.interrupt_main()
        return test_block(block, *arguments)

    monkeypatch.setattr(_calibrate, "test_block", interrupted)
    selector = FDRSelector(n_jobs=n_jobs)
    with pytest.raises(KeyboardInterrupt):
        selector.fit(X, np.arange(50) % 2)
    assert sum(part.n_columns for part in parts) < X.shape[1] / 2
    assert not hasattr(selector, "pvalues_")
