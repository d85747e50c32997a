"""A study once it is checked and expanded: all that a run needs, and nothing of YAML."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.data.candidates import Candidates
from spotflow.data.health import HealthModel, Population, Yardstick
from spotflow.data.incidents import Incidents
from spotflow.data.strata import Stratum
from spotflow.files import Stamp
from spotflow.formats.archive import ArchiveReader
from spotflow.network.geometry import Geometry
from spotflow.network.libraries import Release
from spotflow.network.network import Network
from spotflow.placement.problem import Goal, Problem, Rule, SolveOptions
from spotflow.transport.traits import LEGACY, TRAITS, EngineTraits

Zones = Mapping[str, tuple[int, ...]]
"""The nodes of each zone, by its name."""


@dataclass(frozen=True)
class SensorType:
    name: str
    cost: float | None
    yearly: float | None
    probability: float


@dataclass(frozen=True, eq=False)
class StudyNetwork:
    """The study's network."""

    network: Network
    geometry: Geometry
    engine: str
    crs: str | None
    unchanged: Network | None = None
    """The network before the study changed its demands or links, if it did. People are counted in it."""

    @property
    def has_changed_links(self) -> bool:
        return self.unchanged is not None and self.unchanged.inp is not self.network.inp

    @property
    def is_legacy(self) -> bool:
        return self.engine == LEGACY.name

    @property
    def release(self) -> Release:
        """Of the EPANET library that solves its hydraulics."""
        return "2.0" if self.is_legacy else self.network.inp.release


@dataclass(frozen=True, eq=False)
class Archive:
    reader: ArchiveReader
    digest: str
    stamps: Mapping[Path, Stamp]


@dataclass(frozen=True, eq=False)
class Ensemble:
    name: str
    incidents: Incidents
    source: Network | Archive
    """The network with this ensemble's decay, or concentrations that are already simulated."""
    engine: str
    reason: str
    yardstick: Yardstick
    weight: float
    factors: Floats | None = None
    """Each incident's likelihood, times the incidents that it stands for in a sample. None means all 1."""
    strata: tuple[Stratum, ...] = ()
    """Its sampled entries, with its own first incident as 0."""
    population: Population | None = None
    """It is set whenever `health` gives one, even if that is too little for a dose."""
    type_limits: tuple[float, ...] = ()
    """The detection limit of each sensor type, which is infinite if it never sees this contaminant."""

    @property
    def yardsticks(self) -> list[Yardstick]:
        """One for each sensor type. The harm is the same for all, so only the first tallies it."""
        yardsticks: list[Yardstick] = []
        for limit in self.type_limits:
            own = Yardstick(harm_threshold=math.inf) if yardsticks else self.yardstick
            is_measured = self.yardstick.source_is_measured or limit == math.inf
            yardsticks.append(replace(own, detection_limit=limit, source_is_measured=is_measured or None))
        return yardsticks or [self.yardstick]

    @property
    def weights(self) -> Floats:
        """Give the weight of each incident."""
        return (
            np.full(len(self.incidents), self.weight) if self.factors is None else self.weight * self.factors
        )

    @property
    def weight_settings(self) -> tuple[str, ...]:
        """Name the settings that change its weights and nothing else, as a step's `reads` does."""
        keys = "weight", "incidents.likelihood", "incidents.likelihood."
        return tuple(f"ensembles.{self.name}.{key}" for key in keys)

    @property
    def traits(self) -> EngineTraits:
        return TRAITS[self.engine]

    @property
    def health(self) -> HealthModel | None:
        return self.yardstick.health

    @property
    def report_step(self) -> int:
        source = self.source
        return source.reader.steps.step if isinstance(source, Archive) else source.times.report_step


@dataclass(frozen=True, eq=False)
class ImpactFiles:
    paths: Mapping[str, Path]
    digests: Mapping[str, str]
    """By measure."""
    weights_digest: str
    response_time: float
    """In minutes."""
    incidents: Incidents | None


