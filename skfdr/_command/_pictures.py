"""The pictures of the report, as SVG."""

import io
from base64 import b64encode
from textwrap import fill
from typing import Any, NamedTuple

import pandas as pd

from skfdr._command._annotation import symbols_heading
from skfdr._command._ranking import strongest
from skfdr._command._samples import Samples
from skfdr._command._screen import Screen
from skfdr._command._tables import as_text
from skfdr._command._totals import depths, missing_shares
from skfdr.plotting import (
    HeatmapDisplay,
    PerSampleDisplay,
    PValueHistogramDisplay,
    SampleDisplay,
    VolcanoDisplay,
)

_WIDTH, _HEIGHT = 4.6, 4.0  # inches: small, so that the letters can still be read on a phone
_HEATMAP_FEATURES, _ROW_INCHES, _FRAME_INCHES = 30, 0.135, 2.0
_MOST_VOLCANOES = 11  # with the histogram, six rows of two
_LETTERS_ACROSS = 48
_LONGEST_NAME = 32  # letters, which the ids of genes and the checksums of sequences have at most


class Picture(NamedTuple):
    """A plot as a data URL, with how to read it."""

    title: str
    caption: str
    source: str
    is_tall: bool = False


def of_the_samples(screen: Screen, samples: Samples) -> list[Picture]:
    """Draw the principal components, and each sample's depth or missing values."""
    names, pictures = screen.dataset.samples.index.tolist(), []
    if len(samples.components.shares):
        short = list(map(_shortened, names))
        display = SampleDisplay.of(samples.components, samples.target, short, samples.censored)
        caption = (
            f"Each point is a sample, placed by its {samples.components.scale.name}, without a "
            "look at the target. Close points are alike. "
            + (
                "A ring marks one that lies among another class, or far out."
                if display.names
                else ""
            )
        )
        pictures.append(_picture("Principal components", caption, display))
    if screen.options.test == "counts":
        title, values = "Depth", depths(screen.dataset.X)
        label, caption = (
            "Total count",
            "The test allows for depth, but a shallow sample tells less.",
        )
    else:
        title, values = "Missing values", 100 * missing_shares(screen.dataset.X)
        label, caption = "Values missing (%)", "A sample that lacks far more may have failed."
    if pictures and not values.any():
        pictures[0] = pictures[0]._replace(caption=f"{pictures[0].caption} No value is missing.")
    if values.any():
        amounts = pd.Series(values, list(map(_shortened, names)), name=label)
        pictures.append(_picture(title, caption, PerSampleDisplay(amounts, samples.target)))
    return pictures


def of_the_features(screen: Screen) -> list[Picture]:
    """Draw a volcano for each comparison, and the histogram."""
    if not screen.selector.n_tests_:
        return []
    contrasts: list[Any] = list(screen.contrasts)
    if not 0 < len(contrasts) <= _MOST_VOLCANOES:
        contrasts = [None]
    return [*(_volcano(screen, contrast) for contrast in contrasts), _histogram(screen)]


def of_the_strongest(screen: Screen) -> list[Picture]:
    """Draw the heatmap, if a feature of numbers was kept."""
    X, best = screen.dataset.X, strongest(screen, _HEATMAP_FEATURES)
    features = best.index[best["kept"]].unique()
    if isinstance(X, pd.DataFrame):
        features = X[features].select_dtypes(exclude="category").columns
    if not len(features):
        return []
    names = list(map(_shortened, screen.dataset.samples.index))
    display = HeatmapDisplay.from_estimator(
        screen.selector, X, screen.y, features=list(features), names=names, ax=_axes()
    )
    display.values.columns = [_label(screen, name) for name in display.values.columns]
    if screen.dataset.design.event is not None:
        display.target = display.target.rename(screen.target.name)
    caption = (
        "A row is a feature and a column a sample. Red is above the feature's mean, blue below, "
        "and grey missing. They were picked for differing, so the pattern is no further evidence."
    )
    return [_picture("Heatmap", caption, display, _FRAME_INCHES + _ROW_INCHES * len(features))]


def _volcano(screen: Screen, contrast: str | None) -> Picture:
    display = VolcanoDisplay.from_estimator(screen.selector, contrast=contrast, ax=_axes())
    display.names = {place: _label(screen, name) for place, name in display.names.items()}
    display.xlabel = fill(display.xlabel, _LETTERS_ACROSS)
    return _picture(
        "Volcano plot" + ("" if contrast is None else f" of {contrast}"),
        "Each point is a feature. Higher is surer, and further from 0 is a larger effect.",
        display,
    )


def _histogram(screen: Screen) -> Picture:
    display = PValueHistogramDisplay.from_estimator(screen.selector, ax=_axes())
    display.ax_.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize="small")
    caption = (
        "Noise makes a flat floor, and real features a peak at 0. A pile at 1 is harmless. A slope "
        "across the whole width may come from a batch that was not allowed for."
    )
    if screen.contrasts:
        caption = (
            "A peak at 0 is made by real features. Each feature has the p-value of its best "
            "comparison, multiplied by their number, so noise piles up at 1."
        )
    return Picture("Histogram of the p-values", caption, _as_url(display.figure_))


def _label(screen: Screen, feature: str) -> str:
    """Return the feature's symbol if it has one, and else its name."""
    annotation = screen.dataset.annotation
    heading = symbols_heading(annotation)
    return _shortened((heading and as_text(annotation.at[feature, heading])) or feature)


def _shortened(name: str) -> str:
    """Leave out the middle of a long name, since names often differ only at an end."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def _picture(title: str, caption: str, display: Any, height: float = _HEIGHT) -> Picture:
    return Picture(title, caption, _as_url(display.plot(_axes(height)).figure_), height > _HEIGHT)


def _axes(height: float = _HEIGHT) -> Any:
    from matplotlib.figure import Figure  # without pyplot, which would look for a screen

    return Figure((_WIDTH, height), layout="constrained").subplots()


def _as_url(figure: Any) -> str:
    from matplotlib import rc_context

    # Letters become shapes, so that no font is needed, and the same plot gives the same bytes.
    with rc_context({"svg.fonttype": "path", "svg.hashsalt": "skfdr"}):
        figure.savefig(svg := io.BytesIO(), format="svg", dpi=200, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"
