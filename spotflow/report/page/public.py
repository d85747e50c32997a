"""`summary.html`: one page that can be shown in public.

It is rendered from `PublicFacts` alone, which lists all that may go in. Of the study's own words, only the
names of sensor types pass.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from spotflow.data.measures import MEASURES
from spotflow.placement.problem import Goal
from spotflow.report import brief, wording
from spotflow.report.content import Content
from spotflow.report.entries import changed_today, leading, value_of
from spotflow.report.outcomes import outcome, time_to_detection
from spotflow.report.page.render import environment, is_grave
from spotflow.results.model import PlacementResult

_FEWEST_INCIDENTS = 5
"""The mean of fewer would tell of single ones."""


@dataclass(frozen=True)
class Bought:
    type: str
    count: int
    cost: float


@dataclass(frozen=True)
class Achieved:
    """Means over all incidents."""

    label: str
    harm: float
    detected: float


@dataclass(frozen=True, kw_only=True)
class PublicFacts:
    bought: list[Bought]
    already: int
    """How many of its sensors are installed, or belong to an earlier phase."""
    yearly_cost: float
    lifetime_cost: float | None
    measure: str
    """One of spotflow's own, or `customers`."""
    unit: str
    achieved: list[Achieved]
    """With no sensors, today if any are installed, and with the plan."""
    seconds_to_detect: float | None
    is_optimised: bool
    is_proved: bool
    gap: float | None
    rules: int
    confirmations: int | None
    harm_in_conditions: list[float]
    incidents: int
    is_sampled: bool
    response_time: float
    has_ideal_sensors: bool
    warnings: int
    has_grave_warning: bool


def public_facts(content: Content) -> PublicFacts | None:
    """Pick the facts of the design that the report opens on. None if there is no such design."""
    results = content.results
    if not (entry := leading(results)):
        return None
    at = next(at for at, each in enumerate(content.designs) if each.entry is entry)
    measure = content.exposure.measures[at]
    goal = Goal(measure, "mean")
    new = brief.to_buy(entry)
    counts = Counter(each.type for each in new)
    achieved = [Achieved("With no sensors", value_of(entry.baseline, goal), 0.0)]
    if today := changed_today(entry):
        achieved.append(Achieved("Today", value_of(today.statistics, goal), today.detected))
    achieved.append(Achieved("With this plan", value_of(entry.statistics, goal), entry.detected or 0.0))
    delay = time_to_detection(
        outcome(content.table, content.designs[at], measure), content.table, content.incidents
    )
    is_proved, gap = (
        brief.proof(entry, results.placements) if isinstance(entry, PlacementResult) else (False, None)
    )
    incidents = entry.weighted_incidents or results.incidents
    are_many = incidents >= _FEWEST_INCIDENTS
    return PublicFacts(
        bought=[
            Bought(name or "", count, sum(each.cost for each in new if each.type == name))
            for name, count in counts.items()
        ],
        already=len(entry.sensors) - len(new),
        yearly_cost=entry.yearly_cost,
        lifetime_cost=entry.lifetime_cost,
        measure=measure if measure in MEASURES else "customers",
        unit=results.units[measure],
        achieved=achieved if are_many else [],
        seconds_to_detect=delay[1] if delay and are_many else None,
        is_optimised=isinstance(entry, PlacementResult),
        is_proved=is_proved,
        gap=gap,
        rules=len(entry.rules) if isinstance(entry, PlacementResult) else 0,
        confirmations=entry.confirmations,
        harm_in_conditions=[
            value_of(each.statistics, goal) for each in entry.conditions.values() if are_many
        ],
        incidents=incidents,
        is_sampled=content.assumptions.is_sampled,
        response_time=content.assumptions.response_time,
        has_ideal_sensors=bool(content.assumptions.caution),
        warnings=len(results.warnings),
        has_grave_warning=any(map(is_grave, results.warnings)),
    )


def render_summary(facts: PublicFacts | None) -> str:
    units = {facts.measure: facts.unit} if facts else {}

    def harm(value: float) -> str:
        assert facts
        return wording.amount(value, facts.measure, units)

    return environment().get_template("summary.html").render(facts=facts, units=units, harm=harm)
