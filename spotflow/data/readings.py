"""Yes-or-no readings of sensors and samples."""

from __future__ import annotations

from dataclasses import dataclass

from spotflow.data.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Readings:
    """Each reading says whether a node's water was above a limit at some time."""

    node: Ints
    seconds: Ints
    """They count from the model's time 0."""
    positive: Bools

    def __len__(self) -> int:
        return len(self.node)

    @property
    def last_positive(self) -> int:
        return int(self.seconds[self.positive].max())
