"""The one evaluator: what a placement achieves on an impact table."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.measures import MEASURES
from spotflow.data.strata import Stratum, standard_error
from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError, did_you_mean
from spotflow.placement.problem import NS, Goal, Problem, Rule
from spotflow.placement.statistics import STATISTICS, mean, statistic

Tables = ImpactTable | Sequence[ImpactTable]
"""One table, or one for each condition, all with the same nodes."""


class _Sightings(NamedTuple):
    """The table's rows at a placement's sensors, in the table's order."""

    row: Ints
    incident: Ints
    node: Ints

    def where(self, keep: np.ndarray) -> _Sightings:
        return _Sightings(self.row[keep], self.incident[keep], self.node[keep])


def confirmation_faults(confirmations: int, detection: Floats | None) -> Iterator[Fault]:
    if confirmations < 1:
        yield Fault(f"confirmations must be at least 1, not {confirmations}")
    elif confirmations > 1 and detection is not None:
        yield Fault(
            "confirmations cannot be used with imperfect sensors",
            hint="Leave out confirmations, or the detection probabilities.",
        )


def _sightings(
    table: ImpactTable, sensors: Iterable[int], detection: Floats | None, confirmations: int
) -> _Sightings:
    if faults := list(confirmation_faults(confirmations, detection)):
        raise InputError(*faults)
    if detection is not None:
        chances = np.asarray(detection)
        if len(chances) != len(table.nodes):
            raise InputError(
                Fault(f"there are {len(chances)} detection probabilities for {len(table.nodes)} nodes")
            )
        if not ((chances >= 0) & (chances <= 1)).all():
            raise InputError(Fault("a detection probability must be from 0 to 1"))
    sensors, count = list(sensors), len(table.nodes)
    if strays := [sensor for sensor in sensors if not 0 <= sensor < count]:
        raise InputError(Fault(f"there is no node at position {strays[0]}: the table has {count}"))
    rows = table.rows_at(sensors)
    return _Sightings(rows, np.searchsorted(table.indptr, rows, side="right") - 1, table.witness[rows])


def _kth_least(seen: _Sightings, impacts: Floats, k: int, otherwise: Floats) -> Floats:
    """Return each incident's `k`-th least impact, or its entry in `otherwise` if it has fewer sightings."""
    values = np.array(otherwise, dtype=np.float64)
    counts = np.bincount(seen.incident, minlength=len(values))
    enough = counts >= k
    ordered = impacts[np.lexsort((impacts, seen.incident))]
    values[enough] = ordered[(counts.cumsum() - counts)[enough] + k - 1]
    return values


def _outcome(
    seen: _Sightings, impacts: Floats, undetected: Floats, detection: Floats | None, confirmations: int
) -> Floats:
    """Each incident's value, given the impact at each of its sightings."""
    if confirmations > 1:
        return _kth_least(seen, impacts, confirmations, undetected)
    if detection is None:
        values = np.array(undetected, dtype=np.float64)
        if len(impacts):
            first = np.flatnonzero(np.diff(seen.incident, prepend=-1))
            values[seen.incident[first]] = np.minimum.reduceat(impacts, first)
        return values
    values, missed = np.zeros(len(undetected)), np.ones(len(undetected))
    chances = np.asarray(detection, dtype=np.float64)[seen.node]
    # Every incident's first sighting, then every second one, and so on.
    at = np.flatnonzero(np.diff(seen.incident, prepend=-1))
    following = np.append(seen.incident[1:], -1)
    while len(at):
        incident = seen.incident[at]
        values[incident] += missed[incident] * chances[at] * impacts[at]
        missed[incident] *= 1 - chances[at]
        at = at[following[at] == incident] + 1
    return values + missed * undetected


def _impacts(table: ImpactTable, measure: str, seen: _Sightings) -> Floats:
    require_measures(table, [measure])
    return np.asarray(table.values[measure][seen.row], dtype=np.float64)


def require_measures(table: ImpactTable, measures: Iterable[str]) -> None:
    faults = [
        Fault(
            f"there are no impacts for '{measure}', only for {', '.join(table.measures)}",
            hint=did_you_mean(measure, table.measures),
        )
        for measure in measures
        if measure not in table.measures
    ]
    if faults:
        raise InputError(*faults)


def incident_weights(table: ImpactTable, weights: Floats | None) -> Floats:
    """The weights in force: these, or else the table's."""
    chosen = np.array(table.weights if weights is None else weights, dtype=np.float64)
    if chosen.shape != (table.incident_count,):
        raise InputError(Fault(f"there are {chosen.size} weights for {table.incident_count} incidents"))
    if not np.isfinite(chosen).all() or (chosen < 0).any():
        raise InputError(Fault("an incident's weight must be a number that is not negative"))
    if not chosen.any():
        raise InputError(Fault("no incident has a weight above 0"))
    return chosen


