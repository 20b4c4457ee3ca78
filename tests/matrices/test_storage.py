"""What each storage promises beside its p-values: memory, reads, and leaving the data alone."""

import threading
from collections import Counter
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import chi2

from skfdr import FDRSelector, FWERSelector, WestfallYoung
from skfdr._matrices import Averaging, Block, as_matrix, sparse_indicators
from skfdr._workers import Workers
from skfdr.scores import SCORES
from tests.grids import slow
from tests.helpers import peak_bytes, scrambled, stored


def draw(rng, name):
    n = int(rng.choice([14, 90]))
    signal = rng.permutation(np.arange(n) % rng.integers(2, 4))
    y = {
        "classes": signal,
        "continuous": signal + rng.normal(size=n),
        "survival": np.rec.fromarrays([rng.random(n) < 0.8, rng.integers(5, size=n) + signal]),
    }[rng.choice(SCORES[name].targets)]
    X = rng.poisson(rng.uniform(0.1, 2, 24) * (1 + signal[:, np.newaxis]), (n, 24)) * 1.0
    if name != "contingency":
        X[:, 12:] *= rng.lognormal(size=(n, 12))
        X[:, 18:] += rng.normal(size=(n, 6))
    X[:, 0], X[:, 1], X[:, 19], X[:, 20] = 0, 0.1, X[:, 19] + 1e7, X[:, 20] * 1e-90
    X[rng.random(X.shape) < np.tile([0, 0, 0.1], 8)] = np.nan
    return X, y


@pytest.mark.parametrize("name", ["anova", "pearson", "welch", "moderated"])
def test_any_split_into_batches_gives_the_same_pvalues(name, rng):
    for _ in range(8):
        X, y = draw(rng, name)
        classes = np.unique(y) if y.dtype.kind == "i" else None
        selector = FDRSelector(name, alpha=1)
        for rows in np.split(np.argsort(y), np.unique([1, *rng.integers(1, len(y), 4)])):
            batch = sparse.csr_array(X[rows]) if rng.random() < 0.5 else X[rows]
            selector.partial_fit(batch, y[rows], classes=classes)
        whole = FDRSelector(name, alpha=1).fit(X, y)
        assert_allclose(selector.adjusted_pvalues_, whole.adjusted_pvalues_, rtol=1e-7)
        assert_allclose(selector.effect_sizes_, whole.effect_sizes_, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("name", ["auto", "kruskal", "contingency"])
@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_array])
def test_a_matrix_that_is_not_canonical_is_left_so(name, layout, rng):
    X, y = rng.poisson(1, (30, 6)) * 1.0, np.arange(30) % 2
    matrix = scrambled(X, layout, "i4")
    before = matrix.data.copy(), matrix.indices.copy()
    FDRSelector(name, alpha=1).fit_transform(matrix, y)
    assert_array_equal((matrix.data, matrix.indices), before)


def test_the_means_of_groups_take_little_more_than_their_sums(rng):
    X = sparse.csr_array(1.0 * rng.poisson(0.5, (1200, 5000)))
    groups = rng.permutation(1200) % 40
    sums = 3 * 40 * X.shape[1] * 8
    members = sparse_indicators(groups, 40).T.tocsr()
    take_means = partial(Averaging(members).of_matrix, as_matrix(X), Workers())
    assert peak_bytes(take_means) < 2 * sums
    assert_allclose(take_means().read(np.arange(5000)), (members @ X).toarray() / 30)


def test_threads_sum_their_parts_at_the_same_time():
    both = threading.Barrier(2, timeout=60)

    class Waiting(Block):
        def moments(self, *arguments):
            return both.wait()

    parts = [Waiting(np.eye(2)), Waiting(np.eye(2))]
    assert sorted(Workers(2).map(lambda part: part.plain_moments, parts)) == [0, 1]


@pytest.mark.parametrize("name", ["auto", "anova", "kruskal"])
def test_a_sparse_matrix_is_never_made_dense(name, rng):
    n, m = 100_000, 5000  # 4 GB if dense
    X = sparse.csr_array(
        (rng.random(50_000), (rng.integers(n, size=50_000), rng.integers(m, size=50_000))), (n, m)
    )
    assert peak_bytes(lambda: FDRSelector(name, alpha=1).fit(X, np.arange(n) % 3)) < 50e6


@pytest.mark.parametrize("storage", ["memmap", "hdf5", "zarr"])
def test_genotypes_on_disk_transform_into_memory(storage, tmp_path, rng):
    X, y = rng.integers(3, size=(60, 40), dtype=np.int8), np.arange(60) % 2
    X[:, 7] = 2 * y
    selected = FDRSelector(alpha=1e-4).fit_transform(stored(storage, X, tmp_path, rng), y)
    assert_array_equal(selected, X[:, [7]], strict=True)


