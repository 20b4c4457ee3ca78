"""Tests of each feature against the target."""

from skfdr.scores._auto import Auto
from skfdr.scores._base import Score
from skfdr.scores._linear import Anova, Pearson
from skfdr.scores._permutation import Permutation
from skfdr.scores._table import SCORES

__all__ = ["SCORES", "Anova", "Auto", "Pearson", "Permutation", "Score"]
