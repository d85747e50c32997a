"""`tso2Impact`: from TSO files and ERD databases to impact files."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from spotflow.data.measures import TOOLKIT_MEASURES
from spotflow.errors import Fault, InputError
from spotflow.legacy.options import FILE, Number, legacy_command, refused, response_time_option, warn

_ARCHIVES = (".tso", ".erd")


def _measure_flags(function: Callable[..., Any]) -> Callable[..., Any]:
    for name, measure in reversed(TOOLKIT_MEASURES.items()):
        text = f"{measure.title.capitalize()}{'; needs TAI files' if measure.health else ''}."
        function = click.option(f"--{name}", is_flag=True, help=text)(function)
    return function


@legacy_command("tso2Impact")
@_measure_flags
@response_time_option("The time from detection until the harm stops; 0 by default.")
@click.option(
    "-d",
    "--detectionLimit",
    "limits",
    type=Number(0),
    multiple=True,
    help="The concentration that a sensor must see exceeded; 0 by default. Give it once for each TSO.",
)
@click.option(
    "--flow-units",
    metavar="UNITS",
    help="EPANET's name for the flow units of a file from TEVA-SPOT, which records none; GPM by default.",
)
@click.option("--epanetin", type=FILE, help="The network's .inp file, to take the flow units from.")
@click.option("--species", metavar="NAME", help="The species of an ERD to measure; by default its first.")
@click.option(
    "--detectionConfidence",
    "confidence",
    type=click.IntRange(1, 1_000_000),
    default=1,
    metavar="K",
    help="Above 1: no node detects until K besides the sources are contaminated.",
)
@refused("--tsoPattern", why="Name each TSO file; the shell's wildcards can list them.")
@refused("--dvf", why="spotflow does not simulate flushing or valve closures as a response.")
@click.argument("prefix")
@click.argument("files", metavar="A.tso [B.tso ...] [A.tai B.tai ...]", type=FILE, nargs=-1, required=True)
def command(
    minutes: float | None,
    limits: tuple[float, ...],
    flow_units: str | None,
    epanetin: Path | None,
    species: str | None,
    confidence: int,
    prefix: str,
    files: tuple[Path, ...],
    **flags: bool,
) -> None:
    """Compute impacts from TSO files or ERD databases, and write PREFIX_<measure>.impact for each measure."""
    if flow_units and epanetin:
        raise click.UsageError("Give --flow-units or --epanetin, not both.")
    measures = [name for name in TOOLKIT_MEASURES if flags[name]]
    if not measures:
        raise click.UsageError("Name at least one measure, such as --mc or --ec.")
    if prefix.lower().endswith(_ARCHIVES):
        raise click.UsageError(
            f"The first argument is the prefix of the outputs, not an input like {prefix}."
        )
    tsos, tais = _sort_files(files, [name for name in measures if TOOLKIT_MEASURES[name].health])
    if limits and len(limits) != len(tsos):
        raise click.UsageError(
            f"--detectionLimit is needed once for each TSO file: {len(tsos)}, not {len(limits)}."
        )
    from spotflow.legacy.tso2impact.conversion import Source, convert

    sources = [
        Source(tso, tais[k] if tais else None, limits[k] if limits else 0) for k, tso in enumerate(tsos)
    ]
    convert(
        prefix,
        sources,
        measures,
        minutes or 0,
        flow_units or epanetin,
        species=species,
        confidence=confidence,
    )


def _sort_files(files: tuple[Path, ...], health: list[str]) -> tuple[list[Path], list[Path]]:
    """The TSOs and the TAIs that are needed. Where a suffix does not tell, the second half are TAIs."""
    tsos: list[Path] = []
    tais: list[Path] = []
    for position, path in enumerate(files):
        if path.is_dir():
            raise InputError(Fault("a folder of TSO files is not supported", path, hint="Name each file."))
        suffix, late = path.suffix.lower(), bool(health) and 2 * position >= len(files)
        (tais if suffix == ".tai" or (late and suffix not in _ARCHIVES) else tsos).append(path)
    if not tsos:
        raise click.UsageError("No TSO or ERD file follows the prefix.")
    if health and len(tais) != len(tsos):
        raise click.UsageError(f"--{health[0]} needs a TAI file for each TSO: {len(tsos)}, not {len(tais)}.")
    if tais and not health:
        warn(f"{', '.join(map(str, tais))}: not read, because no health measure was asked for")
    return tsos, tais if health else []
