"""What is kept of a simulation: enough to derive every measure at every response time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, offsets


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

    def arrays(self) -> dict[str, np.ndarray]:
        named = {"indptr": self.indptr, "witness": self.witness, "step": self.step, "released": self.released}
        return {**named, **{f"curve-{name}": curve for name, curve in self.curves.items()}}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Traces:
        curves = {name.removeprefix("curve-"): arrays[name] for name in arrays if name.startswith("curve-")}
        return cls(arrays["indptr"], arrays["witness"], arrays["step"], curves, arrays["released"])
