"""The content of `results.json`. Fields stand in the order of its keys, and nodes are given by their ids.

A field has a default if an earlier release did not write it. `schemas/results.schema.json` is made from these
classes and their docstrings.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from spotflow.placement.across import REGRETS
from spotflow.placement.problem import Size, Status, Unmet
from spotflow.placement.score import Achievement, Statistics

FORMAT = 1
NO_ZONE = "(none)"
WRITTEN_WITH = "written_with"
"""The metadata of a field whose key is left out unless the field that this names holds something."""


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """A site that could take a sensor's place."""

    node: str
    name: str | None
    type: str | None = field(default=None, metadata={WRITTEN_WITH: "type"})
    value: float


@dataclass(frozen=True, kw_only=True)
class OverBudget(Alternative):
    """A better site that only the budget bars."""

    cost: float
    """The cost of the whole design with it."""
    yearly_cost: float = 0.0
    lifetime_cost: float | None = None


@dataclass(frozen=True, kw_only=True)
class SensorResult:
    """One sensor's part. Its values are of the design's `judged_by` goal."""

    node: str
    name: str | None
    type: str | None = field(default=None, metadata={WRITTEN_WITH: "type"})
    zone: str | None = field(default=None, metadata={WRITTEN_WITH: "zone"})
    cost: float = 0.0
    yearly_cost: float = 0.0
    lifetime_cost: float | None = None
    installed: bool = False
    phase: str | None = None
    """The placement that first has it. Null if it is installed, or in an evaluation."""
    gain: float
    """How much it lowers the value when it is added to the sensors before it."""
    without: float
    """The value if it is down."""
    first: float
    """The weighted share of incidents that it is first to detect."""
    alternatives: tuple[Alternative, ...]
    over_budget: OverBudget | None = None


@dataclass(frozen=True, kw_only=True)
class GreedyStep:
    sensor: str
    mean: float


@dataclass(frozen=True, kw_only=True)
class GreedyOrder:
    """The sensors in the order of installation, with one measure's mean after each."""

    measure: str
    steps: tuple[GreedyStep, ...]


@dataclass(frozen=True, kw_only=True)
class JudgedBy:
    """The goal that `by_sensor` gives values of."""

    goal: str
    value: float


@dataclass(frozen=True, kw_only=True)
class Today:
    """What the installed sensors achieve alone."""

    sensors: tuple[str, ...]
    sensor_types: Mapping[str, str] | None = field(default=None, metadata={WRITTEN_WITH: "sensor_types"})
    value: float
    statistics: Statistics
    detected: float


@dataclass(frozen=True, kw_only=True)
class ConditionResult:
    """What a design achieves in one condition."""

    detected: float | None
    statistics: Statistics
    no_sensors: Statistics
    today: Achievement | None = field(default=None, metadata={WRITTEN_WITH: "today"})


@dataclass(frozen=True, kw_only=True)
class PlacementInCondition(ConditionResult):
    """A placement's objective in one condition, against the best for that condition alone."""

    value: float | None
    baseline: float
    """The value with no sensors."""
    best: float | None
    kept: float | None
    """(baseline - value) / (baseline - best)."""
    meets_bounds: bool | None
    best_sensors: tuple[str, ...] | None
    best_proved: bool | None = None


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    of: str
    bounds: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class ParetoPoint:
    of: str
    objectives: tuple[str, ...]
    point: int
    values: tuple[float, ...] = ()
    """Those of the objectives, across the conditions if the placement is."""


@dataclass(frozen=True, kw_only=True)
class AtOnce:
    """The same placement with nothing kept."""

    sensors: tuple[str, ...]
    sensor_types: Mapping[str, str] | None = field(default=None, metadata={WRITTEN_WITH: "sensor_types"})
    value: float
    status: Status


@dataclass(frozen=True, kw_only=True)
class Keep:
    """The earlier phase, and what phasing costs."""

    of: str
    sensors: tuple[str, ...]
    value: float
    phased: float | None
    at_once: AtOnce | None


@dataclass(frozen=True, kw_only=True)
class ZoneResult:
    """Its figures of people are null if the study has no population."""

    people: float | None
    sensors: int
    reached: float | None
    """The mean number of its people who are reached."""
    baseline: float | None
    """The same with no sensors."""
    best: float | None = field(default=None, metadata={WRITTEN_WITH: "is_placed_for"})
    """With `across: zones`, the objective for its people if all sensors were placed for them."""
    kept: float | None = field(default=None, metadata={WRITTEN_WITH: "is_placed_for"})
    """The share of that reduction which it gets."""
    best_proved: bool | None = field(default=None, metadata={WRITTEN_WITH: "is_placed_for"})

    @property
    def is_placed_for(self) -> bool:
        return self.best is not None


@dataclass(frozen=True, kw_only=True)
class RuleResult:
    name: str
    at_least: int
    at_most: int | None
    count: int | None
    """How many of the placement's sensors it counts."""


@dataclass(frozen=True, kw_only=True)
class WithoutRules(AtOnce):
    """The same placement with no rules."""

    with_rules: float | None
    """The placement's own value by the same objective. A robust one is against the bests with no rules."""


