"""The work of `wst sp`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from spotflow.errors import InputError
from spotflow.files import write_text
from spotflow.formats.classes import read_detection
from spotflow.formats.costs import read_costs
from spotflow.formats.impact.file import prob_path
from spotflow.formats.sensors import SensorRecord
from spotflow.legacy.evalsensor.layouts import EvaluationText
from spotflow.legacy.impact_files import LoadedImpacts, read_table
from spotflow.legacy.options import warn
from spotflow.legacy.sp.solving import SolverLog, check_ending, solve_logged
from spotflow.legacy.wst.locations import locate
from spotflow.legacy.wst.output import WstRun, running, write_yaml
from spotflow.legacy.wst.placement import BLOCKS, WstPlacement, common_nodemap, read_sp
from spotflow.placement.problem import Problem, Solution
from spotflow.placement.solvers.catalogue import refusals


def run(path: Path) -> None:
    with running("sp", path) as job:
        asked, solver = read_sp(job.config), job.config.block("solver")
        impacts, *others = _impacts(asked)
        problem = _posed(asked, impacts.table.nodes)
        if faults := refusals(problem, asked.solver, asked.options):
            raise InputError(*(asked.block.place.fault(fault.cause, fault.hint) for fault in faults))
        evaluation, layers = job.path("_evalsensor.out"), job.path("sp_output_vis.yml")
        logfiles = [solver.output("logfile")] if "logfile" in solver else []
        inputs = [path for entry in asked.impacts.values() for path in entry[1:]]
        job.prepare(BLOCKS, [evaluation, layers, *logfiles], [*inputs, asked.costs, *(asked.imperfect or ())])

        log = SolverLog(job.verbose or solver.text("verbose", "0").lower() not in ("0", "false"))
        solution = solve_logged(impacts, problem, asked.solver, asked.options, log)
        job.lines += log.lines
        text = "# There is no placement to evaluate.\n"
        if solution.value is not None:
            texts = (
                EvaluationText(i, problem.gamma, problem.costs, problem.detection) for i in (impacts, *others)
            )
            text = "".join(
                each.text([SensorRecord(1, solution.sensors)], "cout", ranked=True) for each in texts
            )
            click.echo(text, nl=False)
        write_text(evaluation, text)
        for logfile in logfiles:
            write_text(logfile, "".join(f"{line}\n" for line in log.lines))
        results = _results(solution, impacts.table.nodes, evaluation)
        write_yaml(layers, "input of wst visualization", _map(job, len(results["nodes"])))
        job.finish("sensor placement", results)
    check_ending(solution, asked.options.bound_only, job.summary, "the solver type cbc")


def _impacts(asked: WstPlacement) -> list[LoadedImpacts]:
    """The placement's own first. An entry that it does not name stands apart, if it has other weights."""
    asked.check_files()
    nodemap = common_nodemap(asked.impacts.values())
    if not nodemap:
        warn("no entry of 'impact data' has a 'nodemap file', so nodes are named by their index")
    together, alone = {}, []
    for measure, entry in asked.impacts.items():
        weighted = entry.weights != asked.weights if entry.weights else prob_path(entry.file).exists()
        if weighted and measure not in asked.problem.measures:
            alone.append(read_table({measure: entry.file}, nodemap, None, entry.weights))
        else:
            together[measure] = entry.file
    return [read_table(together, nodemap, None, asked.weights), *alone]


def _posed(asked: WstPlacement, nodes: tuple[str, ...]) -> Problem:
    fixed, infeasible = locate(asked.locations, nodes)
    candidates = np.setdiff1d(np.arange(len(nodes)), infeasible).tolist()
    return replace(
        asked.problem,
        fixed=fixed,
        infeasible=infeasible,
        costs=read_costs(asked.costs, nodes) if asked.costs else None,
        detection=read_detection(*asked.imperfect, len(nodes), candidates) if asked.imperfect else None,
    )


def _results(solution: Solution, nodes: tuple[str, ...], evaluation: Path) -> dict[str, Any]:
    lower, upper = (None if x is None else float(f"{x:.10g}") for x in (solution.lower_bound, solution.value))
    return {
        "nodes": [] if upper is None else [sorted(nodes[sensor] for sensor in solution.sensors)],
        "objective": None if upper is None else [f"{upper:g}"],
        "lower bound": lower,
        "upper bound": upper,
        "greedy ranking": evaluation.name,
        "stage 2": [],
    }


def _map(job: WstRun, placements: int) -> Mapping[str, Any]:
    """For WST's own `visualization`, which looks the sensors up in the results."""
    network = job.config.block("network")
    inp = network.located(network.text("epanet file")) if "epanet file" in network else None
    layer = {
        "label": "Sensor placement",
        "file": job.summary.resolve().as_posix(),
        "locations": "['sensor placement']['nodes'][0][i]",
        "location type": "node",
        "shape": "square",
        "fill": {"color": "navy", "size": 15, "opacity": 0},
        "line": {"color": "navy", "size": 2, "opacity": 0.6},
    }
    return {
        "network": {"epanet file": inp.resolve().as_posix() if inp else "<REQUIRED INPUT>"},
        "visualization": {"layers": [layer] * placements},
        "configure": {"output prefix": job.prefix.resolve().as_posix()},
    }
