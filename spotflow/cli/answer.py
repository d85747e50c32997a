"""What `spotflow run` prints: the answer first, in sentences, and then a line for each further design."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise

from rich.text import Text

from spotflow.cli.details import Parts
from spotflow.placement.problem import Goal
from spotflow.report import brief, headline, wording
from spotflow.report.design import Design
from spotflow.report.entries import achieved, best_of, family_of, grouped, pick, problem_key, value_of
from spotflow.report.outcomes import judged_goals, outcome, time_to_detection
from spotflow.report.wording import amount, count, percent
from spotflow.results.model import DesignResult, PlacementResult, StudyResults
from spotflow.terminal.printing import paragraph, shown, table, text, title, warning
from spotflow.workflow.outputs.files import assumptions_of
from spotflow.workflow.run import Outcome

_MOST_SENSORS = 12


def answer(ran: Outcome) -> Parts:
    results = ran.results
    designs = ran.exposure.designs
    goals = dict(zip((id(each.entry) for each in designs), judged_goals(results, designs), strict=True))
    families = list(grouped(results.placements, family_of).values())
    first = pick(families[0])[0] if families else designs[0].entry
    opening = next(each for each in designs if each.entry is first)
    goal = goals[id(first)]
    yield _heading(ran, opening)
    yield ""
    if results.designs:
        yield from _opening(ran, opening, goal)
    else:
        harm = amount(value_of(first.baseline, goal), goal.measure, results.units)
        yield paragraph(f"With no sensors, the {wording.goal_title(goal)} is {harm}.", 0)
    lines = []
    others: list[DesignResult] = [*(pick(family)[0] for family in families), *results.evaluations]
    for entry in others:
        if entry is not first:
            lines += _further(entry, goals[id(entry)], goal, results)
    if lines:
        yield ""
        yield table(["", ""], lines, 0)
    for family in families:
        yield from _points(family, results)
        yield from _solvers(family, results)
    yield ""
    assumed = assumptions_of(ran.study)
    yield paragraph(text(f"Assumed{' as written' * (len(results.conditions) > 1)}: {assumed.text}", "dim"), 0)
    if assumed.caution and first.sensors:
        yield paragraph(text(assumed.caution, "yellow"), 0)
    yield from (paragraph(remark, 0) for remark in ran.remarks)
    warnings = f"{count(len(results.warnings), 'warning')}, above. " if results.warnings else ""
    yield text(warnings, "yellow") + text(f"Report: {shown(ran.folder / 'report.html')}")


def troubles(ran: Outcome) -> Parts:
    """Give what `--quiet` still prints: the placements that failed or were stopped, and any loss of files."""
    for entry in ran.results.placements:
        if entry.status in ("infeasible", "not_found") or not entry.finished:
            state = brief.short_proof(entry, ran.results.placements)
            yield warning(" ".join([f"{wording.label(entry)}: {state}.", *entry.notes]))
    yield from map(warning, ran.remarks)


def _heading(ran: Outcome, opening: Design) -> Text:
    study = ran.study
    name = f"{study.name}, variant {study.variant}" if study.variant else study.name
    parts = [count(study.incident_count, "incident")]
    if len(study.conditions) > 1:
        parts.append(f"{len(study.conditions)} conditions (sets of guesses)")
    columns = set(range(len(study.candidates.labels))) - set(opening.problem.infeasible)
    parts.append(count(len(set(map(study.candidates.node, columns))), "possible site"))
    return title(f"{name}: {', '.join(parts)}")


def _sentences(sentences: Iterable[str]) -> Parts:
    return (paragraph(sentence, 0) for sentence in sentences if sentence)


def _opening(ran: Outcome, design: Design, goal: Goal) -> Parts:
    results = ran.results
    units = results.units
    entry = design.entry
    notes = entry.notes if isinstance(entry, PlacementResult) else ()
    if not entry.is_placed:
        yield title(f"{entry.name}: {headline.title(entry, goal, units)}.")
        yield from _sentences([*headline.alerts(entry, units), *notes, headline.cost_of_rules(entry, units)])
        return
    yield from _sensors(entry)
    delay = time_to_detection(outcome(ran.table, design, goal.measure), ran.table, ran.study.incidents)
    yield from _sentences(
        [
            brief.upkeep(entry, results),
            brief.harm(entry, goal, units),
            brief.detection(entry, delay[1] if delay else None),
            headline.confirming(entry),
            headline.weighted_incidents(entry, results.incidents),
            brief.how_sure(entry, results) if isinstance(entry, PlacementResult) else "",
            *headline.alerts(entry, units),
            *notes,
            brief.against_placement(entry, units),
            headline.worst_case(entry, goal, results.conditions, units),
            headline.weakest_zone(entry),
            headline.cost_of_rules(entry, units),
            headline.phasing(entry, units) if isinstance(entry, PlacementResult) else "",
        ]
    )


def _sensors(entry: DesignResult) -> Parts:
    sensors = brief.to_buy(entry) if entry.solver else entry.by_sensor
    lead = f"{entry.name}: {brief.purchase(entry)}"
    shown_here = sensors[:_MOST_SENSORS]
    more = len(sensors) - len(shown_here)
    if not any(each.name or each.type or each.cost for each in sensors):
        nodes = ", ".join(each.node for each in shown_here) + f" and {more} more" * bool(more)
        yield title(f"{lead}, at node{'s' * (len(sensors) > 1)} {nodes}." if sensors else f"{lead}.")
        return
    yield title(f"{lead}:")
    rows = [
        [
            f"node {each.node}",
            each.name or "",
            each.zone or "",
            each.type or "",
            wording.money(each.cost) if each.cost else "",
        ]
        for each in shown_here
    ]
    used = [at for at in range(5) if any(row[at] for row in rows)]
    yield table([">" if at == 4 else "" for at in used], [[row[at] for at in used] for row in rows])
    if more:
        yield paragraph(f"and {more} more, in schedule.csv")


def _further(entry: DesignResult, goal: Goal, opening_goal: Goal, results: StudyResults) -> list[list[str]]:
    """Give a design's line. It goes on only with what the figures must not be read without."""
    units = results.units
    line = brief.in_one_line(entry, goal, results, names_goal=goal != opening_goal)
    more = [
        headline.weighted_incidents(entry, results.incidents),
        headline.least_of_best(entry, goal, units),
        brief.against_placement(entry, units),
    ]
    if isinstance(entry, PlacementResult) and not entry.is_placed:
        more += headline.alerts(entry, units)
    elif entry.keep:
        added = ", ".join(wording.site(each.node, each.name, each.type) for each in brief.to_buy(entry))
        more += [f"It adds {added or 'nothing'} to {entry.keep.of}.", headline.phasing(entry, units)]
    if isinstance(entry, PlacementResult):
        more += entry.notes
    return [[f"{entry.name}:", " ".join(filter(None, [f"{line}.", *more]))]]


