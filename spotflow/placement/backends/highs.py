"""HiGHS as a backend. A growing LP for the cuts, and a whole model that can be stopped at any moment."""

from __future__ import annotations

import math
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import highspy
import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.errors import SpotflowError
from spotflow.placement.backends.program import Answer, LinearProgram
from spotflow.placement.state.stopping import Effort, Watch

_STATUS = highspy.HighsModelStatus
# The objective is bounded below, so HiGHS's "unbounded or infeasible" is infeasible.
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
_CUT_SHORT = (_STATUS.kTimeLimit, _STATUS.kInterrupt, _STATUS.kSolutionLimit, _STATUS.kIterationLimit)
# What starting a solve, and a node of HiGHS's own search, cost in simplex iterations.
_START_ITERATIONS = 20
_NODE_ITERATIONS = 100
_ROOT_ITERATIONS = 0.5  # for each row
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-7,
    "mip_improving_solution_save": True,
    # Our own search has found a placement by now. HiGHS's, and its restarts, take nine tenths of its time.
    "mip_allow_restart": False,
    "mip_heuristic_effort": 0.0,
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
    },
}


def _iteration_effort(highs: Any) -> float:
    return float(3000 + 20 * (highs.getNumRow() + highs.getNumCol()) + 2 * highs.getNumNz())


def _check(status: Any, what: str = "a change to the model") -> None:
    if status == highspy.HighsStatus.kError:
        raise SpotflowError(f"HiGHS refused {what}")


def _set(highs: Any, option: str, value: object) -> None:
    _check(highs.setOptionValue(option, value), f"the option {option} = {value}")


def _quiet_highs() -> Any:
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        _set(highs, name, value)
    return highs


class _Runner:
    """Solves one model in a thread of its own, which ends when the runner is dropped.

    The first solve in a thread fixes how many threads HiGHS uses there, and it refuses any other number.
    So none of ours may share a thread with the caller's own.
    """

    def __init__(self, highs: Any) -> None:
        self._highs = highs
        self._thread = ThreadPoolExecutor(1, "highs")

    def start(self) -> Future[Any]:
        """Gives the model's status."""
        return self._thread.submit(self._solve)

    def _solve(self) -> Any:
        failed = self._highs.run() == highspy.HighsStatus.kError
        return _STATUS.kSolveError if failed else self._highs.getModelStatus()


class GrowingLp:
    """A small LP of rows `matrix @ x >= lower`, which keeps its basis while rows and columns come and go."""

    def __init__(self, effort: Effort) -> None:
        self._highs, self._effort = _quiet_highs(), effort
        _set(self._highs, "presolve", "off")
        self._runner = _Runner(self._highs)

    def add_rows(self, lower: Floats, matrix: Floats) -> None:
        _check(
            self._highs.addRows(
                len(lower), lower.clip(max=1e15), np.full(len(lower), np.inf), *_sparse(matrix)
            )
        )

    def add_columns(
        self, cost: Floats, lower: Floats | float, upper: float, matrix: Floats | None = None
    ) -> None:
        bounds = (np.zeros(len(cost)) + each for each in (lower, upper))
        entries = _sparse(np.zeros((len(cost), 0)) if matrix is None else matrix)
        _check(self._highs.addCols(len(cost), cost, *bounds, *entries))

    def delete_rows(self, rows: Ints) -> None:
        _check(self._highs.deleteRows(len(rows), rows.astype(np.int32)))

    def confine(self, lower: Bools, upper: Bools) -> None:
        """Set the bounds of the last columns."""
        columns = np.arange(self._highs.getNumCol() - len(lower), self._highs.getNumCol(), dtype=np.int32)
        _check(self._highs.changeColsBounds(len(lower), columns, lower * 1.0, upper * 1.0))

    def solve(self) -> tuple[float, Floats, Floats] | None:
        """The objective, the point and the rows' duals; or None if HiGHS finds no optimum, even afresh."""
        highs = self._highs
        _set(highs, "simplex_iteration_limit", 1000 + 20 * (highs.getNumRow() + highs.getNumCol()))
        for _ in range(2):
            status = self._runner.start().result()
            info = highs.getInfo()
            self._effort.spend(
                400_000 + _iteration_effort(highs) * (5 + max(0, info.simplex_iteration_count))
            )
            if status == _STATUS.kOptimal:
                solution = highs.getSolution()
                return (
                    info.objective_function_value,
                    np.array(solution.col_value),
                    np.array(solution.row_dual),
                )
            _check(highs.clearSolver())
        return None


