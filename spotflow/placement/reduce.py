"""A problem's reductions, applied to its table."""

from __future__ import annotations

from dataclasses import asdict, replace

from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError
from spotflow.placement.evaluate import incident_weights
from spotflow.placement.problem import Problem, Reduction, Size


def reduced(table: ImpactTable, problem: Problem) -> tuple[ImpactTable, Size | None]:
    """The table to solve on, which carries the problem's weights; `table` itself if nothing is lost."""
    if not problem.aggregation and problem.reduce is None:
        return table, None
    from spotflow.impacts import reductions

    small = replace(table.select_measures(problem.measures), weights=incident_weights(table, problem.weights))
    rule = problem.reduce or Reduction()
    if (rule.keep_count, rule.keep_percent, rule.keep_threshold) != (None, None, None):
        small = reductions.filter_incidents(
            small,
            problem.measures[0],
            count=rule.keep_count,
            percent=rule.keep_percent,
            threshold=rule.keep_threshold,
        )
        if not small.weights.any():
            raise InputError(
                Fault("the filter keeps no incident that has a weight", hint="Keep more incidents.")
            )
    if rule.aggregate_incidents:
        small = reductions.aggregate_incidents(small)
    lossy = small.incident_count < table.incident_count
    rows = []
    parts = {measure: small.select_measures([measure]) for measure in small.measures}
    for measure, aggregation in problem.aggregation.items():
        merged = reductions.aggregate_witnesses(parts[measure], measure, **asdict(aggregation))
        lossy = lossy or bool((merged.values[measure] != parts[measure].values[measure]).any())
        parts[measure] = merged
        rows.append(reductions.witness_groups(merged, measure))
    small = ImpactTable.join(parts.values()) if rows else small
    size = Size(
        table.incident_count, small.incident_count, table.row_count, max(rows, default=small.row_count)
    )
    return (small if lossy else table), size