def _points(family: Sequence[PlacementResult], results: StudyResults) -> Parts:
    """Show what each further sensor, or sum of money, gains along a sweep or a Pareto front."""
    points = [best_of(answers) for answers in grouped(family, problem_key).values()]
    if len(points) < 2:
        return
    units = results.units
    name = family_of(points[0])
    goal = pick(family)[1]
    if goal.is_budget:
        goal = Goal(next(iter(units)), "mean")
    costed = any(each.cost for each in points)
    placed = [each for each in points if each.is_placed]
    gains = {id(point): _gain(before, point, goal, results) for before, point in pairwise(placed)}
    rows = [
        [
            each.name.removeprefix(f"{name}-")
            + f" ({each.solver})" * (each.pareto is not None and each.solver != points[0].solver),
            *_figures(each, goal, results, costed),
            gains.get(id(each), ""),
            brief.short_proof(each, results.placements),
        ]
        for each in points
    ]
    written = ", as written" * (len(results.conditions) > 1)
    yield ""
    yield paragraph(f"{name}, by the {wording.goal_title(goal, points[0].gamma)}{written}:", 0)
    yield table(["", ">sensors", *[">cost"] * costed, ">harm", ">detected", "gain", ""], rows)


def _figures(entry: PlacementResult, goal: Goal, results: StudyResults, costed: bool) -> list[str]:
    if not entry.is_placed:
        return [wording.MISSING] * (3 + costed)
    harm = amount(achieved(entry, goal), goal.measure, results.units)
    return [str(len(entry.sensors)), *[wording.money(entry.cost)] * costed, harm, percent(entry.detected)]


def _gain(before: PlacementResult, point: PlacementResult, goal: Goal, results: StudyResults) -> str:
    gain = achieved(before, goal) - achieved(point, goal)
    if (spent := point.cost - before.cost) > 0:
        return f"{wording.difference(gain, goal.measure, results.units)} for {wording.money(spent)}"
    if (more := len(point.sensors) - len(before.sensors)) > 0:
        return f"{wording.difference(gain / more, goal.measure, results.units)} a sensor"
    return ""


def _solvers(family: Sequence[PlacementResult], results: StudyResults) -> Parts:
    if len({each.solver for each in family}) < 2 or family[0].pareto:
        return
    name = family_of(family[0])
    rows = [
        [
            " ".join(filter(None, [each.name.removeprefix(name).removeprefix("-"), each.solver])),
            str(len(each.sensors)) if each.is_placed else wording.MISSING,
            wording.objective_value(each, each.value, results.units),
            brief.short_proof(each, results.placements),
        ]
        for each in family
    ]
    yield ""
    yield paragraph(f"{name}, by each solver's {headline.aim(family[0])}:", 0)
    yield table(["solver", ">sensors", ">value", ""], rows)
