"""What `spotflow run --verbose` prints of one design: its conditions, its sensors and its phases."""

from __future__ import annotations

from collections.abc import Iterator

from rich.text import Text

from spotflow.report import headline
from spotflow.report.assumptions import Assumptions
from spotflow.report.conditions import choices, standings
from spotflow.report.entries import changed_today, leading, site_labels, site_list
from spotflow.report.wording import figure, judged_goal, judged_title, judged_value, percent, site
from spotflow.results.model import (
    DesignResult,
    PlacementResult,
    StudyResults,
)
from spotflow.terminal.printing import paragraph, table, text, title

Parts = Iterator[str | Text]
_MOST_ROWS = 25


def verdict(results: StudyResults, assumed: Assumptions) -> Parts:
    """The report's headline, and what it rests on."""
    if entry := leading(results):
        heading, *more = headline.in_brief(entry, results)
        yield title(heading)
        yield from map(paragraph, more)
    yield paragraph(f"Assumed{' as written' * (len(results.conditions) > 1)}: {assumed.text}")
    if assumed.caution and entry:
        yield paragraph(text(assumed.caution, "yellow"))


def details(entry: DesignResult, results: StudyResults) -> Parts:
    if entry.by_sensor:
        yield from _conditions(entry, results)
        yield ""
        yield from _by_sensor(entry, results)
    if rules := headline.cost_of_rules(entry, results.units):
        yield paragraph(rules)
    if isinstance(entry, PlacementResult) and (keep := entry.keep):
        added = site_list([node for node in entry.sensors if node not in keep.sensors], site_labels(entry))
        yield ""
        yield paragraph(
            f"It keeps the sensors of {keep.of}, and adds {added or 'none'}. "
            + headline.phasing(entry, results.units)
        )


def _shortened(headers: list[str], rows: list[list[str]]) -> Parts:
    yield table(headers, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        yield paragraph(f"and {len(rows) - _MOST_ROWS:,} more, in the report")


def _conditions(entry: DesignResult, results: StudyResults) -> Parts:
    goal = judged_goal(entry)
    rows = [
        [
            each.condition + " (held out)" * results.conditions[each.condition].hold_out,
            figure(each.value, goal.measure),
            *map(
                percent,
                (each.reduction, each.against_best.share if each.against_best else None, each.detected),
            ),
            "" if each.meets_bounds else "bounds not met",
        ]
        for each in standings(entry, goal)
    ]
    if not rows:
        return
    reduced = ">reduction from today" if changed_today(entry) else ">reduction"
    yield ""
    yield from _shortened(["condition", f">{goal.name}", reduced, ">of the best", ">detected", ""], rows)
    bests, always = choices(entry)
    if bests:
        yield paragraph(f"Chosen whatever is assumed: {site_list(always, site_labels(entry)) or 'no site'}")


def _by_sensor(entry: DesignResult, results: StudyResults) -> Parts:
    def value(number: float) -> str:
        return judged_value(entry, number, results.units)

    assert entry.judged_by
    rows = []
    for sensor in entry.by_sensor:
        other = next(iter(sensor.alternatives), None)
        row = [site(sensor.node, sensor.name, sensor.type), value(sensor.gain), value(sensor.without)]
        instead = [site(other.node, other.name, other.type), value(other.value)] if other else ["", ""]
        rows.append([*row, percent(sensor.first), *instead])
    yield paragraph(f"The {judged_title(entry)} is {value(entry.judged_by.value)}:")
    yield from _shortened(["sensor", ">gains", ">if down", ">first", "best other site", ">gives"], rows)
    for sensor in entry.by_sensor[:_MOST_ROWS]:
        if barred := headline.over_budget(entry, sensor, results.units):
            yield paragraph(f"In place of {site(sensor.node, sensor.name, sensor.type)}: {barred}")
