"""`direction` agrees with the evidence that it names, as worked out here from the data."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skfdr import FDRSelector
from skfdr._calibration import calibrate, permutation_designs
from skfdr._inputs import Arguments, make_studies, read_features
from skfdr._matrices import normal_scores, scores_with_missing_lowest
from skfdr._workers import Workers
from skfdr.scores import SCORES, Anova, Auto, Kruskal, LogRank, Moderated, Permutation, Spearman
from tests.grids import sampled

pytestmark = pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")

N = 120
UP = r"higher|highest|rises with|more|most"


def make_target(kind, level, rng):
    """Return a target that goes up with `level`, from 0 to 2. The alphabet does not."""
    match kind:
        case "two":
            return np.where(level > 0, "a", "b")
        case "category":
            return pd.Categorical(np.where(level > 0, "a", "b"), ["b", "a"])
        case "three":
            return np.array(["b", "c", "a"])[level]
        case "ordered":
            return pd.Categorical.from_codes(level, ["b", "c", "a"], ordered=True)
        case "continuous":
            return level + 0.5
        case "skewed":
            return np.exp(2.0 * level) + 0.5
    return np.rec.fromarrays([rng.random(len(level)) < 0.8, rng.exponential(8.0**-level)])


def claimed(direction, y):
    """Return whether a direction says more or less, and of which samples or along what."""
    sign = 1 if re.search(UP, direction) else -1
    if "both ends" in direction:
        return sign, scores(y) ** 2
    if named := re.search(r" in (\w)$", direction):
        return sign, 1.0 * (np.asarray(y) == named[1])
    if "hazard" in direction:
        event, time = y["f0"], y["f1"]
        at_risk = (time >= time[:, np.newaxis]).sum(axis=1)
        return sign, event - (time <= time[:, np.newaxis]) @ (event / at_risk)
    return sign, 1.0 * getattr(y, "codes", y)


def scores(x):
    return stats.norm.ppf((stats.rankdata(x).astype(float) - 3 / 8) / (len(x) + 1 / 4))


def agrees(row, x, y, partner):
    """Judge a row of `explain` by the statistic that it names."""
    sign, along = claimed(row.direction, y)
    rows = x.notna().to_numpy() | (row.evidence == "gaps")
    x = x[rows]
    if row.evidence == "gaps":
        x = x.isna()
    elif row.evidence in ("categories", "contingency"):
        x = x == row.direction.split("'")[1]
    elif row.evidence in ("ranks", "spread"):
        x = scores(x) ** (2 if "extreme" in row.direction else 1)
    elif row.evidence in ("kruskal", "spearman"):
        x = stats.rankdata(x)
    elif row.evidence == "trend":  # of the values or of their ranks
        x = max(x, scores(x), key=lambda own: abs(np.corrcoef(own, along[rows])[0, 1]))
    elif row.evidence == "interaction":
        x = scores(x) * scores(partner)
    x = np.asarray(x, dtype=float)
    if re.search(r"(est|most|least)\b", row.direction):
        means = pd.Series(sign * x).groupby(np.asarray(y)[rows]).mean()
        return np.isclose(means[row.direction[-1]], means.max())
    ranked = row.evidence not in ("means", "pearson") and "ends" not in row.direction
    if ranked and getattr(y, "dtype", None) == np.float64:
        along = stats.rankdata(along[rows]) if row.evidence == "spearman" else scores(along)[rows]
        return sign * np.corrcoef(x, along)[0, 1] > 0
    return sign * np.corrcoef(x, along[rows])[0, 1] > 0


def awkward_table(level, rng, *, gaps=True):
    """Columns whose means, ranks, spread and gaps each go their own way."""
    columns = {}
    for j in range(60):
        shift, spread, lost = rng.choice([-1, 0, 0, 1], 3)[:, np.newaxis] * (level - 1)
        x = 0.6 * shift + rng.normal(size=N) * 1.8**spread
        x = np.exp(x) if j % 2 else x
        x[rng.integers(N)] *= rng.choice([1, 1, -300, 300])
        if gaps and j % 3 == 0:
            x[rng.random(N) < 0.25 + 0.22 * lost] = np.nan
        columns[f"x{j}"] = x
    return pd.DataFrame(columns)


def categories(level, rng):
    columns = {}
    for j in range(24):
        shift, lost = rng.choice([-1, 0, 1], 2)[:, np.newaxis] * (level - 1)
        codes = np.digitize(shift + rng.normal(size=N), [0] if j % 2 else [-0.5, 0.5])
        codes[rng.random(N) < (0.25 + 0.22 * lost) * (j % 3 == 0)] = -1
        columns[f"c{j}"] = pd.Categorical.from_codes(codes, rng.permutation(list("PQR")))
    return pd.DataFrame(columns)


CLASSES, NUMBERS = ["two", "category", "three"], ["continuous", "skewed"]
EVERY = [*CLASSES, "ordered", *NUMBERS, "survival"]
CASES = [
    *((test, kind) for test in ("auto", "dependence", "interactions") for kind in EVERY),
    *((test, kind) for test in ("anova", "welch", "kruskal", "contingency") for kind in CLASSES),
    *((test, kind) for test in ("pearson", "spearman") for kind in NUMBERS),
    *(("moderated", kind) for kind in (*CLASSES, *NUMBERS)),
    *((test(calibrated=True), kind) for test in (Anova, Kruskal, Moderated) for kind in CLASSES),
    *((Auto(alternative=side), kind) for side in ("greater", "less") for kind in ("two", "skewed")),
    (Anova(alternative="less"), "two"),
    (Spearman(calibrated=True), "skewed"),
    ("logrank", "survival"),
    (LogRank(calibrated=True), "survival"),
    (Permutation("kruskal", n_resamples=99), "two"),
]


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.ResolutionWarning")
@pytest.mark.parametrize(("test", "kind"), sampled(CASES, CASES[::3]), ids=str)
def test_a_direction_is_that_of_the_evidence_it_names(test, kind, rng):
    level = rng.permutation(np.arange(N) % 3)
    y = make_target(kind, level, rng)
    X = awkward_table(level, rng, gaps=test != "interactions")
    if test in ("auto", "dependence", "contingency"):
        X = categories(level, rng).join([] if test == "contingency" else X)
    if test == "interactions":
        X["x0"], X["x2"] = rng.normal(size=(2, N))
        X["x4"], X["x6"] = X["x0"] * (level - 0.7), X["x2"] * (0.7 - level)
    selector = FDRSelector(test).fit(X, y)
    # Where there is next to no evidence, approximations of a statistic differ in sign.
    telling = X.columns[(selector.pvalues_ < 0.3) | (getattr(test, "alternative", "") == "less")]
    told = selector.explain().loc[telling]
    assert len(told) >= 8
    for name, row in told.iterrows():
        assert agrees(row, X[name], y, X.get(row.related)), (name, row)
    if test == "interactions":
        assert (told["evidence"] == "interaction").sum() >= 2


def make_design(design, rng):
    """Return each row's level, a nuisance that may go against it, and what to tell `fit`."""
    level, groups = np.arange(N) % 3, np.arange(N) // 6
    match design:
        case "covariate":
            age = level + rng.normal(size=N)
            return level, -3 * age, {"covariates": age}
        case "batches":
            batch = (level + rng.integers(4, size=N)) // 2
            return level, -6.0 * batch, {"covariates": batch.astype(str)}
        case "between":
            return np.arange(N) // 3 % 3, np.zeros(N), {"groups": np.arange(N) // 3}
        case "within":  # groups with more of the top level lie lower
            level = np.where((groups % 2 > 0) & (np.arange(N) % 6 > 1), 2, level)
            return level, -6.0 * (groups % 2), {"groups": groups}
    groups = np.where(groups < 5, groups, np.arange(N) // 2)
    return np.where(groups < 5, level, groups % 3), np.zeros(N), {"groups": groups}


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning")
@pytest.mark.parametrize("design", ["covariate", "batches", "between", "within", "mixed"])
@pytest.mark.parametrize(
    ("test", "kind"),
    [
        *(("auto", kind) for kind in EVERY),
        *((test, kind) for test in ("moderated", "counts") for kind in (*CLASSES, "continuous")),
        ("dependence", "two"),
        (Anova(calibrated=True), "two"),
    ],
    ids=str,
)
def test_a_direction_is_the_planted_one_in_every_design(test, kind, design, rng):
    level, nuisance, options = make_design(design, rng)
    y = make_target(kind, level, rng)
    if kind == "survival" and "groups" in options:  # else the times would vary within each group
        cells = 3 * options["groups"] + level
        y = y[(cells == cells[:, np.newaxis]).argmax(axis=1)]
    planted = np.r_[1, -1, np.zeros(28)]
    X = np.outer(2 * level + nuisance, planted) + rng.normal(size=(N, 30))
    if test == "counts":
        X = rng.poisson(200 * np.exp(X / 6))
    elif test == "auto" and (kind, design) != ("skewed", "within"):  # whose sides mix two levels
        lost = rng.random(N) < 0.7
        X[lost & (level > 0), 2] = X[lost & (level == 0), 3] = np.nan
        planted[2:4] = 1, -1
    told = FDRSelector(test).fit(X, y, **options).explain()
    for j in np.flatnonzero(planted):
        row = told.loc[f"x{j}"]
        assert (row.evidence == "gaps") == (j > 1)
        if row.direction == "differs between classes":
            assert kind in ("three", "ordered")
            assert design != "between"
            continue
        sign, along = claimed(row.direction, y)
        assert planted[j] * sign * np.corrcoef(level, along)[0, 1] > 0.3, row


def test_the_cases_cover_every_named_test():
    named = {test for test, _ in CASES if isinstance(test, str)} | {"counts"}
    assert named == set(SCORES) - {"importance"}  # which gives no direction


def test_gaps_are_said_to_be_where_they_are_and_not_where_low_values_would_put_them():
    # With the gaps as lowest values, "b" is the higher class. Yet it has the larger share of gaps.
    y = np.repeat(["a", "b"], [20, 20])
    x = np.r_[np.full(9, np.nan), np.arange(11), np.full(10, np.nan), 20 + np.arange(10)]
    (study,) = make_studies(Auto(), read_features(x[:, np.newaxis]), Arguments(y), Workers())
    transforms = None, normal_scores, scores_with_missing_lowest
    with np.errstate(all="ignore"):
        (found,) = calibrate(
            [study], [permutation_designs(study.design, transforms)], transforms, 0
        )
    lowest = scores(np.nan_to_num(x, nan=-1))
    assert lowest[20:].mean() > lowest[:20].mean()
    assert found.sides[2, 0, 0] == 1  # toward "b", where the scores alone would suggest "a"


def directions_of_real_discoveries(X, y):
    table = FDRSelector().fit(X, y).explain()
    real = table.loc[[f"x{j}" for j in range(200)]]
    return real["direction"][real["reason"] == "discovery"]


def test_the_large_class_is_named_where_it_is_the_one_that_differs(rng):
    y = np.repeat(list("abc"), [10, 70, 20])
    X = rng.normal(size=(100, 1000)) + np.outer(y == "b", np.arange(1000) < 200)
    assert (directions_of_real_discoveries(X, y) == "highest in b").mean() > 0.85


def test_values_that_are_missing_at_random_are_not_the_evidence(rng):
    y = np.repeat(list("ab"), [90, 10])
    X = rng.normal(size=(100, 1000)) + 1.5 * np.outer(y == "b", np.arange(1000) < 200)
    X[rng.random(X.shape) < 0.2] = np.nan
    assert (directions_of_real_discoveries(X, y) == "higher in b").mean() > 0.98
