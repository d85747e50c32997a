"""`tevasim`: from a network and its incidents to a TSO or an ERD."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spotflow.errors import Fault, InputError
from spotflow.legacy.options import FILE, legacy_command, refused, warn

if TYPE_CHECKING:
    from spotflow.formats.archive import ArchiveWriter

_TSO_VERSIONS, _ERD_VERSIONS = (11,), (12, 13)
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
@click.option("--tso", "-tso", type=FILE, help="A TSO to write, in place of the ERD called NAME.")
@click.option("--rle", is_flag=True, help="Store the ERD in runs: quicker than LZMA, and larger.")
@click.option(
    "--engine",
    type=click.Choice(["legacy", "auto", "linear", "epanet"]),
    help="By default legacy, which gives TEVA-SPOT's numbers; auto is much faster.",
)
@click.option("--msx", type=FILE, help="An EPANET-MSX file of several species and their reactions.")
@click.option("--mss", metavar="A,B", help="Those of its species to store; all by default.")
@click.option("--merlion", is_flag=True, hidden=True)
@click.option(
    "-j", "--jobs", type=click.IntRange(1, 1024), metavar="N", help="The cores to use; all by default."
)
@click.option("-v", "--tso-version", type=int, hidden=True)
@refused("-s", why="A TSO is always written with storage method 3; for an ERD there is --rle.")
@refused("--dvf", why="spotflow does not simulate flushing or valve closures as a response.")
@click.argument("inp", metavar="NETWORK.inp", type=FILE)
@click.argument("report", metavar="REPORT.out", type=FILE)
@click.argument("name", metavar="[NAME]", type=FILE, required=False)
def command(
    tsg: Path | None,
    tsi: Path | None,
    tso: Path | None,
    rle: bool,
    engine: str | None,
    msx: Path | None,
    mss: str | None,
    merlion: bool,
    jobs: int | None,
    tso_version: int | None,
    inp: Path,
    report: Path,
    name: Path | None,
) -> None:
    """Simulate incidents, and keep their concentrations in the ERD database NAME, or in a TSO file."""
    incidents = tsg or tsi
    if not incidents or (tsg and tsi):
        raise click.UsageError("Give the incidents with either --tsg or --tsi.")
    writer = _writer(tso, name, rle, tso_version)
    if mss is not None and not msx:
        raise click.UsageError("--mss names species of an MSX file, so it needs --msx.")
    if msx and tso:
        raise click.UsageError("A TSO holds one species. With --msx, name an ERD as the third argument.")
    if msx and (merlion or engine not in (None, "auto")):
        raise click.UsageError("Only EPANET-MSX can run --msx, so leave out --engine and --merlion.")
    if merlion:
        if engine not in (None, "linear"):
            raise click.UsageError(
                f"--merlion means the linear engine, so it cannot go with --engine {engine}."
            )
        warn("--merlion: spotflow's own linear engine is used, whose numbers differ from Merlion's")
    from spotflow.legacy.tevasim.simulation import simulate

    engine, kept = "linear" if merlion else engine, (mss or "").replace(",", " ").split()
    try:
        simulate(inp, incidents, tsg is not None, engine, writer, report, jobs, msx, kept)
    except InputError as error:
        raise InputError(*map(_without_a_study, error.faults)) from error


def _writer(tso: Path | None, name: Path | None, rle: bool, version: int | None) -> ArchiveWriter:
    from spotflow.formats.erd.writer import ErdWriter
    from spotflow.formats.tso.file import TsoWriter

    if bool(tso) == bool(name):
        raise click.UsageError("Name the output once: an ERD as the third argument, or a TSO with --tso.")
    versions = _TSO_VERSIONS if tso else _ERD_VERSIONS
    if version not in (None, *versions):
        raise click.UsageError(
            f"--tso-version {version} is not supported, only {' or '.join(map(str, versions))}."
        )
    if name:
        return ErdWriter(name, "rle" if rle else "lzma", version or versions[0])
    assert tso
    return TsoWriter(tso)  # always in runs, so --rle is met


def _without_a_study(fault: Fault) -> Fault:
    """Where a hint names a study's key, say what stands for it here."""
    named = [key for key in _STUDY_KEYS if re.search(rf"\b{key}:", fault.hint)]
    more = [f"For tevasim, '{key}:' is {_STUDY_KEYS[key]}." for key in named]
    return replace(fault, hint=" ".join([fault.hint, *more]))
