"""Steps 1 to 5 for a part of the features, in memory, against one or more targets."""

from collections.abc import Iterator

import numpy as np

from skfdr._calibration._calibrator import Calibrator, Evidence, forms
from skfdr._calibration._correlations import ORDER, ByTarget
from skfdr._matrices import Form, Matrix, Ranked, as_slice
from skfdr._workers import Workers


def compare(calibrators: list[Calibrator], rows: Matrix) -> list[Evidence]:
    """Return what each finds in the user's rows. They share the sorting and the sums."""
    found = []
    for calibrator, of_values in zip(calibrators, _correlations(calibrators, rows), strict=True):
        evidence = calibrator.choose(of_values(0), rows)
        for row, target, wanted in calibrator.made(None, evidence.weights):
            evidence.pvalues[row] = calibrator.pvalues(of_values(target), rows, target, wanted)
            evidence.signs[row] = of_values(target).signs
        found.append(evidence)
        del of_values  # which holds the sums

    comparisons = [comparison for each in calibrators for comparison in each.comparisons]
    for numbers, columns, form in forms(rows, comparisons, np.vstack([f.weights for f in found])):
        if (transform := comparisons[numbers[0]].transform) is None:
            continue
        span, of_forms = as_slice(columns), _correlations(calibrators, form)
        for calibrator, evidence, of_form in zip(calibrators, found, of_forms, strict=True):
            for row, target, wanted in calibrator.made(transform, evidence.weights[:, span]):
                statistic = of_form(target)
                evidence.pvalues[row, span] = calibrator.pvalues(statistic, form, target, wanted)
                evidence.signs[row, span] = statistic.signs
        if isinstance(form, Form) and transform is Ranked.with_gaps_lowest:
            # That form mixes values and gaps, so its own sign does not say where the gaps are.
            gaps = form.gaps()
            of_forms = _correlations(calibrators, gaps)
            for calibrator, evidence, of_gaps in zip(calibrators, found, of_forms, strict=True):
                for row, target, _ in calibrator.made(transform, evidence.weights):
                    marks = calibrator.samples(gaps)
                    evidence.signs[row, span] = calibrator.correlator.signs(marks, of_gaps, target)
    return found


def _correlations(calibrators: list[Calibrator], rows: Matrix) -> Iterator[ByTarget]:
    if any(each.study.adjusted or each.averaging for each in calibrators):
        return (each.correlator(each.samples(rows)) for each in calibrators)
    weights = [each.correlator.weights[0] for each in calibrators]
    moments = rows.moments_of_each(weights, ORDER, Workers())
    return (each.correlator(rows, sums) for each, sums in zip(calibrators, moments, strict=True))
