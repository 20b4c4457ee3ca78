import io
import pickle
from copy import copy, deepcopy
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge

import skfdr
from skfdr import FDRSelector, FDRSelectorCV, FWERSelector, WestfallYoung
from skfdr.preprocessing import LogCPM
from skfdr.procedures import PROCEDURES
from skfdr.scores import SCORES, Permutation

FOLDER = Path(__file__).parent
EVIDENCE = {"fwer": "moderated", "batches": "anova", "contrasts": "welch", "calibrated": "kruskal"}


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
        told = selector.explain()
        assert told["kept"].to_dict() == summary["selected"].to_dict()
        if "explained" in stored:
            assert (told.to_dict("index"), selector.effect_name_) == stored["explained"][name]
        else:
            assert told["reason"].eq("discovery").to_dict() == summary["rejected"].to_dict()
            assert set(told["evidence"]) == {EVIDENCE.get(name)}
            knows_classes = name == "batches"
            assert told.loc["a", "direction"] == ("higher in 1" if knows_classes else None)
            assert selector.effect_name_ == "difference of means, 1 minus 0" * knows_classes
        if name == "tuned":  # scikit-learn's own parameters may have changed since
            selector = copy(selector)
            selector.estimator = Ridge()
        twin = clone(selector)
        assert twin.fit(X, y).rejected_[0]
        assert twin.set_params(max_correlation=0.9, always_keep=["f"]).fit(X, y).get_support()[5]
    assert_allclose(stored["selectors"]["tuned"].predict_proba(X), stored["chances"])
    twice = FDRSelector("anova").fit(pd.concat([X, X]), np.tile(y, 2))
    assert_allclose(stored["selectors"]["batches"].partial_fit(X, y).pvalues_, twice.pvalues_)
    pd.testing.assert_frame_equal(stored["selectors"]["batches"].explain(), twice.explain())
    assert [clone(part).name for part in stored["parts"]] == [part.name for part in stored["parts"]]
    if "borrowing" in stored:
        few, selector = stored["borrowing"]
        assert selector.explain().to_dict("index") == stored["explained"]["borrowing"][0]
        assert selector.explain().loc["x0", "evidence"] == "moderated"
        assert clone(selector).fit(few, y[:6]).rejected_[:30].mean() > 0.8
    if version == "0.1.0":
        with pytest.raises(ValueError, match="Fit this one again"):
            stored["selectors"]["tuned"].summary(0.9)
    else:
        counts, log_cpm, logs, selector = stored["counts"]
        for fitted in log_cpm, clone(log_cpm).fit(counts):
            assert_allclose(fitted.transform(counts), logs)
        assert_allclose(selector.summary(0.9).to_numpy(float), stored["intervals"]["counts"])
        assert clone(selector).fit(counts, y).rejected_[:3].all()
        contrasts = stored["selectors"]["contrasts"].contrast_summary(0.9)
        assert_allclose(contrasts.to_numpy(float), stored["intervals"]["contrasts"])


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
        pd.testing.assert_frame_equal(loaded.explain(), selector.explain())
        assert_array_equal(loaded.transform(X), selector.transform(X))


def test_a_model_that_lacks_a_newer_parameter(data):
    tuned = FDRSelectorCV(LogisticRegression(), alphas=3).fit(*data)
    summary, predictions = tuned.summary(), tuned.predict(data[0])
    for model in tuned.estimator, tuned.estimator_:
        del model.warm_start
    pd.testing.assert_frame_equal(tuned.summary(), summary)
    assert_array_equal(tuned.predict(data[0]), predictions)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")
def test_the_rarer_things_that_the_first_release_stored():
    stored = pickle.loads((FOLDER / "0.1.0-more.pkl").read_bytes())
    X, y = stored["X"], stored["y"]
    for name in "empty classifier", "empty regressor":
        selector, predictions, score = stored[name]
        assert_array_equal(selector.predict(X), predictions)
        assert selector.score(X, y) == score
        assert not pickle.loads(pickle.dumps(selector)).get_support().any()
    assert_allclose(stored["empty classifier"][0].predict_log_proba(X), np.log(0.5))
    slopes = np.corrcoef(X.T)[0, 1:]
    directions = stored["continuous"].explain().sort_index()["direction"]
    assert_array_equal(directions == "rises with the target", slopes > 0)
    twice = FDRSelector("pearson").fit(np.vstack([X, X])[:, 1:], np.tile(X[:, 0], 2))
    assert_allclose(stored["continuous"].partial_fit(X[:, 1:], X[:, 0]).pvalues_, twice.pvalues_)
    for part in stored["parts"]:
        assert repr(clone(part)) == repr(part)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_protocol_and_copy_keeps_the_class_and_the_state(protocol):
    rates = skfdr.estimate_error_rates(np.linspace(0, 1, 50), 0.1)
    for value in FDRSelector(Permutation(n_resamples=9), alpha=0.2), rates:
        for twin in pickle.loads(pickle.dumps(value, protocol)), copy(value), deepcopy(value):
            assert type(twin) is type(value)
            assert repr(twin) == repr(value)


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")
def test_a_new_pickle_names_no_private_module(data):
    modules = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    stored = [
        FDRSelector("anova").partial_fit(*data),
        FWERSelector(Permutation(n_resamples=9), alpha=1, method=WestfallYoung(9)).fit(*data),
        *(
            FDRSelectorCV(model, alphas=[1e-200]).fit(*data)
            for model in (LogisticRegression(), Ridge())
        ),
        *(cls() for cls in (*SCORES.values(), *PROCEDURES.values())),
        LogCPM().fit(np.eye(3) + 1),
        FDRSelector("anova", contrasts="pairwise").fit(*data),
        skfdr.estimate_error_rates(np.linspace(0, 1, 50), 0.1),
    ]
    Reader(io.BytesIO(pickle.dumps(stored))).load()
    ours = {module for module in modules if module.startswith("skfdr")}
    assert ours == {
        "skfdr",
        *(
            f"skfdr.{m}"
            for m in ("preprocessing", "procedures", "resampling", "scores", "selectors")
        ),
    }
