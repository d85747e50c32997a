"""From `sp`'s command line to a placement problem."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from spotflow.data.measures import MEASURES
from spotflow.errors import Fault, InputError
from spotflow.formats.classes import read_detection
from spotflow.formats.costs import read_costs
from spotflow.formats.impact.file import prob_path
from spotflow.formats.locations import Locations, read_locations
from spotflow.legacy.impact_files import LoadedImpacts, read_table
from spotflow.legacy.options import warn
from spotflow.legacy.sp.request import SOLVER_NAMES, Pairs, Request
from spotflow.placement.problem import Aggregation, Goal, Problem, SolveOptions
from spotflow.placement.solvers.catalogue import SOLVERS


def pose(request: Request) -> tuple[LoadedImpacts, Problem]:
    objective, *others = dict.fromkeys(map(Goal.parse, request.objectives))
    if others:
        hint = "Minimise one of them, and bound the others with --ub."
        raise InputError(Fault("only one --objective can be minimised", hint=hint))
    bounds = tuple((Goal.parse(goal), bound) for goal, bound in request.bounds)
    problem = Problem(objective, bounds, request.gamma)
    if not problem.measures:
        hint = "Minimise or bound a measure, as in --objective=ec or --ub=ec,40000."
        raise InputError(Fault("neither --objective nor --ub names an impact", hint=hint))
    aggregation = _aggregation(request, problem.measures)
    impacts = _impacts(request, problem.measures)
    nodes = impacts.table.nodes
    fixed, infeasible = read_locations(request.locations, nodes) if request.locations else Locations()
    costs = detection = None
    if path := request.costs or request.costs_by_index:
        costs = read_costs(path, nodes, by_index=request.costs is None)
    if request.classes and request.junctions:
        candidates = np.setdiff1d(np.arange(len(nodes)), infeasible).tolist()
        detection = read_detection(request.classes, request.junctions, len(nodes), candidates)
    return impacts, replace(
        problem, fixed=fixed, infeasible=infeasible, costs=costs, detection=detection, aggregation=aggregation
    )


def solve_options(request: Request) -> SolveOptions:
    """TEVA-SPOT let a script pass every solver the same options, so one that cannot apply is a warning."""
    solver = SOLVERS[SOLVER_NAMES[request.solver]]
    if request.starts and not solver.starts:
        warn(f"--numsamples has no effect: {request.solver} has no randomised starts")
    if request.gap and not solver.proves:
        warn(f"--gap has no effect: {request.solver} gives no lower bound")
    return SolveOptions(
        seed=request.seed,
        time_limit=request.runtime and request.runtime * 60,
        gap=request.gap if solver.proves else 0.0,
        bound_only=request.bound_only,
        starts=request.starts if solver.starts else None,
    )


def _impacts(request: Request, measures: tuple[str, ...]) -> LoadedImpacts:
    def path(ending: str) -> Path:
        return request.impact_dir / f"{request.network}{ending}"

    found = [name for name in MEASURES if request.eval_all and path(f"_{name}.impact").exists()]
    weighted = [name for name in (*measures, *found) if prob_path(path(f"_{name}.impact")).exists()]
    if weighted and not request.weights and weighted[0] not in measures:
        warn(f"--eval-all leaves out {', '.join(weighted)}, whose weights the placement does not have")
        found = [name for name in found if name not in weighted]
    files = {name: path(f"_{name}.impact") for name in (*measures, *found)}
    nodemap = path(".nodemap")
    # scenarioAggr writes no nodemap. One can do without, unless an input names nodes by id.
    named = nodemap.exists() or request.locations or request.costs
    impacts = read_table(files, nodemap if named else None, request.minutes, request.weights)
    if not named:
        warn(f"there is no {nodemap}, so sensors are shown by index alone")
    return impacts


def _aggregation(request: Request, measures: tuple[str, ...]) -> dict[str, Aggregation]:
    """The lossy merging that is asked for, under TEVA-SPOT's rules of precedence."""

    def by_measure(flag: str, pairs: Pairs) -> dict[str, float]:
        values: dict[str, float] = {}
        for goal, value in pairs:
            if (measure := Goal.parse(goal).measure) not in measures:
                warn(f"{flag} has no effect on {goal}, which is not an impact that is minimised or bounded")
            elif values.setdefault(measure, value) != value:
                raise InputError(Fault(f"{flag} has two values for {measure}", hint="Keep one of them."))
        return values

    thresholds = by_measure("--aggregation-threshold", request.thresholds)
    percents = by_measure("--aggregation-percent", request.percents)
    ratios = by_measure("--aggregation-ratio", request.ratios)
    apart = by_measure("--distinguish-detection", tuple((goal, 1) for goal in request.distinguished))
    listed = (name for goal in request.unaggregated for name in (measures if goal == "all" else [goal]))
    disabled = by_measure("--disable-aggregation", tuple((goal, 1) for goal in listed))
    rules = {}
    for measure in measures:
        threshold, percent, ratio = (values.get(measure) for values in (thresholds, percents, ratios))
        if not (threshold or percent or ratio):
            continue
        if measure in disabled:
            warn(f"the witnesses of {measure} are not merged, because of --disable-aggregation")
        elif SOLVER_NAMES[request.solver] == "grasp":
            warn(f"the witnesses of {measure} are not merged: GRASP solves the whole table")
        else:
            if threshold is not None and percent is not None:
                warn(f"--aggregation-threshold has no effect on {measure}: --aggregation-percent outranks it")
                threshold = None
            rules[measure] = Aggregation(threshold, percent, ratio, measure in apart)
    return rules
