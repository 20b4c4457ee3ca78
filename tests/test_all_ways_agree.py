"""Every way into a test gives the p-values of a plain fit on the same rows in a float64 array.

The tests come from `SCORES`, their options from their signatures, and their designs from what
they declare, so new ones join by themselves.
"""

import inspect
import zlib
from typing import NamedTuple

import numpy as np
import pytest
from joblib import Parallel, delayed, parallel_config
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import Pipeline

from skfdr import FDRSelector, FDRSelectorCV
from skfdr._study import _study
from skfdr.scores import SCORES, Permutation, Score
from tests.grids import covering, sampled
from tests.helpers import STORAGES, Idle, across_features, stored

pytestmark = [
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning"),
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.ResolutionWarning"),
    pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning"),
]


TESTS = [*SCORES, "permutation", "function"]
FIXED_OPTIONS = {"estimator": None, "cv": 2, "n_repeats": 1, "random_state": 0, "min_count": 0.5}


class Case(NamedTuple):
    score: object
    X: np.ndarray
    y: np.ndarray
    design: dict

    def rows(self, rows):
        design = {name: values[rows] for name, values in self.design.items()}
        return Case(self.score, self.X[rows], self.y[rows], design)

    def expected(self):
        pvalues = FDRSelector(self.score).fit(self.X, self.y, **self.design).pvalues_
        assert np.isfinite(pvalues).sum() >= 4
        return pvalues


def draw_options(rng, cls, kind, n_classes):
    options = {}
    for name, parameter in inspect.signature(cls).parameters.items():
        if isinstance(parameter.default, bool):
            options[name] = bool(rng.random() < 0.5)
        elif name == "alternative":
            directed = kind != "classes" or n_classes == 2
            options[name] = str(
                rng.choice(["two-sided", "greater", "less"][: 3 if directed else 1])
            )
        elif name == "min_effect":
            options[name] = (
                float(rng.choice([0, 0.2])) if kind == "classes" and n_classes == 2 else 0
            )
        elif name == "target":
            options[name] = kind if rng.random() < 0.5 else None
        elif name in FIXED_OPTIONS:
            options[name] = FIXED_OPTIONS[name]
        else:
            pytest.fail(f"Say here which values the option {name!r} of {cls.__name__} takes.")
    return options


def draw(rng, name, *, plain=False):
    cls = SCORES.get(name, SCORES["anova"])
    kind, n_classes = str(rng.choice(cls.targets)), int(rng.integers(2, 4))
    score = cls(**draw_options(rng, cls, kind, n_classes))
    if name == "permutation":
        score.set_params(min_effect=0)
    takes = set() if plain or name == "function" else score.takes
    score = {"permutation": Permutation(score, n_resamples=49), "function": across_features}.get(
        name, score
    )

    n = int(rng.choice([36, 120]))
    grouping = rng.choice(["none", *sorted(takes & {"strata", "group means"})])
    unit = np.arange(n) // (2 if grouping == "group means" else 1)
    signal = unit % n_classes
    y = {
        "classes": signal,
        "continuous": signal + rng.lognormal(size=n)[unit],
        "survival": np.rec.fromarrays(
            [(rng.random(n) < 0.8)[unit], rng.integers(5, size=n)[unit] + signal]
        ),
    }[kind]
    design = {}
    if grouping != "none":
        design["groups"] = np.arange(n) // (2 if grouping == "group means" else 6)
    if "covariates" in takes and rng.random() < 0.5:
        design["covariates"] = np.column_stack([rng.normal(50, 9, n), rng.random(n) < 0.5])

    X = rng.poisson(rng.uniform(0.1, 2, 24) * (1 + signal[:, np.newaxis]), (n, 24)) * 1.0
    if name not in ("contingency", "counts"):
        X[:, 8:] *= rng.lognormal(size=(n, 16))
        X[:, 14:] += rng.normal(2, 1, (n, 10))
        X[:, 21:] = rng.normal(5 + signal[:, np.newaxis], 1, (n, 3))
    X[:, 0], X[:, 1], X[:, 19] = 0, 0.1, X[:, 19] + (30 if name == "counts" else 1e7)
    X[:, 20] *= 1 if name == "counts" else 1e-90
    X[rng.random(X.shape) < np.tile([0, 0, 0.1], 8)] = np.nan
    return Case(score, X, y, design)


@pytest.fixture
def rng(request):
    return np.random.default_rng(zlib.crc32(request.node.name.encode()))


@pytest.fixture(autouse=True)
def small_blocks(set_block_size):
    set_block_size(32)


@pytest.fixture
def screened(monkeypatch):
    """The p-values of each run of a test in this process, in order."""
    seen, run = [], Score.run

    def recorded(score, studies):
        (result,) = run(score, studies)
        seen.append(result.pvalues)
        return [result]

    monkeypatch.setattr(Score, "run", recorded)
    return seen


