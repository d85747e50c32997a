"""`tevasim`: from a network and its incidents to a TSO."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import click

from spotflow.errors import Fault, InputError
from spotflow.legacy.options import FILE, legacy_command, refused

_TSO_VERSION = 11
_STUDY_KEYS = {
    "engine": "--engine",
    "duration": "Duration under [TIMES] in the .inp file",
    "quality_step": "Quality Timestep under [TIMES] in the .inp file",
    "report_step": "Report Timestep under [TIMES] in the .inp file",
    "unbalanced": "Unbalanced under [OPTIONS] in the .inp file",
}


@legacy_command("tevasim")
@click.option("--tsg", "-tsg", type=FILE, help="The incidents, as rules.")
@click.option("--tsi", "-tsi", type=FILE, help="The incidents, one to a line.")
@click.option("--tso", "-tso", type=FILE, required=True, help="The TSO to write. Its SDX goes beside it.")
@click.option(
    "--engine",
    type=click.Choice(["legacy", "auto", "linear", "epanet"]),
    help="By default legacy, which gives TEVA-SPOT's numbers; auto is much faster.",
)
@click.option("-v", "--tso-version", type=int, default=_TSO_VERSION, hidden=True)
@refused("-s", why="A TSO is always written with storage method 3.")
@refused("--dvf", why="spotflow does not simulate flushing or valve closures as a response.")
@refused("--msx", why="spotflow simulates one species.")
@refused("--mss", why="spotflow simulates one species.")
@click.argument("inp", metavar="NETWORK.inp", type=FILE)
@click.argument("report", metavar="REPORT.out", type=FILE)
def command(
    tsg: Path | None,
    tsi: Path | None,
    tso: Path,
    engine: str | None,
    tso_version: int,
    inp: Path,
    report: Path,
) -> None:
    """Simulate incidents, and keep their concentrations in a TSO file."""
    if tso_version != _TSO_VERSION:
        raise click.UsageError(f"--tso-version {tso_version} is not supported, only {_TSO_VERSION}.")
    incidents = tsg or tsi
    if not incidents or (tsg and tsi):
        raise click.UsageError("Give the incidents with either --tsg or --tsi.")
    from spotflow.legacy.tevasim.simulation import simulate

    try:
        simulate(inp, incidents, tsg is not None, engine, tso, report)
    except InputError as error:
        raise InputError(*map(_without_a_study, error.faults)) from error


def _without_a_study(fault: Fault) -> Fault:
    """Where a hint names a study's key, say what stands for it here."""
    named = [key for key in _STUDY_KEYS if re.search(rf"\b{key}:", fault.hint)]
    more = [f"For tevasim, '{key}:' is {_STUDY_KEYS[key]}." for key in named]
    return replace(fault, hint=" ".join([fault.hint, *more]))