@dataclass(frozen=True, eq=False)
class PlacementSpec:
    """One point of a sweep, for one solver. Its sensors are columns of the study's candidates."""

    name: str
    key: str
    """Its name in the study file."""
    problem: Problem
    solver: str
    options: SolveOptions
    swept: Mapping[str, float]
    pareto: tuple[Goal, Goal] | None
    points: int
    exports: tuple[str, ...]
    across: str | None = None
    keep: str | None = None
    """The `key` of the placement whose sensors it keeps."""
    installed: tuple[int, ...] = ()
    """The sensors that the site list says are there today."""
    fixed_sites: tuple[int, ...] = ()
    """The nodes that must have a sensor, whether or not its type is settled."""
    rules: tuple[Rule, ...] = ()
    """The problem's rules that the study wrote. The others keep a sensor at a fixed site."""

    @property
    def measures(self) -> tuple[str, ...]:
        named = (goal.measure for goal in self.pareto or () if not goal.is_budget)
        return tuple(dict.fromkeys([*self.problem.measures, *named]))


@dataclass(frozen=True, eq=False)
class EvaluationSpec:
    name: str
    key: str
    sensors: tuple[int, ...]
    problem: Problem
    """Its costs, weights and chances, and where its sensors could be moved. It has no goals of its own."""
    installed: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Condition:
    name: str
    key: str
    """Its name in the study file, which samples share."""
    weight: float
    hold_out: bool
    study: CheckedStudy
    """As far as it shapes the impact table. It has no designs and no conditions."""


@dataclass(frozen=True, eq=False)
class CheckedStudy:
    name: str
    variant: str | None
    model: StudyNetwork | None
    ensembles: tuple[Ensemble, ...]
    files: ImpactFiles | None
    nodes: tuple[str, ...]
    incident_count: int
    units: Mapping[str, str]
    """For each measure, in the order in which they are written."""
    response_time: float
    """In seconds."""
    placements: tuple[PlacementSpec, ...]
    evaluations: tuple[EvaluationSpec, ...]
    writes_impacts: bool
    writes_tso: bool
    settings: Mapping[str, Any]
    """By dotted key, each in one spelling."""
    inputs: Mapping[str, str]
    """The SHA-256 of each input file, by its name in the study."""
    stamps: Mapping[Path, Stamp]
    """Of each input file, from before it was hashed."""
    warnings: tuple[str, ...]
    conditions: tuple[Condition, ...] = ()
    """`base` first and hold-outs last; none if the study has no conditions and no placement across them."""
    sites: Mapping[int, str] = field(default_factory=dict)
    """The name of each listed site, perhaps empty, by node."""
    shown: tuple[int, ...] = ()
    """Incidents for the report to play, from 0."""
    customers: Mapping[str, Floats] = field(default_factory=dict)
    """The values of each name in `impacts.customers`, by node."""
    sensor_types: tuple[SensorType, ...] = ()
    zones: Zones = field(default_factory=dict)
    annuity: float | None = None
    """What a yearly cost of 1 comes to over the sensors' lifetime, if the study gives one."""

    @functools.cached_property
    def candidates(self) -> Candidates:
        return Candidates(self.nodes, tuple(each.name for each in self.sensor_types))

    @property
    def strata(self) -> tuple[Stratum, ...]:
        """Give the entries of which only a sample is simulated, with incidents numbered as in the table."""
        strata: list[Stratum] = []
        before = 0
        for ensemble in self.ensembles:
            strata += [replace(each, first=before + each.first) for each in ensemble.strata]
            before += len(ensemble.incidents)
        return tuple(strata)

    @property
    def junction_count(self) -> int:
        """Junctions come first among the nodes. Impact files alone do not tell them from tanks."""
        if self.model:
            return self.model.network.junction_count
        source = self.ensembles[0].source if self.ensembles else None
        return source.reader.steps.junction_count if isinstance(source, Archive) else len(self.nodes)

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self.units)

    @property
    def incidents(self) -> Incidents | None:
        if self.files:
            return self.files.incidents
        return incidents_of(self.ensembles)


def incidents_of(ensembles: Sequence[Ensemble]) -> Incidents:
    return Incidents.concatenate([ensemble.incidents for ensemble in ensembles])