def _sparse(matrix: Floats) -> tuple[int, Ints, Ints, Floats]:
    """As HiGHS takes the rows of a matrix. It refuses entries that are huge."""
    row, column = np.nonzero(matrix)
    start = np.searchsorted(row, np.arange(len(matrix))).astype(np.int32)
    return len(row), start, column.astype(np.int32), matrix[row, column].clip(-1e14, 1e14)


class Highs:
    """A whole model."""

    def __init__(self, model: LinearProgram, watch: Watch, effort: Effort) -> None:
        self._model, self._watch, self._effort = model, watch, effort
        self._highs = highs = _quiet_highs()
        self._columns = np.arange(len(model.cost), dtype=np.int32)
        _check(highs.addVars(len(model.cost), model.lower, model.upper))
        _check(highs.changeColsCost(len(model.cost), self._columns, model.cost))
        self._runner = _Runner(highs)
        self._sent = 0
        self._cancelled = False

    @property
    def _size(self) -> float:
        return _iteration_effort(self._highs)

    def relax(self) -> Answer:
        status = self._run("simplex_iteration_limit", 1)
        if status in (_STATUS.kUnknown, _STATUS.kSolveError):  # rounding has spoilt the old basis
            _check(self._highs.clearSolver())
            status = self._run("simplex_iteration_limit", 1)
        if status in _INFEASIBLE:
            return Answer("infeasible", math.inf, [])
        if status != _STATUS.kOptimal:
            self._watch.check()
            return Answer("unfinished" if status in _CUT_SHORT else "failed", -math.inf, [])
        solution = self._highs.getSolution()
        bound = self._highs.getInfo().objective_function_value
        return Answer("solved", bound, [np.array(solution.col_value)])

    def solve(self, gap: float, start: Floats | None) -> Answer:
        highs, model, columns = self._highs, self._model, self._columns
        _set(highs, "simplex_iteration_limit", highspy.kHighsIInf)
        _check(highs.changeColsIntegrality(len(columns), columns, model.integer.astype(np.uint8)))
        _set(highs, "mip_rel_gap", gap)
        self._send_rows()
        # No option limits the work at the root of HiGHS's search, so one too costly is not begun.
        if self._effort.left < self._size * _ROOT_ITERATIONS * highs.getNumRow():
            self._effort.left = 0
            return Answer("unfinished", -math.inf, [])
        _check(highs.clearSolver())
        if start is not None:
            _check(highs.setSolution(len(start), columns[: len(start)], start), "a known placement")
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
        if status != _STATUS.kOptimal and status not in _CUT_SHORT:
            return Answer("failed", -math.inf, points)
        info = highs.getInfo()
        bound = info.mip_dual_bound if info.valid and info.mip_node_count >= 0 else -math.inf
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
            _check(status, "a constraint")
        self._sent = len(self._model.rows)

    def _run(self, limit: str, iterations: int) -> Any:
        """Solve within the effort left. The option `limit` counts steps of so many iterations."""
        self._watch.check()
        self._send_rows()
        highs, size = self._highs, self._size
        _set(highs, limit, int(np.clip(self._effort.left / size / iterations, 1, highspy.kHighsIInf)))
        status = self._wait()
        self._effort.left -= size * (_START_ITERATIONS + max(0, highs.getInfo().simplex_iteration_count))
        return status

    def _wait(self) -> Any:
        """Solve, while this thread looks out for a stop or Ctrl-C."""
        _set(self._highs, "time_limit", math.inf)
        ended = self._runner.start()
        try:
            while not wait([ended], 0.05).done and not self._watch.due:
                pass
        finally:
            if not ended.done():
                # The simplex method reads its time limit as it goes. Its own interrupt callback
                # would take the GIL at every iteration.
                self._cancelled = True
                _set(self._highs, "time_limit", 0.0)
                wait([ended], 1.0)
        if not ended.done():
            self._watch.halt()  # it ends by itself at its next check
        return ended.result()
