"""Terms that a straight line in each covariate misses: curves, products and a curve of their sum.

The product of two residuals has mean zero if the model of either is right (Shah and Peters 2020).
The target is one and the features are many, so it is the target's model that is made right. This
file decides which terms it gets, in which the features have no say. `_terms.py` makes the terms.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from skfdr._matrices import MOST_DENSE_LEVELS, sum_of_squares, to_dense
from skfdr._study._adjustment import Adjustment, Basis, DenseBasis
from skfdr._study._design import Design
from skfdr._study._outcome import CoxModel, numeric_covariates
from skfdr._study._target import Target
from skfdr._study._terms import (
    MOST_PRODUCT_TERMS,
    curve,
    factors_of,
    jump,
    products,
    sets_to_multiply,
    single_index,
    standard_scores,
    unskewed,
)
from skfdr._typing import Floats

_ROWS_PER_TERM = 15  # so that all the curves together cost a fifteenth of the degrees of freedom
_MOST_TERMS = 8  # of one curve
_RELATED = 0.2  # the p-value that screens for confounders (Maldonado and Greenland 1993)
_LOST_BY_CHANCE = 0.005  # the share of the target's variance that needless terms may take
_NOTHING_LEFT = 1e-10  # as a share of a sum of squares

_MOST_FACTORS = 5  # covariates in one product
_MOST_ROUNDS = 3
_MAY_HIDE_OTHERS = 0.02  # products that explain this share of what was left of the target

# Samples for each weight of a sum. To fit it with its curve takes the fewer for amounts, and the
# more for classes, which take the fewer to use it at all. These are the usual rules for a logistic
# model (Vittinghoff and McCulloch 2007).
_ROWS_PER_WEIGHT, _LEAST_ROWS_PER_WEIGHT = 10, 5
_FOLLOWS_CATEGORY = 0.05  # a p-value
_SURELY_CURVED = 0.001  # a p-value; on mere noise, the search for a better sum would wander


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

    count = _terms_to_spare(design, max(len(numbers), 1))
    doubtful = [jump(x) for x in numbers]
    if not count:
        doubtful += [curve(x, 1) for x in numbers]
    elif numbers:
        doubtful += [unskewed(x) for x in numbers]
        curves = np.hstack([curve(x, count) for x in numbers])
        design = _with_terms(design, _by_sample(design, curves))
    targets = _forms(design, other)
    candidates = [_by_sample(design, terms) for terms in doubtful]
    design = _with_confounders(design, targets, candidates, _RELATED)

    # In a sample with no terms to spare, one more often sets the classes all but apart by chance.
    n_classes = design.target.n_classes
    if not several or n_classes > MOST_DENSE_LEVELS or (n_classes and not count):
        return design
    additive = replace(design, n_additive=design.adjustment.basis.rank)
    return _with_joint_terms(additive, targets)


def _with_joint_terms(design: Design, targets: list[Target]) -> Design:
    """Add curves of the covariates' sum, and their products, until the targets follow no more."""
    factors = [factors_of(covariate.terms) for covariate in design.covariates]
    # A curve of the sum goes first, since it would take many products to stand in for it. The sum
    # of few terms is the surer, and that of all the terms can follow more.
    design = _with_index_curves(design, targets, _lean_model(design, targets))
    room = MOST_PRODUCT_TERMS
    for _ in range(_MOST_ROUNDS):
        curved = design
        has_rows = _informative_rows(design) >= _ROWS_PER_WEIGHT * design.adjustment.n_terms
        if has_rows or design.target.kind != "classes":
            curved = _with_index_curves(design, targets, design.adjustment)
        design = _with_products(curved, targets, factors, room)
        room -= design.adjustment.n_terms - curved.adjustment.n_terms
        share_left = _unexplained(design, targets) / _unexplained(curved, targets)
        if not share_left.min() < 1 - _MAY_HIDE_OTHERS:
            break
    return design


