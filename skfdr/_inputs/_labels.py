"""Labels of classes, batches and groups, and the slips that people make in typing them."""

import re
from difflib import SequenceMatcher
from itertools import islice
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from skfdr._typing import Ints
from skfdr.exceptions import InputWarning, warn

_RARE = 5  # a slip is at least this many times as rare as the label that was meant
_MOST_SLIPS = 3  # nobody makes the same slip more often than this
_MOST_COMPARED = 50  # of the commonest labels, so that thousands of classes stay quick
_MOST_PAIRS = 10_000  # half a second; where rare labels are that many, being rare is no sign
_SHORTEST_WORD = 4  # shorter labels are codes, which differ in one letter by design
_SERIAL = re.compile(r"[\d+-]|(?<=[\W_])(?i:[a-z]|[ivx]+)$|(?<=[a-z])[A-Z]$")  # as in CD4+ or LumA


def refuse_missing(column: pd.Series, name: str) -> None:
    """Raise an error that names the first missing, blank or infinite value."""
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
    if plain and np.isfinite(column.to_numpy()).all():
        return  # pandas takes ten times as long, which tells among thousands of targets
    bad = column.isna()
    if column.dtype.kind == "f":
        # Arrow and nullable floats can hold a NaN that pandas does not count as missing.
        bad |= ~np.isfinite(column.to_numpy(np.float64, na_value=0))
    elif column.dtype.kind not in "biu":
        blank = [v for v in _distinct(column, name) if isinstance(v, str) and not v.strip()]
        bad |= column.isin(blank)
    if bad.any():
        row = int(bad.to_numpy().argmax())
        raise ValueError(
            f"{name} has a missing (NaN), blank or infinite value in row {row}: "
            f"{column.iloc[row : row + 1].tolist()[0]!r}. Fill it in, or drop that row."
        )


def _distinct(column: pd.Series, name: str) -> Any:
    try:
        return column.dropna().unique()
    except (TypeError, NotImplementedError) as error:  # the second is Arrow's
        raise ValueError(
            f"{name} holds a list or set in each row, where one value is needed. Give each label a "
            "column of 0 and 1, as sklearn.preprocessing.MultiLabelBinarizer().fit_transform does."
        ) from error


def encode_labels(column: pd.Series, name: str) -> tuple[Ints, list[Any]]:
    """Number the labels in sorted order, or in the order of a pandas category."""
    refuse_missing(column, name)
    codes, uniques = pd.factorize(column, sort=True)
    labels = list(uniques.tolist())
    seen: dict[str, Any] = {}
    for label in labels:
        first = seen.setdefault(_folded(label), label)
        if first is not label:
            warn(
                f"The labels {first!r} and {label!r} in {name} differ only in letter case, outer "
                "spaces or the like, and are kept apart. Unify them if they mean the same.",
                InputWarning,
            )
    return codes, labels


def warn_of_slips(codes: Ints, labels: list[Any], name: str) -> None:
    """Name a rare label that is nearly a common one."""
    if len(labels) <= 2:
        return
    counts = np.bincount(codes)
    words = [k for k, label in enumerate(labels) if isinstance(label, str)]
    common = sorted(words, key=lambda k: -counts[k])[:_MOST_COMPARED]
    rare = [k for k in words if counts[k] <= _MOST_SLIPS]
    pairs = ((k, meant) for k in rare for meant in common if counts[meant] >= _RARE * counts[k])
    for k, meant in islice(pairs, _MOST_PAIRS):
        if _is_slip(labels[k], labels[meant]):
            warn(
                f"The label {labels[k]!r}, in {counts[k]} row(s) of {name}, may be a slip for "
                f"{labels[meant]!r}. They are kept apart. Correct it if they mean the same, "
                "or give it a more distinct name if not.",
                InputWarning,
            )
            return


def _is_slip(rare: str, common: str) -> bool:
    """Say whether a letter is missing, added, wrong or swapped, or the word is abbreviated."""
    if len(common) < _SHORTEST_WORD or _SERIAL.sub("", rare) == _SERIAL.sub("", common):
        return False
    rare, common = _folded(rare), _folded(common)
    if rare == common:
        return False
    matched = sum(block.size for block in SequenceMatcher(None, rare, common).get_matching_blocks())
    if matched >= max(len(rare), len(common)) - 1:
        return True
    is_shortened = matched == len(rare) and len(rare) >= _SHORTEST_WORD
    return is_shortened and rare[0] == common[0] and rare[-1] == common[-1]


def _folded(label: object) -> str:
    """Return a label without its letter case, outer spaces and final full stop."""
    return normalize("NFKC", str(label)).strip().rstrip(".").casefold()
