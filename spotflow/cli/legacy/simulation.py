"""The work of `tevasim`."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import click

from spotflow.cli.legacy.options import check_outputs, warn
from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.errors import Fault, InputError
from spotflow.files import write_text
from spotflow.formats.together import together
from spotflow.formats.tsg import read_tsg
from spotflow.formats.tsi import read_tsi
from spotflow.formats.tso import sdx_path
from spotflow.network.geometry import read_geometry
from spotflow.network.hydraulics import report_steps, solve_hydraulics
from spotflow.network.inp import Inp, read_inp
from spotflow.network.load import load_network
from spotflow.network.model import Network
from spotflow.network.prepare import clock
from spotflow.transport.archive import write_archive
from spotflow.transport.engines import choose_engine, open_engine
from spotflow.transport.expand import expand, late_start
from spotflow.version import __version__


def simulate(inp: Path, listing: Path, is_tsg: bool, wanted: str | None, tso: Path, report: Path) -> None:
    reports = [] if report == Path(os.devnull) else [report]
    check_outputs([tso, sdx_path(tso), *reports], [inp, listing])
    model, network = _load(inp)
    incidents = expand(read_tsg(listing), network, str(listing)) if is_tsg else _listed(listing, network)
    name = _engine(wanted, network)
    hydraulics = solve_hydraulics(network, legacy=name == "legacy")
    steps = report_steps(network, hydraulics, legacy=name == "legacy")
    for warning in hydraulics.warnings:
        warn(f"{inp}: {warning}")
    lines = [
        f"tevasim (spotflow) {__version__}",
        f"Network:        {inp}: {len(network.nodes)} nodes, {len(network.links)} links",
        f"Flow units:     {network.flow_units}",
        f"Duration:       {clock(network.times.duration)}",
        f"Quality step:   {clock(network.times.quality_step)}",
        f"Report step:    {clock(network.times.report_step)}",
        f"Engine:         {name}",
        f"Incidents:      {len(incidents)}, from {listing}",
        f"Concentrations: {tso}",
        *(f"WARNING: {warning}" for warning in hydraulics.warnings),
    ]
    with together() as batch, closing(open_engine(name, network, hydraulics)) as engine:

        def finishing() -> Iterator[tuple[Ints, Floats]]:
            # The report is written before the TSO takes its place, so that a failure leaves neither.
            dry: list[int] = []
            yield from _watched(engine.series(incidents), len(incidents), dry)
            if dry:
                node = network.nodes[incidents.node[incidents.indptr[dry[0]]]]
                count = f"{len(dry)} of {len(incidents)} incidents"
                warn(text := f"{count} release nothing; the first is incident {dry[0] + 1}, at '{node}'")
                lines.append(f"WARNING: {text}")
            for path in reports:
                write_text(batch.draft(path), "".join(f"{line}\n" for line in lines))

        files = write_archive(tso, network, read_geometry(model, network), steps, incidents, finishing())
    click.echo(f"Simulated {len(incidents)} incidents with the {name} engine.")
    click.echo(f"Wrote {', '.join(map(str, [*files, *reports]))}")


def _load(path: Path) -> tuple[Inp, Network]:
    model = read_inp(path)
    network = load_network(model)
    if not network.times.duration:
        hint = "Give a Duration under [TIMES], such as 'Duration 48:00'."
        raise InputError(Fault("the model's duration is 0, so no water moves", path, hint=hint))
    for note in network.notes:
        warn(f"{path}: {note}")
    if model.guessed and (id := next((id for id in network.nodes if not id.isascii()), None)):
        warn(f"{path} is not Unicode, so ids such as '{id}' were read as Windows-1252")
    return model, network


def _listed(path: Path, network: Network) -> Incidents:
    incidents = read_tsi(path, network.nodes)
    last = int(incidents.start.argmax())
    if fault := late_start(int(incidents.start[last]), network):
        cause = f"in incident {incidents.owner[last] + 1}, {fault.cause}"
        raise InputError(replace(fault, cause=cause, file=path))
    return incidents


def _engine(wanted: str | None, network: Network) -> str:
    try:
        return choose_engine(wanted or "legacy", network)[0]
    except InputError as error:
        if wanted:
            raise
        name = choose_engine("auto", network)[0]
        warn(f"the {name} engine is used, so results differ from TEVA-SPOT's: {error.faults[0].cause}")
        return name


def _watched(
    series: Iterable[tuple[Ints, Floats]], count: int, dry: list[int]
) -> Iterator[tuple[Ints, Floats]]:
    """Show progress on a terminal, and note in `dry` the incidents that contaminate no node."""
    with click.progressbar(
        series, count, "Simulating", hidden=not sys.stderr.isatty(), file=sys.stderr
    ) as bar:
        for incident, (nodes, values) in enumerate(bar):
            if not values.any():
                dry.append(incident)
            yield nodes, values
