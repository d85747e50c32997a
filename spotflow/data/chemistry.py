"""Several species that react with each other, as an MSX file describes them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Species(NamedTuple):
    name: str
    wall: bool
    """Whether it clings to the pipes, and so has no value at a node."""
    unit: str
    """Of mass."""
    background: bool
    """Whether the file itself puts any in the water."""


@dataclass(frozen=True)
class Chemistry:
    file: str
    """What errors call it."""
    text: str
    """The private copy that EPANET-MSX reads."""
    species: tuple[Species, ...]
    measured: int
    """The position of the species that sensors detect and that does the harm."""
    step: int
    """Seconds. It divides the network's quality step."""
    has_tank_section: bool
    needs_heads: bool
    """Whether anything depends on the pipes' friction."""
    notes: tuple[str, ...] = ()
    """Where it departs from the file."""

    @property
    def bulk(self) -> dict[str, int]:
        """The position of each species that moves with the water."""
        return {each.name: at for at, each in enumerate(self.species) if not each.wall}
