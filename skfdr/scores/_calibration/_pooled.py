"""Small samples, where one feature has too few permutations to show a small p-value.

Five samples against five can be split in 126 ways, so no permutation p-value is below 1/126.
Pooled over m features there are 126 m statistics (Storey and Tibshirani 2003), enough to check
the classical p-values as far out as a correction for m tests looks.
"""

import numpy as np

from skfdr._typing import Floats, Ints, Mask
from skfdr.data._sorted import tally
from skfdr.data._study import Study
from skfdr.resampling._engine import JointNull
from skfdr.resampling._permutations import log_arrangements
from skfdr.resampling._statistics import Projection

_RESAMPLES = 999
_LEVEL = 0.05  # a test never sees alpha, so the check reaches as far as the usual level needs
_MOST_ROWS_WITH_GAPS = 24  # beyond this, nearly every column has gaps of its own, which is slow


def is_small(study: Study) -> bool:
    """Say whether a feature's own permutation test would lose over about 5% of the power."""
    design = study.design
    least_df = {0: 18, 2: 38}.get(study.target.n_classes, 72)
    return design.df_residual < least_df or log_arrangements(study) < np.log(1e7)


def pooled_pvalues(study: Study, sign: int, classical: Floats, own: Floats) -> tuple[Floats, float]:
    """Return the p-values, and the least that they could be.

    They are the `classical` ones, raised to the pooled permutation p-value where that is higher.
    Features with many ties keep their `own`. So do all, if the pool shows the classical p-values
    to be far too small and there are permutations enough.
    """
    pool = np.flatnonzero(~np.isnan(classical))
    pool = pool[_are_poolable(study, pool)] if len(pool) else pool
    promising = classical[pool] < 2 * _LEVEL
    log_count = log_arrangements(study)
    if not promising.any():
        return own, 0.0

    statistic = Projection(study.design, sign)
    null = JointNull(study, statistic, pool, _RESAMPLES, seed=0)
    # Permutations that restate the observed design would fill the pool with the real effects.
    new = [~_restates(study, batch, sign) for batch in null.permutations]
    n_new = sum(int(batch.sum()) for batch in new)
    n_observed = null.permutations.size + 1 - n_new
    size = n_new * len(pool) + n_observed
    counts, columns = null.exceedances(promising, new), pool[promising]

    expected = np.maximum(classical[columns], _LEVEL / len(pool)) * size
    refuted = (counts > 1.5 * expected + 3 * np.sqrt(expected * n_observed)).any()
    if refuted and log_count > np.log(2 * len(pool) / _LEVEL):
        return own, 0.0
    pooled = (counts + n_observed) / size
    pvalues = own.copy()
    # A few counts say little, so there a feature's own p-value may reach further.
    pooled = np.where(counts < 10, np.minimum(pooled, own[columns]), pooled)
    pvalues[columns] = np.maximum(classical[columns], pooled)
    return pvalues, min(n_observed / size, float(np.exp(-log_count)))


def _are_poolable(study: Study, columns: Ints) -> Mask:
    n = study.X.shape[0]

    def check(tile: Floats, _: Ints) -> Mask:
        found = tally(tile)
        present = found.total(found.counts)
        return np.asarray(
            (3 * found.sizes > 2 * present) & ((present == n) | (n <= _MOST_ROWS_WITH_GAPS))
        )

    return np.concatenate(study.X.map_columns(check, study.workers, columns, label=""))


def _restates(study: Study, batch: Ints, sign: int) -> Mask:
    """Say which permutations test the observed contrast, as swapping two equal classes does."""
    basis = study.design.basis
    overlap = basis.T @ basis[batch]
    if sign:
        return np.asarray(overlap[:, 0, 0] > 1 - 1e-9)
    return np.asarray((overlap**2).sum(axis=(1, 2)) > basis.shape[1] - 1e-9)
