"""The report's plots, as SVG."""

import io
from textwrap import fill
from typing import Any, NamedTuple

from skfdr._command._annotation import symbols_heading
from skfdr._command._cells import as_text
from skfdr._command._screen import Screen
from skfdr.plotting import PValueHistogramDisplay, VolcanoDisplay

_INCHES = 4.6, 4.0  # small, so that the letters can still be read on a phone
_MOST_VOLCANOES = 11  # with the histogram, six rows of two
_LETTERS_ACROSS = 48
_LONGEST_NAME = 12  # letters that fit beside the points


class Picture(NamedTuple):
    """A plot, with how to read it."""

    title: str
    caption: str
    svg: bytes


def pictures(screen: Screen) -> list[Picture]:
    """Draw a volcano for each comparison, and the histogram."""
    if not screen.selector.n_tests_:
        return []
    contrasts: list[Any] = list(screen.contrasts)
    if not 0 < len(contrasts) <= _MOST_VOLCANOES:
        contrasts = [None]
    return [*(_volcano(screen, contrast) for contrast in contrasts), _histogram(screen)]


def _volcano(screen: Screen, contrast: str | None) -> Picture:
    annotation, selector = screen.dataset.annotation, screen.selector
    display = VolcanoDisplay.from_estimator(selector, contrast=contrast, ax=_axes())
    heading = symbols_heading(annotation)
    symbols = {} if heading is None else annotation[heading].to_dict()
    display.names = {
        place: _shortened(as_text(symbols.get(name)) or name)
        for place, name in display.names.items()
    }
    display.xlabel = fill(display.xlabel, _LETTERS_ACROSS)
    return Picture(
        "Volcano plot" + ("" if contrast is None else f" of {contrast}"),
        "Each point is a feature. Higher is surer, and further from 0 is a larger effect.",
        _svg(display.plot(_axes()).figure_),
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
    return Picture("Histogram of the p-values", caption, _svg(display.figure_))


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _axes() -> Any:
    from matplotlib.figure import Figure  # without pyplot, which would look for a screen

    return Figure(_INCHES, layout="constrained").subplots()


def _svg(figure: Any) -> bytes:
    from matplotlib import rc_context

    # Letters become shapes, so that no font is needed, and the same plot gives the same bytes.
    with rc_context({"svg.fonttype": "path", "svg.hashsalt": "skfdr"}):
        figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
    return svg.getvalue()
