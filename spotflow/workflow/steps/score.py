"""Score a design in one condition. In the study as written, each of its sensors is scored too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from spotflow.digest import digest
from spotflow.placement.problem import Problem
from spotflow.placement.score import Score, reporting_problem, score, score_in_full
from spotflow.results.json import from_json, to_json
from spotflow.workflow.progress import Task
from spotflow.workflow.steps.answer import Answer
from spotflow.workflow.steps.impacts import TableStep
from spotflow.workflow.steps.step import Context, Step


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreStep(Step[list[Score]]):
    """Its value has a score for each of the answer's solutions."""

    kind = "evaluate"

    answer: Step[Answer]
    table: TableStep
    measure: str
    installed: tuple[int, ...]
    fixed: tuple[int, ...]
    """Those that the design fixes itself, without the kept ones."""
    all_tables: Sequence[TableStep]
    """Empty in another condition than the study as written."""

    @property
    def needs(self) -> Sequence[Step[Any]]:
        return (self.answer, self.table, *self.all_tables)

    def why_else(self, changed: Sequence[Step[Any]]) -> str:
        return "its placement or the impacts change" if changed else ""

    def problem(self, context: Context) -> Problem:
        answer = context[self.answer]
        return reporting_problem(answer.problem, self.measure, answer.front)

    def load(self, context: Context) -> list[Score] | None:
        entry = context.store.get(self.id)
        if not entry or entry.facts["asked"] != self._digest(context):
            return None
        return [from_json(Score, stored) for stored in entry.facts["scores"]]

    def run(self, context: Context, task: Task) -> list[Score]:
        answer = context[self.answer]
        scores = [self._score(context, sensors) for sensors in _placements(answer)]
        if answer.finished:
            context.store.put(self.id, {"asked": self._digest(context), "scores": to_json(scores)})
        return scores

    def _digest(self, context: Context) -> str:
        """Hash what was not known when the key was made."""
        answer = context[self.answer]
        in_full = (self.problem(context), self.fixed, answer.phases) if self.all_tables else None
        return digest(_placements(answer), in_full)

    def _score(self, context: Context, sensors: Sequence[int] | None) -> Score:
        problem = self.problem(context)
        if not self.all_tables:
            return score(
                context[self.table], sensors, problem, self.measure, self.installed, self.table.strata
            )
        context.resources.announce_compiling("place")
        used = 1 + max((part.condition for goal in problem.goals for part in goal.parts), default=0)
        return score_in_full(
            [context[table] for table in self.all_tables[:used]],
            sensors,
            problem,
            self.measure,
            self.installed,
            self.table.strata,
            [self.fixed, *context[self.answer].phases],
            context.resources.memory,
        )


def _placements(answer: Answer) -> list[tuple[int, ...] | None]:
    return [solution.sensors if solution.is_placed else None for solution in answer.solutions]