@dataclass(frozen=True, kw_only=True)
class _Scored:
    name: str
    sensors: tuple[str, ...]
    sensor_types: Mapping[str, str] | None = field(default=None, metadata={WRITTEN_WITH: "sensor_types"})
    """The type at each of `sensors`, in a study that has types."""
    cost: float
    yearly_cost: float = 0.0
    lifetime_cost: float | None = None
    """Null if there are yearly costs but no `lifetime`."""
    confirmations: int | None = field(default=None, metadata={WRITTEN_WITH: "confirmations"})
    """How many sensors must detect an incident, if more than one."""
    gamma: float
    detected: float | None
    """The weighted share of incidents that are detected. Null when there is no placement."""
    weighted_incidents: int | None = None
    """How many incidents have a weight above 0."""
    statistics: Statistics
    """By measure and statistic. Empty when there is no placement."""
    baseline: Statistics
    """The same with no sensors."""
    greedy_order: GreedyOrder | None
    judged_by: JudgedBy | None = None
    by_sensor: tuple[SensorResult, ...] = ()
    today: Today | None = field(default=None, metadata={WRITTEN_WITH: "today"})
    zones: Mapping[str, ZoneResult] = field(default_factory=dict, metadata={WRITTEN_WITH: "zones"})
    """The junctions that are in no zone stand last, as `(none)`."""

    @property
    def no_sensors(self) -> Statistics:
        """The baseline, by the name that it has in a condition."""
        return self.baseline

    @property
    def is_placed(self) -> bool:
        """Whether it holds a set of sensors, be it the empty one."""
        return bool(self.statistics)


@dataclass(frozen=True, kw_only=True)
class _Solved:
    name: str
    solver: str
    status: Status
    objective: str
    value: float | None
    lower_bound: float | None
    gap: float | None
    finished: bool
    """False if a time limit or Ctrl-C ended the solve."""
    bounds: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class PlacementResult(_Scored, _Solved):
    """One solver's answer to one placement, or to one point of its sweep or front."""

    unmet: tuple[Unmet, ...]
    size: Size | None
    notes: tuple[str, ...]
    sweep: SweepPoint | None
    pareto: ParetoPoint | None
    across: str | None = field(default=None, metadata={WRITTEN_WITH: "has_across"})
    conditions: Mapping[str, PlacementInCondition] = field(
        default_factory=dict, metadata={WRITTEN_WITH: "conditions"}
    )
    keep: Keep | None = field(default=None, metadata={WRITTEN_WITH: "keep"})
    rules: tuple[RuleResult, ...] = field(default=(), metadata={WRITTEN_WITH: "rules"})
    without_rules: WithoutRules | None = field(default=None, metadata={WRITTEN_WITH: "rules"})

    @property
    def has_across(self) -> bool:
        return bool(self.conditions) or self.across == "zones"

    @property
    def short_in(self) -> str | None:
        """If its value is the largest shortfall from the best of each "condition" or "zone", that word."""
        return REGRETS.get(self.across or "")


@dataclass(frozen=True, kw_only=True)
class Rival:
    """The study's best placement with as many sensors as an evaluation, or with no greater cost."""

    name: str
    solver: str
    alike_in: Literal["ns", "cost"]
    goal: str
    value: float
    share: float | None
    """The evaluation's reduction from no sensors, as a share of this placement's."""


@dataclass(frozen=True, kw_only=True)
class EvaluationResult(_Scored):
    """What a given set of sensors achieves."""

    compared_with: Rival | None = field(default=None, metadata={WRITTEN_WITH: "compared_with"})
    conditions: Mapping[str, ConditionResult] = field(
        default_factory=dict, metadata={WRITTEN_WITH: "conditions"}
    )

    # So that any design can be asked these.
    solver: ClassVar[None] = None
    across: ClassVar[None] = None
    short_in: ClassVar[None] = None
    keep: ClassVar[None] = None
    pareto: ClassVar[None] = None


DesignResult = PlacementResult | EvaluationResult


@dataclass(frozen=True, kw_only=True)
class EnsembleSummary:
    name: str
    incidents: int
    weight: float
    engine: str
    reason: str
    """Why it has that engine."""


@dataclass(frozen=True, kw_only=True)
class ConditionSummary:
    weight: float | None
    """Null if it is held out."""
    hold_out: bool
    incidents: int
    changes: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class StudyResults:
    """The results of a study or of one variant. Nothing in them depends on the clock, a path or the cache."""

    spotflow: int
    """The format version."""
    study: str
    variant: str | None
    incidents: int
    nodes: int
    rows: int
    """The rows of the impact table, with each incident's undetected row."""
    units: Mapping[str, str]
    """By measure; empty where unknown."""
    ensembles: tuple[EnsembleSummary, ...]
    conditions: Mapping[str, ConditionSummary] = field(
        default_factory=dict, metadata={WRITTEN_WITH: "conditions"}
    )
    warnings: tuple[str, ...]
    placements: tuple[PlacementResult, ...]
    evaluations: tuple[EvaluationResult, ...]
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The study by dotted key, in one spelling."""

    @property
    def designs(self) -> tuple[DesignResult, ...]:
        return (*self.placements, *self.evaluations)
