"""The `placements` and `evaluations` sections."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.errors import Fault, InputError, did_you_mean, listed
from spotflow.formats.locations import Locations
from spotflow.formats.sensors import read_sensors
from spotflow.placement.across import across_faults, combine_conditions, front_across
from spotflow.placement.evaluate import confirmation_faults
from spotflow.placement.export import export_refusals
from spotflow.placement.pareto import pareto_refusals
from spotflow.placement.problem import (
    COSTS,
    LIFETIME_COST,
    NS,
    Aggregation,
    Goal,
    Problem,
    Reduction,
    SolveOptions,
)
from spotflow.placement.solvers.catalogue import refusals
from spotflow.reading.encodings import spell
from spotflow.study import limits
from spotflow.study.checked import EvaluationSpec, PlacementSpec
from spotflow.study.sections.purchases import by_candidate, given_sensors, perfect_if_it_can_be, typed
from spotflow.study.sections.rules import read_rules
from spotflow.study.sections.terms import Terms
from spotflow.study.yaml.fields import Abandon, Field
from spotflow.study.yaml.parse import cut_number

CheckMeasure = Callable[[Field, str], None]
_GAMMA = Problem.gamma


def read_placements(section: Field, terms: Terms, check: CheckMeasure) -> list[PlacementSpec]:
    """Too many solves are refused before any placement is read."""
    fields = section.items()
    solves = [_solves(field) for _, field in fields]
    for (_, field), count in zip(fields, solves, strict=True):
        _check_solves(field, count, limits.SOLVES)
    _check_solves(section, sum(solves), limits.SOLVES)
    placements: list[PlacementSpec] = []
    for name, field in fields:
        with field.guard():
            placements += read_placement(name, field, terms, check, limits.SOLVES)
    _check_phases(section, placements)
    return placements


def _check_solves(field: Field, count: int, room: int) -> None:
    if count > room:
        cause = f"{field.name} asks for {count:,} solves, and a study's limit is {limits.SOLVES:,}"
        hint = "Ask for fewer. Solvers, Pareto points and bounds that are swept together multiply."
        raise field.fault(cause, hint)


def _solves(field: Field) -> int:
    lists = (field["solvers"], *(bound for _, bound in field["bounds"].items()))
    return math.prod(len(at.attempt(Field.each) or [at]) for at in lists) * _points(field)


def _points(field: Field) -> int:
    return field["pareto"]["points"].get(Field.integer, 10) if field["pareto"]["objectives"] else 1


def read_placement(
    name: str, field: Field, terms: Terms, check: CheckMeasure, room: int
) -> list[PlacementSpec]:
    """One for each point of the sweep and each solver. `room` is how many it may have."""
    _check_solves(field, _solves(field), room)

    def goal(at: Field, text: str | None = None) -> Goal:
        try:
            parsed = Goal.parse(text or at.text(), terms.customers)
        except InputError as error:
            raise at.fault(f"{at.name}: {error.faults[0].cause}", error.faults[0].hint) from None
        if not parsed.is_budget:
            check(at, parsed.measure)
        if parsed == LIFETIME_COST and terms.annuity is None:
            raise at.fault(
                "lifetime_cost needs the sensors' lifetime", "Add 'lifetime: {years: 10}' to the study."
            )
        if text is None:
            at.record(parsed.name)
        return parsed

    pareto = field["pareto"]["objectives"].attempt(lambda at: at.distinct(goal))
    objective = field["objective"].attempt(goal)
    bounds = dict(_bounds(field["bounds"], goal))
    solvers = field["solvers"].get(lambda at: at.distinct(Field.text), ["auto"])
    exports = tuple(field["export"].attempt(lambda at: at.distinct(Field.text)) or ())
    points = _points(field) if pareto else 1
    options = _options(field)
    across, keep = (
        field["across"].attempt(Field.text),
        field["keep"].attempt(lambda at: at.record(str(at.value))),
    )
    if pareto and objective not in (None, *pareto):
        raise field["objective"].fault("with pareto, the objective must be one of its two, or be left out")
    if pareto and exports:
        raise field["export"].fault("a Pareto front is many models, so it cannot be exported")
    if across == "zones":
        _check_zones(field["across"], pareto[0] if pareto else objective, terms)
    terms = terms.of(field)
    by_node = _problem(field, terms, pareto[0] if pareto else objective)
    problem = by_candidate(field, terms, by_node)
    rules = read_rules(field["rules"], terms) if field["rules"] else ()
    problem = replace(problem, rules=problem.rules + rules)
    if not keep:  # a kept sensor may be of any type
        problem = perfect_if_it_can_be(problem, terms, _allowed(problem, terms))
    if len(bounds) < len(field["bounds"].items()):
        raise Abandon

    installed = _installed(field, terms, problem.detection)
    placements = []
    front = (pareto[0], pareto[1]) if pareto else None
    for values in itertools.product(*(values for _, values in bounds.values())):
        point = dict(zip(bounds, values, strict=True))
        swept = {key: value for key, value in point.items() if isinstance(field["bounds"][key].value, list)}
        # Sorted, so that the order of the keys cannot change a result.
        limited = sorted(((bounds[key][0], value) for key, value in point.items()), key=lambda b: b[0].name)
        bounded = replace(problem, bounds=tuple(limited))
        label = "".join([name, *(f"-{key}{spell(value)}" for key, value in swept.items())])
        by_goal = {bounds[key][0].name: value for key, value in swept.items()}
        for solver in solvers:
            placements.append(
                PlacementSpec(
                    label,
                    name,
                    bounded,
                    solver,
                    options,
                    by_goal,
                    front,
                    points,
                    exports,
                    across,
                    keep,
                    installed,
                    by_node.fixed,
                    rules,
                )
            )
    _refuse(field, placements)
    prices = [
        problem.prices(goal) for goal in placements[0].problem.goals + (front or ()) if goal.name in COSTS
    ]
    if prices and all(each is not None for each in prices):
        free = set(np.flatnonzero(~np.any([each for each in prices if each is not None], axis=0)).tolist())
        if free := free - {*problem.fixed, *problem.infeasible, *installed}:
            where = (
                field["costs"].name if field["costs"] else "sensor_types" if terms.types else "the site list"
            )
            field.reading.warnings.append(
                f"a sensor costs nothing at {len(free):,} of the candidates in {where}, such as "
                f"'{terms.candidates.labels[min(free)]}', so cost does not limit how many of those are "
                "chosen." + (" __default__ gives the cost of unlisted nodes." if field["costs"] else "")
            )
    return placements


def _check_zones(field: Field, objective: Goal | None, terms: Terms) -> None:
    if objective and objective.measure != "pr":
        cause = f"'across: zones' protects each zone's people, so it cannot minimise {objective.name}"
        raise field.fault(cause, "Make pr the objective.")
    if not terms.zones:
        raise field.fault("the study has no zones to place across", "Name them under 'zones:'.")
    if len(terms.zones) > limits.ZONES_ACROSS:
        cause = f"there are {len(terms.zones):,} zones, and 'across: zones' takes {limits.ZONES_ACROSS}"
        raise field.fault(cause, "Merge some, or ask for a sensor in each with a rule.")


def _allowed(problem: Problem, terms: Terms) -> set[int]:
    return set(range(len(terms.candidates.labels))) - set(problem.infeasible)


def _bounds(
    field: Field, goal: Callable[[Field, str], Goal]
) -> Iterator[tuple[str, tuple[Goal, list[float]]]]:
    seen = set()
    for key, child in field.items():
        with child.guard():
            _check_commas(child)
            values = child.distinct(Field.number)
            if not isinstance(child.value, list):
                child.number()
            parsed = goal(child, key)
            if parsed in seen:
                raise child.fault(f"{parsed.name} is bounded twice")
            if parsed.name == "ns" and not all(value.is_integer() for value in values):
                raise child.fault(f"{child.name} must be a whole number of sensors")
            seen.add(parsed)
            yield key, (parsed, values)


def _check_commas(sweep: Field) -> None:
    """To YAML, `[60,000]` is a sweep of 60 and 0."""
    cut = [(item, written) for item in sweep.each() if item.node and (written := cut_number(item.node))]
    for item, written in sorted(cut, key=lambda each: ",0" not in each[1])[:1]:
        cause = f"{written} in {sweep.name} is read as several bounds: {written.replace(',', ', ')}"
        hint = f"For one, write {written.replace(',', '')}. For several, put a space after each comma."
        if ",0" in written:
            raise item.fault(cause, hint)
        if sweep.path[-1] != "ns":
            sweep.reading.warnings.append(f"{cause}. {hint}")


def _options(field: Field) -> SolveOptions:
    return SolveOptions(
        seed=field["seed"].get(Field.integer, 1),
        time_limit=field["time_limit"].attempt(Field.seconds),
        gap=field["gap"].attempt(Field.number) or 0.0,
        bound_only=field["bound_only"].attempt(Field.flag) or False,
        starts=field["starts"].attempt(Field.integer),
        backend=(field["backend"].attempt(Field.text) or "highs").lower(),
    )


def _problem(field: Field, terms: Terms, objective: Goal | None) -> Problem:
    fixed, infeasible = Locations()
    with field["locations"].guard():
        fixed, infeasible = terms.locations(field["locations"])
    parts = _parts(field, terms, fixed, infeasible)
    aggregation = {measure: _aggregation(rule) for measure, rule in field["aggregation"].items()}
    reduce = field["reduce"].attempt(_reduction)
    gamma = field["gamma"].get(Field.number, _GAMMA)
    if objective is None or parts is None:
        raise Abandon
    return Problem(objective, (), gamma, fixed, infeasible, *parts, aggregation, reduce)


def _parts(
    field: Field, terms: Terms, placed: Sequence[int], barred: Sequence[int] | None
) -> tuple[Floats | None, Floats | None, Floats | None] | None:
    """Costs, weights and detection; None if one has a fault. With no `barred`, only `placed` take sensors."""

    def costs(at: Field) -> Floats | None:
        if (costs := terms.costs(at)) is None:
            return None
        if terms.sites and (bare := [node for node in placed if np.isnan(costs[node])]):
            field.reading.warnings.append(
                f"{field.name} has sensors with no cost, which count as free: {terms.ids(bare)}"
            )
        return np.nan_to_num(costs)

    def detection(at: Field) -> Floats | None:
        used = placed if barred is None else sorted(set(range(len(terms.nodes))) - set(barred))
        return terms.detection(at, used)

    parts = []
    for key, read in (
        ("costs", costs),
        ("weights", lambda at: _weights(at, terms)),
        ("imperfect", detection),
    ):
        with field[key].guard():
            parts.append(read(field[key]))
    return (parts[0], parts[1], parts[2]) if len(parts) == 3 else None


def _weights(field: Field, terms: Terms) -> Floats | None:
    if not field:
        return None
    weights = terms.weights(field)
    # A list spells out each of its zeros.
    if not isinstance(field.value, list) and (dropped := np.count_nonzero(weights == 0)):
        field.reading.warnings.append(
            f"{field.name} gives no weight to {dropped:,} of the {len(weights):,} incidents, so they count "
            "in no mean and no share detected. An incident that is not listed weighs 0: to keep it, list "
            "it with a weight such as 1."
        )
    return weights


def _installed(field: Field, terms: Terms, detection: Floats | None) -> tuple[int, ...]:
    installed = terms.installed_columns
    if detection is not None and (
        blind := [terms.candidates.node(each) for each in installed if not detection[each]]
    ):
        field.reading.warnings.append(
            f"{field.name} gives these installed sensors no chance to detect, so today's figures leave them "
            f"out: {terms.ids(blind)}"
        )
    return installed


def _aggregation(field: Field) -> Aggregation:
    threshold, percent, ratio = (
        field[key].attempt(Field.number) for key in ("threshold", "percent", "ratio")
    )
    return Aggregation(threshold, percent, ratio, field["distinguish_detection"].attempt(Field.flag) or False)


def _reduction(field: Field) -> Reduction:
    return Reduction(
        field["aggregate_incidents"].attempt(Field.flag) or False,
        field["keep_count"].attempt(Field.integer),
        field["keep_percent"].attempt(Field.number),
        field["keep_threshold"].attempt(Field.number),
    )


def _refuse(field: Field, placements: list[PlacementSpec]) -> None:
    faults: dict[Fault, None] = {}
    for p in placements:
        problem = p.problem
        front = p.pareto
        refused = list(across_faults(problem, p.across, p.options)) if p.across else []
        if p.across and not refused:
            problem = combine_conditions(problem, p.across, {0: 1.0})
            front = front and front_across(problem, front, p.across, {0: 1.0})
        if front and not refused:
            refused = pareto_refusals(problem, front, p.points, p.solver, p.options)
        faults |= dict.fromkeys(refused or ([] if front else refusals(problem, p.solver, p.options)))
        for kind in p.exports:
            faults |= dict.fromkeys(export_refusals(p.problem, Path(f"model.{kind}")))
    for fault in faults:
        field.fault(f"{field.name}: {fault.cause}" if field.name else fault.cause, fault.hint)


def _check_phases(section: Field, placements: list[PlacementSpec]) -> None:
    """Each `keep` must lead, in the end, to a placement that keeps none."""
    by_key = {p.key: p for p in placements}
    keys = dict(section.items())
    answers = Counter(key for key, _ in {(p.key, p.name) for p in placements})
    for p in (p for p in by_key.values() if p.keep):
        field = section[p.key]["keep"]
        keep = p.keep or ""
        if keep not in keys:
            hint = section.reading.hint(did_you_mean, keep, keys)
            field.fault(f"there is no placement '{keep}' to keep", hint)
        elif earlier := by_key.get(keep):
            if answers[keep] > 1 or earlier.pareto or earlier.options.bound_only:
                hint = "Keep a placement with no sweep, pareto or bound_only."
                field.fault(f"'{keep}' has no single answer whose sensors could be kept", hint)
            barred = sorted(set(p.problem.infeasible) - set(earlier.problem.infeasible))
            if p.problem.costs is not None and not p.problem.costs[barred].all():
                field.reading.warnings.append(
                    f"{keep} may choose nodes that have no cost in {p.key}, which would keep them for free"
                )
    for circle in _circles({key: p.keep for key, p in by_key.items() if p.keep}):
        cause = f"placements keep each other in a circle: {listed(circle)}"
        section[circle[0]]["keep"].fault(cause, "Remove 'keep' from the one that is to be installed first.")


def _circles(keeps: Mapping[str, str]) -> Iterator[list[str]]:
    """Each circle once. No placement is passed twice."""
    left = dict(keeps)
    for key in keeps:
        chain = []
        while key in left:
            chain.append(key)
            key = left.pop(key)
        if key in chain:
            yield chain[chain.index(key) :]


def read_evaluation(name: str, field: Field, terms: Terms) -> list[EvaluationSpec]:
    """A file with several placements gives `name-1`, `name-2` and so on."""

    def from_file(at: Field) -> list[tuple[int, ...]]:
        records = at.read_file(lambda path: read_sensors(path, len(terms.nodes), terms.nodes))
        at.record_content([record.sensors for record in records])
        return [typed(at, terms, record.sensors) for record in records]

    # An installed sensor has its type even if the evaluation ignores the site list.
    designs = (
        field["sensors"].attempt(lambda at: [given_sensors(at, terms)])
        or field["file"].attempt(from_file)
        or []
    )
    used = sorted({sensor for design in designs for sensor in design})
    gamma = field["gamma"].get(Field.number, _GAMMA)
    own = terms.of(field)
    parts = _parts(field, own, list(map(own.candidates.node, used)), None) or (None, None, None)
    problem = by_candidate(field, own, Problem(NS, (), gamma, *own.locations(field["locations"]), *parts))
    if problem.confirmations > 1:
        problem = perfect_if_it_can_be(problem, own, used)
    for fault in confirmation_faults(problem.confirmations, problem.detection):
        field["confirmations"].fault(fault.cause, fault.hint)
    installed = _installed(field, own, problem.detection)
    return [
        EvaluationSpec(f"{name}-{number}" if len(designs) > 1 else name, name, sensors, problem, installed)
        for number, sensors in enumerate(designs, 1)
    ]
