"""Small random problems, and their answers by exhaustive search in plain Python."""

import itertools
import json
import math
import os
import zlib
from pathlib import Path

import numpy as np

from spotflow.data.arrays import offsets
from spotflow.data.table import ImpactTable
from spotflow.placement.problem import GOAL_STATISTICS, Across, Goal, Problem

BUDGETS = ("ns", "cost")
"""These are the budgets that `random_problem` gives amounts for."""


def examples(count, *salt):
    """Seeded random generators. The environment variable SPOTFLOW_EXAMPLES asks for more of them."""
    for number in range(max(count, int(os.environ.get("SPOTFLOW_EXAMPLES", 0)))):
        print("seed", number)  # the last one shown is the one that failed
        yield np.random.default_rng([zlib.crc32(repr(salt).encode()), number])


def stored_case(name):
    """The table and the problem of a case that once went wrong, from `solvers/cases`."""
    case = json.loads((Path(__file__).parent / "solvers" / "cases" / f"{name}.json").read_text())
    rows, asked = case["table"], case["problem"]
    table = ImpactTable(
        nodes=tuple(rows["nodes"]),
        indptr=np.array(rows["indptr"], dtype=np.int64),
        witness=np.array(rows["witness"], dtype=np.uint16),
        seconds=np.array(rows["seconds"], dtype=np.int32),
        values={measure: np.array(each) for measure, each in rows["values"].items()},
        undetected={measure: np.array(each) for measure, each in rows["undetected"].items()},
        end=np.array(rows["end"]),
        weights=np.array(rows["weights"]),
    )
    return table, Problem(
        Goal.parse(asked["objective"]),
        tuple((Goal.parse(goal), bound) for goal, bound in asked["bounds"]),
        gamma=asked["gamma"],
        fixed=tuple(asked["fixed"]),
        infeasible=tuple(asked["infeasible"]),
        costs=np.array(asked["costs"]),
        weights=None if asked["weights"] is None else np.array(asked["weights"]),
    )


def problem(objective, settings=None, **bounds):
    pairs = tuple((Goal.parse(name), bound) for name, bound in bounds.items())
    return Problem(Goal.parse(objective), pairs, **(settings or {}))


def table_of(incidents, nodes, weights=None):
    """An `ec` table from each incident's ({node: impact} in time order, undetected impact)."""
    return ImpactTable(
        nodes=tuple(f"n{i}" for i in range(nodes)),
        indptr=offsets([len(rows) for rows, _ in incidents]),
        witness=np.array([node for rows, _ in incidents for node in rows], dtype=np.uint16),
        seconds=np.array([60 * k for rows, _ in incidents for k in range(len(rows))], dtype=np.int32),
        values={"ec": np.array([value for rows, _ in incidents for value in rows.values()], dtype=float)},
        undetected={"ec": np.array([undetected for _, undetected in incidents], dtype=float)},
        end=np.full(len(incidents), 86400),
        weights=np.ones(len(incidents)) if weights is None else np.array(weights, dtype=float),
    )


def knotty_table(nodes, incidents, offset=0):
    """Few nodes see each incident and a miss is dear, so the relaxation is weak and a solver must branch."""
    rng = np.random.default_rng(0)
    seen = [
        zip(rng.permutation(nodes)[:5].tolist(), np.sort(rng.uniform(0, 3, 5)) + offset, strict=True)
        for _ in range(incidents)
    ]
    return table_of([(dict(rows), 100 + offset) for rows in seen], nodes)


