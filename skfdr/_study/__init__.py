"""The target, the design, groups and least squares. Nothing here sees a DataFrame."""

from skfdr._study._basis import DenseBasis, sum_of_squares
from skfdr._study._cells import ByCell, Cells, sum_by_cell
from skfdr._study._covariates import Covariate, adjusted_for
from skfdr._study._cox import Cox
from skfdr._study._curves import natural_splines, numeric_covariates, with_curves
from skfdr._study._design import Design
from skfdr._study._gaps import fill_gaps, missing_patterns
from skfdr._study._groups import Abilities, Grouped
from skfdr._study._least_squares import ROUNDING, TIE, Fit, fit_by_tile, fit_moments, fit_study
from skfdr._study._residuals import Tallies, dense_parts, residual_tallies, residuals_of
from skfdr._study._sizes import (
    block_width,
    check_sums,
    in_batches,
    in_blocks,
    keeps_sums,
    narrowed,
    worth_testing,
)
from skfdr._study._study import Check, Given, Study, read_together
from skfdr._study._target import (
    HARMFUL_NOISE,
    NEGLIGIBLE_NOISE,
    Kind,
    Target,
    noise_ratio,
    survival_fields,
    warn_if_noise_differs,
)

__all__ = [
    "HARMFUL_NOISE",
    "NEGLIGIBLE_NOISE",
    "ROUNDING",
    "TIE",
    "Abilities",
    "ByCell",
    "Cells",
    "Check",
    "Covariate",
    "Cox",
    "DenseBasis",
    "Design",
    "Fit",
    "Given",
    "Grouped",
    "Kind",
    "Study",
    "Tallies",
    "Target",
    "adjusted_for",
    "block_width",
    "check_sums",
    "dense_parts",
    "fill_gaps",
    "fit_by_tile",
    "fit_moments",
    "fit_study",
    "in_batches",
    "in_blocks",
    "keeps_sums",
    "missing_patterns",
    "narrowed",
    "natural_splines",
    "noise_ratio",
    "numeric_covariates",
    "read_together",
    "residual_tallies",
    "residuals_of",
    "sum_by_cell",
    "sum_of_squares",
    "survival_fields",
    "warn_if_noise_differs",
    "with_curves",
    "worth_testing",
]
