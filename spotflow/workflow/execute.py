"""The executor. It runs the steps that are ready, a kind at a time, and knows nothing of what they do."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from spotflow.errors import listed
from spotflow.workflow.progress import Task
from spotflow.workflow.status import NOT_CACHED, StepStatus, status_of
from spotflow.workflow.steps.step import Context, Step


class Execution(NamedTuple):
    statuses: list[StepStatus]
    """As they turned out, with the time that each step took."""
    warnings: list[str]


def execute(steps: Sequence[Step[Any]], context: Context, statuses: Sequence[StepStatus] = ()) -> Execution:
    """Put the value of every step in `context`. Each step must stand after those that it needs."""
    executor = _Executor(context, statuses or status_of(steps, context, {}))
    waiting = list(steps)
    with context.cleanup:
        while waiting:
            # The first that waits is always ready.
            alike = (step for step in waiting if type(step) is type(waiting[0]))
            ready = (step for step in alike if all(need.id in context.values for need in step.needs))
            batch = dict.fromkeys(ready)
            executor.complete(list(batch))
            waiting = [step for step in waiting if step not in batch]
    return Execution(list(executor.statuses.values()), executor.warnings)


class _Executor:
    def __init__(self, context: Context, statuses: Sequence[StepStatus]) -> None:
        self._context = context
        self._progress = context.resources.progress
        self._kinds_of_warning: set[str] = set()
        self.statuses = {status.step: status for status in statuses}
        self.warnings: list[str] = []

    def complete(self, batch: Sequence[Step[Any]]) -> None:
        values = self._context.values
        first_with_id: dict[str, Step[Any]] = {}
        for step in (step for step in batch if step.id not in values):
            first_with_id.setdefault(step.id, step)
        steps = list(first_with_id.values())
        self._run([step for step in steps if not (step.is_stored and self.statuses[step].cached)])
        for step in (step for step in steps if step.id not in values):
            if (value := step.load(self._context)) is None:
                self.statuses[step] = replace(self.statuses[step], cached=False, why=NOT_CACHED)
            else:
                values[step.id] = value
        self._run([step for step in steps if step.id not in values])
        for step in steps:
            for text in filter(None, step.warnings(self._context)):
                self._warn(step.condition, text)

    def _run(self, steps: Sequence[Step[Any]]) -> None:
        if not steps:
            return
        if steps[0].is_batched:
            with self._timed(steps) as task:
                values = steps[0].run_together(steps, self._context, task)
        elif steps[0].is_stoppable:
            values = self._side_by_side(steps)
        else:
            values = [self._run_one(step, self._context) for step in steps]
        self._context.values.update(zip((step.id for step in steps), values, strict=True))

    def _run_one(self, step: Step[Any], context: Context) -> Any:
        with self._timed([step]) as task:
            return step.run(context, task)

    @contextlib.contextmanager
    def _timed(self, steps: Sequence[Step[Any]]) -> Iterator[Task]:
        """Show the progress of steps that run as one, and share the time equally among them."""
        if not steps[0].is_stored:
            yield Task()
            return
        label = f"{steps[0].kind} {listed([step.label for step in steps], 2)}"
        incidents = sum(self.statuses[step].incidents for step in steps)
        start = time.perf_counter()
        with self._progress.task(label, incidents or None) as task:
            yield task
        seconds = (time.perf_counter() - start) / len(steps)
        for step in steps:
            self.statuses[step] = replace(self.statuses[step], seconds=seconds)

    def _side_by_side(self, steps: Sequence[Step[Any]]) -> list[Any]:
        """The first Ctrl-C asks each step for its best so far. A second one ends the run at once."""
        from multiprocessing.pool import ThreadPool

        resources = self._context.resources
        stop = resources.stop
        threads = min(resources.jobs, len(steps))
        context = replace(self._context, resources=replace(resources, memory=resources.memory // threads))
        with ThreadPool(threads) as pool:
            tasks = [(step, context) for step in steps]
            outcome = pool.starmap_async(self._run_one, tasks, 1, error_callback=lambda _: stop.set())
            while not outcome.ready():
                try:
                    outcome.wait(0.2)
                except KeyboardInterrupt:
                    if stop.is_set():
                        raise
                    stop.set()
                    self._progress.say(
                        "Stopping with the best placements so far. Press Ctrl-C again to quit."
                    )
            return outcome.get()

    def _warn(self, condition: str, text: str) -> None:
        """A condition's warning is left out if an earlier one differs from it only in its numbers."""
        kind = re.sub(r"[\d,.:]+", "", text)
        if not condition or kind not in self._kinds_of_warning:
            self.warnings.append(f"in condition {condition}, {text}" if condition else text)
            self._progress.warn_once(self.warnings[-1])
        self._kinds_of_warning.add(kind)
