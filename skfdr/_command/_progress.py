"""A progress bar for long work only."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

_PATIENCE = 2  # seconds, before a bar is worth showing


def with_progress(rows: Iterable[T], label: str, total: int | None) -> Iterable[T]:
    """Pass the rows on, under a bar that appears if they are slow and is gone afterwards."""
    bar: Iterable[T] = tqdm(
        rows, label, total, leave=False, mininterval=1, unit=" rows", delay=_PATIENCE
    )
    return bar
