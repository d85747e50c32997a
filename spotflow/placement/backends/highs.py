"""HiGHS as a backend. It keeps its basis between rounds of cuts, and can be stopped at any moment."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from spotflow.data.arrays import Bools, Floats
from spotflow.placement.backends.program import Answer, LinearProgram
from spotflow.placement.state.stopping import Watch

_STATUS = highspy.HighsModelStatus
# The objective is bounded below, so HiGHS's "unbounded or infeasible" is infeasible.
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
# What starting a solve, and a node of HiGHS's own search, cost in simplex iterations.
_START_ITERATIONS = 20
_NODE_ITERATIONS = 100
_ROOT_ITERATIONS = 10  # for each row
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "mip_improving_solution_save": True,
}


@dataclass
class Effort:
    """The work that may still be done, as simplex iterations times the model's size.

    Unlike a time limit, it ends a solve at the same point on every run.
    """

    left: float = math.inf


class Highs:
    def __init__(self, model: LinearProgram, watch: Watch, effort: Effort) -> None:
        self._model, self._watch, self._effort = model, watch, effort
        self._highs = highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            highs.setOptionValue(name, value)
        self._columns = np.arange(len(model.cost), dtype=np.int32)
        highs.addVars(len(model.cost), model.lower, model.upper)
        highs.changeColsCost(len(model.cost), self._columns, model.cost)
        self._sent = 0
        self._cancelled = False

    @property
    def spent(self) -> bool:
        return self._effort.left <= 0

    @property
    def _size(self) -> float:
        return self._highs.getNumRow() + self._highs.getNumCol() + self._highs.getNumNz() / 20

    def confine(self, placed: Bools, possible: Bools) -> None:
        """Set the bounds of the sensor columns."""
        self._highs.changeColsBounds(len(placed), self._columns[: len(placed)], placed * 1.0, possible * 1.0)

    def relax(self) -> Answer:
        status = self._run("simplex_iteration_limit", 1)
        if status == _STATUS.kUnknown:  # rounding has spoilt the old basis
            self._highs.clearSolver()
            status = self._run("simplex_iteration_limit", 1)
        if status in _INFEASIBLE:
            return Answer("infeasible", math.inf, [])
        if status != _STATUS.kOptimal:
            self._watch.check()
            return Answer("unfinished", -math.inf, [])
        solution = self._highs.getSolution()
        bound = self._highs.getInfo().objective_function_value
        return Answer("solved", bound, [np.array(solution.col_value)], np.array(solution.col_dual))

    def solve(self, gap: float, start: Floats | None) -> Answer:
        highs, model, columns = self._highs, self._model, self._columns
        highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
        highs.changeColsIntegrality(len(columns), columns, model.integer.astype(np.uint8))
        highs.setOptionValue("mip_rel_gap", gap)
        self._send_rows()
        # No option limits the work at the root of HiGHS's search, so one too costly is not begun.
        if self._effort.left < self._size * _ROOT_ITERATIONS * highs.getNumRow():
            self._effort.left = 0
            return Answer("unfinished", -math.inf, [])
        highs.clearSolver()
        if start is not None:
            highs.setSolution(len(start), columns[: len(start)], start)
        highs.cbMipInterrupt.subscribe(self._interrupt)
        try:
            status = self._run("mip_max_nodes", _NODE_ITERATIONS)
        finally:
            highs.cbMipInterrupt.unsubscribe(self._interrupt)
        if status in _INFEASIBLE:
            return Answer("infeasible", math.inf, [])
        points = [np.array(saved.col_value) for saved in highs.getSavedMipSolutions()]
        if (solution := highs.getSolution()).value_valid:
            points.append(np.array(solution.col_value))
        sound = status in (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kInterrupt, _STATUS.kSolutionLimit)
        info = highs.getInfo()
        bound = info.mip_dual_bound if sound and info.valid and info.mip_node_count >= 0 else -math.inf
        return Answer("solved" if status == _STATUS.kOptimal else "unfinished", bound, points)

    def _interrupt(self, event: Any) -> None:
        if self._cancelled:
            event.interrupt()

    def _send_rows(self) -> None:
        for rows in self._model.rows[self._sent :]:
            count = len(rows.lower)
            start, column = rows.start[:-1].astype(np.int32), rows.column.astype(np.int32)
            status = self._highs.addRows(
                count, rows.lower, np.full(count, np.inf), len(column), start, column, rows.value
            )
            if status == highspy.HighsStatus.kError:
                raise RuntimeError("HiGHS refused a constraint")
        self._sent = len(self._model.rows)

    def _run(self, limit: str, iterations: int) -> Any:
        """Solve within the effort left. The option `limit` counts steps of so many iterations."""
        self._watch.check()
        self._send_rows()
        highs, size = self._highs, self._size
        highs.setOptionValue(
            limit, int(np.clip(self._effort.left / size / iterations, 1, highspy.kHighsIInf))
        )
        self._wait()
        self._effort.left -= size * (_START_ITERATIONS + max(0, highs.getInfo().simplex_iteration_count))
        return highs.getModelStatus()

    def _wait(self) -> None:
        """Solve in another thread, so that this one can see a stop or Ctrl-C."""
        self._highs.setOptionValue("time_limit", math.inf)
        done = threading.Event()
        threading.Thread(target=self._work, args=(done,), name="highs").start()
        try:
            while not done.wait(0.05) and not self._watch.due:
                pass
        finally:
            if not done.is_set():
                # The simplex method reads its time limit as it goes. Its own interrupt callback
                # would take the GIL at every iteration.
                self._cancelled = True
                self._highs.setOptionValue("time_limit", 0.0)
                done.wait(1.0)
        if not done.is_set():
            self._watch.halt()  # it ends by itself at its next check

    def _work(self, done: threading.Event) -> None:
        try:
            self._highs.run()
        finally:
            done.set()
