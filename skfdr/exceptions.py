"""The warnings that skfdr gives, so that each kind can be filtered by itself."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

__all__ = ["FallbackWarning", "InputWarning", "NoDiscoveriesWarning", "ResolutionWarning"]

_MOST_NAMED = 10
_muted = ContextVar("muted", default=False)


class NoDiscoveriesWarning(UserWarning):
    """No feature is significant, so the selector keeps no columns."""


class InputWarning(UserWarning):
    """The input is usable, but may not mean what it was meant to."""


class FallbackWarning(UserWarning):
    """The p-values cannot support an estimate, so a cautious value stands in for it."""


class ResolutionWarning(UserWarning):
    """There are too few samples, permutations or levels to find what may be there."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    if _muted.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("skfdr."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def muted() -> Iterator[None]:
    """Silence `warn` in this thread alone. The filters of `warnings` belong to all threads."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def listed(names: list[str]) -> str:
    """Join the first few names for a message."""
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