def incident_values(
    table: ImpactTable,
    measure: str,
    sensors: Iterable[int],
    detection: Floats | None = None,
    confirmations: int = 1,
) -> Floats:
    """Return each incident's least impact at a sensor, or with imperfect sensors its expected impact.

    With K `confirmations`, it is the K-th least.
    """
    table = table.for_measure(measure)
    seen = _sightings(table, sensors, detection, confirmations)
    return _outcome(seen, _impacts(table, measure, seen), table.undetected[measure], detection, confirmations)


def detection_probability(
    table: ImpactTable, sensors: Iterable[int], detection: Floats | None = None, confirmations: int = 1
) -> Floats:
    """Return, for each incident, the probability that it raises the alarm."""
    seen = _sightings(table, sensors, detection, confirmations)
    return 1 - _outcome(
        seen, np.zeros(len(seen.row)), np.ones(table.incident_count), detection, confirmations
    )


def detected_share(
    table: ImpactTable,
    sensors: Iterable[int],
    *,
    weights: Floats | None = None,
    detection: Floats | None = None,
    confirmations: int = 1,
) -> float:
    """The weighted share of the incidents that are detected."""
    return mean(
        detection_probability(table, sensors, detection, confirmations), incident_weights(table, weights)
    )


def evaluate(
    table: ImpactTable,
    sensors: Iterable[int],
    *,
    measures: Iterable[str] | None = None,
    gamma: float = 0.05,
    weights: Floats | None = None,
    detection: Floats | None = None,
    confirmations: int = 1,
    strata: Sequence[Stratum] = (),
) -> dict[str, dict[str, float]]:
    """Give every statistic of each measure, by default of all in the table.

    `when_detected` is the mean over the detected incidents alone. With `strata` the mean has a
    `standard_error`. Either is NaN where there is none.
    """
    if not 0 < gamma <= 1:
        raise InputError(Fault(f"gamma must be above 0 and at most 1, not {gamma:g}"))
    weights = incident_weights(table, weights)
    sensors = list(sensors)
    shared = _sightings(table, sensors, detection, confirmations)
    results = {}
    for measure in table.measures if measures is None else measures:
        own = table.for_measure(measure)
        seen = shared if own is table else _sightings(own, sensors, detection, confirmations)
        impacts = _impacts(own, measure, seen)
        values = _outcome(seen, impacts, own.undetected[measure], detection, confirmations)
        figures = {name: statistic(name, values, weights, gamma) for name in STATISTICS}
        # What the detected incidents add to the mean, over their share of the weight.
        added, detected = (
            mean(_outcome(seen, each, np.zeros(len(weights)), detection, confirmations), weights)
            for each in (impacts, np.ones(len(impacts)))
        )
        figures["when_detected"] = added / detected if detected else math.nan
        if strata:
            error = standard_error(values, weights, strata)
            figures["standard_error"] = math.nan if error is None else error
        results[measure] = figures
    return results


def total_cost(sensors: Iterable[int], costs: Floats | None) -> float:
    return 0.0 if costs is None else math.fsum(costs[list(sensors)])


def spent(problem: Problem, budget: Goal, sensors: Collection[int]) -> float:
    """Return what these sensors spend of a budget: their number, or a cost, which is 0 if not given."""
    return float(len(sensors)) if budget == NS else total_cost(sensors, problem.prices(budget))


def broken_rules(problem: Problem, sensors: Collection[int]) -> list[Rule]:
    """Return the rules that these sensors break. A site with several of them is a broken rule too."""
    placed = set(sensors)
    by_site: dict[int, list[int]] = {}
    if problem.sites is not None:
        for sensor in sorted(placed):
            by_site.setdefault(int(problem.sites[sensor]), []).append(sensor)
    sites = [Rule("one sensor to a site", tuple(columns), at_most=1) for columns in by_site.values()]
    counts = ((rule, len(placed.intersection(rule.columns))) for rule in (*sites, *problem.rules))
    return [
        rule
        for rule, count in counts
        if count < rule.at_least or (rule.at_most is not None and count > rule.at_most)
    ]


def goal_values(tables: Tables, problem: Problem, sensors: Sequence[int]) -> dict[Goal, float]:
    """The value of the problem's objective and of each goal that it bounds."""
    tables = [tables] if isinstance(tables, ImpactTable) else tables
    seen = functools.cache(lambda table: _sightings(table, sensors, problem.detection, problem.confirmations))

    def value(part: Goal) -> float:
        if part.is_budget:
            return spent(problem, part, sensors)
        table = tables[part.condition].for_measure(part.measure)
        rows = seen(table)
        impacts = _impacts(table, part.measure, rows)
        values = _outcome(
            rows, impacts, table.undetected[part.measure], problem.detection, problem.confirmations
        )
        return statistic(part.statistic, values, incident_weights(table, problem.weights), problem.gamma)

    return {goal: goal.combine([value(part) for part in goal.parts]) for goal in problem.goals}


