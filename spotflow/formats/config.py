"""`.config` files: a placement problem, as TEVA-SPOT's `sp` records it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from spotflow.files import write_text
from spotflow.reading.encodings import quote, spell

_NO_FILE = "none"
_NO_BOUND = -99999.0
_LEADING = 7
"""The fields of a goal before the names of its statistics."""


@dataclass(frozen=True)
class GoalRecord:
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
    goals: tuple[GoalRecord, ...]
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
