"""The work of `tso2Impact`."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from spotflow.data.health import HealthModel, Yardstick
from spotflow.data.incidents import Incidents
from spotflow.data.measures import MEASURES, has_timed_extent
from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError
from spotflow.files import scratch_folder
from spotflow.formats.archive import ArchiveReader, open_archive
from spotflow.formats.impact.file_set import write_impact_set
from spotflow.formats.tai import read_tai
from spotflow.formats.tso.file import TsoReader
from spotflow.impacts.assemble import assemble
from spotflow.legacy.options import check_outputs, warn
from spotflow.network.inp import read_inp
from spotflow.network.load import load_network
from spotflow.study.checked import Archive, Ensemble
from spotflow.transport.traits import TSO
from spotflow.workflow.cache.store import Store
from spotflow.workflow.execute import execute
from spotflow.workflow.steps.simulate import SimulationPlanner, pieces_of
from spotflow.workflow.steps.step import Context


class Source(NamedTuple):
    tso: Path
    tai: Path | None
    detection_limit: float


def convert(
    prefix: str,
    sources: Sequence[Source],
    measures: Sequence[str],
    minutes: float,
    units: str | Path | None,
    *,
    species: str | None = None,
    confidence: int = 1,
) -> list[Path]:
    """`units` is the name of the flow units, or a network file that gives them. Returns the files written."""
    nodemap = Path(f"{prefix}.nodemap")
    outputs = [nodemap, *(Path(f"{prefix}_{measure}.impact") for measure in measures)]
    check_outputs(outputs, (path for source in sources for path in (source.tso, source.tai)))
    if confidence > 1 and any(source.detection_limit for source in sources):
        warn("the detection limit has no effect: a detection confidence above 1 counts any concentration")
    readers = _open([source.tso for source in sources], units, species)
    nodes = readers[0].steps.nodes
    ensembles = [
        Ensemble(
            str(tso),
            reader.incidents,
            Archive(reader, str(tso), {}),
            TSO.name,
            "",
            Yardstick(
                limit,
                0.0,
                _health(tai, nodes, measures) if tai else None,
                confidence,
                has_timed_extent(measures),
            ),
            1,
        )
        for reader, (tso, tai, limit) in zip(readers, sources, strict=True)
    ]
    for reader in readers:
        told = reader.records_units or units is not None
        assumed = "" if told else " (assumed; --flow-units gives others)"
        of = f" of {reader.species}" if reader.species else ""
        click.echo(f"{reader.path}: {len(reader)} incidents{of}, flows in {reader.steps.flow_units}{assumed}")
        if species and isinstance(reader, TsoReader):
            warn(f"{reader.path}: a TSO has one species, so '{species}' was not looked for")
    table = _impacts(ensembles, nodes, measures, math.ceil(round(minutes * 60, 6)))
    incidents = Incidents.concatenate([reader.incidents for reader in readers])
    name = nodemap.name.removesuffix(".nodemap")
    jobs = min(os.cpu_count() or 1, len(measures))
    written = list(write_impact_set(nodemap.parent, name, table, measures, incidents, minutes, jobs))
    for path in written:
        click.echo(f"Wrote {path}")
    return written


def _open(paths: Sequence[Path], units: str | Path | None, species: str | None) -> list[ArchiveReader]:
    """The files' readers, once it is sure that they are of one network."""
    if isinstance(units, Path):
        network = load_network(read_inp(units))
        readers = [open_archive(path, network.flow_units, species) for path in paths]
        first, nodes = units, network.nodes
    else:
        readers = [open_archive(path, units, species) for path in paths]
        first, nodes = paths[0], readers[0].steps.nodes
    hint = "Files that are used together must come from the same network."
    for reader in readers:
        own = reader.steps.nodes
        if len(own) != len(nodes):
            cause = f"this file has {len(own)} nodes, but {first} has {len(nodes)}"
        elif own != nodes:
            at = next(k for k in range(len(own)) if own[k] != nodes[k])
            cause = f"node index {at + 1} is '{own[at]}' here, but '{nodes[at]}' in {first}"
        elif reader.steps.flow_units != readers[0].steps.flow_units:
            cause = (
                f"flows are in {reader.steps.flow_units} here, but {readers[0].steps.flow_units} in {first}"
            )
            hint += " Give --flow-units for a file from TEVA-SPOT."
        else:
            continue
        raise InputError(Fault(cause, reader.path, hint=hint))
    return readers


def _health(path: Path, nodes: Sequence[str], measures: Sequence[str]) -> HealthModel:
    health = read_tai(path, nodes)
    keywords = {"fatality_rate": "FATALITYRATE", "dose_threshold": "DOSE_THRESHOLDS"}
    for measure in measures:
        if (key := MEASURES[measure].needs) and getattr(health, key) is None:
            raise InputError(
                Fault(f"--{measure} needs {keywords[key]}", path, hint="Add a line that gives it.")
            )
    return health


def _impacts(
    ensembles: Sequence[Ensemble], nodes: tuple[str, ...], measures: Sequence[str], response_time: int
) -> ImpactTable:
    """Run a study's own steps, with a cache that lasts for the command."""
    with scratch_folder() as folder, Store(folder) as store:
        context = Context(store)
        steps = [replace(SimulationPlanner().step(each, nodes), section=each.name) for each in ensembles]
        for text in execute(steps, context).warnings:
            warn(text)
        weights = np.ones(sum(len(ensemble.incidents) for ensemble in ensembles))
        return assemble(lambda: pieces_of(steps, context), nodes, weights, measures, response_time)
