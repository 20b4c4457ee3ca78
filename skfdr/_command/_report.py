"""One HTML page that needs nothing else. It is built as a tree, so that all text is escaped."""

from base64 import b64encode
from xml.etree.ElementTree import Element, tostring

import pandas as pd

from skfdr._command._pictures import Picture, pictures
from skfdr._command._screen import Screen
from skfdr._command._wording import (
    answer,
    methods,
    question,
    strongest,
    what_was_compared,
    what_was_read,
)
from skfdr._text import printable

_MOST_FEATURES = 25
_NUMBER_COLUMNS = 2  # the last of the table of the strongest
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
        _tag("div", *map(_figure, pictures(screen)), kind="plots"),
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


def _figure(picture: Picture) -> Element:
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
