"""`sp`: from impact files to a placement."""

from __future__ import annotations

from typing import Any

import click

from spotflow.legacy.options import (
    FILE,
    Decorator,
    Number,
    both_or_neither,
    format_option,
    gamma_option,
    legacy_command,
    refused,
    response_time_option,
    unneeded,
    weights_option,
)
from spotflow.legacy.sp.request import SOLVER_NAMES, Request

_BUILT_IN = "the solvers are part of spotflow"
_NO_AMPL = "The model is not written in AMPL."
_USE_UB = "Bound the impact itself with --ub."


class _Pair(click.ParamType):
    name = "goal,value"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        goal, *numbers = (part.strip() for part in value.split(","))
        if len(numbers) != 1 or not goal:
            self.fail(f"expected a goal and a number with one comma, like ec,0.5, not '{value}'.", param, ctx)
        return goal, Number().convert(numbers[0], param, ctx)


def _pairs(*names: str, help: str) -> Decorator:
    return click.option(*names, type=_Pair(), multiple=True, help=help)


def _goals(*names: str, help: str) -> Decorator:
    return click.option(*names, metavar="GOAL", multiple=True, help=help)


@legacy_command("sp")
@click.option(
    "-n",
    "--network",
    metavar="PREFIX",
    required=True,
    help="Reads PREFIX_<measure>.impact and PREFIX.nodemap.",
)
@_goals(
    "--objective", "objectives", help="What to minimise: a measure (ec), a statistic (ec_tce), ns or cost."
)
@_pairs("--ub", "--ub-constraint", "bounds", help="An upper bound, like ns,5 or mc_mean,30000. Repeatable.")
@click.option(
    "--solver",
    type=click.Choice(list(SOLVER_NAMES)),
    default="snl_grasp",
    show_default=True,
    metavar="NAME",
    help="grasp, mip, lagrangian, greedy or auto. Older names, such as snl_grasp, pico and cbc, work too.",
)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="Of the random numbers.")
@gamma_option
@response_time_option("Which of the files' response times to use.")
@click.option("--numsamples", "--num", "starts", type=click.IntRange(1), help="GRASP's randomised starts.")
@click.option("--runtime", type=Number(0, min_open=True), metavar="MIN", help="Stop solving after this long.")
@click.option("--gap", type=Number(0), default=0.0, help="Stop once this near the optimum; 0.01 is 1%.")
@click.option("--compute-bound", "bound_only", is_flag=True, help="Give a lower bound, and no placement.")
@click.option("--sensor-locations", "locations", type=FILE, help="Fixed and infeasible nodes.")
@click.option("--costs", "--costs_ids", "costs", type=FILE, help="Lines of node id and cost.")
@click.option("--costs-indices", "costs_by_index", type=FILE, help="Lines of node index and cost.")
@weights_option
@click.option("--imperfect-scfile", "classes", type=FILE, help="Each sensor class's detection probability.")
@click.option("--imperfect-jcfile", "junctions", type=FILE, help="Lines of node index and sensor class.")
@_pairs("--aggregation-threshold", "--threshold", "thresholds", help="Merge witnesses this close in impact.")
@_pairs("--aggregation-percent", "--percent", "percents", help="That threshold as a share, from 0 to 1.")
@_pairs("--aggregation-ratio", "ratios", help="Merge witnesses whose impacts have at least this ratio.")
@_goals(
    "--distinguish-detection",
    "--no-event-collapse",
    "distinguished",
    help="Never merge a witness with the undetected impact.",
)
@_goals("--disable-aggregation", "unaggregated", help="Merge no unequal witnesses of this goal, or of all.")
@click.option("--impact-dir", type=FILE, default=".", help="The folder of the impact files and the nodemap.")
@click.option("-o", "--output", type=FILE, help="The placement's file; PREFIX.sensors by default.")
@click.option("--summary", type=FILE, help="Write the evaluation to this file as well.")
@click.option("--tmp-file", metavar="PREFIX", help="Another prefix for the .log, .config and .lag files.")
@format_option
@click.option("--eval-all", is_flag=True, help="Evaluate on every measure that has an impact file.")
@click.option("--print-log", is_flag=True, help="Print the solver's log.")
@click.option("--compute-greedy-ranking", is_flag=True, hidden=True, expose_value=False)  # always done
@unneeded("--path", why=_BUILT_IN)
@unneeded("--picopath", why=_BUILT_IN)
@unneeded("--glpkpath", why=_BUILT_IN)
@unneeded("--amplcplexpath", why=_BUILT_IN)
@unneeded("--ampl", why=_BUILT_IN)
@unneeded("--grasp-representation", why="impacts are always held sparse")
@unneeded("--conserve-memory", why="impacts are always held sparse")
@refused("--ampldata", why=_NO_AMPL)
@refused("--amplmodel", why=_NO_AMPL)
@refused("--solver-options", why="Use --gap, --runtime, --numsamples and --seed.")
@refused("--baseline-constraint", "--baseline", why=_USE_UB)
@refused("--reduction-constraint", "--reduction", why=_USE_UB)
@refused("--notify", why="--print-log shows each improvement, and Ctrl-C keeps the best placement so far.")
@refused("--memmon", why="Use the system's tools to watch memory.")
@refused("--memcheck", why="Use the system's tools to watch memory.")
def command(**options: Any) -> None:
    """Place sensors: minimise one goal under upper bounds on others."""
    request = Request(**options)
    if not request.objectives:
        raise click.UsageError("Give an --objective, such as --objective=ec.")
    if not request.bounds:
        raise click.UsageError("Give at least one --ub, such as --ub=ns,5.")
    if request.costs and request.costs_by_index:
        raise click.UsageError("Give --costs or --costs-indices, not both.")
    if request.bound_only and (request.output or request.summary or request.eval_all):
        raise click.UsageError("--compute-bound gives no placement for --output, --summary or --eval-all.")
    both_or_neither({"--imperfect-scfile": request.classes, "--imperfect-jcfile": request.junctions})
    from spotflow.legacy.sp.solving import place

    place(request)
