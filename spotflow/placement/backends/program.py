"""A mixed-integer linear model as plain arrays, which HiGHS and Pyomo both read."""

from __future__ import annotations

from pathlib import Path
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from spotflow.data.arrays import Floats, Ints, offsets

Coefficients = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows, columns and coefficients, broadcast against each other."""
FALSELY_INFEASIBLE = "The MIP backend wrongly called a model infeasible, which proves nothing."
FAILED = "The MIP backend failed on a model, so the proof had to do without its answer."


class Rows(NamedTuple):
    """Constraints `sum(value * x[column]) >= lower`, row by row."""

    start: Ints
    column: Ints
    value: Floats
    lower: Floats


class LinearProgram:
    """Minimise `cost @ x`. The first columns are the sensors."""

    def __init__(self) -> None:
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self.cost: Floats = np.empty(0)
        self.integer = np.empty(0, dtype=bool)
        self.rows: list[Rows] = []

    def add_columns(self, count: int, lower: ArrayLike, upper: ArrayLike, *, integer: bool = False) -> Ints:
        first = len(self.cost)
        self.lower = np.append(self.lower, np.broadcast_to(lower, count))
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        self.cost = np.append(self.cost, np.zeros(count))
        self.integer = np.append(self.integer, np.full(count, integer))
        return np.arange(first, first + count)

    def add_rows(self, lower: ArrayLike, *terms: Coefficients) -> None:
        """One constraint for each lower limit."""
        limits = np.atleast_1d(np.asarray(lower, dtype=np.float64))
        if not len(limits):
            return
        parts = [np.broadcast_arrays(*map(np.atleast_1d, term)) for term in terms]
        row, column, value = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        used = np.flatnonzero(value)
        used = used[np.argsort(row[used], kind="stable")]
        start = offsets(np.bincount(row[used], minlength=len(limits)))
        self.rows.append(Rows(start, column[used], value[used].astype(np.float64), limits))

    def save(self, path: Path) -> None:
        rows = [array for block in self.rows for array in block]
        np.savez(path, self.lower, self.upper, self.cost, self.integer, *rows)

    @classmethod
    def load(cls, path: Path) -> LinearProgram:
        model = cls()
        with np.load(path) as saved:
            model.lower, model.upper, model.cost, model.integer, *rows = saved.values()
        model.rows = [Rows(*rows[at : at + 4]) for at in range(0, len(rows), 4)]
        return model


class Answer(NamedTuple):
    """What a backend made of a model."""

    status: Literal["solved", "infeasible", "unfinished", "timed_out", "failed"]
    """It is solved once it is within its gap, and unfinished when a stop or the effort ends it."""
    bound: float
    """No solution of the model is below this."""
    points: list[Floats]
    """The solutions met on the way, the best last."""


class Backend(Protocol):
    """A solver tied to one model, which may gain rows between solves."""

    def relax(self) -> Answer: ...

    def solve(self, gap: float, start: Floats | None) -> Answer:
        """`start` holds the sensor columns of a known solution."""
