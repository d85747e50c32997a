"""From the values of a plan's steps to the results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from spotflow.errors import listed
from spotflow.placement.across import has_benefit
from spotflow.placement.evaluate import total_cost
from spotflow.placement.problem import COST, NS, Goal, Solution, allowance
from spotflow.placement.score import Achievement, Score, SensorScore, Statistics
from spotflow.report.content import Design
from spotflow.results import model
from spotflow.study.checked import CheckedStudy
from spotflow.workflow.designs import EvaluationPlan, PlacementPlan
from spotflow.workflow.plan import RunPlan
from spotflow.workflow.steps.score import ScoreStep
from spotflow.workflow.steps.step import Context


@dataclass(frozen=True)
class ResultBuilder:
    """Puts names in place of the positions that the steps work with."""

    context: Context
    nodes: Sequence[str]
    measures: Sequence[str]
    sites: Mapping[int, str]
    conditions: Sequence[str]

    def evaluation(self, plan: EvaluationPlan) -> Design:
        spec = plan.spec
        scores = [self.context[step][0] for step in plan.scores]
        result = model.EvaluationResult(
            name=spec.name,
            sensors=self._ids(spec.sensors),
            cost=total_cost(spec.sensors, spec.costs),
            gamma=spec.gamma,
            **self._scored(plan.scores[0], scores[0], scores[0].today_value),
            conditions=dict(zip(self.conditions, map(self._condition, scores), strict=False)),
        )
        return Design(result, spec.sensors, self.context[plan.answer].problem)

    def placements(self, plan: PlacementPlan) -> Iterator[Design]:
        """Give a design for its solution, or for each point of its front."""
        spec = plan.spec
        answer = self.context[plan.answer]
        spent = {NS: float(len(spec.installed)), COST: total_cost(spec.installed, spec.problem.costs)}
        notes = []
        if barred := sorted(set(answer.kept) & set(spec.problem.infeasible)):
            where = listed(self._ids(barred))
            notes.append(f"It keeps {where} from {spec.keep}, though its own sites rule that out.")
        for point, solution in enumerate(answer.solutions):
            scores = [self.context[step][point] for step in plan.scores]
            front = None
            if spec.pareto and solution.is_placed:
                front = model.ParetoPoint(spec.name, tuple(goal.name for goal in spec.pareto), point + 1)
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
                sensors=self._ids(solution.sensors),
                cost=solution.cost,
                gamma=spec.problem.gamma,
                **self._scored(
                    plan.scores[0], scores[0], spent.get(spec.problem.objective, scores[0].today_value)
                ),
                unmet=solution.unmet,
                size=solution.size,
                notes=(*solution.notes, *notes),
                sweep=model.SweepPoint(spec.key, spec.swept) if spec.swept else None,
                pareto=front,
                across=spec.across,
                conditions={
                    name: self._standing(plan, at, solution, scores[at])
                    for at, name in enumerate(self.conditions)
                },
                keep=self._keep(plan, point),
            )
            yield Design(
                result, solution.sensors, answer.problem, self.context[plan.answer.solves.own].seconds
            )

    def _ids(self, sensors: Sequence[int]) -> tuple[str, ...]:
        return tuple(self.nodes[node] for node in sensors)

    def _site(self, node: int) -> tuple[str, str | None]:
        return self.nodes[node], self.sites.get(node) or None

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

    def _scored(self, step: ScoreStep, score: Score, today_value: float | None) -> dict[str, Any]:
        """Give the fields that placements and evaluations have in common."""
        there = self._condition(score)
        order = judged_by = today = None
        if score.value is not None:
            steps = (model.GreedyStep(self.nodes[each.node], each.mean) for each in score.by_sensor)
            order = model.GreedyOrder(step.measure, tuple(steps))
            judged_by = model.JudgedBy(step.problem(self.context).objective.name, score.value)
        if there.today and today_value is not None:
            today = model.Today(
                self._ids(step.installed), today_value, there.today.statistics, there.today.detected
            )
        return {
            "detected": there.detected,
            "weighted_incidents": score.weighted_incidents,
            "statistics": there.statistics,
            "baseline": there.no_sensors,
            "greedy_order": order,
            "judged_by": judged_by,
            "by_sensor": tuple(map(self._sensor, score.by_sensor)),
            "today": today,
        }

    def _sensor(self, score: SensorScore) -> model.SensorResult:
        dearer = score.over_budget
        return model.SensorResult(
            *self._site(score.node),
            gain=score.gain,
            without=score.without,
            first=score.first,
            alternatives=tuple(
                model.Alternative(*self._site(each.node), each.value) for each in score.alternatives
            ),
            over_budget=model.OverBudget(*self._site(dearer.node), dearer.value, dearer.cost)
            if dearer
            else None,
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
                return len(solution.sensors) if goal == NS else solution.cost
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

    def _keep(self, plan: PlacementPlan, point: int) -> model.Keep | None:
        if not plan.spec.keep:
            return None
        answer = self.context[plan.answer]
        values = answer.comparisons[point]
        at_once = None
        if (solves := plan.answer.solves.at_once) and values.at_once is not None:
            whole = self.context[solves.own].solutions[0]
            at_once = model.AtOnce(self._ids(whole.sensors), values.at_once, whole.status)
        return model.Keep(plan.spec.keep, self._ids(answer.kept), values.kept, values.phased, at_once)


def study_results(
    plan: RunPlan, context: Context, warnings: Sequence[str]
) -> tuple[model.StudyResults, list[Design]]:
    """Give the results, and their designs with the positions and arrays that the report needs too."""
    study = plan.study
    builder = ResultBuilder(
        context, study.nodes, study.measures, study.sites, [each.name for each in study.conditions]
    )
    designs = [design for each in plan.placements for design in builder.placements(each)]
    designs += map(builder.evaluation, plan.evaluations)
    results = model.StudyResults(
        spotflow=model.FORMAT,
        study=study.name,
        variant=study.variant,
        incidents=study.incident_count,
        nodes=len(study.nodes),
        rows=context[plan.table].row_count + study.incident_count,
        units=study.units,
        ensembles=tuple(
            model.EnsembleSummary(e.name, len(e.incidents), e.weight, e.engine, e.reason)
            for e in study.ensembles
        ),
        conditions={
            each.name: model.ConditionSummary(
                None if each.hold_out else each.weight,
                each.hold_out,
                each.study.incident_count,
                _changes(study, each.name),
            )
            for each in study.conditions
        },
        warnings=tuple(dict.fromkeys(warnings)),
        placements=tuple(each.entry for each in designs if isinstance(each.entry, model.PlacementResult)),
        evaluations=tuple(each.entry for each in designs if isinstance(each.entry, model.EvaluationResult)),
        settings={**study.settings, **plan.table.file_settings(context.store)},
    )
    return results, designs


def _changes(study: CheckedStudy, condition: str) -> dict[str, Any]:
    own = ((key.removeprefix(f"conditions.{condition}."), key) for key in study.settings)
    return {
        short: study.settings[key]
        for short, key in own
        if short != key and short.partition(".")[0] in ("network", "ensembles", "impacts")
    }
