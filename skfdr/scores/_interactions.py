"""The test that also finds features which matter only in pairs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from skfdr._limits import INTERACTING_FEATURES, INTERACTING_VALUES
from skfdr._matrices import block_size, indicators, normal_scores, to_dense
from skfdr._pvalues import chi_squared_score
from skfdr._study import Study, Target, signs_of, standouts
from skfdr._typing import Array, Floats, Ints
from skfdr._workers import Workers, slices
from skfdr.scores._auto import Auto
from skfdr.scores._base import register
from skfdr.scores._categories import count_categories
from skfdr.scores._normal_terms import MOST_LEVELS, read_normal_terms, standardised
from skfdr.scores._result import Clue, Result


@register
class Interactions(Auto):
    """The default test, joined with a test of each feature's product with every other.

    It finds features that say nothing alone, such as two whose signs agree in one class and
    differ in the other. Use it before a model that can combine them, such as a forest. Where there
    are no interactions, it finds fewer features than `Auto`.

    A feature counts as noise if it is unrelated to the target and to every real feature. So one
    that only goes with a real feature may be kept. It takes no covariates or groups, and its time
    grows with the rows, the square of the features, and the number of classes past two.

    The products are those of normal scores, and of the indicators of categories. A feature's best
    product gets Bonferroni's correction, and its p-value is twice the smaller of that and the one
    of `Auto`. The score is ``-log10(p)``. The effect size is that of the feature alone.

    Parameters
    ----------
    target : {"classes", "ordinal", "continuous", "survival"}, optional
        How to read the target, as in `Auto`.

    See Also
    --------
    Dependence : Finds U shapes and differences of spread, one feature at a time.

    Examples
    --------
    >>> import numpy as np
    >>> from skfdr import FDRSelector
    >>> X = np.random.default_rng(0).normal(size=(300, 50))
    >>> y = X[:, 3] * X[:, 7] > 0
    >>> FDRSelector("interactions", alpha=0.01).fit(X, y).get_support(indices=True)
    array([3, 7])
    """

    name = "interactions"
    # Means of groups would not do: two null features' means correlate more in larger groups.
    takes = frozenset({"categories", "variance weights"})
    columnwise = False

    def __init__(self, *, target: str | None = None) -> None:
        self.target = target

    def check_size(self, studies: list[Study]) -> None:
        _check_size(studies)

    def test_each(self, studies: list[Study]) -> list[Result]:
        return [
            _with_pairs(*pair) for pair in zip(studies, super().test_each(studies), strict=True)
        ]

    def check_permutable(self) -> None:
        raise ValueError(
            f"{self!r} cannot be permuted: shuffling the target does not show how a null feature "
            "pairs with a real one. Use it by itself, with a method such as 'bh' or 'holm'."
        )


class _Best(NamedTuple):
    """For each of some terms, its largest squared deviate and the other term of that product."""

    squares: Array
    partners: Ints

    @classmethod
    def in_rows(cls, squares: Array, first_partner: int) -> "_Best":
        places = squares.argmax(axis=1)
        return cls(squares[np.arange(len(places)), places], first_partner + places)


def _check_size(studies: list[Study]) -> None:
    n_terms = studies[0].n_features
    INTERACTING_FEATURES.check(n_terms, "X")
    if studies[0].categorical.any():
        sizes = count_categories(studies[0])[0]
        n_terms += int(np.minimum(sizes[sizes > 2] - 1, MOST_LEVELS - 1).sum())
        INTERACTING_FEATURES.check(n_terms, "X, with a feature for each category,")
    n_rows = sum(study.X.shape[0] * _n_target_terms(study.target) for study in studies)
    INTERACTING_VALUES.check(n_rows * n_terms, "This fit")


def _with_pairs(study: Study, alone: Result) -> Result:
    """Join each feature's own p-value with that of its best product."""
    tested = np.flatnonzero(~np.isnan(alone.pvalues))
    partners = np.full(len(alone.pvalues), -1, np.int32)
    if len(tested) < 2:
        return replace(alone, partners=partners)
    z, owners = read_normal_terms(study, tested)
    ys = _target_terms(study.target)
    each = [_best_products(z, owners, y, study.workers) for y in ys]
    squares = np.concatenate([best.squares for best in each])
    mates = np.concatenate([best.partners for best in each])
    order = np.lexsort((-squares, np.tile(owners, len(ys))))
    sizes = np.unique(owners, return_counts=True)[1]
    winners = order[len(ys) * (np.cumsum(sizes) - sizes)]
    n_products = len(ys) * sizes * (len(owners) - sizes)

    of_pairs = np.full(len(alone.pvalues), np.nan)
    of_pairs[tested] = n_products * special.chdtrc(1, squares[winners])
    by_pair = of_pairs < alone.pvalues
    scores = alone.scores.copy()
    scores[by_pair] = squares[winners[by_pair[tested]]]
    partners[by_pair] = owners[mates[winners[by_pair[tested]]]]
    pvalues = np.minimum(2 * np.minimum(of_pairs, alone.pvalues), 1)
    far_scores = np.array(alone.far_scores)
    far_scores[tested] = np.fmax(far_scores[tested], chi_squared_score(squares[winners], 1))

    paired = np.flatnonzero(by_pair)
    best = winners[by_pair[tested]]
    sides = _product_sides(z, best % len(z), mates[best], study.target, ys)
    # The sign of a product with a category would turn on how the categories are coded.
    coded = study.categorical[paired] | study.categorical[partners[paired]]
    side = alone.side.copy()
    side[paired] = np.where(coded, 0, sides)
    return replace(
        alone,
        scores=scores,
        pvalues=pvalues,
        least_pvalue=2 * alone.least_pvalue,
        partners=partners,
        far_scores=far_scores,
        evidence=np.where(by_pair, Clue.INTERACTION, alone.evidence),
        side=side,
        has_category=alone.has_category & ~by_pair,
    )


