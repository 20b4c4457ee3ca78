"""Terms that a straight line in each covariate misses: curves, products and a curve of their sum.

The product of two residuals has mean zero if the model of either is right (Shah and Peters 2020).
The target is one and the features are many, so it is the target's model that is made right. The
features have no say in it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations
from math import comb, prod

import numpy as np
from scipy import sparse, special
from scipy.interpolate import CubicSpline

from skfdr._matrices import MOST_DENSE_LEVELS, Block, Terms, normal_scores, sum_of_squares, to_dense
from skfdr._study._adjustment import Adjustment, Basis, DenseBasis
from skfdr._study._design import Design
from skfdr._study._fit import looks_normal, shape_from_sums, sums_of_powers
from skfdr._study._outcome import CoxModel, numeric_covariates
from skfdr._study._target import Target
from skfdr._typing import Floats

_ROWS_PER_TERM = 15  # so that all the curves together cost a fifteenth of the degrees of freedom
_MOST_TERMS = 8  # of one curve
_HEAP = 0.1  # the share of rows from which one value may be a state of its own, as 0 pack-years is
_RELATED = 0.2  # the p-value that screens for confounders (Maldonado and Greenland 1993)
_LOST_BY_CHANCE = 0.005  # the share of the target's variance that needless terms may take
_MOST_PAIRS = 45  # of covariates, whose products are tried: all those of ten
_MOST_FACTORS = 5  # covariates in one product
_MOST_PRODUCT_TERMS = 100  # to add; a feature with missing values costs their square
_INDEX_STEPS = 20  # each is cheap, and after these the curve hardly fits any better
_ROWS_PER_WEIGHT = 10  # with fewer, such steps would fit the target's noise
_LEAST_ROWS_PER_WEIGHT = 5  # as for a logistic model (Vittinghoff and McCulloch 2007)
_WORTH_A_STEP = 0.1  # of the squared error of one sample
_INDEX_DECIMALS = 6  # in deviations; sums that differ only by rounding must not get a knot each
_NOTHING_LEFT = 1e-10  # as a share of a sum of squares


def with_curves(design: Design, other: Target | None = None) -> Design:
    """Add the terms that the target may depend on: as it is, rescaled, or in an `other` form.

    Each numeric covariate gets a spline, with as many terms as the sample can spare. The bias that
    a curve leaves grows with the sample, so their number does too. The other terms are added only
    where they could pass for the target.
    """
    numbers = [x for covariate in design.covariates for x in numeric_covariates(covariate.terms)]
    several = len(design.covariates) > 1
    if not numbers and not several:
        return design

    straight, count = design.adjustment, _terms_to_spare(design, max(len(numbers), 1))
    doubtful = [_jump(x) for x in numbers] + [_unskewed(x) for x in numbers]
    if not count:
        doubtful += [_curve(x, 1) for x in numbers]
    elif numbers:
        curves = np.hstack([_curve(x, count) for x in numbers])
        design = _with_terms(design, _by_sample(design, curves))
    targets = _forms(design, other)
    candidates = [_by_sample(design, terms) for terms in doubtful]
    design = _with_confounders(design, targets, candidates, _RELATED)

    # In a sample with no terms to spare, one more often sets the classes all but apart by chance.
    n_classes = design.target.n_classes
    if not several or n_classes > MOST_DENSE_LEVELS or (n_classes and not count):
        return design
    # A curve of the sum goes first, since it would take many products to stand in for it.
    curved = _with_index_curves(design, targets, straight)
    multiplied = _with_products(curved, targets)
    if multiplied is curved:
        return curved
    return _with_index_curves(multiplied, targets, straight)  # the products may be in the sum


def _forms(design: Design, other: Target | None = None) -> list[Target]:
    """Return the target in each form that a test compares."""
    target = design.target
    forms = [form for form in (target, target.rescaled, other) if form is not None]
    if target.kind == "survival":  # terms may add up in the times and not in the log hazard
        forms.append(target.with_numbers(CoxModel(target, design.adjustment).residuals))
    return forms


def _terms_to_spare(design: Design, n_curves: int) -> int:
    """Return how many terms each of so many curves may have."""
    df = max(design.df_residual, 0)
    return min(df // _ROWS_PER_TERM // n_curves, round(df**0.25), _MOST_TERMS)


def _by_sample(design: Design, by_row: Floats) -> Floats:
    """Average the terms where samples are means: a curve's mean is not the curve of the mean."""
    return by_row if design.averaging is None else to_dense(design.averaging.of_terms(by_row))


