"""What is kept of a simulation: enough to derive every measure at every response time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, offsets, ranges


class Views(NamedTuple):
    """The ways in which some incidents are to be tallied."""

    yardstick: Ints
    """By view: its position among the exposure's."""
    scale: Floats
    """[view, incident]: the factor on the incident's strengths."""

    @classmethod
    def plain(cls, incidents: int) -> Views:
        return cls(np.zeros(1, np.int64), np.ones((1, incidents)))


@dataclass(frozen=True, eq=False)
class Traces:
    """Rows `indptr[a]:indptr[a + 1]` are incident `a`'s witnesses, by step and then node."""

    indptr: Ints
    witness: Ints
    step: Ints
    """The report step at which the witness first detects the incident."""
    curves: Mapping[str, Floats]
    """For each measure that accumulates, its value by [incident, report step]."""
    released: Bools
    """By incident: whether any contaminant reached any node."""

    def __len__(self) -> int:
        return len(self.released)

    @classmethod
    def concatenate(cls, parts: Sequence[Traces]) -> Traces:
        return cls(
            offsets(np.concatenate([np.diff(part.indptr) for part in parts])),
            np.concatenate([part.witness for part in parts]),
            np.concatenate([part.step for part in parts]),
            {name: np.concatenate([part.curves[name] for part in parts]) for name in parts[0].curves},
            np.concatenate([part.released for part in parts]),
        )

    def take(self, chosen: Ints) -> Traces:
        counts = np.diff(self.indptr)[chosen]
        rows, curves = (
            ranges(self.indptr[chosen], counts),
            {name: c[chosen] for name, c in self.curves.items()},
        )
        return Traces(offsets(counts), self.witness[rows], self.step[rows], curves, self.released[chosen])

    def arrays(self) -> dict[str, np.ndarray]:
        named = {"indptr": self.indptr, "witness": self.witness, "step": self.step, "released": self.released}
        return {**named, **{f"curve-{name}": curve for name, curve in self.curves.items()}}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Traces:
        curves = {name.removeprefix("curve-"): arrays[name] for name in arrays if name.startswith("curve-")}
        return cls(arrays["indptr"], arrays["witness"], arrays["step"], curves, arrays["released"])