def _product_sides(z: Array, first: Ints, second: Ints, target: Target, ys: Floats) -> Ints:
    """Say which way the products of pairs of terms go with the target."""
    sides = np.zeros(len(first), np.intp)
    for part in slices(len(first), 32 * block_size() // z.shape[1]):
        products = (z[first[part]] * z[second[part]]).T
        if target.n_classes > 2:
            sums = indicators(target.values, target.n_classes).T @ products
            sizes = 1.0 * np.bincount(target.values, minlength=target.n_classes)[:, np.newaxis]
            sides[part] = standouts(sums / sizes, sizes)
        else:
            sides[part] = signs_of(ys[0] @ products)
    return sides


def _n_target_terms(target: Target) -> int:
    if target.n_classes <= 2:
        return 1
    return target.n_classes + 1 if target.ordered else target.n_classes


def _target_terms(target: Target) -> Floats:
    """Return standardised rows: the target's normal scores, or each class and any trend."""
    values = target.values[:, np.newaxis]
    if target.kind == "continuous":
        values = target.transformed(normal_scores).values[:, np.newaxis]
    elif target.n_classes > 2:
        values = np.hstack([to_dense(indicators(target.values, target.n_classes)), values])
    return standardised(values[:, : _n_target_terms(target)].astype(float)).T


def _best_products(z: Array, owners: Ints, y: Floats, workers: Workers) -> _Best:
    """Find each term's best partner in single precision, and work that pair out in double."""
    # At 512 terms BLAS reaches its speed, and the pairs of two blocks stay in the cache.
    blocks = slices(len(z), min(block_size() // 256, 32 * block_size() // len(y)))
    tasks = [(a, b) for i, a in enumerate(blocks) for b in blocks[i:]]
    single = y.astype(np.float32)

    def search(task: tuple[slice, slice]) -> tuple[_Best, _Best]:
        a, b = task
        squares = _squared_deviates(z[a], z[b], single)
        squares[owners[a, np.newaxis] == owners[b]] = -1  # no feature pairs with itself
        return _Best.in_rows(squares, b.start), _Best.in_rows(squares.T, a.start)

    largest, partners = np.full(len(z), -np.inf), np.zeros(len(z), dtype=np.intp)
    for task, found in zip(tasks, workers.map(search, tasks, "Testing pairs"), strict=True):
        for block, best in zip(task, found, strict=True):
            partners[block] = np.where(
                best.squares > largest[block], best.partners, partners[block]
            )
            largest[block] = np.maximum(best.squares, largest[block])

    def rework(block: slice) -> Array:
        a = z[block, np.newaxis].astype(np.float64)  # a stack of blocks of one term
        b = z[partners[block], np.newaxis].astype(np.float64)
        return _squared_deviates(a, b, y).ravel()

    return _Best(np.concatenate(list(workers.map(rework, blocks))), partners)


def _squared_deviates(a: Array, b: Array, y: Array) -> Array:
    """Return T**2 / V for each row of `a` with each row of `b`, where T is the sum of a b y.

    A feature may be null because the target is independent of the pair, or because either of the
    pair is independent of the rest. Each gives T another variance, so V is the largest of those
    three, and of the sum of the squared terms, which keeps a few large ones from passing for many.
    """
    a2, b2, y2 = a * a, b * b, y * y
    of_pair = a2 @ b2.swapaxes(-1, -2)
    # Only rows above the least y2 need a product of their own: for classes, the smaller side.
    rows = np.flatnonzero(y2 > y2.min())
    excess = a2.take(rows, axis=-1) * (y2[rows] - y2.min())
    of_terms = y2.min() * of_pair + excess @ b2.take(rows, axis=-1).swapaxes(-1, -2)
    of_each = np.maximum((a2 @ y2)[..., np.newaxis], (b2 @ y2)[..., np.newaxis, :])
    variance = np.maximum(np.maximum(of_pair, of_terms), of_each).clip(np.finfo(a.dtype).tiny)
    return np.asarray(((a * y) @ b.swapaxes(-1, -2)) ** 2 / variance)