def random_table(rng, nodes=None, incidents=None, *, whole=False):
    """`ec` grows with time, `mc` is in any order, and `vc` may also pass its undetected value."""
    nodes, incidents = nodes or int(rng.integers(2, 9)), incidents or int(rng.integers(1, 15))
    style = 0 if whole else rng.integers(4)

    def draw(count):
        if style == 0:  # many ties
            return rng.integers(0, 5, count).astype(float)
        if style == 1:
            return 10 ** rng.uniform(-4, 14, count)
        return rng.uniform(0, 1, count) * (1e-4 if style == 2 else 1e12)

    counts = rng.integers(0, min(nodes, 12) + 1, incidents)
    rising = [np.sort(draw(count + 1)) for count in counts]
    shuffled = [np.sort(draw(count + 1)) for count in counts]
    rows = int(counts.sum())
    weights = np.ones(incidents) if rng.random() < 0.5 else rng.choice([0, 0.3, 1, 1, 2, 7], incidents)
    weights[rng.integers(incidents)] = 1
    ec = np.concatenate([each[:-1] for each in rising])
    return ImpactTable(
        nodes=tuple(f"n{i}" for i in range(nodes)),
        indptr=offsets(counts),
        witness=np.concatenate([rng.permutation(nodes)[:count] for count in counts]).astype(np.uint16),
        seconds=np.concatenate([60 * np.arange(count) for count in counts]).astype(np.int32),
        values={
            "ec": ec,
            "mc": np.concatenate([rng.permutation(each[:-1]) for each in shuffled]),
            "vc": draw(rows),
            "dec": ec,
            "nfd": np.zeros(rows),
        },
        undetected={
            "ec": np.array([each[-1] for each in rising]),
            "mc": np.array([each[-1] for each in shuffled]),
            "vc": draw(incidents),
            "dec": np.zeros(incidents),
            "nfd": np.ones(incidents),
        },
        end=np.full(incidents, 86400),
        weights=weights,
    )


def random_problem(rng, table, objective, bounded=(), *, imperfect=False):
    """Each bound is some placement's value or a little under it, so many are tight and some impossible."""
    nodes = len(table.nodes)
    places = rng.permutation(nodes).tolist()
    settings = {
        "gamma": float(rng.choice([0.05, 0.2, 0.5])),
        "fixed": tuple(places[:1]) if rng.random() < 0.25 else (),
        "infeasible": tuple(places[1:2]) if rng.random() < 0.25 else (),
        "costs": rng.choice([0, 0.1, 0.2, 0.3, 1, 2.5], nodes) * rng.choice([1, 1e6]),
        "detection": rng.choice([0, 0.25, 0.6, 1], nodes) if imperfect else None,
    }

    if rng.random() < 0.2:
        settings["weights"] = np.append(rng.choice([0, 0.5, 1, 40], table.incident_count - 1), 1)

    def goal(kind):
        kind = str(kind)
        if kind in ("ns", "cost"):
            return Goal.parse(kind)
        measure = rng.choice(["ec", "ec", "mc", "mc", "vc", "dec"])
        return Goal(str(measure), kind if kind != "any" else str(rng.choice(GOAL_STATISTICS)))

    free = Problem(goal(objective), **settings)
    goals = [goal(kind) for kind in bounded]
    if any(each.measure == "dec" for each in [free.objective, *goals]):
        goals.append(Goal("nfd", "mean"))
    sample = {*free.fixed, *places[2 : 2 + rng.integers(1, 4)]}
    slack = [1 if each.is_budget else rng.choice([1, 1, 1, 0.8, 1.2]) for each in goals]
    bounds = tuple(
        (g, float(value_of(table, free, g, sample) * s)) for g, s in zip(goals, slack, strict=True)
    )
    return Problem(free.objective, bounds, **settings)


def values_of(table, measure, sensors, detection=None, confirmations=1):
    values, table = [], table.for_measure(measure)
    for a in range(table.incident_count):
        rows = [row for row in range(table.indptr[a], table.indptr[a + 1]) if table.witness[row] in sensors]
        impacts = [float(table.values[measure][row]) for row in rows]
        value = float(table.undetected[measure][a])
        if detection is None:
            value = sorted(impacts)[confirmations - 1] if len(impacts) >= confirmations else value
        else:
            for row, impact in reversed(list(zip(rows, impacts, strict=True))):
                chance = detection[table.witness[row]]
                value = chance * impact + (1 - chance) * value
        values.append(value)
    return values