def _with_terms(design: Design, terms: Floats) -> Design:
    if not terms.shape[1]:
        return design
    covariates = design.adjustment.covariates
    if isinstance(covariates, np.ndarray):
        covariates = np.hstack([covariates, terms])
    else:
        covariates = sparse.csr_array(sparse.hstack([covariates, terms]))
    return replace(design, adjustment=replace(design.adjustment, covariates=covariates))


def _with_confounders(
    design: Design, targets: list[Target], candidates: Iterable[Floats], level: float, most: int = _MOST_PRODUCT_TERMS
) -> Design:
    """Go through sets of terms, and add each that an F test relates to one of the targets."""
    adjustment, df = design.adjustment, design.df_residual + design.df_effect
    room = min(design.df_residual // 2, most)  # half is needed to measure the noise
    if room < 1:
        return design
    bases = [adjustment.added_basis(target.terms()) for target in targets]
    added, kept = np.empty((design.n_samples, 0)), []
    for terms in candidates:
        left = adjustment.residuals(terms)
        new = DenseBasis(left - added @ (added.T @ left), terms).vectors
        if not 0 < new.shape[1] <= room - added.shape[1]:
            continue
        pvalues = np.array([_pvalue_of_terms(basis, added, new, df) for basis in bases])
        # Terms that leave nothing of the target are the target itself, and give NaN.
        if pvalues.min() < level:
            added = np.hstack([added, new])
            kept.append(terms)
    return _with_terms(design, np.hstack(kept)) if kept else design


def _screening_level(design: Design, n_tried: int) -> float:
    """Return the p-value below which terms are added, so that chance costs `_LOST_BY_CHANCE`.

    A needless term that is kept for having t squared above c takes, on average, the upper tail
    at c of chi-squared with 3 degrees of freedom, times one degree of freedom of the target.
    """
    df = max(design.df_residual, 0) * _informative_rows(design) / design.n_samples
    least_square = special.chdtri(3, min(_LOST_BY_CHANCE * df / n_tried, 1))
    return min(float(special.chdtrc(1, least_square)), _RELATED)


def _pvalue_of_terms(target: Basis, added: Floats, new: Floats, df: int) -> float:
    """Test `new` orthonormal terms against what the `added` ones leave of a target."""
    loadings = target.loadings(np.hstack([added, new]))
    left = np.eye(target.rank) - loadings @ loadings.T
    if not target.rank or np.linalg.eigvalsh(left)[0] < _NOTHING_LEFT:
        return np.nan
    explained = np.square(loadings[:, added.shape[1] :]).sum()
    share_left = np.trace(left) / (np.trace(left) + explained)
    df_left = df - loadings.shape[1]
    return float(
        special.betainc(target.rank * df_left / 2, target.rank * new.shape[1] / 2, share_left)
    )


# Curves in one covariate


def _jump(x: Floats) -> Floats:
    """Return a term for the commonest value of `x`, or no term if few rows share it."""
    values, counts = np.unique(x, return_counts=True)
    if counts.max() <= max(_HEAP * len(x), 1):
        return np.empty((len(x), 0))
    return np.asarray(x[:, np.newaxis] == values[counts.argmax()], dtype=float)


def _unskewed(x: Floats) -> Floats:
    """Return the normal scores of a skewed `x`, which stand for its logarithm; else no term."""
    column = x[:, np.newaxis]
    if looks_normal(shape_from_sums(sums_of_powers(column, np.ones_like(column))), len(x))[0]:
        return np.empty((len(x), 0))
    return normal_scores(Block(column)).dense()


def _curve(x: Floats, count: int) -> Floats:
    """Return up to `count` terms to go with a straight line in `x`."""
    return natural_splines(x, _knots(x, count))[:, 1:-1]  # the ends are in the straight line


def _knots(x: Floats, count: int) -> Floats:
    distinct = np.unique(x)  # so that the knots do not all fall on a common value, such as 0
    return np.quantile(distinct, np.linspace(0, 1, min(count + 2, len(distinct))))


def natural_splines(x: Floats, knots: Floats) -> Floats:
    """Return a natural cubic spline for each knot, which is 1 there and 0 at the others."""
    splines = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    return np.asarray(splines(np.clip(x, knots[0], knots[-1])))


# A curve of their sum


def _with_index_curves(design: Design, targets: list[Target], straight: Adjustment) -> Design:
    """Add, for each target, a spline of the weighted sum of the terms that it is a curve of.

    A sum with too many weights sets classes apart by chance, and a curve makes much of that. It is
    then a sum of the `straight` terms, which are the user's own, if those are few enough.
    """
    adjustment, rows = design.adjustment, _informative_rows(design)
    if design.target.kind == "classes" and rows < _ROWS_PER_WEIGHT * adjustment.n_terms:
        adjustment = straight
        if rows < _LEAST_ROWS_PER_WEIGHT * adjustment.n_terms:
            return design
    curves, count = [], max(_terms_to_spare(design, 1), 1)
    for target in targets:
        y = _most_predictable(target, adjustment)
        index = adjustment.fitted(y)
        if index.var() < _NOTHING_LEFT * y.var():
            continue
        if rows >= _ROWS_PER_WEIGHT * adjustment.n_terms:
            index = _single_index(y, index, adjustment, count)
        curves.append(_curve(_rounded(index), count))
    return _with_confounders(design, targets, curves, _screening_level(design, adjustment.n_terms))


def _informative_rows(design: Design) -> int:
    """Return the number of samples or, for classes, that of two equal classes with as many rare."""
    if design.target.kind != "classes":
        return design.n_samples
    return min(2 * int(design.n_samples - np.bincount(design.target.values).max()), design.n_samples)


def _most_predictable(target: Target, adjustment: Adjustment) -> Floats:
    """Return the target's values or, for classes, the scores that the covariates predict best."""
    centred = Adjustment.of(len(target.values)).added_basis(target.terms()).written_out()
    loadings = adjustment.basis.loadings(centred)
    return np.asarray(centred @ np.linalg.eigh(loadings.T @ loadings)[1][:, -1:])


def _single_index(y: Floats, index: Floats, adjustment: Adjustment, count: int) -> Floats:
    """Improve an `index`, which is linear in the terms, so that a curve of it fits `y` best.

    This is projection pursuit with one term (Friedman and Stuetzle 1981). Each step fits the curve,
    and moves the index along the gradient of the squared error and along its own last move.
    """
    best, least_error, move = index, np.inf, np.empty((len(y), 0))
    for _ in range(_INDEX_STEPS):
        x = _rounded(index)
        knots = _knots(x, count)
        splines = natural_splines(x, knots)
        heights = np.linalg.lstsq(splines, y, rcond=None)[0]
        errors = y - splines @ heights
        error = np.square(errors).sum()
        if not error < least_error * (1 - _WORTH_A_STEP / len(y)):
            break
        best, least_error = index, error
        slopes = CubicSpline(knots, heights, bc_type="natural")(x, 1) / index.std()
        directions = np.hstack([adjustment.fitted(slopes * errors), move])
        sizes = np.linalg.lstsq(np.hstack([slopes * directions, splines]), errors, rcond=None)[0]
        move = directions @ sizes[: directions.shape[1]]
        index = index + move
    return best


def _rounded(index: Floats) -> Floats:
    """Return a column's standard scores as a vector, without the noise of rounding."""
    return np.asarray(np.round((index - index.mean()) / index.std(), _INDEX_DECIMALS)[:, 0])


# Products


def _with_products(design: Design, targets: list[Target]) -> Design:
    """Add the products of those covariates that a target depends on together."""
    factors = [_factors(covariate.terms) for covariate in design.covariates]
    most_terms = design.adjustment.n_terms + _MOST_PRODUCT_TERMS

    def with_sets_of(size: int, design: Design) -> Design:
        sets, n_tried = _sets_to_try(design, targets, factors, size)
        if not sets:
            return design
        candidates = (_products(design, [factors[k] for k in members]) for members in sets)
        level, room = _screening_level(design, n_tried), most_terms - design.adjustment.n_terms
        return _with_confounders(design, targets, candidates, level, room)

    with_pairs = design = with_sets_of(2, design)
    for size in range(3, min(len(factors), _MOST_FACTORS) + 1):
        design = with_sets_of(size, design)
    # A product of more may have hidden those of the pairs in it.
    return design if design is with_pairs else with_sets_of(2, design)


def doubtful_products(design: Design, x: Floats) -> Iterator[tuple[str, Floats]]:
    """Yield the pairs of covariates whose products go with the target, yet are not adjusted for.

    In a small sample, `with_curves` can take only the surest. Each pair comes by name, with the
    p-values of its products in the columns of `x`, beside the covariates and the target.
    """
    design = with_curves(design)
    targets = _forms(design)
    adjustment, df = design.adjustment, design.df_residual
    bases = [adjustment.added_basis(target.terms()) for target in targets]
    factors = [_factors(covariate.terms) for covariate in design.covariates]
    residuals = design.basis.remove(adjustment.residuals(x))
    for pair in _sets_to_try(design, targets, factors, 2)[0]:
        terms = _products(design, [factors[k] for k in pair])
        new = adjustment.added_basis(terms).written_out()
        if not 0 < new.shape[1] < df:
            continue
        of_targets = [_pvalue_of_terms(b, new[:, :0], new, df + design.df_effect) for b in bases]
        if np.min(of_targets) < _RELATED:
            left = DenseBasis(design.basis.remove(new), terms=new).remove(residuals)
            share_left = sum_of_squares(left) / sum_of_squares(residuals)
            pvalues = special.betainc((df - new.shape[1]) / 2, new.shape[1] / 2, share_left)
            yield " and ".join(design.covariates[k].name for k in pair), pvalues


def _sets_to_try(
    design: Design, targets: list[Target], factors: list[Floats], size: int
) -> tuple[list[tuple[int, ...]], int]:
    """Return the sets of `size` covariates to multiply, and how many they were picked from."""
    usable = [k for k, each in enumerate(factors) if each.shape[1]]
    if size > 2 and comb(len(usable), size) > _MOST_PRODUCT_TERMS:
        return [], 0
    n_terms = {s: prod(factors[k].shape[1] for k in s) for s in combinations(usable, size)}
    if size > 2:
        sets = sorted(n_terms, key=lambda members: n_terms[members])
        affordable = np.cumsum([n_terms[members] for members in sets]) <= _MOST_PRODUCT_TERMS
        return sets[: affordable.sum()], sum(n_terms.values())
    sets = [pair for pair, count in n_terms.items() if count <= _MOST_PRODUCT_TERMS]
    if not sets:
        return [], 0
    strength = _strength_of_pairs(design, targets, factors)
    return sorted(sets, key=lambda pair: -strength[pair])[:_MOST_PAIRS], sum(n_terms[pair] for pair in sets)


def _products(design: Design, factors: list[Floats]) -> Floats:
    """Return every product of one column from each of the `factors`."""
    by_row = factors[0]
    for factor in factors[1:]:
        by_row = (by_row[:, :, np.newaxis] * factor[:, np.newaxis, :]).reshape(len(factor), -1)
    return _by_sample(design, by_row)


def _factors(terms: Terms) -> Floats:
    """Return what a covariate enters a product with, as uncorrelated columns of variance 1.

    A skewed number may act through its values or on a scale such as its logarithm.
    """
    if not isinstance(terms, np.ndarray):  # a category of many levels has too many products
        return np.empty((terms.shape[0], 0))
    terms = np.hstack([terms, *(_unskewed(x) for x in numeric_covariates(terms))])
    return np.asarray(DenseBasis(terms - terms.mean(axis=0), terms).vectors * np.sqrt(len(terms)))


def _strength_of_pairs(design: Design, targets: list[Target], factors: list[Floats]) -> Floats:
    """Rate each pair by about the deviate that a test of its products would have."""
    residuals = np.hstack(
        [design.adjustment.added_basis(target.terms()).written_out() for target in targets]
    )
    if design.averaging is not None:
        residuals = design.averaging.weights.T @ residuals
    columns, widths = np.hstack(factors), np.array([each.shape[1] for each in factors])
    squares = sum(np.square((columns.T * residual) @ columns) for residual in residuals.T)
    owners = np.repeat(np.eye(len(factors)), widths, axis=0)
    df = np.maximum(np.outer(widths, widths) * residuals.shape[1], 1)
    return np.asarray(
        (owners.T @ squares @ owners / np.square(residuals).sum(axis=0).mean() - df) / np.sqrt(df)
    )
