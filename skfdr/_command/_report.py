"""One HTML page that needs nothing else. It is built as a tree, so that all text is escaped."""

import io
from base64 import b64encode
from textwrap import fill
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, tostring

import pandas as pd

from skfdr._command._annotation import symbols_heading
from skfdr._command._screen import Screen
from skfdr._command._tables import as_text
from skfdr._command._wording import (
    answer,
    methods,
    question,
    strongest,
    what_was_compared,
    what_was_read,
)
from skfdr._text import printable
from skfdr.plotting import PValueHistogramDisplay, VolcanoDisplay

_MOST_FEATURES = 25
_NUMBER_COLUMNS = 2  # the last columns of the table of the strongest features
_NOTHING_FROM_OUTSIDE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { margin: 0 auto; padding: 1.5rem 1rem 3rem; max-width: 58rem; background: #fff;
  color: #1c1c1c; font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.25 }
h2 { font-size: 1.2rem; margin: 2rem 0 .5rem }
p, ul { margin: .5rem 0 }
ul { padding-left: 1.2rem }
.answer, .warnings { padding: .5rem 1rem; margin: 1rem 0; border-left: .3rem solid }
.answer { background: #eef5fa; border-color: #0072b2 }
.answer p:first-child { font-size: 1.2rem; font-weight: 600 }
.warnings { background: #fdf3ea; border-color: #d55e00 }
.warnings h2 { margin-top: .5rem }
.plots { display: grid; gap: 1.5rem; grid-template-columns: 1fr 1fr }
figure { margin: 0; break-inside: avoid }
img { width: 100%; max-width: 32rem }
figcaption, .aside { font-size: .9rem; color: #4a4a4a }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .5rem; border-bottom: 1px solid #ddd; text-align: left }
td { max-width: 10rem }
th { border-color: #777; vertical-align: bottom }
.number { text-align: right }
td.number { white-space: nowrap }
pre { padding: .6rem; background: #f4f4f4; white-space: pre-wrap; font-size: .85rem }
@media (max-width: 48rem) {
  h1 { font-size: 1.35rem }
  .plots { grid-template-columns: 1fr }
  table { font-size: .75rem; table-layout: fixed }
  th, td { padding: .3rem .2rem }
  th.number { width: 3.9rem }
}
"""

_INCHES = 4.6, 4.0  # small, so that the letters can still be read on a phone
_MOST_VOLCANOES = 11  # with the histogram, six rows of two
_LETTERS_ACROSS = 48
_LONGEST_NAME = 12  # letters that fit beside the points


class _Picture(NamedTuple):
    """A plot, with how to read it."""

    title: str
    caption: str
    svg: bytes


def report(screen: Screen, notes: list[str]) -> str:
    """Return the page."""
    style = Element("style")
    style.text = _STYLE
    head = _tag(
        "head",
        Element("meta", charset="utf-8"),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        Element("meta", {"http-equiv": "Content-Security-Policy"}, content=_NOTHING_FROM_OUTSIDE),
        _tag("title", question(screen)),
        style,
    )
    heading, best = strongest(screen, _MOST_FEATURES)
    body = _tag(
        "body",
        _tag("h1", question(screen)),
        _tag("div", *(_tag("p", line) for line in answer(screen)), kind="answer"),
        *([_tag("div", _tag("h2", "Warnings"), _list(notes), kind="warnings")] if notes else []),
        _tag("h2", "What was compared"),
        _list([*what_was_read(screen.dataset), *what_was_compared(screen)]),
        _tag("h2", "All the features at a glance"),
        _tag("div", *map(_figure, _pictures(screen)), kind="plots"),
        _tag("h2", heading),
        _table(best),
        _tag(
            "p",
            f"Effect size: {screen.selector.effect_name_}. A feature is found if its adjusted "
            f"p-value is at most {screen.options.alpha:g}. The direction is that of the evidence, "
            "which one extreme value can set apart from the effect size. Every feature is in "
            f"{screen.options.output.name}.",
            kind="aside",
        ),
        _tag("h2", "Methods"),
        _tag("p", methods(screen)),
        _tag("pre", screen.options.call),
    )
    page = Element("html", lang="en")
    page.extend([head, body])
    return f"<!DOCTYPE html>\n{tostring(page, 'unicode', 'html')}\n"


def _tag(name: str, *content: str | Element, kind: str = "") -> Element:
    """Make an element of the CSS class `kind`. Text follows what stands before it."""
    element = Element(name, {"class": kind} if kind else {})
    for part in content:
        if isinstance(part, Element):
            element.append(part)
        elif len(element):
            element[-1].tail = printable(part)
        else:
            element.text = printable(part)
    return element


def _list(lines: list[str]) -> Element:
    return _tag("ul", *(_tag("li", line) for line in lines))


def _figure(picture: _Picture) -> Element:
    source = f"data:image/svg+xml;base64,{b64encode(picture.svg).decode()}"
    return _tag(
        "figure",
        Element("img", src=source, alt=printable(picture.title)),
        _tag("figcaption", _tag("b", f"{picture.title}. "), picture.caption),
    )


def _table(texts: pd.DataFrame) -> Element:
    kinds = [""] * (texts.shape[1] - _NUMBER_COLUMNS) + ["number"] * _NUMBER_COLUMNS

    def row(name: str, cells: list[str]) -> Element:
        return _tag(
            "tr", *(_tag(name, cell, kind=own) for cell, own in zip(cells, kinds, strict=True))
        )

    return _tag(
        "table",
        _tag("thead", row("th", texts.columns.tolist())),
        _tag("tbody", *(row("td", cells) for cells in texts.to_numpy().tolist())),
    )


def _pictures(screen: Screen) -> list[_Picture]:
    """Draw a volcano for each comparison, and the histogram."""
    if not screen.selector.n_tests_:
        return []
    contrasts: list[Any] = list(screen.contrasts)
    if not 0 < len(contrasts) <= _MOST_VOLCANOES:
        contrasts = [None]
    return [*(_volcano(screen, contrast) for contrast in contrasts), _histogram(screen)]


def _volcano(screen: Screen, contrast: str | None) -> _Picture:
    annotation, selector = screen.dataset.annotation, screen.selector
    display = VolcanoDisplay.from_estimator(selector, contrast=contrast, ax=_axes())
    heading = symbols_heading(annotation)
    symbols = {} if heading is None else annotation[heading].to_dict()
    display.names = {
        place: _shortened(as_text(symbols.get(name)) or name)
        for place, name in display.names.items()
    }
    display.xlabel = fill(display.xlabel, _LETTERS_ACROSS)
    return _Picture(
        "Volcano plot" + ("" if contrast is None else f" of {contrast}"),
        "Each point is a feature. Higher is surer, and further from 0 is a larger effect.",
        _svg(display.plot(_axes()).figure_),
    )


def _histogram(screen: Screen) -> _Picture:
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
    return _Picture("Histogram of the p-values", caption, _svg(display.figure_))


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
