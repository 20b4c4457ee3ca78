"""Checks of the parameters that users set."""

from math import inf
from numbers import Integral, Real


def check_level(value: object, name: str, example: float = 0.05) -> float:
    """Return a number from 0 to 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be a number from 0 to 1, such as {example}; got {value!r}.")
    return float(value)


def check_count(value: object, name: str, least: int) -> int:
    """Return an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {value!r}.")
    return int(value)


def check_amount(value: object, name: str) -> float:
    """Return a finite number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < inf:
        raise ValueError(f"{name} must be a number of at least 0; got {value!r}.")
    return float(value)


def check_choice(value: object, name: str, choices: tuple[object, ...]) -> None:
    """Refuse a value that is not among the `choices`."""
    if not (value is None or isinstance(value, str | int)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