def on_disk(library, X, chunks, folder, monkeypatch):
    """Return the library's own array, and a count of the reads that touch each of its chunks."""
    if library == "hdf5":
        array = (
            pytest.importorskip("h5py")
            .File(folder / "X.h5", "w")
            .create_dataset("X", data=X, chunks=chunks)
        )
    else:
        zarr = pytest.importorskip("zarr")
        array = zarr.create_array(folder / "X.zarr", data=X, chunks=chunks, compressors=None)
    reads, read = Counter(), type(array).__getitem__

    def counted(self, key, **options):
        axes = zip(X.shape, key, chunks, strict=True)
        reads.update(product(*(np.unique(np.arange(n)[part] // side) for n, part, side in axes)))
        return read(self, key, **options)

    monkeypatch.setattr(type(array), "__getitem__", counted)
    return array, reads


@pytest.mark.parametrize("chunks", [slow((2000, 40)), slow((20, 4000)), (300, 300)])
@pytest.mark.parametrize(
    ("library", "score", "most_reads"),
    [
        ("hdf5", "anova", 1),
        slow("zarr", "anova", 1),
        ("zarr", "kruskal", 1),
        slow("hdf5", "auto", 1),
    ],
)
def test_chunks_are_read_once_a_pass_and_never_all_held(
    library, chunks, score, most_reads, tmp_path, rng, monkeypatch, set_block_size
):
    set_block_size(2**13)
    X, y = rng.lognormal(size=(2000, 4000)), np.arange(2000) % 10 == 0
    X[y, ::2] *= 1.5
    X[:, 1], X[:, 3] = 0, X[:, 3] * 1e200
    array, reads = on_disk(library, X, chunks, tmp_path, monkeypatch)
    selector = FDRSelector(score)
    assert peak_bytes(lambda: selector.fit(array, y)) < X.nbytes / 3
    assert 1 <= max(reads.values()) <= most_reads
    assert_allclose(selector.pvalues_, FDRSelector(score).fit(X, y).pvalues_, rtol=1e-7)
    reads.clear()
    assert_array_equal(selector.transform(array), selector.transform(X))
    assert max(reads.values()) == 1


def test_columns_in_any_order_do_not_multiply_the_reads(tmp_path, rng, monkeypatch, set_block_size):
    set_block_size(2**9)
    X, y = rng.normal(size=(40, 6000)), np.arange(40) % 2
    X[:, ::50] += 2 * y[:, np.newaxis]
    array, reads = on_disk("hdf5", X, (40, 100), tmp_path, monkeypatch)
    selector = FWERSelector("anova", method=WestfallYoung(99))
    assert_array_equal(
        selector.fit(array, y).adjusted_pvalues_, selector.fit(X, y).adjusted_pvalues_
    )
    assert max(reads.values()) <= 3


class Masked:
    """Gives masked slices where it holds the fill value, as a netCDF variable does."""

    def __init__(self, X):
        self.X, self.shape, self.dtype, self.chunks = X, X.shape, X.dtype, (10, X.shape[1])

    def __getitem__(self, key):
        return np.ma.masked_equal(self.X[key], -99)


@pytest.mark.parametrize("score", ["anova", "kruskal", "auto"])
@pytest.mark.parametrize("through_a_file", [False, True])
def test_what_is_masked_on_disk_is_missing(score, through_a_file, data, set_block_size):
    if through_a_file:
        set_block_size(64)
    X, y = np.tile((10 * data[0]).astype(np.int16), 50), data[1]
    X[60::3, ::2] = -99
    gappy = np.where(X == -99, np.nan, X)
    selector = FDRSelector(score).fit(Masked(X), y)
    assert_allclose(selector.pvalues_, FDRSelector(score).fit(gappy, y).pvalues_, rtol=1e-7)
    assert_array_equal(selector.transform(Masked(X)), selector.transform(gappy))


def of_shares(X, y):
    X = X / X.sum(axis=1, keepdims=True)
    return stats.ttest_ind(X[y == 1], X[y == 0])


@pytest.mark.parametrize("storage", ["memmap", "hdf5", "dask"])
@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("method", ["holm", WestfallYoung(39)])
def test_a_function_that_looks_across_features_sees_them_all(
    storage, large, method, data, tmp_path, rng, set_block_size
):
    if large:
        set_block_size(16)
    X, y = np.exp(data[0]), data[1]
    selector = FWERSelector(of_shares, method=method)
    expected = selector.fit(X, y).adjusted_pvalues_
    assert_allclose(selector.fit(stored(storage, X, tmp_path, rng), y).adjusted_pvalues_, expected)


def test_a_function_of_single_columns_gets_a_large_array_in_blocks(tmp_path, rng, set_block_size):
    set_block_size(2**11)
    X, y = rng.random((1000, 4000)), np.arange(1000) % 2
    array, selector = stored("memmap", X, tmp_path, rng), FDRSelector(chi2, min_features=1)
    assert peak_bytes(lambda: selector.fit(array, y)) < X.nbytes / 3
    assert_allclose(selector.pvalues_, chi2(X, y)[1])


def test_a_sparse_dataframe_stays_sparse(data):
    X, y = np.where(data[0] > 1, data[0], 0), data[1]
    frame = pd.DataFrame(X).astype(pd.SparseDtype(float, 0))
    selector = FDRSelector().fit(frame, y)
    assert_array_equal(selector.transform(frame).toarray(), selector.transform(X))
    gappy = pd.DataFrame(np.where(X == 0, np.nan, X)).astype(pd.SparseDtype(float, np.nan))
    pd.testing.assert_frame_equal(selector.transform(gappy), gappy.loc[:, selector.get_support()])
