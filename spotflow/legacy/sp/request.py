"""What `sp` was asked, as its command line gave it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

SOLVER_NAMES = {
    **dict.fromkeys(("snl_grasp", "att_grasp", "new_grasp", "heuristic", "grasp"), "grasp"),
    **dict.fromkeys(
        ("pico", "picoamp", "glpk", "cbc", "cplex", "cplexamp", "gurobi", "xpress", "mip"), "mip"
    ),
    **{name: name for name in ("lagrangian", "greedy", "auto")},
}
Pairs = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Request:
    """The command line, with a field for each option."""

    network: str
    objectives: tuple[str, ...]
    bounds: Pairs
    solver: str
    seed: int
    gamma: float
    minutes: float | None
    starts: int | None
    runtime: float | None
    gap: float
    bound_only: bool
    locations: Path | None
    costs: Path | None
    costs_by_index: Path | None
    weights: Path | None
    classes: Path | None
    junctions: Path | None
    thresholds: Pairs
    percents: Pairs
    ratios: Pairs
    distinguished: tuple[str, ...]
    unaggregated: tuple[str, ...]
    impact_dir: Path
    output: Path | None
    summary: Path | None
    tmp_file: str | None
    layout: str
    eval_all: bool
    print_log: bool
