"""One HTML page that needs nothing else. Its markup is in the folder `templates`."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from typing import Any

from skfdr._command import _pictures
from skfdr._command._extras import require
from skfdr._command._methods import methods
from skfdr._command._ranking import as_texts, figure, heading_of, strongest
from skfdr._command._samples import Samples
from skfdr._command._screen import Screen
from skfdr._command._wording import answer, effect_name, question, what_was_compared, what_was_read
from skfdr._text import printable

_MOST_DISCOVERIES = 10_000  # rows, which a browser sorts in about a second
_MOST_CLOSEST = 25
_MOST_FOLLOWED = 12  # columns of the sample sheet


def report(screen: Screen, samples: Samples, notes: list[str]) -> str:
    """Return the page. Whatever the template inserts is escaped, but for the style and script."""
    jinja2 = require("jinja2")
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
    )
    script = _source("report.js")
    followed = samples.followed
    order = followed.fillna(0).dot(samples.components.shares).sort_values(ascending=False).index
    page: str = environment.from_string(_source("report.html")).render(
        style=_source("report.css"),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
        question=question(screen),
        answer=answer(screen, samples),
        notes=notes,
        compared=[*what_was_read(screen.dataset), *what_was_compared(screen)],
        sample_pictures=_pictures.of_the_samples(screen, samples),
        shares=samples.components.shares,
        followed={name: followed.loc[name].fillna(0) for name in order[:_MOST_FOLLOWED]},
        feature_pictures=_pictures.of_the_features(screen),
        heatmap=_pictures.of_the_strongest(screen),
        table=_table(screen),
        effect_name=effect_name(screen),
        options=screen.options,
        methods=methods(screen),
    )
    return page


def _source(name: str) -> str:
    return (files("skfdr._command") / "templates" / name).read_text("utf-8")


def _table(screen: Screen) -> dict[str, Any]:
    """Return the discoveries: columns of words, and then columns of numbers to sort by."""
    is_any_kept = screen.results["kept"].any()
    found = strongest(screen, len(screen.results) * max(len(screen.contrasts), 1))
    rows = found.head(_MOST_DISCOVERIES if is_any_kept else _MOST_CLOSEST)
    texts = as_texts(screen, rows)
    texts.insert(texts.shape[1] - 2, "mean", [figure(mean) for mean in screen.means[rows.index]])
    return {
        "heading": heading_of(screen),
        "columns": texts.columns.tolist(),
        "n_words": texts.shape[1] - 3,
        "rows": texts.to_numpy().tolist(),
        "n_found": len(found) if is_any_kept else 0,
        "most": _MOST_DISCOVERIES,
    }
