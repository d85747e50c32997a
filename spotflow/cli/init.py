"""`spotflow init`."""

from __future__ import annotations

import shlex
from pathlib import Path

import click

from spotflow.cli.options import PATH
from spotflow.terminal.command import Command


@click.command(cls=Command)
@click.argument("files", type=PATH, nargs=-1)
@click.option("--out", "-o", type=PATH, metavar="FILE", help="The study to write. Default: study.yaml.")
@click.option("--force", is_flag=True, help="Replace the study if it exists.")
def init(files: tuple[Path, ...], out: Path | None, force: bool) -> None:
    """Write a commented study that runs as it is.

    FILES are told apart by their endings: an .inp network; .tsg, .tsi or .tso incidents; a .tai health
    model; or .impact files and their .nodemap. A .yaml name is the study to write. With no files, the
    study is of an example network.
    """
    from spotflow.study.starter import write_starter
    from spotflow.terminal.printing import show

    names = [file for file in files if file.suffix.lower() in (".yaml", ".yml")] + [out] * (out is not None)
    if len(names) > 1:
        raise click.UsageError("Name one study to write.")
    path = (names[0] if names else None) or Path("study.yaml")
    remarks = write_starter(path, [file for file in files if file not in names], force)
    show(*remarks, f"Wrote {path}. Read it through, and then:", f"  spotflow run {shlex.quote(str(path))}")
