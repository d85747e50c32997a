"""`spotflow init`."""

from __future__ import annotations

from pathlib import Path

import click

from spotflow.cli.options import PATH
from spotflow.names import quoted
from spotflow.terminal.command import Command


@click.command(cls=Command)
@click.argument("files", type=PATH, nargs=-1)
@click.option("--out", "-o", type=PATH, metavar="FILE", help="The study to write. Default: study.yaml.")
@click.option("--force", is_flag=True, help="Replace the study if it exists.")
def init(files: tuple[Path, ...], out: Path | None, force: bool) -> None:
    """Write a commented study that runs as it is.

    FILES are told apart by their endings: an .inp network; .tsg, .tsi, .tso or .erd incidents; a .tai health
    model; or .impact files and their .nodemap. They may instead be the YAML files of wst tevasim, sim2Impact
    and sp. Any other .yaml name is the study to write. With no files, the study is of an example network.

    The hydraulics that it solves go into the cache beside the study, and the bulky outputs into its
    .gitignore.
    """
    from spotflow.cli.gitignore import ignore_outputs
    from spotflow.legacy.wst.config import is_config
    from spotflow.study.starter import write_starter
    from spotflow.terminal.printing import show
    from spotflow.workflow.run import cache_hydraulics

    yamls = [file for file in files if file.suffix.lower() in (".yaml", ".yml")]
    configs, others = (
        list(dict.fromkeys(filter(is_config, yamls))),
        [file for file in files if file not in yamls],
    )
    names = [file for file in yamls if file not in configs] + [out] * (out is not None)
    if len(names) > 1:
        raise click.UsageError(f"Name one study to write, not {' and '.join(map(str, names))}.")
    path = (names[0] if names else None) or Path("study.yaml")
    if not configs:
        remarks, solved = write_starter(path, others, force)
        if solved:
            cache_hydraulics(path.parent, *solved)
    elif others:
        raise click.UsageError(f"WST's files name all that the study needs, so leave out {others[0]}.")
    elif path.exists() and any(map(path.samefile, configs)):
        raise click.UsageError(f"{path} is an input, so give the study another name.")
    else:
        from spotflow.legacy.wst.study import write_study

        remarks = write_study(path, configs, force)
    remarks += ignore_outputs(path.parent)
    show(*remarks, f"Wrote {path}. Read it through, and then:", f"  spotflow run {quoted(str(path))}")
