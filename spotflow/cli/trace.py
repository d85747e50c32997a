"""`spotflow trace`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spotflow.cli.options import PATH, cache_option, jobs_option, load_studies, set_option, study_argument
from spotflow.terminal.command import Command

if TYPE_CHECKING:
    from spotflow.workflow.trace.run import Traced

_SOURCES_SHOWN = 15


def _chance_option(name: str, default: float, text: str) -> Any:
    return click.option(name, type=float, default=default, metavar="P", help=f"{text} Default: {default}.")


@click.command(cls=Command)
@study_argument
@click.argument("readings", type=PATH)
@click.option("--origin", metavar="DATETIME", help="The date and time of the model's time 0.")
@click.option("--since", metavar="TIME", help="The earliest that it may have begun. Default: time 0.")
@click.option(
    "--at", metavar="TIME", help="When to sample, and to map the spread. Default: the last reading."
)
@click.option("--samples", type=int, default=3, metavar="N", help="How many nodes to suggest. Default: 3.")
@click.option(
    "--limit",
    type=float,
    metavar="MG/L",
    help="The limit of the samples, and of readings that have none. Default: the study's detection limit.",
)
@_chance_option("--false-positive", 0.05, "The chance that clean water reads positive.")
@_chance_option("--false-negative", 0.05, "The chance that water above the limit reads negative.")
@_chance_option("--no-incident", 0.5, "The chance of no incident, before the readings.")
@click.option(
    "--out", type=PATH, metavar="DIR", help="The output folder. Default: results/NAME beside the study."
)
@cache_option
@jobs_option
@set_option
def trace(
    study: Path,
    readings: Path,
    out: Path | None,
    cache: Path | None,
    jobs: int | None,
    settings: tuple[str, ...],
    **options: Any,
) -> None:
    """Find an alarm's source, and where to sample next.

    READINGS is a table with the columns node, time and result. A time is like 8:15, from the model's time 0,
    and a result is yes or no. Give the negative readings too: they rule sources out.
    """
    from spotflow.reading.tables import TableSource
    from spotflow.terminal.progress import TerminalProgress
    from spotflow.workflow.resources import Resources
    from spotflow.workflow.run import Request
    from spotflow.workflow.trace.options import TraceOptions
    from spotflow.workflow.trace.run import run_trace

    checked = TraceOptions(**options)
    request = Request(load_studies(study, settings), study.parent, out, cache)
    with TerminalProgress() as progress:
        traced = run_trace(request, TableSource(readings), checked, Resources(jobs, progress=progress))
    _show(traced)


def _show(traced: Traced) -> None:
    from spotflow.report.trace import TraceWording, chance
    from spotflow.report.wording import count, number
    from spotflow.terminal.printing import paragraph, show, shown, table, title

    words = TraceWording(traced.trace, traced.names)
    likely = words.likely_sources
    sources = [
        [words.node(each.node), chance(each.probability), words.time(each.start), words.starts(each)]
        for each in likely[:_SOURCES_SHOWN]
    ]
    show(title(words.headline), paragraph(words.verdict), paragraph(words.mismatches), "")
    show(
        paragraph(words.sources),
        table(["node", ">probability", "likeliest start", "likely starts"], sources, 4),
    )
    if rest := likely[_SOURCES_SHOWN:]:
        held = chance(sum(each.probability for each in rest))
        show(paragraph(f"and {count(len(rest), 'more node')}, with {held} in all", 4))
    show("", paragraph(words.contaminated))
    if words.samples:
        show("", paragraph(words.samples))
    samples = [
        [words.node(each.node), number(each.gain, 2), chance(each.chance_positive)]
        for each in traced.trace.next_samples
    ]
    if samples:
        show(table(["node", ">gain, bits", ">chance of a positive"], samples, 4))
    show("", paragraph(words.assumed), "")
    show(f"Map: {shown(traced.folder / 'trace.html')}", f"All figures: {shown(traced.folder / 'trace.json')}")
