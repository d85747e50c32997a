"""The blocks that `wst sp` reads, as a placement problem. No impact file is read here."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from spotflow.data.measures import MEASURES
from spotflow.errors import did_you_mean
from spotflow.formats.nodemap import read_nodemap
from spotflow.legacy.sp.request import SOLVER_NAMES
from spotflow.legacy.wst.config import YamlBlock
from spotflow.legacy.wst.locations import LocationRule, read_steps
from spotflow.placement.problem import (
    BUDGETS,
    COST,
    GOAL_STATISTICS,
    NS,
    Aggregation,
    Goal,
    Problem,
    SolveOptions,
)
from spotflow.reading.paths import any_case

BLOCKS = (
    "impact data",
    "cost",
    "objective",
    "constraint",
    "aggregate",
    "imperfect",
    "sensor placement",
    "solver",
)
_TYPES = (
    *("default", "p-median", "average-case perfect-sensor", "p-center", "worst-case perfect-sensor"),
    *("robust-cvar perfect-sensor", "side-constrained", "min-sensors", "one imperfect witness", "custom"),
)
_TWO_STAGE = "two-stage problems are not supported"
_IN_PHASES = "To place sensors in phases, use 'keep' in a study."
_GRASP_STARTS = 20


class ImpactEntry(NamedTuple):
    block: YamlBlock
    file: Path
    nodemap: Path | None
    weights: Path | None


@dataclass(frozen=True)
class WstPlacement:
    block: YamlBlock
    impacts: Mapping[str, ImpactEntry]
    """By the name that goals know it by: its measure, if that is plain and no other file has it."""
    problem: Problem
    """Without what the files below hold."""
    weights: Path | None
    costs: Path | None
    imperfect: tuple[Path, Path] | None
    """The sensor classes, and each junction's class."""
    locations: list[LocationRule]
    solver: str
    options: SolveOptions

    def check_files(self) -> None:
        """That the impact files exist. A study that computes them has no need of that."""
        for block, file, *_ in (entry for entry in self.impacts.values() if not entry.file.is_file()):
            key = "impact file" if "impact file" in block else "goal"
            raise block.error(key, f"there is no file {file}", "Paths count from this file's folder.")


def read_sp(config: YamlBlock) -> WstPlacement:
    config.need("impact data", "objective", "constraint", "sensor placement")
    block, solver = config.block("sensor placement"), config.block("solver")
    if block.text("type").lower() == "multi-stage":
        raise block.error("type", _TWO_STAGE, _IN_PHASES)
    if solver.text("type").lower() in ("ef", "ph"):
        raise solver.error("type", _TWO_STAGE, _IN_PHASES)
    block.choice("type", _TYPES)
    block.flag("compute greedy ranking")  # one placement is always ranked
    block.need("objective", "constraint")
    name = SOLVER_NAMES[solver.choice("type", SOLVER_NAMES, "grasp")]
    if "options" in solver:
        solver.warn("options", "the solver's options have no effect: the solvers are part of spotflow")

    goals = _Goals(config)
    (objective,) = _chosen(config, block, "objective", most=1)
    constraints = _chosen(config, block, "constraint")
    asked = [(entry, goals.read(entry)) for entry in (objective, *constraints)]
    bounds: dict[Goal, float] = {}
    for entry, goal in asked[1:]:
        if "scenario" in entry:
            raise entry.error("scenario", _TWO_STAGE, _IN_PHASES)
        entry.need("bound")
        bounds[goal] = min(entry.number("bound", least=-math.inf), bounds.get(goal, math.inf))
    measures = Problem(asked[0][1], tuple(bounds.items())).measures
    if not measures:
        hint = "Minimise or bound an entry of 'impact data'."
        raise block.error("objective", "neither the objective nor a constraint names an impact", hint)
    aggregation = _aggregation(_chosen(config, block, "aggregate"), goals, measures, name)
    imperfect = [
        (entry.needed_file("sensor class file"), entry.needed_file("junction class file"))
        for entry in _chosen(config, block, "imperfect", most=1)
    ]
    return WstPlacement(
        block,
        goals.impacts,
        Problem(asked[0][1], tuple(bounds.items()), _gamma(asked), aggregation=aggregation),
        _weights([goals.impacts[measure] for measure in measures]),
        goals.cost_file(),
        imperfect[0] if imperfect else None,
        read_steps(config, block),
        name,
        SolveOptions(
            bound_only=block.flag("compute bound"), starts=_GRASP_STARTS if name == "grasp" else None
        ),
    )


