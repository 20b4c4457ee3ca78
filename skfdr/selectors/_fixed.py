"""The selectors that work at a level that the user sets."""

from typing import Any, ClassVar, Self

from skfdr._checks import check_count, check_level
from skfdr._workers import Workers
from skfdr.data._containers import check_container, read_features
from skfdr.procedures import Procedure
from skfdr.procedures._base import ErrorRate
from skfdr.procedures._table import get_procedure
from skfdr.scores._base import Score, prepare
from skfdr.scores._functions import ScoreFunc, get_score
from skfdr.selectors._base import BaseSelector
from skfdr.selectors._correction import screen


class FixedLevelSelector(BaseSelector):
    """Tests each feature, adjusts the p-values and compares them with `alpha`."""

    _error_rate: ClassVar[ErrorRate]

    alpha: float
    method: str | Procedure
    n_jobs: int | None
    verbose: int

    @property
    def _level(self) -> float:
        return self.alpha

    def fit(self, X: Any, y: Any) -> Self:
        """Test each feature against the target, and correct for the number of tests."""
        score, procedure, workers = self._check_parameters()
        X = check_container(X)
        studies = prepare(score, read_features(X), y, workers)
        self._store(X, **screen(score, procedure, studies, self.alpha))
        self._warn_if_empty()
        return self

    def _check_parameters(self) -> tuple[Score, Procedure, Workers]:
        check_level(self.alpha, "alpha")
        check_count(self.min_features, "min_features", 0)
        procedure = get_procedure(self.method, self._error_rate)
        return get_score(self.score_func), procedure, Workers(self.n_jobs, self.verbose)


class FDRSelector(FixedLevelSelector):
    """Select features so that the expected share of false ones is at most `alpha`."""

    _error_rate = "FDR"

    def __init__(
        self,
        score_func: ScoreFunc = "auto",
        *,
        alpha: float = 0.05,
        method: str | Procedure = "bh",
        min_features: int = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.method = method
        self.min_features = min_features
        self.n_jobs = n_jobs
        self.verbose = verbose


class FWERSelector(FixedLevelSelector):
    """Select features so that the chance of any false one is at most `alpha`."""

    _error_rate = "FWER"

    def __init__(
        self,
        score_func: ScoreFunc = "auto",
        *,
        alpha: float = 0.05,
        method: str | Procedure = "holm",
        min_features: int = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.score_func = score_func
        self.alpha = alpha
        self.method = method
        self.min_features = min_features
        self.n_jobs = n_jobs
        self.verbose = verbose
