import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skfdr import FDRSelector, FDRSelectorCV
from skfdr.exceptions import InputWarning
from skfdr.preprocessing import LogCPM
from tests.grids import slow
from tests.helpers import peak_bytes

anndata = pytest.importorskip("anndata")


def annotated(X, layout, backed, folder):
    adata = anndata.AnnData(layout(X))
    adata.var_names = [f"gene{j}" for j in range(X.shape[1])]
    adata.obs["state"] = pd.Categorical(np.resize(["rest", "active"], len(X)))
    if backed:
        adata.write_h5ad(folder / "cells.h5ad")
    return anndata.read_h5ad(folder / "cells.h5ad", backed="r") if backed else adata


@pytest.fixture
def counts(rng):
    return rng.poisson(2 + 4 * np.outer(np.arange(80) % 2, np.arange(40) < 4)).astype(np.float32)


@pytest.mark.parametrize("backed", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("score", ["auto", slow("anova"), slow("counts")])
def test_every_layout(score, layout, backed, counts, tmp_path, set_block_size):
    set_block_size(64)
    adata = annotated(counts, layout, backed, tmp_path)
    selector = FDRSelector(score, alpha=0.001).fit(adata, adata.obs["state"])
    assert_allclose(
        selector.pvalues_, FDRSelector(score).fit(counts, adata.obs["state"]).pvalues_, rtol=1e-6
    )
    assert selector.get_feature_names_out().tolist() == [f"gene{j}" for j in range(4)]
    assert_array_equal(sparse.csr_array(selector.transform(adata)).toarray(), counts[:, :4])
    assert_allclose(LogCPM().fit_transform(adata), LogCPM().fit_transform(counts))
    tuned = FDRSelectorCV(LogisticRegression(), score, alphas=[0.01], cv=2)
    assert tuned.fit(adata, adata.obs["state"]).score(adata, adata.obs["state"]) > 0.9


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_unequal_depth_warns_from_a_file(layout, rng, tmp_path):
    deep = np.arange(80)[:, np.newaxis] % 2
    adata = annotated(rng.poisson(5 + 5 * deep, (80, 300)), layout, True, tmp_path)
    with pytest.warns(InputWarning, match="totals differ"):
        FDRSelector("anova").fit(adata, adata.obs["state"])


def test_a_view_in_a_pipeline(counts, tmp_path):
    view = annotated(counts, sparse.csr_matrix, False, tmp_path)[10:, :30]
    pipeline = make_pipeline(FDRSelector("counts"), LogisticRegression())
    assert cross_val_score(pipeline, view, view.obs["state"], cv=2).mean() > 0.9
    with pytest.warns(InputWarning, match="matched by position"):
        FDRSelector().fit(view, view.obs["state"][::-1])


@pytest.mark.parametrize("layout", [slow(sparse.csr_matrix), sparse.csc_matrix])
def test_a_backed_sparse_matrix_is_not_loaded_whole(layout, rng, tmp_path, set_block_size):
    set_block_size(2**12)
    X = rng.random((2000, 2000))
    adata, selector = annotated(X, layout, True, tmp_path), FDRSelector("kruskal", min_features=1)
    assert peak_bytes(lambda: selector.fit(adata, adata.obs["state"])) < X.nbytes / 2