def common_nodemap(entries: Iterable[ImpactEntry]) -> Path | None:
    named = [(entry.block, entry.block.needed_file("nodemap file")) for entry in entries if entry.nodemap]
    if not named:
        return None
    first = named[0][1]
    for block, other in named[1:]:
        if other != first and read_nodemap(other) != read_nodemap(first):
            hint = "Impact files that are used together must be of the same network."
            raise block.error("nodemap file", f"{other} lists other nodes than {first}", hint)
    return first


def _named(config: YamlBlock, title: str) -> dict[str, YamlBlock]:
    """By name, in lower case. A template's blank entries have none."""
    entries: dict[str, YamlBlock] = {}
    for entry in (entry for entry in config.entries(title) if "name" in entry):
        if entries.setdefault(entry.text("name").lower(), entry) is not entry:
            raise entry.error("name", f"two entries of '{title}' are named '{entry.text('name')}'")
    for entry in (entry for entry in config.entries(title) if "name" not in entry):
        if any(key in entry for key in entry.written if key == "goal" or key.endswith(" file")):
            entry.need("name")
    return entries


def _chosen(config: YamlBlock, placement: YamlBlock, title: str, most: float = math.inf) -> list[YamlBlock]:
    """The entries that the placement names."""
    entries, names = _named(config, title), placement.texts(title)
    for name in (name for name in names if name.lower() not in entries):
        raise placement.error(title, f"no entry of '{title}' is named '{name}'", did_you_mean(name, entries))
    chosen = {name.lower(): entries[name.lower()] for name in names}
    if len(chosen) > most:
        raise placement.error(title, f"a placement takes one entry of '{title}', not {len(chosen)}")
    for entry in (entry for name, entry in entries.items() if name not in chosen):
        entry.warn("name", f"{title} '{entry.text('name')}' has no effect: the placement does not name it")
    return list(chosen.values())


class _Goals:
    """What the names in a `goal` stand for."""

    def __init__(self, config: YamlBlock) -> None:
        self.impacts: dict[str, ImpactEntry] = {}
        self.measures: dict[str, str] = {}
        self._costs = _named(config, "cost")
        self._cost: YamlBlock | None = None
        for name, block in _named(config, "impact data").items():
            block.need("impact file")
            if name in self._costs or name == "ns":
                raise block.error(
                    "name", f"the goal '{block.text('name')}' would mean two things", "Rename it."
                )
            file = block.located(block.text("impact file"))
            measure = file.name.lower().removesuffix(".impact").rpartition("_")[2]
            measure = measure if measure in MEASURES else name
            while measure in (*self.impacts, *BUDGETS):
                measure = f"{name} impact" if name not in measure else f"{measure}'"
            nodemap = block.located(block.text("nodemap file")) if "nodemap file" in block else None
            self.measures[name] = measure
            self.impacts[measure] = ImpactEntry(block, file, nodemap, block.file("weight file"))
        if not self.impacts:
            raise config.error("impact data", "'impact data' needs an entry with a name and an impact file")

    def read(self, entry: YamlBlock) -> Goal:
        entry.need("goal")
        name = entry.text("goal").lower()
        statistic = entry.choice("statistic", [word.upper() for word in (*GOAL_STATISTICS, "total")]).lower()
        if name in self.measures and (name, statistic) != ("nfd", "total"):
            if statistic == "total":
                raise entry.error("statistic", "TOTAL is for a cost, NS and NFD", "Use MEAN for an impact.")
            return Goal(self.measures[name], statistic or "mean")
        if name not in (*self._costs, "ns", "nfd"):
            known = [*self.measures, *self._costs, "NS", "NFD"]
            hint = did_you_mean(name, known) or f"The goals are: {', '.join(known)}."
            raise entry.error("goal", f"there is no goal '{entry.text('goal')}'", hint)
        if statistic not in ("", "total") and (name, statistic) != ("nfd", "mean"):
            raise entry.error("statistic", f"the statistic of {entry.text('goal')} must be TOTAL")
        if name in self._costs:
            if self._cost not in (None, self._costs[name]):
                raise entry.error("goal", "a placement can use only one entry of 'cost'")
            self._cost = self._costs[name]
            return COST
        return NS if name == "ns" else Goal(self._not_detected(entry), "mean")

    def _not_detected(self, entry: YamlBlock) -> str:
        if "nfd" not in self.impacts:
            first = next(iter(self.impacts.values()))
            file = first.file.with_name(f"{first.file.name.rpartition('_')[0]}_nfd.impact")
            self.impacts["nfd"] = ImpactEntry(entry, any_case(file), None, None)
        return "nfd"

    def cost_file(self) -> Path | None:
        """With no goal of cost, the first entry gives only the evaluation's total."""
        entry = self._cost or next(iter(self._costs.values()), None)
        for other in (other for other in self._costs.values() if other is not entry):
            other.warn("name", f"cost '{other.text('name')}' has no effect: no goal names it")
        return entry.needed_file("cost file") if entry else None


