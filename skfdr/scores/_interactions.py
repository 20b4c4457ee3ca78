"""The test that also finds features which matter only in pairs."""

from typing import NamedTuple, NoReturn

import numpy as np
from scipy import special

from skfdr._calibration import signs_of, standouts
from skfdr._limits import INTERACTING_FEATURES, INTERACTING_VALUES
from skfdr._matrices import Ranked, Tile, indicators, tally, to_dense
from skfdr._study import Study, Target
from skfdr._typing import Array, Floats, Ints
from skfdr._workers import Workers, slices
from skfdr.scores._auto import Auto
from skfdr.scores._grounds import Clue
from skfdr.scores._normal_terms import MOST_LEVELS, normal_terms
from skfdr.scores._result import Result
from skfdr.scores._table import register

_BLOCK_TERMS = 512  # enough for BLAS to reach its speed; the pairs of two blocks stay in the cache
_BLOCK_CELLS = 2**22  # bounds the copies of a block where the rows are many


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
    alternative = "two-sided"
    # Means of groups would not do: two null features' means correlate more in larger groups.
    takes = frozenset({"categories", "variance weights"})
    columnwise = False

    def __init__(self, *, target: str | None = None) -> None:
        self.target = target

    def check_size(self, studies: list[Study]) -> None:
        _check_size(studies)

    def test_each(self, studies: list[Study]) -> list[Result]:
        return list(map(_with_pairs, studies, super().test_each(studies)))

    def permutable(self, study: Study) -> NoReturn:
        raise ValueError(
            f"{self!r} cannot be permuted: shuffling the target does not show how a null feature "
            "pairs with a real one. Use it by itself, with a method such as 'bh' or 'holm'."
        )

    def joint(self, study: Study, pvalues: Floats) -> NoReturn:
        self.permutable(study)


class _Best(NamedTuple):
    """For each of some terms, its largest squared deviate and the other term of that product."""

    squares: Array
    partners: Ints

    @classmethod
    def in_rows(cls, squares: Array, first_partner: int) -> "_Best":
        places = squares.argmax(axis=1)
        return cls(squares[np.arange(len(places)), places], first_partner + places)


def _check_size(studies: list[Study]) -> None:
    X, workers = studies[0].X, studies[0].workers
    INTERACTING_FEATURES.check(X.shape[1], "X")
    n_terms, categorical = X.shape[1], np.flatnonzero(studies[0].categorical)
    if len(categorical):
        sizes = np.hstack(X.map_columns(lambda x, _: tally(x).sizes, workers, categorical))
        n_terms += int(np.minimum(sizes[sizes > 2] - 1, MOST_LEVELS - 1).sum())
        INTERACTING_FEATURES.check(n_terms, "X, with a feature for each category,")
    n_rows = sum(study.X.shape[0] * _n_forms(study.target) for study in studies)
    INTERACTING_VALUES.check(n_rows * n_terms, "This fit")


def _with_pairs(study: Study, alone: Result) -> Result:
    """Join each feature's own p-value with that of its best product."""
    tested = np.flatnonzero(~np.isnan(alone.pvalues))
    partners = np.full(len(alone.pvalues), -1, np.int32)
    if len(tested) < 2:
        return alone._replace(partners=partners)
    z, owners = _read_terms(study, tested)
    forms = _target_forms(study.target)
    each = [_best_products(z, owners, form, study.workers) for form in forms]
    squares = np.concatenate([best.squares for best in each])
    mates = np.concatenate([best.partners for best in each])
    order = np.lexsort((-squares, np.tile(owners, len(forms))))
    sizes = np.unique(owners, return_counts=True)[1]
    winners = order[len(forms) * (np.cumsum(sizes) - sizes)]
    n_products = len(forms) * sizes * (len(owners) - sizes)

    of_pairs = np.full(len(alone.pvalues), np.nan)
    of_pairs[tested] = n_products * special.chdtrc(1, squares[winners])
    by_pair = of_pairs < alone.pvalues
    scores = alone.scores.copy()
    scores[by_pair] = squares[winners[by_pair[tested]]]
    partners[by_pair] = owners[mates[winners[by_pair[tested]]]]
    pvalues = np.minimum(2 * np.minimum(of_pairs, alone.pvalues), 1)

    paired = np.flatnonzero(by_pair)
    best = winners[by_pair[tested]]
    sides = _product_sides(z, best % len(z), mates[best], study.target, forms)
    grounds = alone.grounds.copy()
    grounds["evidence"][paired] = Clue.INTERACTION
    grounds["has_category"][paired] = False
    # The sign of a product with a category would turn on how the categories are coded.
    coded = study.categorical[paired] | study.categorical[partners[paired]]
    grounds["side"][paired] = np.where(coded, 0, sides)
    least = 2 * alone.least_pvalue
    return Result(scores, pvalues, alone.effect_sizes, least, partners=partners, noted=grounds)


def _product_sides(z: Array, first: Ints, second: Ints, target: Target, forms: Floats) -> Ints:
    """Say which way the products of pairs of terms go with the target."""
    sides = np.zeros(len(first), np.intp)
    for part in slices(len(first), _BLOCK_CELLS // z.shape[1]):
        products = (z[first[part]] * z[second[part]]).T
        if target.n_classes > 2:
            sums = indicators(target.values, target.n_classes).T @ products
            sizes = 1.0 * np.bincount(target.values, minlength=target.n_classes)[:, np.newaxis]
            sides[part] = standouts(sums / sizes, sizes)
        else:
            sides[part] = signs_of(forms[0] @ products)
    return sides


def _read_terms(study: Study, columns: Ints) -> tuple[Array, Ints]:
    """Return the standardised terms as rows, and the feature of each."""
    categorical = study.categorical  # without the study, which a cluster must not be sent

    def read(tile: Tile, index: Ints) -> tuple[Array, Ints]:
        terms, owners = normal_terms(tile, categorical[index])
        return _standardised(to_dense(terms)).T.astype(np.float32, order="C"), index[owners]

    terms, owners = zip(*study.X.map_columns(read, study.workers, columns), strict=True)
    return np.concatenate(terms), np.concatenate(owners)


def _n_forms(target: Target) -> int:
    return target.n_classes + target.ordered if target.n_classes > 2 else 1


def _target_forms(target: Target) -> Floats:
    """Return, as standardised rows, its normal scores or else each class and any trend."""
    values = target.values[:, np.newaxis]
    if target.kind == "continuous":
        values = target.in_form(Ranked.normal_scores).values[:, np.newaxis]
    elif target.n_classes > 2:
        values = np.hstack([to_dense(indicators(target.values, target.n_classes)), values])
    return _standardised(1.0 * values[:, : _n_forms(target)]).T


def _standardised(x: Floats) -> Floats:
    """Give each column a mean of 0 and a mean square of 1. Its gaps take the mean."""
    present = ~np.isnan(x)
    x = np.where(present, x - np.fmin.reduce(x), 0)  # so that a constant is exactly 0
    x = np.where(present, x - x.sum(axis=0) / present.sum(axis=0), 0)
    size = np.sqrt(np.mean(x * x, axis=0))
    return np.asarray(x / np.where(size > 0, size, 1))


def _best_products(z: Array, owners: Ints, y: Floats, workers: Workers) -> _Best:
    """Find each term's best partner in single precision, and work that pair out in double."""
    blocks = slices(len(z), min(_BLOCK_TERMS, _BLOCK_CELLS // len(y)))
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
