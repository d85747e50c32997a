"""What is kept of a simulation: enough to derive every measure at every response time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, index_type
from spotflow.data.arrivals import Arrivals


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
    reached: Arrivals
    """The report step at which each node first passes the harm threshold. A source is like any other."""

    def __len__(self) -> int:
        return len(self.released)

    @property
    def _witnessed(self) -> Arrivals:
        return Arrivals(self.indptr, self.witness, self.step)

    @classmethod
    def concatenate(cls, parts: Sequence[Traces]) -> Traces:
        return cls(
            *Arrivals.concatenate([part._witnessed for part in parts]),
            {name: np.concatenate([part.curves[name] for part in parts]) for name in parts[0].curves},
            np.concatenate([part.released for part in parts]),
            Arrivals.concatenate([part.reached for part in parts]),
        )

    def take(self, chosen: Ints) -> Traces:
        curves = {name: curve[chosen] for name, curve in self.curves.items()}
        return Traces(*self._witnessed.take(chosen), curves, self.released[chosen], self.reached.take(chosen))

    @classmethod
    def of_types(cls, by_type: Sequence[Traces], node_count: int) -> Traces:
        """Merge the same incidents' traces for each type of sensor. Witnesses become columns of `Candidates`.

        The harm is taken from the first.
        """
        width = len(by_type)
        steps = by_type[0].curves["mc"].shape[1]
        keys = []
        for kind, own in enumerate(by_type):
            owner = np.repeat(np.arange(len(own)), np.diff(own.indptr))
            keys.append(((owner * steps + own.step) * node_count + own.witness) * width + kind)
        # Each part is in order already, which a stable sort makes use of.
        rest, column = np.divmod(np.sort(np.concatenate(keys), kind="stable"), node_count * width)
        return replace(
            by_type[0],
            indptr=np.sum([own.indptr for own in by_type], axis=0),
            witness=column.astype(index_type(node_count * width)),
            step=(rest % steps).astype(index_type(steps)),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        named = {"indptr": self.indptr, "witness": self.witness, "step": self.step, "released": self.released}
        named |= {f"reached-{name}": column for name, column in self.reached._asdict().items()}
        return {**named, **{f"curve-{name}": curve for name, curve in self.curves.items()}}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Traces:
        curves = {name.removeprefix("curve-"): arrays[name] for name in arrays if name.startswith("curve-")}
        reached = Arrivals(*(arrays[f"reached-{name}"] for name in Arrivals._fields))
        return cls(arrays["indptr"], arrays["witness"], arrays["step"], curves, arrays["released"], reached)
