"""Šidák's correction for an effective number of tests, from the features' correlations."""

import numpy as np

from skfdr._limits import EIGENVALUES
from skfdr._matrices import Block, block_size, rescale
from skfdr._study import Study, missing_patterns
from skfdr._typing import Floats, Ints
from skfdr._workers import slices
from skfdr.exceptions import InputWarning, warn
from skfdr.procedures import register, sidak
from skfdr.resampling._methods import DataProcedure, TestedFeatures


class EffectiveTests(DataProcedure):
    """Šidák's correction with fewer tests than there are features."""

    error_rate = "FWER"
    dependence = "approximate"
    permutes = False

    def count(self, eigenvalues: Floats, m: int) -> float:
        """Return the effective number, given the largest of the m eigenvalues; the rest are 0."""
        raise NotImplementedError

    def adjust_with_data(self, tested: TestedFeatures) -> tuple[Floats, float]:
        study, _, columns, pvalues = tested
        numeric = columns[~study.categorical[columns]]
        effective = float(len(columns) - len(numeric))  # a category counts in full
        if len(numeric):
            effective += self.count(_eigenvalues(study, numeric), len(numeric))
        return sidak(pvalues, float(np.clip(effective, 1, len(columns)))), 0.0


@register
class Cheverud(EffectiveTests):
    """Count ``1 + (m - 1) * (1 - var(eigenvalues) / m)`` tests.

    References
    ----------
    Cheverud (2001). A simple correction for multiple comparisons in interval mapping genome scans.
    Heredity 87, 52.
    """

    name = "cheverud"
    paper = "Cheverud (2001)"

    def count(self, eigenvalues: Floats, m: int) -> float:
        variance = (eigenvalues @ eigenvalues - m) / max(m - 1, 1)  # their mean is 1
        return float(1 + (m - 1) * (1 - variance / m))


@register
class LiJi(EffectiveTests):
    """Count, for each eigenvalue, 1 if it is at least 1, plus its fractional part.

    That is below twice the number of samples, however many independent features there are. So
    it does not bound the FWER where features outnumber samples, and warns there.

    References
    ----------
    Li and Ji (2005). Adjusting multiple testing in multilocus analyses using the eigenvalues of a
    correlation matrix. Heredity 95, 221.
    """

    name = "li-ji"
    paper = "Li and Ji (2005)"

    def count(self, eigenvalues: Floats, m: int) -> float:
        if m > len(eigenvalues):
            warn(
                f"method='li-ji' undercounts the tests where features ({m}) outnumber samples "
                f"({len(eigenvalues)}), so the FWER may be far above alpha. Use 'westfall-young'.",
                InputWarning,
            )
        values = np.abs(eigenvalues).round(9)  # the count jumps at whole numbers
        return float(((values >= 1) + values % 1).sum())


def _eigenvalues(study: Study, columns: Ints) -> Floats:
    """Return the eigenvalues of the correlations Z'Z, or of ZZ' if that is smaller."""
    n = study.design.n_samples
    EIGENVALUES.check(min(n, len(columns)), "This method")
    adjustment = study.design.adjustment

    def standardise(block: Block) -> Floats:
        d = rescale(block.dense())[0]
        z = np.zeros(d.shape)  # a missing value counts as the mean
        for rows, places in missing_patterns(np.isnan(d)):
            entries = np.ix_(np.flatnonzero(rows), places)
            z[entries] = (adjustment if rows.all() else adjustment.take(rows)).residuals(d[entries])
        return np.asarray(z / np.linalg.norm(z, axis=0))

    def read(part: slice) -> Floats:
        samples, workers = study.samples, study.workers
        return np.hstack(
            samples.map_blocks(standardise, workers, columns[part], dense=True, label="")
        )

    parts = slices(len(columns), 64 * block_size() // n)
    gram = np.zeros((min(n, len(columns)),) * 2)
    for i, part in enumerate(parts):
        z = read(part)
        if n < len(columns):
            gram += z @ z.T
        else:
            for earlier in parts[: i + 1]:  # eigvalsh reads the lower triangle
                gram[part, earlier] = z.T @ (z if earlier is part else read(earlier))
    return np.linalg.eigvalsh(gram)