def _gamma(asked: list[tuple[YamlBlock, Goal]]) -> float:
    """That of the goals that have a tail. With none, the objective's serves the evaluation."""
    (first, _), *others = [
        (e, goal) for e, goal in asked if goal.statistic in ("var", "tce", "cvar")
    ] or asked[:1]
    gamma = first.number("gamma", 0.05)
    if not 0 < gamma <= 1:
        raise first.error("gamma", f"gamma must be above 0 and at most 1, not {gamma:g}")
    for entry, _ in others:
        if (own := entry.number("gamma", 0.05)) != gamma:
            cause = f"gamma is {own:g} here, but {gamma:g} for '{first.text('name')}'"
            raise entry.error("gamma", cause, "A placement has one gamma. Make them equal.")
    return gamma


def _weights(used: list[ImpactEntry]) -> Path | None:
    weighted = [(entry.block, entry.weights) for entry in used if entry.weights]
    if not weighted:
        return None
    first, weights = weighted[0]
    for block, other in weighted[1:]:
        if other.read_bytes() != weights.read_bytes():
            hint = "The impacts of one placement share their weights. Name the same file."
            raise block.error("weight file", f"these weights differ from those in {weights}", hint)
    if len(weighted) < len(used):
        first.warn("weight file", "these weights apply to every impact of the placement")
    return weights


def _aggregation(
    entries: list[YamlBlock], goals: _Goals, measures: Collection[str], solver: str
) -> dict[str, Aggregation]:
    rules: dict[str, dict[str, float]] = {}
    apart = set()
    for entry in entries:
        entry.need("type", "goal", "value")
        kind = entry.choice("type", ("THRESHOLD", "PERCENT", "RATIO")).lower()
        goal = entry.choice("goal", goals.measures)
        measure, value = goals.measures[goal], entry.number("value")
        disabled = {text.lower() for text in entry.texts("disable aggregation")} - {"0", "false"}
        if measure not in measures:
            entry.warn("goal", f"this has no effect on {goal}, which is neither minimised nor bounded")
        elif disabled & {"1", "true", "all", goal}:
            entry.warn("disable aggregation", f"the witnesses of {goal} are not merged")
        elif disabled - set(goals.measures):
            raise entry.error("disable aggregation", "'disable aggregation' must be 0, 1, all or a goal")
        elif solver == "grasp":
            entry.warn("type", f"the witnesses of {goal} are not merged: GRASP solves the whole table")
        elif rules.setdefault(measure, {}).setdefault(kind, value) != value:
            raise entry.error("value", f"{goal} has two values of {kind.upper()}", "Keep one of them.")
        elif entry.text("distinguish detection").lower() == goal or entry.flag("distinguish detection"):
            apart.add(measure)
    return {
        measure: Aggregation(**values, distinguish_detection=measure in apart)
        for measure, values in rules.items()
        if any(values.values())
    }
