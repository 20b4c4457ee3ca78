"""A weighted sum of the classes' means, as one coefficient of the model of all the classes."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from skfdr._limits import COVARIATE_TERMS
from skfdr._study._design import Design
from skfdr._study._study import Study
from skfdr._study._target import Target
from skfdr._typing import Floats


def with_contrast(study: Study, weights: Floats) -> Study:
    """Return the study of one contrast, given a study of all the classes and a weight for each.

    With groups, the contrast is tested within them if it can be, and else between them.
    """
    views = [study]
    if study.between is not None and study.between.study.target.labels == study.target.labels:
        views.append(study.between.study)
    for view in views:
        design = _contrast_design(view.design, weights)
        if design.df_effect:
            return replace(view, design=design, checks=(), between=None)
    raise ValueError(
        "It cannot be told apart from the covariates or the groups. If it compares classes that "
        "no group has together, such as genotypes, fit again with those classes as y."
    )


def _contrast_design(design: Design, weights: Floats) -> Design:
    """Test the classes of positive weight, beside each difference that leaves the sum as it is.

    The slope is then the weighted sum over the total of the positive weights.
    """
    classes, adjustment = design.target, design.adjustment
    if len(weights) > 2:
        COVARIATE_TERMS.check(len(weights) - 2, "The model of all the classes")
        others = linalg.null_space([weights / np.abs(weights).max(), np.ones(len(weights))])
        adjustment = adjustment.with_terms(others[classes.values])
    upper = weights[classes.values] > 0
    origin = 0.0, float(1 / weights[weights > 0].sum())
    sides = classes.labels[weights.argmin()], classes.labels[weights.argmax()]
    if np.count_nonzero(weights) > 2:  # then neither side is a class
        sides = None, None
    target = Target("classes", upper.astype(np.intp), upper, sides, origin)
    return replace(design, target=target, adjustment=adjustment, classes=classes)
