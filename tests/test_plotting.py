import io
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import f_classif
from sklearn.linear_model import Ridge

from skfdr import FDRSelector, FDRSelectorCV, estimate_pi0, plotting
from tests.grids import covering, sampled
from tests.helpers import STORAGES, stored

OF_THE_DATA = "EvidenceDisplay", "HeatmapDisplay", "SampleDisplay"
DISPLAYS = [getattr(plotting, name) for name in plotting.__all__ if name not in OF_THE_DATA]


def draw(display, *fit, **options):
    ax = Figure().subplots()
    drawn = display.from_estimator(*fit, ax=ax, **options)
    assert drawn.ax_ is ax
    drawn.figure_.draw_without_rendering()
    return drawn


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")
@pytest.mark.parametrize(
    ("case", "display"), covering(["zeros", "no discoveries", "untestable"], DISPLAYS)
)
def test_awkward_results_stay_on_the_page(data, display, case):
    X, y = data
    X = {"zeros": np.column_stack([X, y, 0 * y]), "no discoveries": X[:, 5:], "untestable": 0 * X}[
        case
    ]
    ax = draw(display, FDRSelectorCV(Ridge(), "anova", alphas=[1e-4, 1e-3]).fit(X, y)).ax_
    assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    assert all(np.isfinite(line.get_ydata()).all() for line in ax.lines)
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_the_histogram_shows_the_counts_and_pi0(data):
    selector = FDRSelector().fit(*data)
    ax = draw(plotting.PValueHistogramDisplay, selector).ax_
    assert ax.patches[0].get_height() == (selector.pvalues_ < 0.05).sum()
    assert_allclose(ax.lines[0].get_ydata(), estimate_pi0(selector.pvalues_) * 30 / 20)


def test_the_volcano_names_the_best_as_they_are(data):
    names = [r"$\bad$", "é", "β", "a_b", "c"]
    X = pd.DataFrame(data[0], columns=[*names, *(f"noise{j}" for j in range(25))])
    y = np.array([r"$\no$", r"$\yes$"])[data[1]]
    selector = FDRSelector(alpha=0.001).fit(X, y)
    ax = draw(plotting.VolcanoDisplay, selector).ax_
    assert set(names) == {text.get_text() for text in ax.texts}  # and none that is no discovery
    assert len({text.get_position() for text in ax.texts}) == 5
    draw(plotting.EvidenceDisplay, selector, X, y)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_volcano_names_its_effect(data):
    X, y = data
    y = np.array(["KO", "WT"])[y]
    ax = draw(plotting.VolcanoDisplay, FDRSelector().fit(X, y)).ax_
    assert ax.get_xlabel() == "Effect size: difference of means, WT minus KO"
    selector = FDRSelector(contrasts=[("KO", "WT"), ("WT", "KO")]).fit(X, y)
    ax = draw(plotting.VolcanoDisplay, selector, contrast=("KO", "WT")).ax_
    assert ax.get_xlabel() == "Effect size: difference of means, KO minus WT"


def test_a_discovery_that_one_class_lacks_is_at_the_other_class_s_edge_and_counted(data):
    X, y = data
    X[y == 0, 10] = X[y == 1, 11] = np.nan
    selector = FDRSelector().fit(X, y)
    ax = draw(plotting.VolcanoDisplay, selector).ax_
    n = selector.rejected_.sum()
    assert legend(ax)[:2] == [f"Not significant ({30 - n})", f"Discoveries ({n})"]
    assert len(ax.lines[1].get_xdata()) == n
    places = {text.get_text(): text.xy[0] for text in ax.texts}
    assert places["x11"] < np.nanmin(selector.effect_sizes_)
    assert places["x10"] > np.nanmax(selector.effect_sizes_)


def test_cautious_pvalues_do_not_lift_the_floor(rng):
    p = np.concatenate([np.zeros(500), rng.random(4000), np.ones(1000), np.full(500, 0.87)])
    selector = FDRSelector(lambda X, y: (1 - p, p)).fit(rng.random((4, len(p))), [0, 0, 1, 1])
    ax = draw(plotting.PValueHistogramDisplay, selector).ax_
    assert_allclose(ax.lines[0].get_ydata(), 4000 / 20, rtol=0.1)


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.ResolutionWarning")
def test_the_tuning_band_is_the_error_that_the_rule_uses(data):
    tuned = FDRSelectorCV(Ridge(), alphas=[1e-12, 1e-9, 0.01], cv=4, rule="one-standard-error")
    results = tuned.set_params(min_features=1).fit(*data).cv_results_
    scores = np.array([results[f"split{k}_test_score"] for k in range(4)])
    corners = draw(plotting.TuningCurveDisplay, tuned).ax_.collections[0].get_paths()[0].vertices
    lows = [corners[corners[:, 0] == alpha, 1].min() for alpha in results["param_alpha"]]
    assert_allclose(lows, scores.mean(axis=0) - scores.std(axis=0, ddof=1) / 2)
    best = results["mean_test_score"].argmax()
    assert tuned.best_index_ == np.argmax(results["mean_test_score"] >= lows[best])