def doubtful_products(design: Design, x: Floats) -> Iterator[tuple[str, float, Floats]]:
    """Yield the pairs of covariates whose products go with the target, yet are not adjusted for.

    In a small sample, `with_curves` can take only the surest. Each pair comes by name, with the
    p-value of its products in the target, and those in the columns of `x` beside the target.
    """
    design = with_curves(design)
    adjustment, df = design.adjustment, design.df_residual
    bases = _bases(design, _forms(design))
    factors = [factors_of(covariate.terms) for covariate in design.covariates]
    errors = design.basis.remove(adjustment.residuals(x))
    for pair in sets_to_multiply(factors, 2, _by_row(design, bases))[0]:
        terms = _by_sample(design, products([factors[k] for k in pair]))
        new = adjustment.added_basis(terms).written_out()
        of_target = _least_pvalue(design, bases, new)
        if new.shape[1] < df and of_target < _RELATED:
            left = DenseBasis(design.basis.remove(new), terms=new).remove(errors)
            share_left = sum_of_squares(left) / sum_of_squares(errors)
            pvalues = special.betainc((df - new.shape[1]) / 2, new.shape[1] / 2, share_left)
            yield " and ".join(design.covariates[k].name for k in pair), of_target, pvalues


def _with_index_curves(design: Design, targets: list[Target], summed: Adjustment) -> Design:
    """Add, for each target, a spline of the sum of the `summed` terms that it is a curve of."""
    rows, of_classes = _informative_rows(design), design.target.kind == "classes"
    # A sum with too many weights sets classes apart by chance, and a curve makes much of that.
    if of_classes and rows < _LEAST_ROWS_PER_WEIGHT * summed.n_terms:
        return design
    rows_per_weight = _ROWS_PER_WEIGHT if of_classes else _LEAST_ROWS_PER_WEIGHT
    may_refine = rows >= rows_per_weight * summed.n_terms
    bases, count = _bases(design, targets), max(_terms_to_spare(design, 1), 1)
    curves, indexes = [], []
    for target in targets:
        y = _most_predictable(target, summed)
        index = summed.fitted(y)
        if not index.var() > _NOTHING_LEFT * y.var():
            continue
        terms = curve(standard_scores(index), count)
        if may_refine:
            new = design.adjustment.added_basis(terms).written_out()
            if _least_pvalue(design, bases, new) < _SURELY_CURVED:
                terms = curve(standard_scores(single_index(y, index, summed, count)), count)
        curves.append(terms)
        indexes.append(index - index.mean())
    level = _screening_level(design, summed.n_terms)
    curved = _with_confounders(design, targets, curves, level)
    if curved is design or not may_refine or summed is design.adjustment:
        return curved
    # Where the sum's weights are a little off, its curve is off by about the sum times the terms.
    return _with_confounders(curved, targets, [indexes[0] * summed.basis.written_out()], level)


def _lean_model(design: Design, targets: list[Target]) -> Adjustment:
    """Return straight lines in the numbers, and only those categories that the target follows.

    Every needless level would blur the sum.
    """
    bare = Adjustment.of(design.n_samples, strata=design.adjustment.strata)
    plain = Design(design.target, bare)
    bases, kept = _bases(plain, targets), [bare.covariates]
    for covariate in design.of_samples.covariates:
        if isinstance(covariate.terms, np.ndarray):
            new = bare.added_basis(covariate.terms).written_out()
            if new.shape[1] == 1 or _least_pvalue(plain, bases, new) < _FOLLOWS_CATEGORY:
                kept.append(covariate.terms)
    return replace(bare, covariates=np.hstack(kept))


def _most_predictable(target: Target, adjustment: Adjustment) -> Floats:
    """Return the target's values or, for classes, the scores that the covariates predict best."""
    centred = Adjustment.of(len(target.values)).added_basis(target.terms()).written_out()
    loadings = adjustment.basis.loadings(centred)
    return np.asarray(centred @ np.linalg.eigh(loadings.T @ loadings)[1][:, -1:])


def _with_products(
    design: Design, targets: list[Target], factors: list[Floats], room: int
) -> Design:
    """Add up to `room` products of the covariates that a target depends on together."""
    most_terms = design.adjustment.n_terms + room
    residuals = _by_row(design, _bases(design, targets))
    for size in range(2, min(len(factors), _MOST_FACTORS) + 1):
        sets, n_tried = sets_to_multiply(factors, size, residuals)
        if sets:
            by_row = (products([factors[k] for k in members]) for members in sets)
            candidates = (_by_sample(design, terms) for terms in by_row)
            level, room = _screening_level(design, n_tried), most_terms - design.adjustment.n_terms
            design = _with_confounders(design, targets, candidates, level, room)
    return design


# Which terms go with the target


