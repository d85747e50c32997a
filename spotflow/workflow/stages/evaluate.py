"""The `evaluate` stage: every design's scores, in every condition."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from spotflow.digest import digest
from spotflow.errors import listed
from spotflow.placement.across import Reach, has_benefit
from spotflow.placement.evaluate import goal_values
from spotflow.placement.problem import Problem, Solution, allowance
from spotflow.report.content import Design
from spotflow.report.entries import achieved, grouped
from spotflow.report.wording import percent
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.outputs.entries import Labels, condition_entry, evaluation_entry, placement_entry
from spotflow.workflow.session import Session
from spotflow.workflow.stages.impacts import CachedImpacts
from spotflow.workflow.stages.place import Solved
from spotflow.workflow.stages.scores import Scores, as_problem, judged, placed, score, score_in_full

_ROUNDING = 1e-12
Designs = Sequence[Sequence[int] | None]


@dataclass
class _Scoring:
    """Of a placement's answers, or of a given design. Each condition's scores are a cache entry."""

    session: Session
    impacts: Sequence[CachedImpacts]
    name: str
    section: str
    measure: str
    identity: object
    """What is known of the designs before any solve, so that a dry run can tell whether they are cached."""
    earlier: Sequence[Sequence[int]]
    """The installed sensors, the fixed ones, and those of each earlier phase."""

    @functools.cached_property
    def keys(self) -> list[str]:
        measures = self.impacts[0].study.measures
        return [
            key_of("evaluate", each.key(measures), self.identity, self.measure, bool(at), self.earlier[0])
            for at, each in enumerate(self.impacts)
        ]

    def is_cached(self) -> bool:
        return all([self.session.store.keep(f"evaluate/{key}") for key in self.keys])  # noqa: C419 (keep each)

    def scores(self, designs: Designs, problem: Problem, finished: bool = True) -> list[list[Scores]]:
        """By condition and design."""
        return [self._in_condition(at, designs, problem, finished) for at in range(len(self.impacts))]

    def _score(self, at: int, sensors: Sequence[int] | None, problem: Problem) -> Scores:
        if at:
            return score(self.impacts[at].table, sensors, problem, self.measure, self.earlier[0])
        self.session.announce_compiling("place")
        used = 1 + max((part.condition for goal in problem.goals for part in goal.parts), default=0)
        tables = [each.table for each in self.impacts[:used]]
        return score_in_full(
            tables, sensors, problem, self.measure, self.session.options.memory, self.earlier
        )

    def _in_condition(self, at: int, designs: Designs, problem: Problem, finished: bool) -> list[Scores]:
        condition = self.impacts[0].study.conditions[at].name if at else ""
        stage, entry = self.session.look_up("evaluate", self.name, self.keys[at], self.section, condition)
        if self.session.options.dry_run:
            return []
        asked = digest(designs, None if at else (problem, self.earlier))
        if entry and entry.facts["asked"] == asked:
            return list(entry.facts["scores"])
        stage.cached = False
        with self.session.running([stage]):
            scores = [self._score(at, sensors, problem) for sensors in designs]
        if finished:
            self.session.store.put(stage.entry_name, {"asked": asked, "scores": scores})
        return scores


def _labels(impacts: Sequence[CachedImpacts]) -> Labels:
    study = impacts[0].study
    return Labels(study.nodes, study.measures, study.sites)


def evaluate_placements(
    session: Session, impacts: Sequence[CachedImpacts], results: Sequence[Solved], wanted: set[str]
) -> Iterator[Design]:
    study, labels = impacts[0].study, _labels(impacts)
    alike = grouped(results if study.conditions else (), lambda solved: digest(solved.placement.problem))
    rivals = {solved: group for group in alike.values() for solved in group}
    for solved in results:
        p, answer = solved.placement, solved.answer
        measure = (p.measures or study.measures)[0]
        earlier = [p.installed, solved.fixed, *solved.phases]
        scoring = _Scoring(session, impacts, answer.name, f"placements.{p.key}", measure, answer.key, earlier)
        if not {p.name, p.key} & wanted:
            scoring.is_cached()
        if session.options.dry_run:
            scoring.scores([], p.problem)
            continue
        reach = {at: solved.reach(at, rivals[solved]) for at in range(len(solved.alone))}
        problem = solved.across(reach) if p.across else p.problem
        solutions = [_settled(solved, solution, problem, reach) for solution in answer.solutions]
        judging = judged(problem, measure, p.pareto or ())
        scores = scoring.scores([placed(solution) for solution in solutions], judging, answer.finished)
        for point, solution in enumerate(solutions):
            entry = placement_entry(p, point + 1, solution, scores[0][point], judging.objective, labels)
            if study.conditions:
                entry |= {"across": p.across, "conditions": {}}
            for at, condition in enumerate(study.conditions):
                there = condition_entry(scores[at][point], labels)
                there |= _standing(entry | there, p.problem, reach.get(at), labels)
                there["best_proved"] = solved.is_proved(at) if reach.get(at) else None
                entry["conditions"][condition.name] = there
            if p.keep:
                entry["keep"] = _phases(solved, solution, problem, labels)
            if solved.barred:
                where = listed(labels.ids(solved.barred))
                entry["notes"].append(f"It keeps {where} from {p.keep}, though its own sites rule that out.")
            terms = problem.fixed, problem.infeasible, problem.weights, problem.detection
            yield Design(entry, solution.sensors, answer.seconds, *terms)


def _settled(
    solved: Solved, solution: Solution, problem: Problem, reach: Mapping[int, Reach | None]
) -> Solution:
    """A robust answer is only as sure as the bests that it is measured against, and they may have fallen."""
    if not problem.objective.is_share or solution.value is None:
        return solution
    if solution.value < _ROUNDING:
        solution = replace(solution, value=0.0, lower_bound=solution.lower_bound and 0.0)
    unproved = {at: solved.alone[at].solutions[0] for at in solved.shaping if not solved.is_proved(at)}
    if not unproved:
        return solution
    tables = [each.table for each in solved.answer.impacts]
    value = goal_values(tables, replace(problem, bounds=()), solution.sensors)[problem.objective]
    note = "The best placement is not proved in every condition, so this is measured against the best found."
    floors = {at: best.lower_bound for at, best in unproved.items() if best.lower_bound is not None}
    if len(floors) == len(unproved):
        ideal = {at: each and Reach(each.baseline, floors.get(at, each.best)) for at, each in reach.items()}
        strict = replace(solved.across(ideal), bounds=())
        least = 1 - goal_values(tables, strict, solution.sensors)[strict.objective]
        note += f" Against the lower bounds it keeps at least {percent(int(1000 * least) / 1000)}."
    finished = solution.finished and all(best.finished for best in unproved.values())
    return replace(solution, status="feasible", value=value, finished=finished, notes=(*solution.notes, note))


def _standing(
    there: Mapping[str, Any], problem: Problem, reach: Reach | None, labels: Labels
) -> dict[str, Any]:
    """Of a placement's objective in one condition. `there` is its entry with that condition's statistics."""
    goal, is_placed = problem.objective, bool(there["statistics"])
    value = achieved(there, goal) if is_placed else None
    met = (achieved(there, bounded) <= allowance(bound) for bounded, bound in problem.bounds)
    return {
        "value": value,
        "baseline": 0.0 if goal.is_budget else there["no_sensors"][goal.measure][goal.statistic],
        "best": reach and reach.best,
        "kept": reach.kept(value) if reach and value is not None and has_benefit(goal) else None,
        "meets_bounds": all(met) if is_placed else None,
        "best_sensors": reach and labels.ids(reach.sensors),
    }


def _phases(solved: Solved, solution: Solution, problem: Problem, labels: Labels) -> dict[str, Any]:
    """Every value is by the objective of choosing all at once, whose bests owe nothing to what is kept."""
    tables, free = [each.table for each in solved.answer.impacts], solved.at_once
    if free and solved.placement.across == "robust":
        problem = free.across({at: free.reach(at, [free, solved]) for at in free.shaping})

    def phase(sensors: Sequence[int]) -> dict[str, Any]:
        values = goal_values(tables, replace(problem, bounds=()), sensors)
        return {"sensors": labels.ids(sensors), "value": values[problem.objective]}

    whole = free.answer.solutions[0] if free else None
    compared = whole and placed(whole) is not None and placed(solution) is not None
    return {
        "of": solved.placement.keep,
        **phase(solved.kept),
        "phased": phase(solution.sensors)["value"] if placed(solution) is not None else None,
        "at_once": phase(whole.sensors) | {"status": whole.status} if whole and compared else None,
    }


def evaluate_designs(
    session: Session, impacts: Sequence[CachedImpacts], wanted: set[str]
) -> Iterator[Design]:
    study, labels = impacts[0].study, _labels(impacts)
    for e in study.evaluations:
        problem = as_problem(e, study.measures[0])
        scoring = _Scoring(
            session,
            impacts,
            e.name,
            f"evaluations.{e.key}",
            study.measures[0],
            digest(e.sensors, problem),
            [e.installed, problem.fixed],
        )
        if not {e.name, e.key} & wanted and not scoring.is_cached():
            continue
        scores = scoring.scores([e.sensors], problem)
        if session.options.dry_run:
            continue
        entry = evaluation_entry(e, scores[0][0], problem.objective, labels)
        if study.conditions:
            pairs = zip(study.conditions, scores, strict=True)
            entry["conditions"] = {each.name: condition_entry(there[0], labels) for each, there in pairs}
        yield Design(entry, e.sensors, None, problem.fixed, problem.infeasible, e.weights, e.detection)
