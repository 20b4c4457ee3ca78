"""The target, the design, groups and regression. Nothing here sees a DataFrame."""

from skfdr._study._adjustment import Adjustment
from skfdr._study._contrasts import with_contrast
from skfdr._study._covariates import make_design
from skfdr._study._cox import Cox
from skfdr._study._curves import doubtful_products, with_curves
from skfdr._study._design import Covariate, Design, sharing_sums
from skfdr._study._fit import (
    FIRST_CLASS,
    ROUNDING,
    SIDE,
    TIE,
    Fit,
    LeastSquares,
    looks_normal,
    shape_from_sums,
    signs_of,
    standouts,
    sums_of_powers,
)
from skfdr._study._groups import Abilities, Grouped
from skfdr._study._mixed import compare_in_groups
from skfdr._study._outcome import CoxModel, LogisticModel, needs_logistic_model
from skfdr._study._patterns import CovariatePatterns
from skfdr._study._regression import (
    fit_from_patterns,
    least_squares,
    least_squares_from_moments,
    missing_patterns,
    regress,
    residual_value_counts,
)
from skfdr._study._study import (
    Check,
    Given,
    Study,
    check_sums,
    columns_worth_testing,
    in_batches,
    most_columns,
    narrowed,
    with_moments,
)
from skfdr._study._target import (
    HARMFUL_NOISE,
    Kind,
    Target,
    noise_ratio,
    survival_fields,
    warn_if_noise_differs,
)
from skfdr._study._terms import curve, natural_splines, standard_scores
