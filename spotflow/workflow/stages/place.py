"""The `place` stage: which solves each placement takes, and in what order.

A placement waits for the one whose sensors it keeps. With conditions, its problem is also solved for each
alone, and one that is across them waits for those answers.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from spotflow.placement.across import Reach, spread
from spotflow.placement.evaluate import already_zero, goal_values
from spotflow.placement.problem import Problem, Solution, SolveOptions, allowance
from spotflow.placement.solvers.catalogue import problem_faults
from spotflow.study.checked import PlacementSpec
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.session import Session
from spotflow.workflow.stages.impacts import CachedImpacts
from spotflow.workflow.stages.solving import Solve, solve_all

_FINER = 10
"""An error in a condition's best is magnified in `kept`, so a robust placement's bests get a smaller gap."""


@dataclass(eq=False)
class Solved:
    placement: PlacementSpec
    """As in one condition. Once it is solved, the sensors that it keeps are among the fixed ones."""
    answer: Solve
    alone: list[Solve]
    """The same problem for each condition."""
    earlier: list[Solved] = field(default_factory=list)
    """Each solver's answer for the placement that it keeps."""
    kept: tuple[int, ...] = ()
    barred: tuple[int, ...] = ()
    """Those of the kept that it could not have chosen itself."""
    at_once: Solved | None = None
    """The same with nothing kept."""
    fixed: tuple[int, ...] = ()
    """Those that it fixes itself."""
    phases: tuple[tuple[int, ...], ...] = ()
    """The sensors of each earlier phase, the first one first."""
    time_limit: float = 0.0
    """For all of its solves together."""

    @property
    def solves(self) -> list[Solve]:
        return [self.answer, *self.alone, *(self.at_once.solves if self.at_once else ())]

    def reach(self, condition: int, rivals: Sequence[Solved] = ()) -> Reach | None:
        """With the best that was found for this condition: alone, for another, or by one of the `rivals`."""
        problem, own = self.placement.problem, self.alone[condition]
        table, best = own.impacts[0].table.only(problem.measures), own.solutions[0]
        baseline = goal_values(table, problem, ())[problem.objective]
        if best.status == "optimal" and best.value is not None:
            return Reach(baseline, best.value, best.sensors)
        found = [solve for each in (self, *rivals) for solve in each.alone[condition : condition + 1]]
        found += [each.answer for each in rivals]
        designs = [s.sensors for solve in found for s in solve.solutions if s.value is not None]
        designs += [sensors for each in (self, *rivals) for sensors in each.starts]
        table = table.at({node for sensors in designs for node in sensors})
        met = []
        for sensors in dict.fromkeys(designs):
            values = goal_values(table, problem, sensors)
            if all(values[goal] <= allowance(bound) for goal, bound in problem.bounds):
                met.append(Reach(baseline, values[problem.objective], sensors))
        return min(met, key=lambda each: each.best, default=None)

    def is_proved(self, condition: int) -> bool:
        """Whether the best for this condition is. Where there is no harm, none is the best."""
        own = self.alone[condition]
        harmless = already_zero([own.impacts[0].table], self.placement.problem)
        return own.solutions[0].status == "optimal" or bool(harmless)

    @property
    def shaping(self) -> dict[int, float]:
        """The weight of each condition that is not held out."""
        conditions = self.answer.impacts[0].study.conditions
        return {at: each.weight for at, each in enumerate(conditions) if not each.hold_out}

    @property
    def starts(self) -> list[tuple[int, ...]]:
        found = (self.alone[at].solutions[0] for at in self.shaping if self.alone)
        return list(dict.fromkeys(each.sensors for each in found if each.value is not None))

    def across(self, reach: Mapping[int, Reach | None]) -> Problem:
        """Where no placement is known to meet the bounds, a value of 0 stands in for the best."""
        problem, impacts = self.placement.problem, self.answer.impacts
        known = {
            at: reach[at] or Reach(goal_values(impacts[at].table, problem, ())[problem.objective], 0.0)
            for at in (self.shaping if self.placement.across == "robust" else ())
        }
        return spread(problem, self.placement.across or "", self.shaping, known)


def nothing_to_lower(impacts: Sequence[CachedImpacts], placement: PlacementSpec) -> str:
    tables = [each.table for each in (impacts if placement.across else impacts[:1])]
    why = already_zero(tables, placement.problem)
    return why and f"placements.{placement.key}: {why}"


def place(session: Session, impacts: Sequence[CachedImpacts], wanted: set[str]) -> list[Solved]:
    """`impacts` has the study's table and then its other conditions'.

    A placement that is neither `wanted` nor kept by one that is, is left out unless it is cached.
    """
    placements, plans = impacts[0].study.placements, dict[PlacementSpec, Solved]()
    waves: list[list[Solved]] = []
    while waiting := [p for p in placements if p not in plans]:
        ready = [p for p in waiting if not any(other.key == p.keep for other in waiting)]
        waves.append([_plan(p, impacts, [s for o, s in plans.items() if o.key == p.keep]) for p in ready])
        plans |= zip(ready, waves[-1], strict=True)
    chosen: set[Solved] = set()
    for plan in (plan for wave in reversed(waves) for plan in wave):
        named = plan in chosen or {plan.placement.name, plan.placement.key} & wanted
        if named or all(session.store.keep(f"place/{solve.key}") for solve in plan.solves):
            chosen |= {plan, *plan.earlier}
    for wave in waves:
        _solve_wave(session, [plan for plan in wave if plan in chosen])
    return [plans[p] for p in placements if plans[p] in chosen]


