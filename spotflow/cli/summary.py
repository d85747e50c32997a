"""What `spotflow run --verbose` prints: what ran, the solvers side by side, and the sensors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from rich.text import Text

from spotflow.cli.details import Parts, details, verdict
from spotflow.data.measures import MEASURES
from spotflow.errors import listed
from spotflow.placement.problem import Goal, Unmet
from spotflow.report.entries import changed_today, pick, site_labels, site_list
from spotflow.report.headline import weighted_incidents
from spotflow.report.wording import amount, costs, count, figure, gap_percent, goal_title, label, percent
from spotflow.results.model import (
    DesignResult,
    PlacementResult,
    StudyResults,
)
from spotflow.study.checked import CheckedStudy
from spotflow.terminal.printing import number, paragraph, shown, table, text, title
from spotflow.workflow.outputs.files import assumptions_of
from spotflow.workflow.run import Forecast, Outcome
from spotflow.workflow.status import StepStatus

_STYLES = {"optimal": "green", "infeasible": "red", "not_found": "red"}


def heading(study: CheckedStudy) -> Text:
    name = f"{study.name}, variant {study.variant}" if study.variant else study.name
    return title(f"{name}: {count(study.incident_count, 'incident')} on {count(len(study.nodes), 'node')}")


def engines(study: CheckedStudy) -> Parts:
    for e in study.ensembles:
        how = "read from a TSO or ERD" if e.traits.reads_file else f"{e.engine} engine ({e.reason})"
        yield paragraph(f"{e.name}: {count(len(e.incidents), 'incident')}, {how}")


def plan(forecast: Forecast) -> Parts:
    """Say what a run would do."""
    yield heading(forecast.study)
    for status in forecast.statuses:
        what = f"{status.step.kind} {status.step.label}"
        if status.incidents:
            what += f" ({count(status.incidents, 'incident')})"
        yield f"  cached     {what}" if status.cached else f"  would run  {what}: {status.why}"
    due = sum(not status.cached for status in forecast.statuses)
    yield f"{count(due, 'stage')} of {len(forecast.statuses)} would run." if due else "Nothing would run."
    yield from (paragraph(remark, 0) for remark in forecast.remarks)


def summary(outcome: Outcome) -> Parts:
    results, study = outcome.results, outcome.study
    yield heading(study)
    yield from engines(study)
    yield ""
    yield table(["stage", "of", "", ">time"], _stage_rows(outcome.statuses))
    seconds = {status.step.name: status for status in outcome.statuses if status.step.kind == "place"}
    keys = {p.name: p.key for p in study.placements}
    for key, entries in groupby(results.placements, lambda entry: keys[_problem_name(entry)]):
        yield ""
        yield from _placement(key, list(entries), results, seconds)
    for entry in results.evaluations:
        yield ""
        yield title(f"{entry.name}: evaluated as given")
        yield paragraph(_sensors(entry, f"detect {percent(entry.detected)} of incidents"))
        yield from map(paragraph, filter(None, [weighted_incidents(entry, results.incidents)]))
        yield from _statistics(entry, results.units)
        yield from details(entry, results)
    yield ""
    yield from verdict(results, assumptions_of(study))
    yield ""
    if results.warnings:
        yield text(
            f"These figures come with {count(len(results.warnings), 'warning')}, shown above.", "yellow"
        )
    yield from (paragraph(remark, 0) for remark in outcome.remarks)
    yield f"Results and report.html are in {shown(outcome.folder)}"


def _problem_name(entry: PlacementResult) -> str:
    return entry.pareto.of if entry.pareto else entry.name


def _stage_rows(statuses: Sequence[StepStatus]) -> Iterator[list[str | Text]]:
    groups: dict[tuple[str, bool], list[StepStatus]] = {}
    for status in statuses:
        groups.setdefault((status.step.kind, status.cached), []).append(status)
    for (kind, cached), group in groups.items():
        names = listed([stage.step.label for stage in group])
        if incidents := sum(stage.incidents for stage in group):
            names += f" ({count(incidents, 'incident')})"
        state = "ran: cache was damaged" if any(stage.damaged for stage in group) else "ran"
        time = "" if cached else f"{sum(stage.seconds for stage in group):,.1f} s"
        yield [kind, names, text("cached", "dim") if cached else text(state, "cyan"), time]


def _figure(value: float | None, goal: str, is_shortfall: object) -> str:
    return percent(value) if is_shortfall else figure(value, Goal.named(goal).measure)


def _with_unit(value: float | None, goal: str, units: Mapping[str, str]) -> str:
    unit = units.get(Goal.named(goal).measure, "")
    return number(value) + (f" {unit}" if unit not in ("", "share") and value is not None else "")


def _goal(name: str, units: Mapping[str, str]) -> str:
    if (goal := Goal.named(name)).is_budget:
        return goal_title(goal)
    measure, statistic = goal.measure, goal.statistic
    unit = f", {units[measure]}" if units[measure] else ""
    return f"{statistic} {MEASURES[measure].title} ({measure}{unit})"


def _placement(
    key: str, entries: list[PlacementResult], results: StudyResults, stages: Mapping[str, StepStatus]
) -> Parts:
    first, units = entries[0], results.units
    swept = first.sweep.bounds if first.sweep else {}
    bounds = [f"{g} <= {_with_unit(value, g, units)}" for g, value in first.bounds.items() if g not in swept]
    other = first.pareto.objectives[1] if first.pareto else None
    aim = f"least {_goal(first.objective, units)}" + (f" against {_goal(other, units)}" if other else "")
    across = [f"across: {first.across}"] if first.across else []
    yield title(", ".join([f"{key}: {aim}", *bounds, *across]))
    if first.short_in:
        yield paragraph(
            f"The value is the shortfall: the largest share of a {first.short_in}'s best reduction lost."
        )

    several = any(entry.name != key for entry in entries)
    headers = ["solver", "status", ">value", f">{other}" if other else ">bound", ">gap", ">detected", ">time"]
    rows: list[list[str | Text]] = []
    for entry in entries:
        stage = stages[f"{_problem_name(entry)}.{entry.solver}"]
        second = entry.pareto.values[1] if entry.pareto else entry.lower_bound
        time = "cached" if stage.cached else f"{stage.seconds:,.1f} s"
        rows.append([
            *([entry.name.removeprefix(f"{key}-")] if several else []),
            entry.solver,
            text(entry.status + ("" if entry.finished else "*"), _STYLES.get(entry.status, "")),
            _figure(entry.value, first.objective, first.short_in),
            _figure(second, other or first.objective, not other and first.short_in),
            *(gap_percent(entry.gap), percent(entry.detected)),
            "" if entry.pareto and entry.pareto.point > 1 else time,
        ])  # fmt: skip
    yield table(([""] if several else []) + headers, rows)
    if not all(entry.finished for entry in entries):
        yield paragraph("* stopped early, and not cached")
    yield ""
    yield from map(paragraph, filter(None, [weighted_incidents(first, results.incidents)]))
    for line, labels in _remarks(entries, key, units, several).items():
        yield paragraph(line if len(labels) == len(entries) else f"{', '.join(labels)}: {line}")
    if placed := [entry for entry in entries if entry.statistics]:
        best = pick(entries)[0]
        yield ""
        if several or any(entry.sensors != best.sensors for entry in placed):
            yield paragraph(f"With the sensors of {label(best) if several else best.solver}:")
        yield from _statistics(best, units)
        yield from details(best, results)


def _remarks(
    entries: list[PlacementResult], key: str, units: Mapping[str, str], several: bool
) -> dict[str, list[str]]:
    """Each line, with the entries that it is true of."""
    solvers = len({entry.solver for entry in entries}) > 1
    remarks: dict[str, list[str]] = {}
    for entry in entries:
        lines = [_sensors(entry)] if entry.statistics else []
        lines += [_unmet(bound, units) for bound in entry.unmet]
        if size := entry.size:
            lines.append(
                f"reduced from {size.incidents_before:,} incidents and {size.rows_before:,} rows to "
                f"{size.incidents_after:,} and {size.rows_after:,}; the value is on the whole table"
            )
        which = [entry.name.removeprefix(f"{key}-")] * several + [entry.solver] * solvers
        for line in (*lines, *entry.notes):
            remarks.setdefault(line, []).append(" ".join(which))
    return remarks


def _sensors(entry: DesignResult, also: str = "") -> str:
    more = [f"cost {costs(entry)}"] * bool(costs(entry)) + [also] * bool(also)
    sites = f" at {site_list(entry.sensors, site_labels(entry))}" if entry.sensors else ""
    return count(len(entry.sensors), "sensor") + sites + (f" ({', '.join(more)})" if more else "")


def _unmet(bound: Unmet, units: Mapping[str, str]) -> str:
    goal, proved = bound.goal, bound.proved
    line = f"{goal} <= {_with_unit(bound.bound, goal, units)} {'cannot be met' if proved else 'was not met'}"
    if bound.best is None:
        return f"{line}, and neither {'can' if proved else 'were'} the other bounds{' be' if proved else ''}"
    best = _with_unit(bound.best, goal, units)
    return f"{line}; the best {'that can be reached' if proved else 'found'} is {best}"


def _statistics(entry: DesignResult, units: Mapping[str, str]) -> Parts:
    names = ("mean", "median", "tce", "worst")
    today = list(filter(None, [changed_today(entry)]))
    rows = (
        [
            measure,
            units[measure],
            *(
                figure(value, measure)
                for value in (
                    entry.baseline[measure]["mean"],
                    *(each.statistics[measure]["mean"] for each in today),
                    *(values[name] for name in names),
                )
            ),
        ]
        for measure, values in entry.statistics.items()
    )
    yield table(
        [
            "",
            "unit",
            ">mean, no sensors",
            *[">today"] * len(today),
            *(f">{name}" for name in names),
        ],
        rows,
    )
    if entry.detected and entry.detected < 1 and "td" in entry.statistics:
        when = amount(entry.statistics["td"]["when_detected"], "td", units)
        yield paragraph(f"A missed incident's td is the rest of the run. When detected, the mean is {when}.")