def _with_confounders(
    design: Design,
    targets: list[Target],
    candidates: Iterable[Floats],
    level: float,
    room: int = MOST_PRODUCT_TERMS,
) -> Design:
    """Add the sets of terms that an F test relates to one of the targets, the closest first."""
    room = min(room, design.df_residual // 2)  # the other half is needed to measure the noise
    bases, related = _bases(design, targets), []
    for terms in candidates:
        new = design.adjustment.added_basis(terms).written_out()
        if 0 < new.shape[1] <= room and (pvalue := _least_pvalue(design, bases, new)) < level:
            related.append((pvalue, new.shape[1], terms))
    kept = []
    for _, rank, terms in sorted(related, key=lambda each: each[0]):
        if rank <= room:
            kept.append(terms)
            room -= rank
    return _with_terms(design, np.hstack(kept)) if kept else design


def _least_pvalue(design: Design, bases: list[Basis], new: Floats) -> float:
    """Test `new` orthonormal terms against the residuals of each target, which span the `bases`.

    It is 1 for terms that leave nothing of a target, since they are the target itself.
    """
    n_new, df = new.shape[1], design.df_residual + design.df_effect
    least = 1.0
    for basis in bases:
        if not basis.rank or not 0 < n_new < df:
            continue
        shares = np.linalg.svd(basis.loadings(new), compute_uv=False) ** 2
        if shares.max() > 1 - _NOTHING_LEFT:
            return 1.0
        # This is Pillai's trace, and for one term on either side the usual F test.
        fewer, more = sorted([basis.rank, n_new])
        pvalue = special.betainc(fewer * (df - more) / 2, fewer * more / 2, 1 - shares.mean())
        least = min(least, float(pvalue))
    return least


def _screening_level(design: Design, n_tried: int) -> float:
    """Return the p-value below which terms are added, so that chance costs `_LOST_BY_CHANCE`.

    A needless term that is kept for a squared deviate above c takes, on average, P(chi-squared
    with 3 degrees of freedom > c) of one of the target's degrees of freedom.
    """
    df = max(design.df_residual, 0) * _informative_rows(design) / design.n_samples
    least_square = special.chdtri(3, min(_LOST_BY_CHANCE * df / n_tried, 1))
    return min(float(special.chdtrc(1, least_square)), _RELATED)


def _terms_to_spare(design: Design, n_curves: int) -> int:
    """Return how many terms each of so many curves may have."""
    df = max(design.df_residual, 0)
    return min(df // _ROWS_PER_TERM // n_curves, round(float(df**0.25)), _MOST_TERMS)


def _informative_rows(design: Design) -> int:
    """Return the number of samples, but no more than twice those outside the largest class."""
    if design.target.kind != "classes":
        return design.n_samples
    outside = design.n_samples - int(np.bincount(design.target.values).max())
    return min(2 * outside, design.n_samples)


def _forms(design: Design, other: Target | None = None) -> list[Target]:
    """Return the target in each form that a test compares."""
    target = design.target
    forms = [form for form in (target, target.rescaled, other) if form is not None]
    if target.kind == "survival":  # terms may add up in the times and not in the log hazard
        forms.append(target.with_numbers(CoxModel(target, design.adjustment).residuals))
    return forms


def _bases(design: Design, targets: list[Target]) -> list[Basis]:
    """Return what the design's terms leave of each target. The first is the design's own."""
    return [design.basis, *(design.adjustment.added_basis(each.terms()) for each in targets[1:])]


def _unexplained(design: Design, targets: list[Target]) -> Floats:
    """Return the sum of squares that the design's terms leave of each target."""
    residuals = [design.adjustment.residuals(to_dense(target.terms())) for target in targets]
    return np.array([np.square(each).sum() + _NOTHING_LEFT for each in residuals])


# Rows and samples


def _by_sample(design: Design, by_row: Floats) -> Floats:
    """Average the terms where samples are means: a curve's mean is not the curve of the mean."""
    return by_row if design.averaging is None else to_dense(design.averaging.of_terms(by_row))


def _by_row(design: Design, bases: list[Basis]) -> Floats:
    """Return the residuals of the targets, with each sample's given to its rows."""
    residuals = np.hstack([basis.written_out() for basis in bases])
    return residuals if design.averaging is None else design.averaging.weights.T @ residuals


def _with_terms(design: Design, terms: Floats) -> Design:
    return replace(design, adjustment=design.adjustment.with_terms(terms))
