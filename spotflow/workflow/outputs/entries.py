"""Each design's entry in `results.json`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from spotflow.placement.evaluate import total_cost
from spotflow.placement.problem import COST, NS, Goal, Solution
from spotflow.study.checked import EvaluationSpec, PlacementSpec
from spotflow.workflow.stages.scores import Scores, placed


class Labels(NamedTuple):
    nodes: Sequence[str]
    measures: Sequence[str]
    sites: Mapping[int, str]

    def site(self, node: int) -> dict[str, Any]:
        return {"node": self.nodes[node], "name": self.sites.get(node) or None}

    def ids(self, sensors: Sequence[int]) -> list[str]:
        return [self.nodes[node] for node in sensors]

    def by_measure(self, statistics: Mapping[str, Any]) -> dict[str, Any]:
        return {measure: statistics[measure] for measure in self.measures if measure in statistics}


def _scored(scores: Scores, goal: Goal, labels: Labels) -> dict[str, Any]:
    order = scores["order"]
    steps = order and [{"sensor": labels.nodes[node], "mean": mean} for node, mean in order[1]]
    by_sensor = [
        labels.site(sensor["node"])
        | {key: sensor[key] for key in ("gain", "without", "first")}
        | {"alternatives": [labels.site(node) | {"value": value} for node, value in sensor["alternatives"]]}
        | {"over_budget": sensor["over_budget"] and _over_budget(labels, *sensor["over_budget"])}
        for sensor in scores["by_sensor"]
    ]
    return {
        "detected": scores["detected"],
        "weighted_incidents": scores["weighted_incidents"],
        **{key: labels.by_measure(scores[key]) for key in ("statistics", "baseline")},
        "greedy_order": order and {"measure": order[0], "steps": steps},
        "judged_by": order and {"goal": goal.name, "value": scores["judged_value"]},
        "by_sensor": by_sensor,
    }


def _over_budget(labels: Labels, node: int, value: float, cost: float) -> dict[str, Any]:
    return labels.site(node) | {"value": value, "cost": cost}


def _today(scores: Scores, labels: Labels, **first: Any) -> dict[str, Any]:
    if not (today := scores["today"]):
        return {}
    return {
        "today": first | {"statistics": labels.by_measure(today["statistics"]), "detected": today["detected"]}
    }


def condition_entry(scores: Scores, labels: Labels) -> dict[str, Any]:
    return {
        "detected": scores["detected"],
        "statistics": labels.by_measure(scores["statistics"]),
        "no_sensors": labels.by_measure(scores["baseline"]),
        **_today(scores, labels),
    }


def placement_entry(
    p: PlacementSpec, point: int, solution: Solution, scores: Scores, goal: Goal, labels: Labels
) -> dict[str, Any]:
    """`goal` is the one that it is judged by."""
    front = p.pareto if placed(solution) is not None else None
    spent = {NS: float(len(p.installed)), COST: total_cost(p.installed, p.problem.costs)}
    today = spent.get(p.problem.objective, scores["today_value"])
    return {
        "name": f"{p.name}-p{point}" if front else p.name,
        "solver": p.solver,
        "status": solution.status,
        "objective": p.problem.objective.name,
        "value": solution.value,
        "lower_bound": solution.lower_bound,
        "gap": solution.gap,
        "finished": solution.finished,
        "bounds": {bounded.name: bound for bounded, bound in p.problem.bounds},
        "sensors": labels.ids(solution.sensors),
        "cost": solution.cost,
        "gamma": p.problem.gamma,
        **_scored(scores, goal, labels),
        **_today(scores, labels, sensors=labels.ids(p.installed), value=today),
        "unmet": [asdict(bound) for bound in solution.unmet],
        "size": solution.size and asdict(solution.size),
        "notes": list(solution.notes),
        "sweep": {"of": p.key, "bounds": dict(p.swept)} if p.swept else None,
        "pareto": front and {"of": p.name, "objectives": [each.name for each in front], "point": point},
    }


def evaluation_entry(e: EvaluationSpec, scores: Scores, goal: Goal, labels: Labels) -> dict[str, Any]:
    return {
        "name": e.name,
        "sensors": labels.ids(e.sensors),
        "cost": total_cost(e.sensors, e.costs),
        "gamma": e.gamma,
        **_scored(scores, goal, labels),
        **_today(scores, labels, sensors=labels.ids(e.installed), value=scores["today_value"]),
    }
