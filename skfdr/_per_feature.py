"""Dataclasses of arrays that have one entry for each feature."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skfdr._typing import Ints


@dataclass(frozen=True)
class PerFeature:
    """The last axis of each array runs over the features. Other fields hold for all of them."""

    def take(self, features: Ints) -> Self:
        """Return the entries of the given features."""
        taken: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                taken[name] = value[..., features]
            elif isinstance(value, PerFeature):
                taken[name] = value.take(features)
        return replace(self, **taken)

    def replaced(self, features: Ints, other: "PerFeature") -> Self:
        """Return a copy in which the given features have the entries of `other`."""
        changed: dict[str, Any] = {}
        for name, entries in vars(other).items():
            if isinstance(entries, np.ndarray):
                changed[name] = getattr(self, name).copy()
                changed[name][..., features] = entries
        return replace(self, **changed)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join the entries of consecutive runs of features."""
        if len(parts) == 1:
            return parts[0]
        joined: dict[str, Any] = {}
        for name, value in vars(parts[0]).items():
            values = [getattr(part, name) for part in parts]
            if isinstance(value, np.ndarray):
                joined[name] = np.concatenate(values, axis=-1)
            elif isinstance(value, PerFeature):
                joined[name] = value.concatenate(values)
        return replace(parts[0], **joined)

    @classmethod
    def assemble(cls, parts: Sequence[tuple[Ints, Self]]) -> Self:
        """Join pairs of ascending features and their entries, which cover each feature once."""
        if len(parts) == 1:
            return parts[0][1]
        features = np.concatenate([features for features, _ in parts])
        return cls.concatenate([entries for _, entries in parts]).take(np.argsort(features))
