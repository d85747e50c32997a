"""Who is reached before the response: by node for the map and `exposure.csv`, and by zone."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.data.arrivals import ArrivalPiece, ArrivalPieces, witnesses_as_arrivals
from spotflow.data.candidates import Candidates
from spotflow.data.table import ImpactTable
from spotflow.digest import digest
from spotflow.placement.detections import Detections, exposures, first_detections
from spotflow.placement.evaluate import incident_weights
from spotflow.report.design import Design
from spotflow.report.entries import grouped
from spotflow.results.model import NO_ZONE, ZoneResult


class EnsembleArrivals(NamedTuple):
    pieces: ArrivalPieces
    response_time: float
    """In seconds, as its impacts count it."""
    people: Floats | None
    weight: float
    """Of all its incidents together."""


class _Reached(NamedTuple):
    """By design and node."""

    shares: Floats
    people: Floats


@dataclass(frozen=True, eq=False)
class Exposure:
    """Nothing is worked out until it is asked for, and then only once."""

    table: ImpactTable
    candidates: Candidates
    designs: Sequence[Design]
    measures: Sequence[str]
    """The measure that each design is shown by."""
    ensembles: Sequence[EnsembleArrivals]
    """There are none if the study starts from impact files. Their witnesses then stand in for arrivals."""
    response_time: float
    zones: Mapping[str, Sequence[int]]
    junction_count: int

    def source(self, measure: str) -> str:
        """Give a name that is equal for measures whose incidents arrive alike. Only impact files differ."""
        return measure if measure in self.table.apart else ""

    def arrivals(self, measure: str) -> Iterator[ArrivalPiece]:
        for ensemble in self._ensembles(measure):
            yield from ensemble.pieces()

    @property
    def shares(self) -> Floats:
        """By design and node, the weighted share of incidents that reach the node before the response."""
        return self._with_sensors.shares

    @property
    def people_reached(self) -> Floats:
        """By design and node, the mean number of people who are reached."""
        return self._with_sensors.people

    @functools.cached_property
    def people(self) -> Floats | None:
        """The people at each node. Where ensembles differ, it is their weighted mean."""
        counted = [each.people for each in self.ensembles if each.people is not None]
        if not counted or not self.people_differ:
            return counted[0] if counted else None
        return np.average(counted, axis=0, weights=[each.weight for each in self.ensembles])

    @functools.cached_property
    def people_differ(self) -> bool:
        return len({digest(each.people) for each in self.ensembles}) > 1

    def by_zone(self, at: int) -> dict[str, ZoneResult]:
        """Give one design's results for each zone, and for the junctions that are in none."""
        nodes = [self.candidates.node(column) for column in self.designs[at].sensors]
        sensors = np.bincount(nodes, minlength=len(self.candidates.nodes))
        zones = {name: list(members) for name, members in self.zones.items()}
        rest = sorted(set(range(len(sensors))).difference(*zones.values()))
        if sensors[rest].any() or (self.people is not None and self.people[rest].any()):
            zones[NO_ZONE] = rest

        def result(members: list[int]) -> ZoneResult:
            count = int(sensors[members].sum())
            if self.people is None:
                return ZoneResult(people=None, sensors=count, reached=None, baseline=None)
            return ZoneResult(
                people=float(self.people[members].sum()),
                sensors=count,
                reached=float(self.people_reached[at, members].sum()),
                baseline=float(self._baselines[at][members].sum()),
            )

        return {name: result(members) for name, members in zones.items()}

    def _ensembles(self, measure: str) -> Sequence[EnsembleArrivals]:
        pieces = functools.partial(witnesses_as_arrivals, self.table.for_measure(measure))
        return self.ensembles or [EnsembleArrivals(pieces, self.response_time, None, 1.0)]

    @functools.cached_property
    def _with_sensors(self) -> _Reached:
        reached = _Reached(*np.zeros((2, len(self.designs), len(self.candidates.nodes))))
        small = self.table.select_nodes({column for design in self.designs for column in design.sensors})
        for group in grouped(range(len(self.designs)), lambda at: self.source(self.measures[at])).values():
            measure = self.measures[group[0]]
            alarms = [
                _alarms(small.for_measure(measure), self.designs[at], self.designs[at].sensors)
                for at in group
            ]
            reached.shares[group], reached.people[group] = self._reached(measure, alarms)
        return reached

    @functools.cached_property
    def _baselines(self) -> list[Floats]:
        """The people reached with no sensors, under each design's weights."""
        keys = [digest(design.problem.weights) for design in self.designs]
        distinct = dict(zip(keys, self.designs, strict=True))
        alarms = [_alarms(self.table, design, ()) for design in distinct.values()]
        found = dict(zip(distinct, self._reached(self.measures[0], alarms).people, strict=True))
        return [found[key] for key in keys]

    def _reached(self, measure: str, alarms: Sequence[tuple[Detections, Floats]]) -> _Reached:
        shares, people = np.zeros((2, len(alarms), len(self.candidates.nodes)))
        for ensemble in self._ensembles(measure):
            own = exposures(ensemble.pieces(), alarms, ensemble.response_time, len(self.candidates.nodes))
            shares += own
            people += 0 if ensemble.people is None else own * ensemble.people
        return _Reached(np.minimum(shares, 1), people)


def _alarms(table: ImpactTable, design: Design, sensors: Iterable[int]) -> tuple[Detections, Floats]:
    problem = design.problem
    found = first_detections(table, list(sensors), problem.detection, problem.confirmations)
    return found, incident_weights(table, problem.weights)