def draw_split(rng, n):
    """Hold out whole groups. Half the time, repeat some training rows, as a bootstrap does."""
    held_out = np.isin(np.arange(n) // 6, rng.choice(n // 6, n // 30, replace=False))
    train = np.flatnonzero(~held_out)
    return np.append(train, train[: rng.choice([0, 6])]), np.flatnonzero(held_out)


def agree(found, expected):
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(("name", "storage"), covering(TESTS, STORAGES))
def test_a_plain_fit_and_a_fold_of_the_tuned_selector(name, storage, screened, tmp_path, rng):
    case = draw(rng, name)
    train, test = draw_split(rng, len(case.y))
    X = stored(storage, case.X, tmp_path, rng)
    FDRSelector(case.score, n_jobs=2).fit(X, case.y, **case.design)
    tuned = FDRSelectorCV(Idle(), case.score, alphas=[0.05], cv=[(train, test)])
    tuned.fit(X, case.y, **case.design)
    whole, refit, fold = screened
    agree(whole, case.expected())
    agree(refit, whole)
    agree(fold, case.rows(train).expected())

    changed = case.X.copy()
    changed[test] = rng.choice(
        [0, 1e9, np.nan, *[-3, 1e200] * (name != "counts")], changed[test].shape
    )
    screened.clear()
    tuned.fit(stored(storage, changed, tmp_path, rng), case.y, **case.design)
    agree(screened[1], fold)


@pytest.mark.parametrize(("name", "again"), covering(TESTS, range(3)))
def test_in_the_pieces_of_a_large_fit(name, again, rng, monkeypatch, set_block_size):
    """Among many empty columns, in blocks of features, and a target at a time."""
    case = draw(rng, name)
    X = np.zeros((len(case.y), 80))
    X[:, np.sort(rng.choice(80, 24, replace=False))] = case.X
    other = rng.permutation(case.y.reshape(-1, 2)).ravel()  # groups of two stay together
    y = case.y if case.y.dtype.names or not again else np.column_stack([case.y, other])

    def fitted():
        selector = FDRSelector(case.score).fit(sparse.csr_array(X), y, **case.design)
        return selector.summary().sort_index(), selector.explain().sort_index()

    set_block_size(2**17)
    expected = fitted()
    set_block_size(4)
    monkeypatch.setattr(_study, "KEPT_SUMS", _study.KEPT_SUMS._replace(most=0))
    for found, table in zip(fitted(), expected, strict=True):
        assert_frame_equal(found, table, rtol=1e-6, atol=0)


def in_a_pipeline(case):
    pipeline = Pipeline([("select", FDRSelector(case.score)), ("model", Idle())])
    return pipeline, {f"select__{name}": values for name, values in case.design.items()}


@pytest.mark.parametrize(("name", "storage"), covering(TESTS, ["array", "pandas", "csr", "memmap"]))
def test_a_fold_of_a_grid_search(name, storage, screened, tmp_path, rng):
    case = draw(rng, name)
    train, test = draw_split(rng, len(case.y))
    pipeline, params = in_a_pipeline(case)
    search = GridSearchCV(
        pipeline, {"select__alpha": [0.1]}, cv=[(train, test)], error_score="raise"
    )
    search.fit(stored(storage, case.X, tmp_path, rng), case.y, **params)
    fold, refit = screened
    agree(fold, case.rows(train).expected())
    agree(refit, case.expected())


@pytest.mark.parametrize("name", sampled(TESTS, ["auto"]))
def test_under_an_outer_n_jobs_which_maps_arrays_from_disk(name, rng):
    case = draw(rng, name)
    splits = [draw_split(rng, len(case.y)) for _ in range(2)]
    pipeline, params = in_a_pipeline(case)
    with parallel_config(max_nbytes=1):
        folds = cross_validate(
            pipeline, case.X, case.y, cv=splits, params=params, n_jobs=2, return_estimator=True
        )
        whole = Parallel(2)(delayed(clone(pipeline).fit)(case.X, case.y, **params) for _ in "ab")
    agree(whole[0][0].pvalues_, case.expected())
    for fitted, (train, _) in zip(folds["estimator"], splits, strict=True):
        agree(fitted[0].pvalues_, case.rows(train).expected())


@pytest.mark.parametrize(
    ("name", "storage"),
    covering([name for name in SCORES if hasattr(FDRSelector(name), "partial_fit")], STORAGES),
)
def test_batches(name, storage, tmp_path, rng):
    case = draw(rng, name, plain=True)
    while not hasattr(selector := FDRSelector(case.score), "partial_fit"):
        case = draw(rng, name, plain=True)
    classes = np.unique(case.y) if case.y.dtype.kind == "i" else None
    for rows in np.split(np.argsort(case.y), np.unique([1, *rng.integers(1, len(case.y), 3)])):
        batch = stored(storage, case.X[rows], tmp_path, rng)
        selector.partial_fit(batch, case.y[rows], classes=classes)
    agree(selector.pvalues_, case.expected())
