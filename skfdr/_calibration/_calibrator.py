"""A plan, made ready for one study: it takes some features through each of steps 1 to 5."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from skfdr._calibration._combine import cauchy
from skfdr._calibration._correlations import Correlations, Correlator
from skfdr._calibration._from_residuals import FromResiduals
from skfdr._calibration._from_sums import FromSums
from skfdr._calibration._models import model_target
from skfdr._calibration._permutation import permutation_pvalues
from skfdr._calibration._plan import Comparison, Plan
from skfdr._calibration._shape import Shape
from skfdr._calibration._sides import SIDE
from skfdr._calibration._sizes import UnequalSizes
from skfdr._matrices import GroupMeans, Matrix, Transform, form_of
from skfdr._study import (
    ROUNDING,
    Cells,
    Design,
    Fit,
    Study,
    Target,
    fit_by_tile,
    fit_study,
    with_curves,
)
from skfdr._typing import Array, Floats, Ints, Mask
from skfdr._workers import Workers, single_threaded_blas

_WORTH_A_MODEL = 0.05  # above this, the right variance is all that a p-value needs


class Evidence(NamedTuple):
    """With a row for each comparison and a column for each feature. `fit` gives the effect sizes.

    A comparison that is not made has the weight 0 and the p-value NaN. `signs` are as in `_sides`.
    `absorbed` marks the features that vary, and of which the adjustment leaves nothing.
    """

    pvalues: Floats
    signs: Ints
    weights: Floats
    fit: Fit
    absorbed: Mask

    @classmethod
    def side_by_side(cls, parts: tuple[Self, ...], order: Ints | slice = slice(None)) -> Self:
        """Join the evidence of some parts, and take their features in that `order`."""

        def whole(field: tuple[Array, ...]) -> Array:
            return np.concatenate(field, axis=-1)[..., order]

        pvalues, signs, weights, fits, absorbed = zip(*parts, strict=True)
        fit = Fit(*map(whole, zip(*fits, strict=True)))
        return cls(whole(pvalues), whole(signs), whole(weights), fit, whole(absorbed))

    def joined(self) -> Floats:
        """Return one p-value for each feature."""
        return cauchy(self.pvalues, self.weights)


class Calibrator:
    """Holds no features, so it can be sent to a cluster.

    Attributes
    ----------
    study : Study
        With any curves among its covariates.
    comparisons : list of Comparison
    targets : list of Target
        The plan's forms of the target, as they are permuted.
    correlator : Correlator
    sign : {0, 1, -1}
        The direction that counts; 0 for both.
    """

    @single_threaded_blas()
    def __init__(self, study: Study, plan: Plan, sign: int) -> None:
        self._plan, self.sign, self._linear = plan, sign, study.without_data()
        self.comparisons = list(plan.weights(np.ones(1, dtype=bool), np.zeros(1)))
        self.study, self.averaging = with_curves(self._linear), study.X.averaging
        cells = Cells.of(self.study.design) if study.adjusted else None
        modelled, self._model = model_target(self.study, cells)
        self.targets = [modelled if form is study.target else form for form in plan.targets]
        self.correlator = _correlator(self.study, self.targets, cells)
        self._sizes = []
        if study.sizes is not None and self.averaging is not None:
            self._sizes = [UnequalSizes(form, self.averaging) for form in self.targets]

    @property
    def design(self) -> Design:
        """The linear model of the plan's first form of the target."""
        return replace(self.study, target=self.targets[0]).design

    @property
    def sums_suffice(self) -> bool:
        """Whether one pass can settle a feature that looks normal."""
        return not (self.study.adjusted or self._model or self.averaging)

    def samples(self, rows: Matrix) -> Matrix:
        """Return those of the study, which may be means of the user's rows."""
        return rows if self.averaging is None else GroupMeans(rows, self.averaging, Workers())

    def weights(self, of_values: Correlations, rows: Matrix) -> Floats:
        """Return the weight of each comparison for each feature: 0 for a feature with one value."""
        n, fit = of_values.n_present, of_values.fit
        varies = (fit.explained + fit.residual != 0) & (of_values.x.kurtosis > 0)
        normal = varies & of_values.x.looks_normal(n)  # mere rounding may look so
        if self.study.adjusted or self.averaging is not None:
            # Residuals and means hide that a feature is skewed. Batches alone make a normal one
            # two-humped, so its kurtosis is passed over.
            shape, n_rows = Shape.of_columns(rows)
            normal &= shape._replace(kurtosis=np.array(3.0)).looks_normal(n_rows)
        weights = self._plan.weights(normal, 1 - n / self.study.X.shape[0])
        for flat, values in rows.tallies(np.flatnonzero(~varies & self.study.adjusted)):
            # A huge code that fills a batch rounds the other values away, but not their ranks.
            varies[flat] = values.sizes_at(ROUNDING) < values.sizes / 2
            # Too few values to adjust still leave the gaps to test.
            varies[flat] |= (values.sizes > 1) & (fit.df_effect + fit.df_residual <= 0)[flat]
        return np.where(varies, list(weights.values()), 0)

    def choose(self, of_values: Correlations, rows: Matrix) -> Evidence:
        """Return the evidence with its weights and its fit, and no p-value yet."""
        weights = self.weights(of_values, rows)
        changed = self.study.adjusted or self.averaging is not None
        absorbed = np.zeros(rows.shape[1], dtype=bool)
        for untested, values in rows.tallies(np.flatnonzero(changed & ~weights.any(axis=0))):
            absorbed[untested] = values.sizes > 1
        fit = self._linear_fit(rows, of_values.fit)
        return Evidence(np.nan * weights, np.zeros(weights.shape, SIDE), weights, fit, absorbed)

    def made(self, transform: Transform | None, weights: Floats) -> Iterator[tuple[int, int, Mask]]:
        """Yield the comparisons of one form: each one's row, its target, and who has a weight."""
        for row, comparison in enumerate(self.comparisons):
            if comparison.transform is transform and weights[row].any():
                yield row, comparison.target, weights[row] > 0

    def inflation(self, rows: Matrix, fit: Fit, target: int) -> Floats:
        """Return what groups of unequal size multiply the variance of each correlation by."""
        return self._sizes[target].inflation(rows, fit) if self._sizes else np.ones(rows.shape[1])

    def bounded(self, statistic: Correlations, rows: Matrix, target: int) -> Correlations:
        """Return the correlations, no larger than a model of the target makes of them."""
        if self._model is None:
            return statistic
        return self._model.bounded(statistic, self.samples(rows), self.targets[target])

    def pvalues(self, statistic: Correlations, rows: Matrix, target: int, wanted: Mask) -> Floats:
        """Return the p-values of one comparison, whose form of the user's `rows` is given."""
        statistic = statistic._replace(spacing=np.where(rows.tied, statistic.spacing, 0))
        if self._sizes:
            statistic = statistic.deflated(self.inflation(rows, statistic.fit, target))
        pvalues = permutation_pvalues(self.bounded(statistic, rows, target), self.sign, wanted)
        if self._model is None:
            return pvalues
        small = np.flatnonzero(pvalues < _WORTH_A_MODEL)
        for part, tile in self.samples(rows).tiles(small, growth=3):
            least = self._model.least_pvalues(tile, self.targets[target], self.sign)
            pvalues[small[part]] = np.fmax(pvalues[small[part]], least)
        return pvalues

    def _linear_fit(self, rows: Matrix, fit: Fit) -> Fit:
        """Return the fit in the study's own linear model, which that of the values often is."""
        same = self.study is self._linear and self.targets[0] is self._linear.target
        if same and (self.study.adjusted or not fit.may_be_near_perfect().any()):
            return fit
        study = self._linear.on(self.samples(rows), Workers())
        # Gaps change the design, so that sums would serve few of these features.
        mostly_gappy = study.adjusted and rows.may_have_gaps().mean() > 1 / 2
        return fit_by_tile(study) if mostly_gappy else fit_study(study)


def _correlator(study: Study, targets: list[Target], cells: Cells | None) -> Correlator:
    if not study.adjusted:
        return FromSums(targets)
    designs = [study.design if t is study.target else study.design.testing(t) for t in targets]
    return FromResiduals(designs, [cells.of_form(design) for design in designs] if cells else [])


def forms(
    rows: Matrix, comparisons: list[Comparison], weights: Floats
) -> Iterator[tuple[list[int], Ints, Matrix]]:
    """Yield the comparisons that share a form, the features that need it, and that form.

    Forms are taken of the user's own rows. Taken of group means, they would depend on how many rows
    a group has.
    """
    made = np.flatnonzero(weights.any(axis=1)).tolist()
    for transform in dict.fromkeys(comparisons[number].transform for number in made):
        numbers = [number for number in made if comparisons[number].transform is transform]
        if transform is None:
            yield numbers, np.arange(rows.shape[1]), rows
        else:
            columns = np.flatnonzero(weights[numbers].any(axis=0))
            yield numbers, columns, form_of(rows, transform, columns)
