"""The `evaluate` stage, and each design's entry in `results.json`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from spotflow.data.table import ImpactTable
from spotflow.placement.evaluate import detected_share, evaluate, greedy_order, total_cost
from spotflow.placement.problem import Problem, Solution
from spotflow.report.content import Design
from spotflow.study.checked import EvaluationSpec, PlacementSpec
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.session import Session
from spotflow.workflow.stages.impacts import CachedImpacts
from spotflow.workflow.stages.place import Solved

Scores = dict[str, Any]
_PLACED = ("optimal", "feasible")


def score(
    table: ImpactTable, sensors: Sequence[int] | None, measure: str, terms: Problem | EvaluationSpec
) -> Scores:
    """What these sensors achieve under the terms' weights and detection. None is no placement at all."""
    setting: dict[str, Any] = {"weights": terms.weights, "detection": terms.detection}
    baseline = evaluate(table, (), gamma=terms.gamma, **setting)
    if sensors is None:
        return {"sensors": None, "detected": None, "statistics": {}, "baseline": baseline, "order": None}
    return {
        "sensors": list(sensors),
        "detected": detected_share(table.of(measure), sensors, **setting),
        "statistics": evaluate(table, sensors, gamma=terms.gamma, **setting),
        "baseline": baseline,
        "order": [measure, greedy_order(table, measure, sensors, **setting)],
    }


def placed(solution: Solution) -> list[int] | None:
    return list(solution.sensors) if solution.status in _PLACED else None


def _scored(scores: Scores, nodes: Sequence[str], measures: Sequence[str]) -> dict[str, Any]:
    order = scores["order"]
    steps = order and [{"sensor": nodes[node], "mean": mean} for node, mean in order[1]]
    by_measure = {
        k: {m: scores[k][m] for m in measures if m in scores[k]} for k in ("statistics", "baseline")
    }
    return {
        "detected": scores["detected"],
        **by_measure,
        "greedy_order": order and {"measure": order[0], "steps": steps},
    }


def placement_entry(
    p: PlacementSpec,
    point: int,
    solution: Solution,
    scores: Scores,
    nodes: Sequence[str],
    measures: Sequence[str],
) -> dict[str, Any]:
    front = p.pareto if placed(solution) is not None else None
    return {
        "name": f"{p.name}-p{point}" if front else p.name,
        "solver": p.solver,
        "status": solution.status,
        "objective": p.problem.objective.name,
        "value": solution.value,
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
        "finished": solution.finished,
        "bounds": {goal.name: bound for goal, bound in p.problem.bounds},
        "sensors": [nodes[node] for node in solution.sensors],
        "cost": solution.cost,
        "gamma": p.problem.gamma,
        **_scored(scores, nodes, measures),
        "unmet": [asdict(bound) for bound in solution.unmet],
        "size": solution.size and asdict(solution.size),
        "notes": list(solution.notes),
        "sweep": {"of": p.key, "bounds": dict(p.swept)} if p.swept else None,
        "pareto": front and {"of": p.name, "objectives": [goal.name for goal in front], "point": point},
    }


def evaluation_entry(
    e: EvaluationSpec, scores: Scores, nodes: Sequence[str], measures: Sequence[str]
) -> dict[str, Any]:
    sensors, cost = [nodes[node] for node in e.sensors], total_cost(e.sensors, e.costs)
    return {
        "name": e.name,
        "sensors": sensors,
        "cost": cost,
        "gamma": e.gamma,
        **_scored(scores, nodes, measures),
    }


def evaluate_placements(
    session: Session, impacts: CachedImpacts, results: Sequence[Solved], wanted: set[str]
) -> Iterator[Design]:
    study = impacts.study
    for solved in results:
        p, problem = solved.placement, solved.placement.problem
        measure = (p.measures or study.measures)[0]
        # Keyed by the problem and not by its answer, so that a dry run can tell whether it is cached.
        key = key_of("evaluate", impacts.key(study.measures), solved.answer.key, measure)
        if not {p.name, p.key} & wanted:
            session.store.keep(f"evaluate/{key}")
        stage, entry = session.look_up("evaluate", f"{p.name}.{p.solver}", key, f"placements.{p.key}")
        if session.options.dry_run:
            continue
        designs = [placed(solution) for solution in solved.answer.solutions]
        if entry and [scores["sensors"] for scores in entry.facts] == designs:
            facts = entry.facts
        else:
            stage.cached = False
            with session.running([stage]):
                facts = [score(impacts.table, sensors, measure, problem) for sensors in designs]
            if solved.answer.finished:
                session.store.put(stage.entry_name, facts)
        for point, (solution, scores) in enumerate(zip(solved.answer.solutions, facts, strict=True), 1):
            described = placement_entry(p, point, solution, scores, study.nodes, study.measures)
            terms = problem.fixed, problem.infeasible, problem.weights, problem.detection
            yield Design(described, solution.sensors, solved.answer.seconds, *terms)


def evaluate_designs(session: Session, impacts: CachedImpacts, wanted: set[str]) -> Iterator[Design]:
    study, measure = impacts.study, impacts.study.measures[0]
    for e in study.evaluations:
        key = key_of(
            "evaluate", impacts.key(study.measures), e.sensors, measure, e.gamma, e.weights, e.detection
        )
        if not {e.name, e.key} & wanted and not session.store.keep(f"evaluate/{key}"):
            continue
        stage, entry = session.look_up("evaluate", e.name, key, f"evaluations.{e.key}")
        if session.options.dry_run:
            continue
        if entry is None:
            with session.running([stage]):
                entry = session.store.put(stage.entry_name, score(impacts.table, e.sensors, measure, e))
        described = evaluation_entry(e, entry.facts, study.nodes, study.measures)
        yield Design(described, e.sensors, weights=e.weights, detection=e.detection)
