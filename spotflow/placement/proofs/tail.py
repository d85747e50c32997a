"""Proofs with `cvar` or `tce`: branch on where each tail starts, before any sensor.

A relaxation that leaves the start free averages an incident's impacts before it takes the part above the
start, which makes it weak. Once the start lies in a narrow range, it is as strong as that of a mean.
"""

from __future__ import annotations

import functools
import heapq
import itertools
import math

from spotflow.data.arrays import Floats
from spotflow.placement.problem import TAILS, Goal, allowance, part_bounds
from spotflow.placement.proofs.branching import Tree
from spotflow.placement.proofs.rows import Starts, tail_row
from spotflow.placement.search.restarts import Grasp
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.solver_run import SolverRun
from spotflow.placement.statistics import mean, statistic


def tail_limits(run: SolverRun) -> dict[Goal, float]:
    """The tail goals whose starts can be branched on, each with the most that it may be."""
    goals = [(run.objective, run.value)] if run.objective.parts == (run.objective,) else []
    goals += part_bounds(run.side_bounds)
    tails = sorted((pair for pair in goals if pair[0].statistic in TAILS), key=lambda pair: -pair[1])
    return dict(tails) if run.instance.detection is None else {}


def prove_by_starts(run: SolverRun, grasp: Grasp) -> None:
    instance, numbers = run.instance, itertools.count()
    first = {
        goal: (
            float(instance.ranked(goal).least.min()),
            instance.levels_around(goal, allowance(allowance(limit)))[0],
        )
        for goal, limit in tail_limits(run).items()
    }
    waiting: list[tuple[float, int, Starts, Floats | None]] = [(run.lower, next(numbers), first, None)]
    done = math.inf
    while waiting and not run.closed and not run.effort.spent:
        lower, _, starts, near = heapq.heappop(waiting)

        def report(
            bound: float, floor: float = lower, rest: float = min([done, *(each[0] for each in waiting[:1])])
        ) -> None:
            run.prove(min(max(bound, floor), rest))

        if any(low > high for low, high in starts.values()):
            report(math.inf)
            continue
        tree, wide, again = Tree(run, grasp, starts, near), None, False
        tree.report(report)
        if tree.lower < run.cutoff and not (wide := _too_wide(tree, starts)) and not run.options.bound_only:
            again = tree.search(report, functools.partial(_to_blame, tree, starts))
            wide = _to_blame(tree, starts) if again else None
        lower = max(lower, tree.lower)
        for half in _halves(run, starts, wide) if wide else [starts] * again:
            heapq.heappush(waiting, (lower, next(numbers), half, tree.root.sensors))
        done = done if wide or again else min(done, lower)


def _to_blame(tree: Tree, starts: Starts) -> Goal | None:
    """A goal whose range is so wide that the last misjudged placement's tail seemed lighter than it is."""
    if not tree.misjudged:
        return None
    run, limits = tree.run, tail_limits(tree.run)
    placement = SensorSet(run.instance, tree.misjudged[-1])
    for goal, (low, high) in starts.items():
        ranked, share = run.instance.ranked(goal), run.instance.tail(goal)
        values = placement.outcome(ranked)[1]
        seemed = low + mean((values - low) * (values > high), ranked.shares) / share
        truth = statistic("cvar", values, ranked.shares, share)
        if low < high and truth > allowance(seemed) and (goal == run.objective or truth > limits[goal]):
            return goal
    return None


def _too_wide(tree: Tree, starts: Starts) -> Goal | None:
    """A goal whose range's width, and not the fractions of sensors, is what holds the relaxation down."""
    run, sensors = tree.run, tree.root.sensors
    for goal, (low, high) in starts.items() if sensors is not None else ():
        assert sensors is not None
        if low == high:
            continue
        rows = (tail_row(run.instance, goal, start, start) for start in (low, (low + high) / 2, high))
        narrow = min(tree.relaxation.value_at(row, sensors) for row in rows)
        if goal == run.objective and narrow - tree.lower > (run.cutoff - tree.lower) / 3:
            return goal
        if any(
            goal == part and narrow > limit + 0.002 * abs(limit)
            for part, limit in part_bounds(run.side_bounds)
        ):
            return goal
    return None


def _halves(run: SolverRun, starts: Starts, goal: Goal) -> list[Starts]:
    """A tail starts at one of the table's impacts, so the halves end at those."""
    low, high = starts[goal]
    below, above = run.instance.levels_around(goal, min((low + high) / 2, math.nextafter(high, low)))
    return [{**starts, goal: half} for half in ((low, below), (above, high))]