def test_the_tuning_curve_of_sizes_shows_their_levels(data):
    tuned = FDRSelectorCV(Ridge(), alphas="auto").fit(*data)
    display, results = draw(plotting.TuningCurveDisplay, tuned), tuned.cv_results_
    (scores, chosen), (levels,) = (ax.lines for ax in display.figure_.axes)
    assert_allclose(scores.get_data(), [results["param_size"], results["mean_test_score"]])
    assert_allclose(levels.get_data(), [results["param_size"], results["param_alpha"]])
    assert chosen.get_xdata()[0] == tuned.get_support().sum()
    assert f"{tuned.alpha_:.2g}" in chosen.get_label()


@pytest.mark.parametrize("storage", sampled(STORAGES, ["array", "polars", "csc", "dask"]))
def test_the_evidence_is_the_values_by_class_with_their_gaps(data, storage, tmp_path, rng):
    X, y = data
    X[np.flatnonzero(y)[:40], 9] = np.nan
    given = stored(storage, X, tmp_path, rng)
    selector = FDRSelector().fit(given, y)
    gappy, plain = draw(plotting.EvidenceDisplay, selector, given, y, features=[9, 2]).axes_
    assert gappy.get_title().endswith("(discovery)\ngaps: missing more often in 1")
    assert "Missing (40)" in legend(gappy)
    assert_array_equal(gappy.lines[-1].get_xdata().round(), np.ones(40))
    assert_allclose(plain.lines[0].get_ydata(), X[:, 2])
    assert_array_equal(plain.lines[0].get_xdata().round(), y)


def test_the_evidence_is_of_the_strongest_against_their_own_targets(data):
    X, y = data
    targets = pd.DataFrame({"ill": y, "weight": X[:, 20] + 0.1 * X[:, 21]})
    selector = FDRSelector().fit(X, targets)
    axes = draw(plotting.EvidenceDisplay, selector, X, targets, n_features=2).axes_
    assert [ax.get_title().split()[0] for ax in axes] == list(selector.summary().index[:2])
    assert [ax.get_xlabel() for ax in axes] == ["weight", "ill"]
    assert_allclose(axes[0].lines[0].get_xdata(), targets["weight"])


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.InputWarning")
def test_the_evidence_takes_times_and_any_column(data, rng):
    X, y = data
    table = pd.DataFrame({"a": X[:, 0], "ward": np.array(["day", "acute"])[y], "none": np.nan})
    table = table.assign(day=pd.date_range("2024", periods=120), one=1, big=np.exp(5 * X[:, 1]))
    times = np.rec.fromarrays([np.arange(120) % 4 > 0, rng.exponential(1 + 9 * y)], names="e,t")
    selector = FDRSelector().fit(table, times)
    axes = draw(plotting.EvidenceDisplay, selector, table, times, features=list(table)).axes_
    assert legend(axes[0]) == ["Censored (30)"]
    assert [tick.get_text() for tick in axes[1].get_yticklabels()] == ["acute", "day"]
    assert "Missing (120)" in legend(axes[2])
    assert axes[5].get_yscale() == "log"


def test_the_evidence_refuses_other_data(data):
    X, y = data
    selector = FDRSelector().fit(X, y)
    for arguments, options, message in [
        ((X[:, 1:], y), {}, "29 features"),
        ((X, y[1:]), {}, "Inconsistent numbers of samples"),
        ((X, np.column_stack([y, y])), {}, "y has 2 target"),
        ((X, y), {"features": ["age"]}, "features holds 'age'"),
        ((X, y), {"features": []}, "1 to 60 features"),
        ((X, y), {"n_features": 0}, "n_features"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw(plotting.EvidenceDisplay, selector, *arguments, **options)


def test_a_million_points_are_thinned_but_the_best_stays(rng):
    p = np.append(1e-30, rng.random(10**6))
    ax = plotting.QQDisplay(p, rejected=p < 1e-8).plot(Figure().subplots()).ax_
    assert sum(len(line.get_xdata()) for line in ax.lines) < 5000
    assert_allclose(ax.lines[1].get_ydata().max(), 30)


def test_errors_say_what_is_needed(data, monkeypatch):
    with pytest.raises(NotFittedError):
        plotting.QQDisplay.from_estimator(FDRSelector())
    selector = FDRSelector(f_classif).fit(*data)
    with pytest.raises(ValueError, match="effect sizes"):
        plotting.VolcanoDisplay.from_estimator(selector)
    with pytest.raises(ValueError, match="FDRSelectorCV"):
        plotting.TuningCurveDisplay.from_estimator(selector)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plotting.QQDisplay.from_estimator(selector)


@pytest.mark.parametrize("display", [plotting.VolcanoDisplay, plotting.EvidenceDisplay])
def test_a_control_character_in_a_name_leaves_an_svg_well_formed(data, display):
    X = pd.DataFrame(data[0][:, :2], columns=["bell\x07", "plain"])
    y = pd.Series(data[1], name="state\x1b").map({0: "a\x01", 1: "b"})
    fit = FDRSelector().fit(X, y), *[X, y] * (display is plotting.EvidenceDisplay)
    with rc_context({"svg.fonttype": "none"}):
        draw(display, *fit).figure_.savefig(svg := io.BytesIO(), format="svg")
    assert r"bell\x07" in "".join(ElementTree.fromstring(svg.getvalue()).itertext())
