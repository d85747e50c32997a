"""What is asked of a solver, and what it answers.

Nodes are 0-based positions in the impact table, and are also called its columns. With sensor types, a
column is a candidate: one type at one site.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from spotflow.data.arrays import Floats, Ints
from spotflow.data.measures import MEASURES
from spotflow.errors import Fault, InputError, did_you_mean

GOAL_STATISTICS = ("mean", "median", "var", "tce", "cvar", "worst")
COSTS = ("cost", "yearly_cost", "lifetime_cost")
BUDGETS = ("ns", *COSTS)
GOAL_NAMES = (*BUDGETS, *MEASURES, *(f"{m}_{s}" for m in MEASURES for s in GOAL_STATISTICS))
STEPPED = ("median", "var", "worst")
"""The statistics that equal some incident's value, and so stay level under most moves."""
TAILS = ("tce", "cvar")

ROUNDING = 1e-9
"""The share by which a value may pass its bound, so that a sum such as 0.1 + 0.2 meets 0.3."""
PROVED = 1e-7
"""A lower bound within this share of a value proves it optimal."""

Status = Literal["optimal", "feasible", "bound_only", "infeasible", "not_found"]


def allowance(bound: float) -> float:
    """The greatest value that meets this bound."""
    return bound + ROUNDING * abs(bound)


@dataclass(frozen=True)
class Goal:
    """A statistic of a measure, or the `total` of `ns` (sensors) or of a cost."""

    measure: str
    statistic: str
    condition: int = 0
    """Which of the tables it is taken over."""

    @classmethod
    def named(cls, name: str) -> Goal:
        """Give the goal whose `name` this is."""
        measure, _, statistic = name.rpartition("_")
        return cls(name, "total") if name in BUDGETS else cls(measure, statistic)

    @classmethod
    def parse(cls, text: str, customers: Collection[str] = ()) -> Goal:
        """Read `ec` (its mean), `ec_tce`, `ns`, a cost such as `yearly_cost`, or one of the `customers`."""
        if text in BUDGETS:
            return cls(text, "total")
        measures = {name.casefold(): name for name in (*MEASURES, *customers)}
        measure, _, statistic = text.casefold().rpartition("_")
        if text.casefold() in measures:
            return cls(measures[text.casefold()], "mean")
        if measure in measures and statistic in GOAL_STATISTICS:
            return cls(measures[measure], statistic)
        hint = did_you_mean(text, [*GOAL_NAMES, *customers]) or (
            f"Write {', '.join(BUDGETS)}, or a measure ({', '.join(measures.values())}), "
            f"alone or with one of {', '.join('_' + name for name in GOAL_STATISTICS)}."
        )
        raise InputError(Fault(f"'{text}' is not something to minimise or bound", hint=hint))

    @property
    def is_budget(self) -> bool:
        """Whether it counts what is spent, and not an impact."""
        return self.measure in BUDGETS

    @property
    def name(self) -> str:
        return self.measure if self.is_budget else f"{self.measure}_{self.statistic}"

    # A goal is the sum or the greatest of its parts, each scaled and shifted. A plain one is its own part.

    @property
    def parts(self) -> tuple[Goal, ...]:
        return (self,)

    @property
    def scaling(self) -> tuple[tuple[float, float], ...]:
        return ((1.0, 0.0),)

    @property
    def summed(self) -> bool:
        return False

    @property
    def is_level(self) -> bool:
        """Whether its value is always that of one of its parts."""
        return True

    @property
    def is_share(self) -> bool:
        """Whether its value is a share already, so that its gap is a plain difference."""
        return False

    def combine(self, values: Sequence[float]) -> float:
        return values[0]

    @property
    def is_blend(self) -> bool:
        """Whether one part can make up for another, so that a bound on it is none on any part."""
        return self.summed and len(self.parts) > 1

    def size(self, value: float) -> float:
        """What a gap is a share of."""
        return 1.0 if self.is_share else abs(value)


@dataclass(frozen=True, kw_only=True)
class Across(Goal):
    """A goal over several conditions. See `across.py`."""

    how: str
    conditions: tuple[int, ...]
    factors: tuple[float, ...]
    shifts: tuple[float, ...]

    @functools.cached_property
    def parts(self) -> tuple[Goal, ...]:
        return tuple(Goal(self.measure, self.statistic, condition) for condition in self.conditions)

    @property
    def scaling(self) -> tuple[tuple[float, float], ...]:
        return tuple(zip(self.factors, self.shifts, strict=True))

    @property
    def summed(self) -> bool:
        return self.how == "mean"

    @property
    def is_level(self) -> bool:
        return self.how == "worst"

    def combine(self, values: Sequence[float]) -> float:
        scaled = [factor * value + shift for value, (factor, shift) in zip(values, self.scaling, strict=True)]
        return math.fsum(scaled) if self.summed else max(scaled if self.is_level else [0.0, *scaled])

    @property
    def is_share(self) -> bool:
        return self.how == "robust"


