"""Tests of each feature against the target."""

from skfdr import _pickles
from skfdr.scores._auto import Auto, Dependence
from skfdr.scores._base import SCORES, Score, adjust_with_data, register
from skfdr.scores._contingency import Contingency
from skfdr.scores._count_logs import log_cpm
from skfdr.scores._counts import Counts
from skfdr.scores._functions import Function, ScoreFunc, get_score
from skfdr.scores._importance import Importance
from skfdr.scores._interactions import Interactions
from skfdr.scores._linear import Anova, Pearson
from skfdr.scores._moderated import Moderated
from skfdr.scores._normal_terms import normal_terms
from skfdr.scores._permutation import Permutation
from skfdr.scores._ranks import Kruskal, Spearman
from skfdr.scores._result import GROUNDS, Clue, Interval, Obstacle, Result, strongest
from skfdr.scores._survival import LogRank
from skfdr.scores._welch import Welch

__all__ = [
    "SCORES",
    "Anova",
    "Auto",
    "Contingency",
    "Counts",
    "Dependence",
    "Importance",
    "Interactions",
    "Kruskal",
    "LogRank",
    "Moderated",
    "Pearson",
    "Permutation",
    "Score",
    "Spearman",
    "Welch",
]

_pickles.publish(__name__)