def statistic_of(name, values, weights, gamma):
    total = math.fsum(weights)
    pairs = sorted(((v, w / total) for v, w in zip(values, weights, strict=True)), key=lambda pair: pair[0])
    if name in ("min", "worst"):
        return pairs[0 if name == "min" else -1][0]
    if name == "mean":
        return math.fsum(v * w for v, w in pairs)
    if name == "cvar":
        return min(t + math.fsum(w * max(0, v - t) for v, w in pairs) / gamma for t in values)
    share = {"q1": 0.25, "median": 0.5, "q3": 0.75}.get(name, 1 - gamma) - 1e-7
    at = next(k for k, running in enumerate(itertools.accumulate(w for _, w in pairs)) if running >= share)
    if name == "tce":
        return math.fsum(v * w for v, w in pairs[at:]) / math.fsum(w for _, w in pairs[at:])
    return pairs[at][0]


def value_of(table, problem, goal, sensors):
    """`table` may be a list, with one for each condition."""
    if goal.measure == "ns":
        return len(sensors)
    if goal.is_budget:
        return math.fsum(getattr(problem, f"{goal.measure}s")[i] for i in sensors)
    if isinstance(goal, Across):
        plain = Goal(goal.measure, goal.statistic)
        values = [
            factor * value_of(table[condition], problem, plain, sensors) + shift
            for condition, factor, shift in zip(goal.conditions, goal.factors, goal.shifts, strict=True)
        ]
        return {"mean": math.fsum, "worst": max, "robust": lambda each: max([0, *each])}[goal.how](values)
    values = values_of(table, goal.measure, set(sensors), problem.detection, problem.confirmations)
    weights = table.weights if problem.weights is None else problem.weights
    return statistic_of(goal.statistic, values, weights.tolist(), problem.gamma)


def obeys(problem, sensors):
    if problem.sites is not None and len({problem.sites[i] for i in sensors}) < len(sensors):
        return False
    counts = [(rule, sum(i in rule.columns for i in sensors)) for rule in problem.rules]
    return all(rule.at_least <= n and (rule.at_most is None or n <= rule.at_most) for rule, n in counts)


def meets(table, problem, sensors):
    within = (value_of(table, problem, goal, sensors) <= b + 1e-9 * abs(b) for goal, b in problem.bounds)
    return obeys(problem, sensors) and all(within)


def feasible_placements(table, problem):
    nodes = len((table[0] if isinstance(table, list) else table).nodes)
    free = [i for i in range(nodes) if i not in (*problem.fixed, *problem.infeasible)]
    most = min([nodes, *(int(b) for goal, b in problem.bounds if goal.measure == "ns")])
    subsets = (each for k in range(most - len(problem.fixed) + 1) for each in itertools.combinations(free, k))
    return [(*problem.fixed, *each) for each in subsets if meets(table, problem, (*problem.fixed, *each))]


def optimum(table, problem):
    """The least value of the objective, or None when no placement meets the bounds."""
    values = (
        value_of(table, problem, problem.objective, each) for each in feasible_placements(table, problem)
    )
    return min(values, default=None)


def check_claims(table, problem, solution):
    """Assert that all that a solution says is true. Returns the optimum."""
    best = optimum(table, problem)
    is_share = getattr(problem.objective, "how", "") == "robust"  # whose errors are shares of 1
    if solution.status == "infeasible":
        assert best is None
    if best is not None and solution.lower_bound is not None:
        assert solution.lower_bound <= best + 1e-7 * (1 if is_share else abs(best))
    if solution.status not in ("optimal", "feasible"):
        assert (solution.sensors, solution.value) == ((), None)
        return best
    sensors, goal = solution.sensors, problem.objective
    assert list(sensors) == sorted(set(sensors))
    assert set(problem.fixed) <= set(sensors)
    assert not set(problem.infeasible) & set(sensors)
    assert meets(table, problem, sensors)
    value = value_of(table, problem, goal, sensors)
    assert math.isclose(solution.value, value, rel_tol=1e-11, abs_tol=1e-9 * is_share)
    if solution.status == "optimal":
        assert math.isclose(value, best, rel_tol=1e-7, abs_tol=1e-7 * is_share)
    for sensor in set(sensors) - set(problem.fixed):
        rest = [other for other in sensors if other != sensor]
        # A free sensor may stay for the sake of the bounded impact.
        goals = [goal, *([g for g, _ in problem.bounds if not g.is_budget][:1] if goal.is_budget else [])]
        missed = any(value_of(table, problem, g, rest) != value_of(table, problem, g, sensors) for g in goals)
        assert missed or not meets(table, problem, rest)
    return best
