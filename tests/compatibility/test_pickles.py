import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import Ridge

import skfdr
from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, WestfallYoung

FOLDER = Path(__file__).parent


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "version", sorted({skfdr.__version__, *(p.stem for p in FOLDER.glob("*.pickle"))})
)
def test_what_a_release_stored_still_works(version):
    stored = pickle.loads((FOLDER / f"{version}.pickle").read_bytes())
    X, y = pd.DataFrame(stored["X"], columns=list("abcdef")), stored["y"]
    for name, selector in stored["selectors"].items():
        summary = pd.DataFrame.from_dict(stored["summaries"][name], "index")
        assert selector.summary()[summary.columns].to_dict("index") == stored["summaries"][name]
        assert_array_equal(selector.transform(X), X.loc[:, summary["selected"]])
        twin = clone(selector)
        if name == "tuned":  # scikit-learn's own parameters may have changed since
            twin.set_params(estimator=Ridge())
        assert twin.fit(X, y).rejected_[0]
    assert_allclose(stored["selectors"]["tuned"].predict_proba(X), stored["chances"])
    twice = FDRSelector("anova").fit(pd.concat([X, X]), np.tile(y, 2))
    assert_allclose(stored["selectors"]["batches"].partial_fit(X, y).pvalues_, twice.pvalues_)
    assert [clone(part).name for part in stored["parts"]] == [part.name for part in stored["parts"]]


@pytest.mark.parametrize(
    "selector",
    [
        FDRSelector(n_jobs=2),
        FDRSelector("anova", feature_weights="variance"),
        FWERSelector(method=WestfallYoung(99)),
        FDRSelectorCV(Ridge(), alphas=3),
    ],
)
def test_a_fitted_selector_is_small_and_the_same_after_saving(selector, rng, tmp_path):
    X = rng.normal(size=(20_000, 4))
    y = X[:, 0] > 0
    saved = pickle.dumps(selector.fit(X, y))
    assert len(saved) < len(y) / 2  # less than a byte a row
    joblib.dump(selector, tmp_path / "selector")
    for loaded in pickle.loads(saved), joblib.load(tmp_path / "selector"):
        pd.testing.assert_frame_equal(loaded.summary(), selector.summary())
        assert_array_equal(loaded.transform(X), selector.transform(X))
