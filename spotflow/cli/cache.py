"""`spotflow cache`."""

from __future__ import annotations

from pathlib import Path

import click

from spotflow.cli.options import PATH, cache_option, load_studies
from spotflow.terminal.command import Command


def _size(size: float) -> str:
    unit, scale = next(pair for pair in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3), ("B", 0)) if size >= pair[1])
    return f"{size / scale:,.1f} {unit}" if scale else f"{size:.0f} B"


@click.command(cls=Command)
@click.argument("studies", type=PATH, nargs=-1)
@cache_option
@click.option("--prune", is_flag=True, help="Remove every entry that none of the studies uses.")
@click.option("--dry-run", is_flag=True, help="With --prune: only say what would be removed.")
def cache(studies: tuple[Path, ...], cache: Path | None, prune: bool, dry_run: bool) -> None:
    """Show the cache's size by stage, or prune it.

    With STUDIES, also show how much of it they and their variants do not use.
    """
    from spotflow.report.wording import count
    from spotflow.terminal.printing import show, table
    from spotflow.workflow.cache import prune as upkeep
    from spotflow.workflow.cache.keys import STAGES
    from spotflow.workflow.run import CACHE, used_entries

    if studies[:1] == (Path("prune"),):  # as other tools spell it
        studies, prune = studies[1:], True
    if prune and not studies:
        raise click.UsageError("--prune needs the studies whose entries are to be kept.")
    if dry_run and not prune:
        raise click.UsageError("--dry-run goes with --prune.")
    if cache is None and len({study.parent.resolve() for study in studies}) > 1:
        raise click.UsageError("These studies lie in different folders. Name their cache with --cache.")
    folder = cache or (studies[0].parent if studies else Path()) / CACHE
    loaded = [each for study in studies for each in load_studies(study)]
    if not folder.is_dir():
        show(f"There is no cache at {folder}")
        return
    held, used = upkeep.held_entries(folder), used_entries(loaded, folder)
    unused = [entry for entry in held if entry.name not in used]

    def cells(entries: list[upkeep.Held], stage: str) -> list[str]:
        sizes = [entry.size for entry in entries if stage in (entry.stage, "total")]
        return [f"{len(sizes):,}", _size(sum(sizes))]

    headers = ["stage", ">entries", ">size", *([">unused", ">size"] if studies else [])]
    rows = (
        [stage, *cells(held, stage), *(cells(unused, stage) if studies else [])]
        for stage in (*STAGES, "total")
    )
    show(str(folder), table(headers, rows, 0))
    if prune:
        if not dry_run:
            upkeep.prune(folder, unused)
        size = _size(sum(entry.size for entry in unused))
        show(f"{'Would remove' if dry_run else 'Removed'} {count(len(unused), 'file')}, {size}.")
