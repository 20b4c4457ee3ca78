import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import f_classif
from sklearn.linear_model import Ridge

from skfdr import FDRSelector, FDRSelectorCV, estimate_pi0, plotting

DISPLAYS = [getattr(plotting, name) for name in plotting.__all__]


def draw(display, selector):
    ax = Figure().subplots()
    drawn = display.from_estimator(selector, ax=ax)
    assert drawn.ax_ is ax
    drawn.figure_.draw_without_rendering()
    return drawn


@pytest.mark.filterwarnings("ignore::skfdr.exceptions.NoDiscoveriesWarning")
@pytest.mark.parametrize("display", DISPLAYS)
@pytest.mark.parametrize("case", ["zeros", "no discoveries", "untestable"])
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
    ax = draw(plotting.VolcanoDisplay, FDRSelector().fit(X, data[1])).ax_
    assert set(names) <= {text.get_text() for text in ax.texts}
    assert len({text.get_position() for text in ax.texts}) == 10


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
