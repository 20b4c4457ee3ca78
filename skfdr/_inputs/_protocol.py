"""What the reading of input needs to know of a test."""

from typing import Protocol

from skfdr._inputs._target import Column
from skfdr._study import Abilities, Kind, Target


class Test(Abilities, Protocol):
    """What making a study asks of a test."""

    @property
    def kinds(self) -> tuple[Kind, ...]: ...

    def read_target(self, column: Column, name: str) -> Target: ...
