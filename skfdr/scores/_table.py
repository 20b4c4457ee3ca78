"""The table of tests by name."""

from typing import TypeVar

from skfdr.scores._base import Score

SCORES: dict[str, type[Score]] = {}

S = TypeVar("S", bound=type[Score])


def register(score: S) -> S:
    """Enter a test in the table under its declared name."""
    SCORES[score.name] = score
    return score
