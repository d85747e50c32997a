"""`evalsensor`: what placements achieve on impact files."""

from __future__ import annotations

from pathlib import Path

import click

from spotflow.legacy.options import (
    FILE,
    both_or_neither,
    format_option,
    gamma_option,
    legacy_command,
    refused,
    response_time_option,
    unneeded,
    weights_option,
)


@legacy_command("evalsensor")
@click.option("--nodemap", type=FILE, help="The nodes' ids. Without it, only indices are shown.")
@click.option("--costs", type=FILE, help="Lines of node id and cost. Needs --nodemap.")
@gamma_option
@response_time_option("Which of the files' response times to use.", "--delay")
@weights_option
@click.option("--sc-probabilities", "classes", type=FILE, help="Each sensor class's detection probability.")
@click.option("--scs", "junctions", type=FILE, help="Lines of node index and sensor class.")
@format_option
@click.option(
    "--compute-greedy-ranking", "ranked", is_flag=True, help="Order the sensors of several placements too."
)
@unneeded("--all-locs-feasible", why="a sensor may be at any node", is_flag=True)
@refused("--event-probabilities", why="Use --incident-weights.")
@click.argument("sensors", metavar="SENSORS|none")
@click.argument("files", metavar="IMPACT...", type=FILE, nargs=-1, required=True)
def command(
    nodemap: Path | None,
    costs: Path | None,
    gamma: float,
    minutes: float | None,
    weights: Path | None,
    classes: Path | None,
    junctions: Path | None,
    layout: str,
    ranked: bool,
    sensors: str,
    files: tuple[Path, ...],
) -> None:
    """Print the statistics of each placement in SENSORS, or of no sensors, on each impact file."""
    both_or_neither({"--sc-probabilities": classes, "--scs": junctions})
    if costs and not nodemap:
        raise click.UsageError("--costs names nodes by id, so it needs --nodemap.")
    from spotflow.formats.classes import read_detection
    from spotflow.formats.costs import read_costs
    from spotflow.formats.sensors import SensorRecord, read_sensors
    from spotflow.legacy.evalsensor.layouts import EvaluationText
    from spotflow.legacy.impact_files import read_table

    impacts = read_table({str(path): path for path in files}, nodemap, minutes, weights)
    nodes = impacts.table.nodes
    placements = (
        [SensorRecord(0, ())] if sensors == "none" else read_sensors(Path(sensors), len(nodes), nodes)
    )
    placed = sorted({sensor for placement in placements for sensor in placement.sensors})
    evaluation = EvaluationText(
        impacts,
        gamma,
        read_costs(costs, nodes) if costs else None,
        read_detection(classes, junctions, len(nodes), placed) if classes and junctions else None,
    )
    click.echo(evaluation.text(placements, layout, ranked or len(placements) == 1), nl=False)
