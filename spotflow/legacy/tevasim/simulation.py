"""The work of `tevasim`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click
import joblib

from spotflow.errors import Fault, InputError, listed
from spotflow.files import together, write_text
from spotflow.formats.archive import ArchiveWriter
from spotflow.formats.erd.header import StoredSpecies
from spotflow.formats.erd.writer import ErdWriter
from spotflow.legacy.options import check_outputs, warn
from spotflow.network.geometry import read_geometry
from spotflow.network.hydraulics import solve_hydraulics
from spotflow.network.inp import Inp, read_inp
from spotflow.network.load import load_network
from spotflow.network.network import Network
from spotflow.network.prepare import clock
from spotflow.terminal.progress import TerminalProgress
from spotflow.transport.engines import choose_engine
from spotflow.transport.expand import read_listed
from spotflow.transport.injection import idle_warning
from spotflow.transport.traits import TRAITS
from spotflow.version import __version__
from spotflow.workflow.steps.archive import simulate_to_archive


def simulate(
    inp: Path,
    listing: Path,
    is_tsg: bool,
    wanted: str | None,
    writer: ArchiveWriter,
    report: Path,
    jobs: int | None = None,
    msx: Path | None = None,
    kept: Sequence[str] = (),
) -> None:
    """`wanted` is the engine, by default TEVA-SPOT's. `kept` names the MSX file's species to store."""
    reports = [] if report == Path(os.devnull) else [report]
    check_outputs([*writer.files, *reports], [inp, listing, msx])
    model, network = _load(inp)
    if msx:
        assert isinstance(writer, ErdWriter)
        network, species = _with_species(network, msx, kept)
        writer, wanted = replace(writer, species=species), "auto"
    incidents = read_listed(listing, network, rules=is_tsg)
    name = _engine(wanted, network)
    hydraulics = solve_hydraulics(network, legacy=name == "legacy")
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
        *(
            [f"Species:        {', '.join(each.name for each in species if each.kept)}, of {msx}"]
            if msx
            else []
        ),
        f"Incidents:      {len(incidents)}, from {listing}",
        f"Concentrations: {writer.files[0]}",
        *(f"WARNING: {warning}" for warning in hydraulics.warnings),
    ]
    jobs = min(jobs or joblib.cpu_count(), len(incidents))
    if msx:
        from spotflow.transport.msx.engine import forecast

        click.echo(forecast(network, hydraulics, incidents, len(incidents), jobs))
    with (
        together() as batch,
        TerminalProgress() as progress,
        progress.task("simulate", len(incidents)) as task,
    ):
        geometry = read_geometry(model, network)
        released = simulate_to_archive(
            writer, network, geometry, hydraulics, incidents, name, task.advance, jobs
        )
        if idle := idle_warning(str(listing), incidents, released, network.nodes, TRAITS[name]):
            warn(idle)
            lines.append(f"WARNING: {idle}")
        for path in reports:
            write_text(batch.draft(path), "".join(f"{line}\n" for line in lines))
    click.echo(f"Simulated {len(incidents)} incidents with the {name} engine.")
    click.echo(f"Wrote {', '.join(map(str, [*writer.files, *reports]))}")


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


def _with_species(network: Network, msx: Path, kept: Sequence[str]) -> tuple[Network, list[StoredSpecies]]:
    from spotflow.transport.msx.load import with_chemistry

    network = with_chemistry(network, msx)
    chemistry = network.chemistry
    assert chemistry
    for note in chemistry.notes:
        warn(f"{msx}: {note}")
    names = [each.name for each in chemistry.species]
    spelling = {name.upper(): name for name in names} | {name: name for name in names}
    chosen = [spelling.get(name, spelling.get(name.upper())) for name in kept]
    if None in chosen:
        cause = f"there is no species '{kept[chosen.index(None)]}' to store"
        raise InputError(Fault(cause, msx, hint=f"The species are {listed(names, 20)}."))
    species = [
        StoredSpecies(each.name, not kept or each.name in chosen, each.wall) for each in chemistry.species
    ]
    # The engine guards the fronts of the species that it measures.
    first = next((at for at in chemistry.bulk.values() if species[at].kept), chemistry.measured)
    return replace(network, chemistry=replace(chemistry, measured=first)), species


def _engine(wanted: str | None, network: Network) -> str:
    try:
        return choose_engine(wanted or "legacy", network)[0]
    except InputError as error:
        if wanted:
            raise
        name = choose_engine("auto", network)[0]
        warn(f"the {name} engine is used, so results differ from TEVA-SPOT's: {error.faults[0].cause}")
        return name
