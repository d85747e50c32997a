"""The steps that each placement and evaluation takes, from its impact tables to its scores."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from spotflow.data.candidates import Candidates
from spotflow.data.measures import ZONE_PEOPLE
from spotflow.digest import digest
from spotflow.placement.problem import Goal, Solution
from spotflow.placement.robust import per_condition_solver
from spotflow.study.checked import EvaluationSpec, PlacementSpec
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.steps.answer import Answer, AnswerStep, Solves
from spotflow.workflow.steps.impacts import TableStep
from spotflow.workflow.steps.score import ScoreStep
from spotflow.workflow.steps.solve import Solved, SolveStep
from spotflow.workflow.steps.step import Given, Step


@dataclass(frozen=True, eq=False)
class PlacementPlan:
    spec: PlacementSpec
    answer: AnswerStep
    scores: Sequence[ScoreStep]
    """One for each table."""


@dataclass(frozen=True, eq=False)
class EvaluationPlan:
    spec: EvaluationSpec
    answer: Step[Answer]
    scores: Sequence[ScoreStep]


class DesignPlanner:
    def __init__(
        self,
        tables: Sequence[TableStep],
        measures: Sequence[str],
        candidates: Candidates,
        conditions: Sequence[str] = (),
        training_weights: Mapping[int, float] | None = None,
        shared_settings: Sequence[str] = (),
        zones: Sequence[TableStep] = (),
    ) -> None:
        """There is a table for each of the `conditions`, or just one. Held-out conditions come last.

        Every design reads the `shared_settings` beside its own. `zones` has a table for each zone.
        """
        self._tables = tables
        self._measures = measures
        self._candidates = candidates
        self._conditions = conditions
        self._weights = training_weights or {}
        self._shared_settings = tuple(shared_settings)
        self._zones = zones
        self._by_key: dict[str, SolveStep] = {}
        self.solves: list[SolveStep] = []
        """Every solve so far, each after those that it needs."""

    def placements(self, specs: Sequence[PlacementSpec]) -> list[PlacementPlan]:
        """Plan each placement after the one whose sensors it keeps."""
        plans: dict[PlacementSpec, PlacementPlan] = {}
        by_name: dict[str | None, list[Step[Solved]]] = {}
        while waiting := [spec for spec in specs if spec not in plans]:
            unplanned = {spec.key for spec in waiting}
            ready = [spec for spec in waiting if spec.keep not in unplanned]
            # A solve that is also the best of a condition goes first, so that it is listed by its own name.
            for spec in sorted(ready, key=lambda spec: _seeking_best(spec).solver != spec.solver):
                plans[spec] = self.placement(spec, by_name.get(spec.keep, ()))
            for spec in ready:
                by_name.setdefault(spec.key, []).append(plans[spec].answer.solves.own)
        return [plans[spec] for spec in specs]

    def placement(self, spec: PlacementSpec, earlier: Sequence[Step[Solved]] = ()) -> PlacementPlan:
        solves = self._solves(spec, earlier, spec.options.time_limit)
        answer = AnswerStep(
            name=solves.own.name,
            key=digest(solves.own.name, solves.own.key),
            solves=solves,
            tables=self._tables,
            training_weights=self._weights,
        )
        scores = self._scores(
            answer,
            solves.own.key,
            solves.own.section,
            measure=(spec.measures or self._measures)[0],
            installed=spec.installed,
            fixed=self._candidates.columns(spec.fixed_sites),
        )
        if spec.across == "zones":
            scores[0] = replace(scores[0], all_tables=self._zones)
        return PlacementPlan(spec, answer, scores)

    def evaluation(self, spec: EvaluationSpec) -> EvaluationPlan:
        measure = self._measures[0]
        # Its sites say only where its sensors could be moved.
        problem = replace(
            spec.problem,
            objective=Goal(measure, "mean"),
            fixed=tuple(column for column in spec.problem.fixed if column in spec.sensors),
            infeasible=tuple(sorted(set(spec.problem.infeasible) - set(spec.sensors))),
            costs=None,
            yearly_costs=None,
            lifetime_costs=None,
        )
        key = digest(spec.sensors, problem)
        answer = Given(name=spec.name, key=key, value=Answer(problem, [Solution("feasible", spec.sensors)]))
        section = f"evaluations.{spec.key}"
        scores = self._scores(answer, key, section, measure, spec.installed, problem.fixed)
        return EvaluationPlan(spec, answer, scores)

    def _scores(
        self,
        answer: Step[Answer],
        identity: str,
        section: str,
        measure: str,
        installed: tuple[int, ...],
        fixed: tuple[int, ...],
    ) -> list[ScoreStep]:
        return [
            ScoreStep(
                name=answer.name,
                key=key_of(
                    "evaluate",
                    table.key_for(self._measures),
                    identity,
                    measure,
                    bool(at),
                    installed,
                    table.strata,
                ),
                condition=table.condition,
                section=section,
                reads=(f"{section}.", "impacts.measures", *self._shared_settings),
                answer=answer,
                table=table,
                measure=measure,
                installed=installed,
                fixed=fixed,
                all_tables=() if at else self._tables,
            )
            for at, table in enumerate(self._tables)
        ]

    def _solves(
        self, spec: PlacementSpec, earlier: Sequence[Step[Solved]], seconds: float | None, suffix: str = ""
    ) -> Solves:
        """Plan a placement's solves within `seconds`. Those that it is only compared with get half.

        Such a placement has a `suffix` to its name.
        """
        has_one_answer = not spec.pareto and not spec.options.bound_only
        own_time = seconds
        at_once = without_rules = None
        if has_one_answer and not suffix and (freer := bool(earlier) + bool(spec.rules)):
            own_time = own_time and own_time / 2
            each_time = own_time and own_time / freer
            if earlier:
                at_once = self._solves(spec, (), each_time, " at once")
            if spec.rules:
                problem = replace(spec.problem, rules=spec.problem.rules[: -len(spec.rules)])
                without_rules = self._solves(
                    replace(spec, problem=problem), earlier, each_time, " without rules"
                )
        alone: list[tuple[PlacementSpec, TableStep, str, str]] = []
        posed = _for_zones(spec) if spec.across == "zones" else spec
        if (has_one_answer and (spec.across or not suffix)) or spec.across == "robust":
            pairs = zip(self._tables, self._conditions, strict=False)
            alone += [(spec, table, "", condition) for table, condition in pairs]
        conditions = len(alone)
        if spec.across == "zones":
            alone += [(posed, table, f" for zone {table.name}", "") for table in self._zones]
        if alone:
            own_time = own_time and own_time / 2
        bests = [
            replace(
                self._solve(_seeking_best(each), [table], earlier, f"{spec.name}.best{zone}{suffix}"),
                condition=condition,
                least_time=own_time and own_time / len(alone),
            )
            for each, table, zone, condition in alone
        ]
        own = self._own_solve(posed, earlier, f"{spec.name}.{spec.solver}{suffix}")
        others = {best.key: self._shared(best) for best in bests if best.key != own.key}
        shaping = bests[conditions:] if spec.across == "zones" else bests[: len(own.training_weights)]
        freer_steps = [step for each in (at_once, without_rules) if each for step in each.steps]
        own = replace(
            own,
            per_condition=[others[best.key] for best in shaping],
            least_time=own_time,
            most_time=seconds,
            timed_before=[*others.values(), *freer_steps] if seconds else (),
        )
        self._by_key.setdefault(own.key, own)
        self.solves.append(own)
        per_condition = [others.get(best.key, own) for best in bests[:conditions]]
        return Solves(spec.problem, own, per_condition, at_once, without_rules)

    def _own_solve(self, spec: PlacementSpec, earlier: Sequence[Step[Solved]], name: str) -> SolveStep:
        if not spec.across:
            return self._solve(spec, self._tables[:1], earlier, name)
        # The held-out conditions are not in the key, so that one more of them changes no answer.
        tables = self._tables[: len(self._weights)]
        weights = self._weights
        if spec.across == "zones":
            tables = self._zones
            weights = dict.fromkeys(range(len(tables)), 1.0)
        weighted = [
            (table.key_for(spec.measures), weights[at] if spec.across == "mean" else 1)
            for at, table in enumerate(tables)
        ]
        step = self._solve(spec, tables, earlier, name, spec.across, weighted)
        return replace(step, reads=(*step.reads, "conditions."), training_weights=weights)

    def _solve(
        self,
        spec: PlacementSpec,
        tables: Sequence[TableStep],
        earlier: Sequence[Step[Solved]],
        name: str,
        *more: Any,
    ) -> SolveStep:
        asked = spec.problem, spec.solver, spec.options, spec.pareto, spec.points
        section = f"placements.{spec.key}" if spec.key else ""
        return SolveStep(
            name=name,
            key=key_of(
                "place", tables[0].key_for(spec.measures), *asked, [step.key for step in earlier], *more
            ),
            section=section,
            reads=(f"{section}.", *self._shared_settings),
            spec=spec,
            tables=tables,
            earlier=earlier,
        )

    def _shared(self, step: SolveStep) -> SolveStep:
        """Give the solve with this one's key, so that placements share their conditions' bests."""
        if step.key not in self._by_key:
            self._by_key[step.key] = step
            self.solves.append(step)
        return self._by_key[step.key]


def _for_zones(spec: PlacementSpec) -> PlacementSpec:
    """Make the objective count one zone's people. Bounds on `pr` still count everybody."""
    objective = replace(spec.problem.objective, measure=ZONE_PEOPLE)
    front = spec.pareto and (objective, spec.pareto[1])
    return replace(spec, problem=replace(spec.problem, objective=objective), pareto=front)


def _seeking_best(spec: PlacementSpec) -> PlacementSpec:
    solver, options = per_condition_solver(spec.solver, spec.options, spec.across)
    return replace(spec, solver=solver, options=options, across=None, pareto=None, points=1)


def design_steps(
    solves: Sequence[SolveStep], designs: Sequence[PlacementPlan | EvaluationPlan]
) -> list[Step[Any]]:
    """List the steps of these designs, each after those that it needs."""
    return [*solves, *(each.answer for each in designs), *(step for each in designs for step in each.scores)]