NS = Goal.parse("ns")
COST = Goal.parse("cost")
YEARLY_COST = Goal.parse("yearly_cost")
LIFETIME_COST = Goal.parse("lifetime_cost")
Bounds = tuple[tuple[Goal, float], ...]


def part_bounds(bounds: Bounds) -> Bounds:
    """Restate bounds as bounds on their goals' parts. Those on blends cannot be, and are left out."""
    return tuple(
        (part, bound if (factor, shift) == (1, 0) else (allowance(bound) - shift) / factor)
        for goal, bound in bounds
        if not goal.is_blend
        for part, (factor, shift) in zip(goal.parts, goal.scaling, strict=True)
    )


@dataclass(frozen=True)
class Aggregation:
    """How close an incident's witnesses must be to be merged. With nothing set, only equal ones are."""

    threshold: float | None = None
    percent: float | None = None
    """The threshold as a share (0 to 1) of the widest range of impacts in any incident."""
    ratio: float | None = None
    distinguish_detection: bool = False


@dataclass(frozen=True)
class Reduction:
    """Fewer incidents: first keep those with the largest undetected impact, then merge alike ones."""

    aggregate_incidents: bool = False
    keep_count: int | None = None
    keep_percent: float | None = None
    """From 0 to 100."""
    keep_threshold: float | None = None


@dataclass(frozen=True)
class Rule:
    """A rule limits how many of some columns have a sensor. Fixed sensors count."""

    name: str
    """Messages call the rule by this phrase, such as "zone east"."""
    columns: tuple[int, ...]
    at_least: int = 0
    at_most: int | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise one goal under upper bounds on others."""

    objective: Goal
    bounds: Bounds = ()
    gamma: float = 0.05
    fixed: tuple[int, ...] = ()
    infeasible: tuple[int, ...] = ()
    costs: Floats | None = None
    """By node."""
    weights: Floats | None = None
    """By incident, in place of the table's."""
    detection: Floats | None = None
    """By node, the probability that a sensor detects what it witnesses; None for perfect sensors."""
    aggregation: Mapping[str, Aggregation] = field(default_factory=dict)
    reduce: Reduction | None = None
    sites: Ints | None = None
    """This gives each column's site. A site takes at most one of its columns."""
    yearly_costs: Floats | None = None
    lifetime_costs: Floats | None = None
    """These are by column, as `costs` is."""
    rules: tuple[Rule, ...] = ()
    confirmations: int = 1
    """The alarm comes when this many sensors have detected. An incident that fewer witness is undetected."""

    def prices(self, cost: Goal) -> Floats | None:
        """Return what a sensor at each column adds to one of the three costs, if that is given."""
        return {COST: self.costs, YEARLY_COST: self.yearly_costs, LIFETIME_COST: self.lifetime_costs}[cost]

    @property
    def goals(self) -> tuple[Goal, ...]:
        """The objective and then the bounded goals, each once."""
        return tuple(dict.fromkeys([self.objective, *(goal for goal, _ in self.bounds)]))

    @property
    def measures(self) -> tuple[str, ...]:
        """The measures that the goals name, the objective's first."""
        return tuple(dict.fromkeys(goal.measure for goal in self.goals if not goal.is_budget))


@dataclass(frozen=True)
class SolveOptions:
    seed: int = 1
    time_limit: float | None = None
    """In seconds."""
    gap: float = 0.0
    """Stop once (value - lower bound) / value is proved to be at most this."""
    bound_only: bool = False
    starts: int | None = None
    """GRASP's randomised starts; by default fewer as the table grows."""
    backend: str = "highs"
    """The MIP solver. Any other name is handed to Pyomo."""


@dataclass(frozen=True)
class Unmet:
    """A bound that no placement was found to meet."""

    goal: str
    bound: float
    best: float | None
    """The least value found for the goal; None when the other bounds leave no placement either."""
    proved: bool


@dataclass(frozen=True)
class Size:
    """The table before and after reduction. A group of merged witnesses counts as one row."""

    incidents_before: int
    incidents_after: int
    rows_before: int
    rows_after: int


@dataclass(frozen=True)
class Solution:
    status: Status
    sensors: tuple[int, ...] = ()
    value: float | None = None
    lower_bound: float | None = None
    cost: float = 0.0
    finished: bool = True
    """False when a time limit or a stop cut the work short."""
    unmet: tuple[Unmet, ...] = ()
    size: Size | None = None
    notes: tuple[str, ...] = ()
    is_share: bool = False

    @property
    def is_placed(self) -> bool:
        """Whether it holds a set of sensors, be it the empty one."""
        return self.status in ("optimal", "feasible")

    @property
    def gap(self) -> float | None:
        """The share of the value by which it may be above the optimum."""
        if self.value is None or self.lower_bound is None:
            return None
        if self.status == "optimal":
            return 0.0
        size = 1.0 if self.is_share else abs(self.value) or abs(self.lower_bound) or 1.0
        return (self.value - self.lower_bound) / size
