"""Gather a placement's solves into its answer, with each condition's optimum and its phases."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from spotflow.digest import digest
from spotflow.placement import phases, robust
from spotflow.placement.evaluate import goal_values
from spotflow.placement.phases import Comparison
from spotflow.placement.problem import Goal, Problem, Solution
from spotflow.report.entries import grouped
from spotflow.workflow.progress import Task
from spotflow.workflow.steps.impacts import TableStep
from spotflow.workflow.steps.solve import Phases, SolveStep
from spotflow.workflow.steps.step import Context, Step


@dataclass(frozen=True, eq=False)
class Answer:
    """The sensors of a placement or an evaluation, and all that scoring needs to know of them."""

    problem: Problem
    """The problem with the kept sensors fixed, and across the conditions if the placement is."""
    solutions: Sequence[Solution]
    finished: bool = True
    phases: Phases = ()
    optima: robust.Optima = field(default_factory=dict)
    optimum_is_proved: Mapping[int, bool] = field(default_factory=dict)
    zone_optima: robust.Optima = field(default_factory=dict)
    zone_is_proved: Mapping[int, bool] = field(default_factory=dict)
    at_once: Sequence[Comparison] = ()
    """For each solution, if it keeps an earlier phase."""
    without_rules: Comparison | None = None
    front: Sequence[Goal] = ()
    """The objectives of its Pareto front, across the conditions if the placement is."""
    front_values: Sequence[tuple[float, ...]] = ()
    """Their values for each solution."""

    @property
    def kept(self) -> tuple[int, ...]:
        return self.phases[-1] if self.phases else ()


@dataclass(frozen=True, eq=False)
class Solves:
    """The solves that one placement takes."""

    problem: Problem
    """As the study poses it, for one condition and for everybody."""
    own: SolveStep
    per_condition: Sequence[SolveStep]
    at_once: Solves | None = None
    """The same with nothing kept."""
    without_rules: Solves | None = None

    @property
    def steps(self) -> list[SolveStep]:
        others = [step for each in (self.at_once, self.without_rules) if each for step in each.steps]
        return list(dict.fromkeys([*self.per_condition, *self.own.per_condition, *others, self.own]))

    def solutions(self, context: Context, by_zone: bool = False) -> robust.Solutions:
        """Gather its solutions, with those for each condition or else for each zone."""
        solved = context[self.own]
        problem = self.own.spec.problem if by_zone else self.problem
        bests = self.own.per_condition if by_zone else self.per_condition
        return robust.Solutions(
            phases.keeping(problem, solved.phases[-1]) if solved.phases else problem,
            solved.solutions,
            [context[step].solutions[0] for step in bests],
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class AnswerStep(Step[Answer]):
    kind = "answer"
    is_stored = False
    is_batched = True

    solves: Solves
    tables: Sequence[TableStep]
    training_weights: Mapping[int, float]

    @property
    def needs(self) -> Sequence[Step[Any]]:
        return (*self.tables, *self.solves.steps)

    @classmethod
    def run_together(cls, steps: Sequence[AnswerStep], context: Context, task: Task) -> list[Answer]:
        """Placements that pose the same problem are rivals, and share the best that any of them found."""
        found = {step: step.solves.solutions(context) for step in steps}
        posing = grouped(
            (step for step in steps if step.training_weights), lambda step: digest(found[step].problem)
        )
        rivals = {step: [found[rival] for rival in group] for group in posing.values() for step in group}
        return [step._answer(context, found[step], rivals.get(step, ())) for step in steps]

    def _answer(
        self, context: Context, found: robust.Solutions, rivals: Sequence[robust.Solutions]
    ) -> Answer:
        spec = self.solves.own.spec
        solved = context[self.solves.own]
        conditions = robust.ConditionTables([context[table] for table in self.tables], self.training_weights)
        positions = range(len(found.per_condition))
        optima = {at: robust.condition_optimum(conditions, at, found, rivals) for at in positions}
        proved = {at: robust.optimum_is_proved(conditions, at, found) for at in positions if optima[at]}
        against = optima
        if by_zone := spec.across == "zones":  # The zones take the conditions' part in the objective.
            own = self.solves.own
            conditions = robust.ConditionTables(
                [context[table] for table in own.tables], own.training_weights
            )
            found = self.solves.solutions(context, by_zone)
            against = {at: robust.condition_optimum(conditions, at, found) for at in own.training_weights}
        problem = robust.across_problem(conditions, found.problem, spec.across, against)
        solutions = found.own
        if spec.across and problem.objective.is_share:
            solutions = [
                robust.robust_claim(conditions, found, against, each, spec.across) for each in solutions
            ]
        kept = solved.phases[-1] if solved.phases else ()

        def compared(freer: Solves | None) -> list[Comparison]:
            other = freer.solutions(context, by_zone) if freer else None
            common = problem
            if other and problem.objective.is_share:
                common = phases.common_objective(conditions, found, other)
            return [
                phases.compare(conditions, common, kept, each, other.own[0] if other else None)
                for each in solutions
            ]

        front = self.solves.own.front(problem) or ()
        both = replace(problem, bounds=tuple((goal, 0.0) for goal in front))
        values = (goal_values(conditions.tables, both, each.sensors) for each in solutions if front)
        return Answer(
            problem,
            solutions,
            solved.finished,
            solved.phases,
            optima,
            proved,
            zone_optima=against if by_zone else {},
            zone_is_proved={at: robust.optimum_is_proved(conditions, at, found) for at in against if by_zone},
            front=front,
            front_values=[tuple(each[goal] for goal in front) for each in values],
            at_once=compared(self.solves.at_once) if spec.keep else (),
            without_rules=compared(self.solves.without_rules)[0] if self.solves.without_rules else None,
        )