def _plan(
    p: PlacementSpec, impacts: Sequence[CachedImpacts], earlier: list[Solved], scored: bool = True
) -> Solved:
    conditions, suffix = impacts[0].study.conditions, "" if scored else " at once"

    def solve(spec: PlacementSpec, tables: Sequence[CachedImpacts], name: str, *more: object) -> Solve:
        asked = spec.problem, spec.solver, spec.options, spec.pareto, spec.points
        key = key_of("place", tables[0].key(p.measures), *asked, [each.answer.key for each in earlier], *more)
        return Solve(spec, tables, key, name + suffix)

    def best(table: CachedImpacts, condition: str) -> Solve:
        return replace(solve(_alone(p), [table], f"{p.name}.best"), condition=condition)

    alone = [
        best(table, condition.name)
        for table, condition in zip(impacts, conditions, strict=False)
        if (p.across or scored) and not p.pareto and not p.options.bound_only
    ]
    name = f"{p.name}.{p.solver}"
    shaping = [
        (table.key(p.measures), each.weight if p.across == "mean" else 1)
        for table, each in zip(impacts, conditions, strict=False)
        if not each.hold_out
    ]
    # Hold-outs come last among the conditions, so that one more of them changes no answer's key.
    answer = (
        solve(p, impacts[: len(shaping)], name, p.across, shaping)
        if p.across
        else solve(p, impacts[:1], name)
    )
    at_once = _plan(p, impacts, [], False) if earlier and not p.pareto and not p.options.bound_only else None
    return Solved(p, answer, alone, earlier, at_once=at_once, fixed=p.problem.fixed)


def _alone(p: PlacementSpec) -> PlacementSpec:
    """A heuristic's own answers would flatter it, so the best is always sought by a solver that proves."""
    gap = p.options.gap / (_FINER if p.across == "robust" else 1)
    options = SolveOptions(p.options.seed, p.options.time_limit, gap)
    return replace(p, solver="mip" if p.solver == "mip" else "auto", options=options, across=None)


def _solve_wave(session: Session, plans: Sequence[Solved]) -> None:
    for plan in () if session.options.dry_run else plans:
        _keep(plan)
    for plan in plans:
        _share_time(plan, plan.placement.options.time_limit)
    plans = [*plans, *(plan.at_once for plan in plans if plan.at_once)]
    timed = [plan for plan in plans if plan.placement.options.time_limit and len(plan.solves) > 1]
    waiting = [plan for plan in plans if plan.placement.across or plan in timed]
    twins = {plan: [solve for solve in plan.alone if solve.key == plan.answer.key] for plan in waiting}
    alone = [solve for plan in plans for solve in plan.alone if solve not in twins.get(plan, ())]
    solve_all(session, [*(plan.answer for plan in plans if plan not in waiting), *alone])
    last = [plan for plan in timed if plan.at_once]
    for ready in ([plan for plan in waiting if plan not in last], last):
        for plan in () if session.options.dry_run else ready:
            if plan.placement.across:
                _spread(plan)
            _pass_time_on(plan)
        solve_all(session, [solve for plan in ready for solve in (plan.answer, *twins[plan])])


def _share_time(plan: Solved, seconds: float | None) -> None:
    """All of a placement's solves fit in its time limit. Those that it is only compared with get half."""
    plan.time_limit = seconds or 0.0
    if seconds and plan.at_once:
        seconds /= 2
        _share_time(plan.at_once, seconds)
    if seconds and plan.alone:
        seconds /= 2
        for solve in plan.alone:
            solve.time_limit = seconds / len(plan.alone)
    plan.answer.time_limit = seconds


def _pass_time_on(plan: Solved) -> None:
    """The answer also gets the time that the other solves have left."""
    if plan.answer.time_limit:
        spent = sum(solve.seconds for solve in plan.solves[1:])
        plan.answer.time_limit = max(plan.answer.time_limit, plan.time_limit - spent)


def _keep(plan: Solved) -> None:
    if not plan.earlier:
        return
    p = plan.placement
    placed = {each: answer for each in plan.earlier if (answer := each.answer.solutions[0]).value is not None}
    if placed:
        best = min(placed, key=lambda each: (placed[each].value, len(placed[each].sensors)))
        plan.kept = placed[best].sensors
        plan.phases = (*best.phases, plan.kept)
    plan.barred = tuple(sorted(set(plan.kept) & set(p.problem.infeasible)))
    fixed = tuple(sorted({*p.problem.fixed, *plan.kept}))
    problem = replace(
        p.problem, fixed=fixed, infeasible=tuple(sorted(set(p.problem.infeasible) - set(fixed)))
    )
    plan.placement, failure = replace(p, problem=problem), None
    if not placed:
        failure = Solution("not_found", notes=(f"{p.keep} has no placement whose sensors could be kept.",))
    elif faults := set(problem_faults(problem)) - set(problem_faults(p.problem)):
        notes = sorted(f"With the sensors of {p.keep}, {fault.cause}. Bounds are totals." for fault in faults)
        failure = Solution("infeasible", notes=tuple(notes))
    for solve in (plan.answer, *plan.alone):
        solve.spec = replace(solve.spec, problem=problem)
        solve.foregone, solve.provisional = failure, not all(each.answer.finished for each in plan.earlier)


def _spread(plan: Solved) -> None:
    p, answer = plan.placement, plan.answer
    problem = plan.across({at: plan.reach(at) for at in plan.shaping} if p.across == "robust" else {})
    answer.spec = replace(p, problem=problem)
    answer.provisional |= not all(plan.alone[at].finished for at in plan.shaping if plan.alone)
    if plan.alone and p.solver != "greedy":  # which is there to show what the plain rule gives
        answer.known = plan.starts
        bounds = [plan.alone[part.condition].solutions[0].lower_bound for part in problem.objective.parts]
        answer.lower = problem.objective.combine([-math.inf if each is None else each for each in bounds])
