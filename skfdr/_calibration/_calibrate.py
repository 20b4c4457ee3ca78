"""The calibrated test, whose p-values hold for features of any shape.

1. `test_block` compares each feature with the target in a few ways: by its values, by its ranks and
   so on. Each comparison is a permutation test, which `_null.py` works out without permuting.
2. In a small sample, `with_pooled_null` has the features share their permutations.
3. `Evidence.combined_pvalues` makes one p-value of each feature's comparisons, by Cauchy's rule.

The default test, ``calibrated=True``, counts and categories all use `test_block`. They differ in
the transforms of the features that they ask for. Only the default goes on to borrow strength.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skfdr._calibration._comparisons import (
    Designs,
    Evidence,
    Transforms,
    comparison_weights,
    find_skewed,
    find_varying,
)
from skfdr._calibration._null import permutation_pvalues
from skfdr._calibration._small_samples import Moderation, with_pooled_null
from skfdr._matrices import Block, block_size, scores_with_missing_lowest
from skfdr._pvalues import far_score
from skfdr._study import SIDE, Study, least_squares, most_columns, regress

_SHARED_BLOCKS = 64  # so many blocks keep the ranks that targets share under a tenth of X
_MISSING_DIFFERS = 0.05  # a p-value


def calibrate(
    studies: list[Study],
    designs: list[Designs],
    transforms: Transforms,
    sign: int,
    moderation: Moderation | None = None,
) -> Iterator[Evidence]:
    """Yield the evidence of each study. They have the same `X`, which is read once for them all.

    Parameters
    ----------
    designs : list of dict
        The `permutation_designs` of each study.
    sign : {0, 1, -1}
        The direction that counts; 0 for both.
    moderation : Moderation, optional
        For a test that orders the features of a small sample otherwise than by their correlation.
    """
    X, one_target = studies[0].X, len(studies) == 1
    own_designs = [study.design for study in studies]  # a cluster must not be sent X

    def test_each_target(block: Block) -> list[Evidence]:
        if not one_target:
            block = Block(block.values, block.columns, block.labels, shared=True)
        found = []
        for of_study, own in zip(designs, own_designs, strict=True):
            evidence = test_block(block, of_study, transforms, sign)
            if not of_study["given"].has_model_of(own):
                # The effect sizes are those of the user's own model, without the added curves.
                samples = Study.of_values(own.samples(block).values, own.of_samples)
                evidence = evidence.with_fit(least_squares(samples), own)
            found.append(evidence)
        return found

    by_block = X.map_blocks(
        test_each_target,
        studies[0].workers,
        wide=one_target,
        size=min(max(X.n_stored // _SHARED_BLOCKS, 4 * block_size()), 16 * block_size()),
        max_width=most_columns(max(of_study["given"].n_sums for of_study in designs)),
        label="Calibrating",
    )
    for study, of_study in zip(studies, designs, strict=True):
        evidence = Evidence.concatenate([of_block.pop(0) for of_block in by_block])
        # This is the only step that looks across the features.
        yield with_pooled_null(evidence, study, of_study["given"], transforms, sign, moderation)


def test_block(block: Block, designs: Designs, transforms: Transforms, sign: int) -> Evidence:
    """Test a few whole columns: each transform of them against each design that it goes with.

    The weights depend on a feature's values and never on how they pair with the target's, so the
    p-values stay valid.
    """
    given = designs["given"]
    fit = regress(block, given)
    varying, absorbed = find_varying(block, fit, given)
    skewed = find_skewed(block, fit, given)
    missing_share = 1 - fit.n_present / given.n_samples
    weights = comparison_weights(designs, transforms, skewed, missing_share, sign)
    weights[:, :, ~varying] = 0

    pvalues, sides = np.full(weights.shape, np.nan), np.zeros(weights.shape, SIDE)
    far_scores = np.zeros(block.n_columns)
    for row, transform in enumerate(transforms):
        needed = np.flatnonzero(weights[row].any(axis=0))
        for places, transformed in block.transformed(transform, needed):
            for column, design in enumerate(designs.values()):
                wanted = weights[row, column, places] > 0
                if not wanted.any():
                    continue
                fitted_already = transformed is block and design is given
                own_fit = fit if fitted_already else regress(transformed, design)
                found = permutation_pvalues(transformed, own_fit, design, sign, wanted)
                pvalues[row, column, places] = found
                sides[row, column, places] = own_fit.side
                if (found == 0).any():
                    far = far_score(own_fit.share(), own_fit.df_total, own_fit.df_effect)
                    far_scores[places] = np.fmax(far_scores[places], np.where(found == 0, far, 0))
            del transformed  # before the next is made
    evidence = Evidence.of_fit(
        fit, given, pvalues, weights, sides, weights > 0, absorbed, far_scores
    )
    if scores_with_missing_lowest in transforms and missing_share.any():
        row = transforms.index(scores_with_missing_lowest)
        return _with_sides_of_missing(evidence, block, designs, row)
    return evidence


def _with_sides_of_missing(
    evidence: Evidence, block: Block, designs: Designs, row: int
) -> Evidence:
    """Find where being missing goes with the target, and which way. No p-value depends on this.

    The comparisons in this `row` mix the missing values with the others, so they show neither.
    Being missing is `telling` if it is beyond chance, or is better evidence than the values are.
    """
    sides, telling = evidence.sides.copy(), evidence.telling.copy()
    of_values = np.fmin.reduce(np.delete(evidence.pvalues, row, axis=0), axis=(0, 1))
    for column, design in enumerate(designs.values()):
        telling[row, column] &= ~(evidence.pvalues[row, column] >= of_values)
        for places, part in block.split(np.flatnonzero(telling[row, column])):
            missing = part.map_values(np.isnan)
            fit, every = regress(missing, design), np.ones(len(places), dtype=bool)
            pvalues = permutation_pvalues(missing, fit, design, 0, every)
            by_chance = pvalues > np.maximum(_MISSING_DIFFERS, of_values[places])
            telling[row, column, places], sides[row, column, places] = ~by_chance, fit.side
    return replace(evidence, sides=sides, telling=telling)
