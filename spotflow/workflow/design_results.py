"""From the values of a design's steps to its result, with names in place of positions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from spotflow.data.candidates import Candidates
from spotflow.data.measures import ZONE_PEOPLE
from spotflow.errors import listed
from spotflow.placement.across import ConditionOptimum, has_benefit
from spotflow.placement.evaluate import goal_values, spent
from spotflow.placement.problem import COST, LIFETIME_COST, YEARLY_COST, Goal, Problem, Solution, allowance
from spotflow.placement.score import Achievement, Score, SensorScore, Statistics
from spotflow.report.design import Design
from spotflow.results import model
from spotflow.workflow.designs import EvaluationPlan, PlacementPlan
from spotflow.workflow.steps.answer import Solves
from spotflow.workflow.steps.step import Context


@dataclass(frozen=True)
class ResultBuilder:
    context: Context
    candidates: Candidates
    measures: Sequence[str]
    sites: Mapping[int, str]
    conditions: Sequence[str]
    zone_of: Mapping[int, str] = field(default_factory=dict)
    keeps: Mapping[str, str | None] = field(default_factory=dict)
    """The placement that each one keeps."""

    def evaluation(self, plan: EvaluationPlan) -> Design:
        spec = plan.spec
        scores = [self.context[step][0] for step in plan.scores]
        result = model.EvaluationResult(
            name=spec.name,
            **self._scored(plan, spec.sensors, scores[0], {}),
            conditions=dict(zip(self.conditions, map(self._condition, scores), strict=False)),
        )
        problem = self.context[plan.answer].problem
        return Design(result, _in_order(scores[0]), problem, tuple(map(self.candidates.node, problem.fixed)))

    def placements(self, plan: PlacementPlan) -> Iterator[Design]:
        """Give a design for its solution, or for each point of its front."""
        spec = plan.spec
        answer = self.context[plan.answer]
        notes = []
        if barred := sorted(set(answer.kept) & set(spec.problem.infeasible)):
            where = listed([self.candidates.labels[column] for column in barred])
            own = "sites or types" if self.candidates.types else "sites"
            notes.append(f"It keeps {where} from {spec.keep}, though its own {own} rule that out.")
        fixed = tuple(sorted({*spec.fixed_sites, *map(self.candidates.node, answer.kept)}))
        for point, solution in enumerate(answer.solutions):
            scores = [self.context[step][point] for step in plan.scores]
            front = None
            if spec.pareto and solution.is_placed:
                objectives = tuple(goal.name for goal in spec.pareto)
                front = model.ParetoPoint(
                    of=spec.name, objectives=objectives, point=point + 1, values=answer.front_values[point]
                )
            result = model.PlacementResult(
                name=f"{spec.name}-p{front.point}" if front else spec.name,
                solver=spec.solver,
                status=solution.status,
                objective=spec.problem.objective.name,
                value=solution.value,
                lower_bound=solution.lower_bound,
                gap=solution.gap,
                finished=solution.finished,
                bounds={goal.name: bound for goal, bound in spec.problem.bounds},
                **self._scored(plan, solution.sensors, scores[0], self._phases(plan, solution)),
                unmet=solution.unmet,
                size=solution.size,
                notes=(*solution.notes, *notes),
                sweep=model.SweepPoint(of=spec.key, bounds=spec.swept) if spec.swept else None,
                pareto=front,
                across=spec.across,
                conditions={
                    name: self._standing(plan, at, solution, scores[at])
                    for at, name in enumerate(self.conditions)
                },
                keep=self._keep(plan, point),
                rules=tuple(self._rules(plan, solution)),
                without_rules=self._without_rules(plan),
            )
            seconds = self.context[plan.answer.solves.own].seconds
            yield Design(
                result,
                _in_order(scores[0]),
                answer.problem,
                fixed,
                seconds,
                self._zone_standings(plan, solution),
            )

    def _ids(self, sensors: Sequence[int]) -> tuple[str, ...]:
        return tuple(map(self.candidates.id, sensors))

    def _sensors(self, sensors: Sequence[int]) -> dict[str, Any]:
        types = {self.candidates.id(column): self.candidates.type(column) for column in sensors}
        return {"sensors": self._ids(sensors), "sensor_types": types if self.candidates.types else None}

    def _site(self, column: int) -> dict[str, Any]:
        name = self.sites.get(self.candidates.node(column)) or None
        return {"node": self.candidates.id(column), "name": name, "type": self.candidates.type(column)}

    def _ordered(self, statistics: Statistics) -> Statistics:
        """The order of the measures is in no key, so a cached score may have another."""
        return {measure: statistics[measure] for measure in self.measures}

    def _condition(self, score: Score) -> model.ConditionResult:
        return model.ConditionResult(
            detected=score.achieved.detected if score.achieved else None,
            statistics=self._ordered(score.achieved.statistics) if score.achieved else {},
            no_sensors=self._ordered(score.no_sensors),
            today=score.today and Achievement(self._ordered(score.today.statistics), score.today.detected),
        )

    def _scored(
        self,
        plan: PlacementPlan | EvaluationPlan,
        sensors: Sequence[int],
        score: Score,
        phases: Mapping[int, str],
    ) -> dict[str, Any]:
        """Give the fields that placements and evaluations have in common."""
        problem = plan.spec.problem
        installed = plan.spec.installed
        step = plan.scores[0]
        there = self._condition(score)
        order = judged_by = today = None
        if score.value is not None:
            steps = (
                model.GreedyStep(sensor=self.candidates.id(each.node), mean=each.mean)
                for each in score.by_sensor
            )
            order = model.GreedyOrder(measure=step.measure, steps=tuple(steps))
            goal = step.problem(self.context).objective
            goal = problem.objective if goal.measure == ZONE_PEOPLE else goal
            judged_by = model.JudgedBy(goal=goal.name, value=score.value)
        if there.today and score.today_value is not None:
            spends = isinstance(plan, PlacementPlan) and problem.objective.is_budget
            today = model.Today(
                **self._sensors(installed),
                value=spent(problem, problem.objective, installed) if spends else score.today_value,
                statistics=there.today.statistics,
                detected=there.today.detected,
            )
        return {
            **self._sensors(sensors),
            **_costs(problem, sensors),
            "confirmations": problem.confirmations if problem.confirmations > 1 else None,
            "gamma": problem.gamma,
            "detected": there.detected,
            "weighted_incidents": score.weighted_incidents,
            "statistics": there.statistics,
            "baseline": there.no_sensors,
            "greedy_order": order,
            "judged_by": judged_by,
            "by_sensor": tuple(
                self._sensor(each, problem, sensors, installed, phases) for each in score.by_sensor
            ),
            "today": today,
        }

    def _phases(self, plan: PlacementPlan, solution: Solution) -> dict[int, str]:
        """Name the placement that first has each sensor."""
        first = dict.fromkeys(solution.sensors, plan.spec.key or plan.spec.name)
        name = plan.spec.keep
        for sensors in reversed(self.context[plan.answer].phases):
            first |= dict.fromkeys(sensors, name or "")
            name = self.keeps.get(name or "")
        return first

    def _sensor(
        self,
        score: SensorScore,
        problem: Problem,
        sensors: Sequence[int],
        installed: Sequence[int],
        phases: Mapping[int, str],
    ) -> model.SensorResult:
        column = score.node
        over_budget = None
        if dearer := score.over_budget:
            swapped = [dearer.node if each == column else each for each in sensors]
            over_budget = model.OverBudget(
                **self._site(dearer.node), value=dearer.value, **_costs(problem, swapped)
            )
        return model.SensorResult(
            **self._site(column),
            zone=self.zone_of.get(self.candidates.node(column)),
            **_costs(problem, [column]),
            installed=column in installed,
            phase=None if column in installed else phases.get(column),
            gain=score.gain,
            without=score.without,
            first=score.first,
            alternatives=tuple(
                model.Alternative(**self._site(each.node), value=each.value) for each in score.alternatives
            ),
            over_budget=over_budget,
        )

    def _standing(
        self, plan: PlacementPlan, at: int, solution: Solution, score: Score
    ) -> model.PlacementInCondition:
        answer = self.context[plan.answer]
        problem = plan.spec.problem
        objective = problem.objective
        optimum = answer.optima.get(at)
        there = self._condition(score)

        def achieved(goal: Goal) -> float:
            if goal.is_budget:
                return spent(problem, goal, solution.sensors)
            return there.statistics[goal.measure][goal.statistic]

        standing = model.PlacementInCondition(
            **vars(there),
            value=None,
            baseline=0.0 if objective.is_budget else there.no_sensors[objective.measure][objective.statistic],
            best=optimum.best if optimum else None,
            kept=None,
            meets_bounds=None,
            best_sensors=self._ids(optimum.sensors) if optimum else None,
            best_proved=answer.optimum_is_proved.get(at),
        )
        if not solution.is_placed:
            return standing
        return replace(
            standing,
            value=achieved(objective),
            kept=optimum.kept(achieved(objective)) if optimum and has_benefit(objective) else None,
            meets_bounds=all(achieved(goal) <= allowance(bound) for goal, bound in problem.bounds),
        )

    def _zone_standings(
        self, plan: PlacementPlan, solution: Solution
    ) -> list[tuple[ConditionOptimum | None, bool, float]]:
        own = plan.answer.solves.own
        answer = self.context[plan.answer]
        problem = replace(own.spec.problem, bounds=())
        return [
            (
                optimum,
                answer.zone_is_proved[at],
                goal_values(self.context[own.tables[at]], problem, solution.sensors)[problem.objective],
            )
            for at, optimum in answer.zone_optima.items()
        ]

    def _freer(self, solves: Solves) -> dict[str, Any]:
        solution = self.context[solves.own].solutions[0]
        return self._sensors(solution.sensors) | {"status": solution.status}

    def _keep(self, plan: PlacementPlan, point: int) -> model.Keep | None:
        if not plan.spec.keep:
            return None
        answer = self.context[plan.answer]
        values = answer.at_once[point]
        at_once = None
        if (solves := plan.answer.solves.at_once) and values.own is not None and values.freer is not None:
            at_once = model.AtOnce(**self._freer(solves), value=values.freer)
        return model.Keep(
            of=plan.spec.keep,
            sensors=self._ids(answer.kept),
            value=values.kept,
            phased=values.own,
            at_once=at_once,
        )

    def _rules(self, plan: PlacementPlan, solution: Solution) -> Iterator[model.RuleResult]:
        for rule in plan.spec.rules:
            count = len(set(solution.sensors).intersection(rule.columns)) if solution.is_placed else None
            yield model.RuleResult(name=rule.name, at_least=rule.at_least, at_most=rule.at_most, count=count)

    def _without_rules(self, plan: PlacementPlan) -> model.WithoutRules | None:
        solves = plan.answer.solves.without_rules
        values = self.context[plan.answer].without_rules
        if not solves or not values or values.freer is None:
            return None
        return model.WithoutRules(**self._freer(solves), value=values.freer, with_rules=values.own)


def _in_order(score: Score) -> tuple[int, ...]:
    return tuple(each.node for each in score.by_sensor)


def _costs(problem: Problem, sensors: Sequence[int]) -> dict[str, Any]:
    cost = spent(problem, COST, sensors)
    yearly = spent(problem, YEARLY_COST, sensors)
    lifetime = None if yearly else cost
    if problem.lifetime_costs is not None:
        lifetime = spent(problem, LIFETIME_COST, sensors)
    return {"cost": cost, "yearly_cost": yearly, "lifetime_cost": lifetime}
