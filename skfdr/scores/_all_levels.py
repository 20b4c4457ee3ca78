"""The test of all the categories of a column together.

It is the score test of adding them to the model: n times the share of the target that they explain,
against chi-squared. That alone is too bold where a rare category meets a skewed target, or where
the target varies more in some categories. Each category's own p-value allows for those. So no
category counts for more than its p-value is worth, and the statistic shrinks in proportion.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from skfdr._calibration import Calibrated, cauchy
from skfdr._matrices import Ranked
from skfdr._study import Design, Study, fit_study
from skfdr._typing import Floats, Ints


def all_levels(study: Study, found: Calibrated, owners: Ints) -> Floats:
    """Return a p-value for each owner of the study's features, which stand for its categories."""
    calibrator, each = found.calibrator, []
    for place, target in enumerate(calibrator.targets):
        # A category's normal scores are its indicator over again.
        wanted = (None, place), (Ranked.normal_scores, place)
        rows = [comparison in wanted for comparison in calibrator.comparisons]
        form = replace(calibrator.study, X=study.X, target=target)
        each.append(_together(form, np.fmax.reduce(found.evidence.pvalues[rows]), owners))
    return cauchy(np.array(each), np.ones((len(each), 1)))


def _together(study: Study, pvalues: Floats, owners: Ints) -> Floats:
    """Test one form of the target, against which the categories have these `pvalues`."""
    fit = fit_study(study)
    tested = ~np.isnan(pvalues + fit.f())
    plain = (fit.df_effect + fit.df_residual) * fit.share()
    trusted = np.minimum(plain, special.chdtri(fit.df_effect, pvalues))

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(owners, np.where(tested, values * (1 - fit.mean), 0)), float)

    if study.adjusted or study.X.averaging:
        statistics, df = np.transpose(
            [_score_test(study, np.flatnonzero(owners == j)) for j in range(owners[-1] + 1)]
        )
        return np.asarray(special.chdtrc(df, statistics * total(trusted) / total(plain)))
    # With nothing to adjust for, these sums are the statistic and its degrees of freedom.
    return np.asarray(special.chdtrc(total(fit.df_effect), total(trusted)))


def _score_test(study: Study, columns: Ints) -> tuple[float, float]:
    """Return n times Pillai's trace for some categories, and its degrees of freedom."""
    levels = sparse.hstack([sparse.csc_array(tile) for _, tile in study.X.tiles(columns)]).tocsr()
    present = ~np.isnan(levels.sum(axis=1))
    design = study.design.take(present)
    added = Design(sparse.csr_array(levels[present]), design.covariates, design.strata).basis
    shares = np.square(added.loadings(design.basis.combine(np.eye(design.df_effect))))
    return (design.df_effect + design.df_residual) * shares.sum(), shares.size or np.nan
