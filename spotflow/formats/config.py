"""`.config` files: a placement problem, as TEVA-SPOT's `sp` records it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from spotflow.files import write_text
from spotflow.formats.records import Record, Records
from spotflow.formats.text import quote, spell

_NO_FILE = "none"
_NO_BOUND = -99999.0
_LEADING = 7
"""The fields of a goal before the names of its statistics."""


@dataclass(frozen=True)
class Goal:
    """A measure, `ns` or `cost`, and what is asked of it."""

    name: str
    file: str | None
    statistics: tuple[tuple[str, float | None], ...]
    """Each statistic's name with its upper bound, or with None for the objective."""
    threshold: float = 0.0
    percent: float = 0.0
    ratio: float = 0.0
    distinguish: bool = False
    """These four are the settings of witness aggregation."""


@dataclass(frozen=True)
class Config:
    node_count: int
    response_time: float
    """In minutes."""
    goals: tuple[Goal, ...]
    fixed: tuple[int, ...] = ()
    infeasible: tuple[int, ...] = ()
    costs: Mapping[int, float] = field(default_factory=dict)
    """By 0-based position, like `fixed` and `infeasible`."""


def write_config(path: Path, config: Config) -> None:
    lines: list[list[object]] = [[config.node_count, spell(config.response_time)], [len(config.goals)]]
    for goal in config.goals:
        bounds = [bound for _, bound in goal.statistics]
        lines.append(
            [
                *(quote(goal.name), quote(goal.file or _NO_FILE)),
                *(float(goal.threshold), float(goal.percent), float(goal.ratio), int(goal.distinguish)),
                *(len(bounds), *(quote(name) for name, _ in goal.statistics)),
                *("o" if bound is None else "c" for bound in bounds),
                *(spell(_NO_BOUND if bound is None else bound) for bound in bounds),
            ]
        )
    lines += [[len(nodes), *(int(node) + 1 for node in nodes)] for nodes in (config.fixed, config.infeasible)]
    lines.append(
        [len(config.costs), *(f"{int(node) + 1} {spell(cost)}" for node, cost in config.costs.items())]
    )
    write_text(path, "".join(" ".join(map(str, line)) + "\n" for line in lines))


def read_config(path: Path) -> Config:
    records = Records.read(path)
    with records:
        if len(records.records) < 2:
            raise records.fault(None, "the file ends before its count of goals")
        sizes, count, *rest = records
        records.expect(sizes, "nodes", "response time")
        records.expect(count, "count of goals")
        nodes = records.integer(sizes, 0, "the number of nodes", 1)
        response_time = records.number(sizes, 1, "the response time", 0)
        goal_count = records.integer(count, 0, "the count of goals")
        goals = []
        for record in rest[:goal_count]:
            with records:
                goals.append(_goal(records, record))
        # The three lists may run over any number of lines.
        fields = ((record, at) for record in rest[goal_count:] for at in range(len(record.fields)))
        fixed = tuple(records.index(*at, nodes) for at in _counted(records, fields, "fixed nodes"))
        infeasible = tuple(records.index(*at, nodes) for at in _counted(records, fields, "infeasible nodes"))
        pairs = _counted(records, fields, "costs", 2)
        costs = {
            records.index(*node, nodes): records.number(*cost, "a cost", 0)
            for node, cost in zip(pairs[::2], pairs[1::2], strict=True)
        }
        if extra := next(fields, None):
            raise records.fault(
                extra[0], "the file goes on after its costs", "Check the counts before this line."
            )
    records.finish()
    return Config(nodes, response_time, tuple(goals), fixed, infeasible, costs)


def _goal(records: Records, record: Record) -> Goal:
    fields = record.fields
    count = records.integer(record, _LEADING - 1, "the count of statistics") if len(fields) >= _LEADING else 1
    if len(fields) != _LEADING + 3 * count:
        raise records.fault(
            record, f"expected {_LEADING + 3 * count} fields in this goal, found {len(fields)}"
        )
    statistics = []
    for at in range(_LEADING, _LEADING + count):
        if (role := fields[at + count].lower()) not in ("o", "c"):
            raise records.fault(
                record, f"expected o (objective) or c (constraint), not '{fields[at + count]}'"
            )
        bound = records.number(record, at + 2 * count, "a bound")
        statistics.append((fields[at], bound if role == "c" else None))
    threshold, percent, ratio = (records.number(record, at, "an aggregation setting") for at in (2, 3, 4))
    distinguish = bool(records.integer(record, 5, "the distinguish flag", 0, 1))
    file = None if fields[1] == _NO_FILE else fields[1]
    return Goal(fields[0], file, tuple(statistics), threshold, percent, ratio, distinguish)


def _counted(
    records: Records, fields: Iterator[tuple[Record, int]], what: str, width: int = 1
) -> list[tuple[Record, int]]:
    """Take a count, and then that many items of `width` fields."""
    try:
        count = records.integer(*next(fields), f"the count of {what}")
        return [next(fields) for _ in range(count * width)]
    except StopIteration:
        raise records.fault(None, f"the file ends before its {what} do") from None
