"""Step 1: which forms of a feature a test sets against which forms of the target."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from skfdr._matrices import Transform
from skfdr._study import Target
from skfdr._typing import Floats, Mask


class Comparison(NamedTuple):
    """A form of the features, or None for their own values, and the place of a target's form."""

    transform: Transform | None
    target: int = 0


class Plan(Protocol):
    """The comparisons of a test, and how much each counts for a feature of a given shape.

    Attributes
    ----------
    targets : list of Target
        Forms of the study's target. With classes, the first is those, and the others give each
        class a number.
    """

    targets: list[Target]

    def weights(self, normal: Mask, gap_share: Floats) -> dict[Comparison, Floats]:
        """Return weights that add up to 1 for each feature. `normal` says which look so."""


@dataclass
class OneComparison(Plan):
    """The plan of a test that treats every feature alike."""

    targets: list[Target]
    transform: Transform | None = None

    def weights(self, normal: Mask, gap_share: Floats) -> dict[Comparison, Floats]:
        return {Comparison(self.transform): np.ones(len(normal))}