def already_zero(tables: Sequence[ImpactTable], problem: Problem) -> str:
    """Why the answer says nothing of where sensors belong, if no table has harm for them to lower."""
    reasons = [_already_zero(table, problem) for table in tables]
    return reasons[0] if all(reasons) else ""


def _already_zero(table: ImpactTable, problem: Problem) -> str:
    goals = [goal for goal in problem.goals if not goal.is_budget]
    for goal in goals if problem.objective.is_budget else goals[:1]:
        undetected, weights = table.undetected[goal.measure], incident_weights(table, problem.weights)
        detected = goal.measure in MEASURES and MEASURES[goal.measure].detected
        if detected or statistic(goal.statistic, undetected, weights, problem.gamma) != 0:
            return ""
    if not goals:
        return ""
    cause = (
        "the incidents that it looks at do no such harm"
        if table.undetected[goals[0].measure].any()
        else "nothing is released, or it reaches no pipe, demand or people before the simulation ends"
    )
    return f"{goals[0].name} is 0 with no sensors, so there is nothing for a sensor to lower: {cause}"


def greedy_order(
    table: ImpactTable,
    measure: str,
    sensors: Iterable[int],
    *,
    weights: Floats | None = None,
    detection: Floats | None = None,
    earlier: Sequence[Collection[int]] = (),
    confirmations: int = 1,
) -> list[tuple[int, float]]:
    """The sensors in the order that lowers the mean fastest, each with the mean once it is added.

    A tie goes to the sensor listed first. Those in the `earlier` groups go first, one group after another.
    While there are too few sensors to confirm anything, they are chosen as if all of them had to.
    """
    table = table.for_measure(measure)
    waiting = [int(sensor) for sensor in dict.fromkeys(sensors)]
    weights = incident_weights(table, weights)
    seen = _sightings(table, waiting, detection, confirmations)
    impacts = _impacts(table, measure, seen)
    undetected = np.asarray(table.undetected[measure], dtype=np.float64)
    placed = np.zeros(len(table.nodes), dtype=bool)
    values: Floats = undetected
    groups = [set(group) for group in earlier]
    order: list[tuple[int, float]] = []
    while waiting:
        on = placed[seen.node]
        if (needed := min(confirmations, len(order) + 1)) > 1:
            change = _confirmed_changes(seen, impacts, on, values, needed)
        else:
            change = _changes(seen, impacts, on, values, detection)
        due = next(filter(None, ([node for node in waiting if node in group] for group in groups)), waiting)
        changes = np.bincount(seen.node, change * weights[seen.incident], len(placed))[due]
        # Sums that differ only by rounding are ties.
        sensor = due[int(np.argmax(changes <= changes.min() + 1e-12 * abs(changes.min())))]
        waiting.remove(sensor)
        placed[sensor] = True
        on = placed[seen.node]
        values = _outcome(seen.where(on), impacts[on], undetected, detection, confirmations)
        order.append((sensor, mean(values, weights)))
    return order


def _confirmed_changes(
    seen: _Sightings, impacts: Floats, on: np.ndarray, values: Floats, confirmations: int
) -> Floats:
    """Return what a sensor at each sighting would add to its incident's value, beside those `on`."""
    never = np.full(len(values), np.inf)
    before, alarm = (
        _kth_least(seen.where(on), impacts[on], k, never)[seen.incident]
        for k in (confirmations - 1, confirmations)
    )
    return np.where(before < np.inf, impacts.clip(before, alarm) - values[seen.incident], 0.0)


def _changes(
    seen: _Sightings, impacts: Floats, on: np.ndarray, values: Floats, detection: Floats | None
) -> Floats:
    """For each sighting, what a sensor there would add to its incident's value, beside those `on`."""
    change = impacts - values[seen.incident]
    if detection is None:
        detected = np.zeros(len(values), dtype=bool)
        detected[seen.incident[on]] = True
        return np.where(detected[seen.incident], np.minimum(change, 0), change)
    # A new sensor puts its own impact in place of all that would follow it.
    chances = np.asarray(detection, dtype=np.float64)[seen.node]
    rest, missed = values.copy(), np.ones(len(values))
    at = np.flatnonzero(np.diff(seen.incident, prepend=-1))
    following = np.append(seen.incident[1:], -1)
    while len(at):
        incident = seen.incident[at]
        change[at] = chances[at] * (missed[incident] * impacts[at] - rest[incident])
        rest[incident] -= missed[incident] * chances[at] * on[at] * impacts[at]
        missed[incident] *= 1 - chances[at] * on[at]
        at = at[following[at] == incident] + 1
    return change
