"""The `contrasts` of a selector: comparisons of two sets of classes."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from skfdr._inputs._arguments import Arguments, check_rows
from skfdr._inputs._containers import Features
from skfdr._inputs._protocol import Test
from skfdr._inputs._sizes import check_models, check_size, n_columns
from skfdr._inputs._studies import make_studies
from skfdr._inputs._target import read_target, target_columns, target_names
from skfdr._limits import CONTRASTS
from skfdr._matrices import Matrix, Rows
from skfdr._study import Study
from skfdr._typing import Ints, Mask
from skfdr._workers import Workers
from skfdr.exceptions import listed

Contrasts: TypeAlias = str | Sequence[tuple[Hashable, Hashable]] | None


class Contrast(NamedTuple):
    """Its name, the rows that it uses, which of them are on its upper side, and the sides."""

    name: Hashable
    rows: Ints
    upper: Mask
    sides: tuple[Hashable, Hashable]  # their names, the lower first


def make_contrast_studies(
    test: Test, features: Features, arguments: Arguments, contrasts: Contrasts, workers: Workers
) -> dict[Hashable, Study]:
    """Return a study of each contrast by its name or, without contrasts, of each target."""
    if contrasts is None:
        studies = make_studies(test, features, arguments, workers)
        return dict(zip(target_names(arguments.y, len(studies)), studies, strict=True))
    for name, values in arguments._asdict().items():
        if values is not None or name == "y":
            check_rows(features, values, name)
    found, wanted = {}, _read(contrasts, arguments.y, test, features.matrix)
    for contrast in wanted:
        whole = len(contrast.rows) == features.matrix.shape[0]
        matrix = features.matrix if whole else Rows(features.matrix, contrast.rows)
        taken = (arguments if whole else arguments.take(contrast.rows))._replace(y=contrast.upper)
        try:
            (study,) = make_studies(test, Features(matrix, features.categorical), taken, workers)
        except ValueError as error:
            raise ValueError(f"In the contrast {contrast.name!r}: {error}") from error
        if contrast is wanted[0]:
            check_models(study, len(wanted))
        found[contrast.name] = replace(study, target=replace(study.target, labels=contrast.sides))
    return found


def pair_name(upper: Hashable, lower: Hashable) -> str:
    """Name the contrast of two classes."""
    return f"{upper} vs {lower}"


def _read(contrasts: Contrasts, y: Any, test: Test, X: Matrix) -> list[Contrast]:
    if n_columns(y) > 1 or "classes" not in test.kinds:
        raise ValueError(
            "contrasts needs one column of classes as y, and a test that takes classes."
        )
    (column,) = target_columns(y, ("classes",))
    target = read_target(*column, ("classes",), "A selector with contrasts", cure="Drop contrasts.")
    codes, labels = target.values, target.labels
    if isinstance(contrasts, str) and contrasts == "one-vs-rest":
        CONTRASTS.check(len(labels), "contrasts")
        check_size(test, X, len(labels), len(labels) * len(codes))
        rows = np.arange(len(codes))
        return [
            Contrast(label, rows, codes == k, ("the rest", label)) for k, label in enumerate(labels)
        ]
    if isinstance(contrasts, str) and contrasts == "pairwise":
        CONTRASTS.check(special.comb(len(labels), 2), "contrasts")
        contrasts = [(later, earlier) for earlier, later in combinations(labels, 2)]
    pairs = contrasts if isinstance(contrasts, list | tuple) else ()
    if not pairs or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError(
            "contrasts must be 'one-vs-rest', 'pairwise', or a list of pairs of labels, such as "
            f"[{(labels[1], labels[0])!r}]; got {contrasts!r}."
        )
    for upper, lower in pairs:
        if upper == lower or upper not in labels or lower not in labels:
            raise ValueError(
                f"The contrast {(upper, lower)!r} must name two different classes of y, which "
                f"are {listed(list(map(repr, labels)))}."
            )
    sizes = dict(zip(labels, np.bincount(codes).tolist(), strict=True))
    check_size(test, X, len(pairs), sum(sizes[upper] + sizes[lower] for upper, lower in pairs))
    found = []
    for upper, lower in pairs:
        rows = np.flatnonzero(np.isin(codes, [labels.index(upper), labels.index(lower)]))
        is_upper = codes[rows] == labels.index(upper)
        found.append(Contrast(pair_name(upper, lower), rows, is_upper, (lower, upper)))
    return found
