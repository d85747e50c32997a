"""`filter_impacts`: keeping the incidents that do most harm, and rescaling."""

from __future__ import annotations

from pathlib import Path

import click

from spotflow.data.measures import MEASURES
from spotflow.errors import Fault, InputError
from spotflow.legacy.options import (
    FILE,
    Number,
    check_outputs,
    legacy_command,
    response_time_option,
    warn,
)


@legacy_command("filter_impacts")
@click.option("--percent", type=Number(0, 100, min_open=True), help="Keep this percentage of the incidents.")
@click.option("--num", "count", type=click.IntRange(1), help="Keep this many incidents.")
@click.option("--threshold", type=Number(), help="Keep those whose undetected impact is at least this.")
@click.option("--rescale", "rescaled", is_flag=True, help="Write log10(impact + 1).")
@click.option("--round", "rounded", is_flag=True, help="Write log10(impact + 1), rounded.")
@response_time_option("Which of the file's response times to keep.")
@click.argument("impact", metavar="IN", type=FILE)
@click.argument("out", metavar="OUT", type=FILE)
def command(
    percent: float | None,
    count: int | None,
    threshold: float | None,
    rescaled: bool,
    rounded: bool,
    minutes: float | None,
    impact: Path,
    out: Path,
) -> None:
    """Keep the incidents with the largest undetected impact, and number them from 1 again."""
    rules = sum(rule is not None for rule in (percent, count, threshold))
    if rules > 1:
        raise click.UsageError("Give only one of --percent, --num and --threshold.")
    if not (rules or rescaled or rounded):
        raise click.UsageError("Give --percent, --num, --threshold, --rescale or --round.")
    check_outputs([out], [impact])
    from spotflow.formats.impact.file import prob_path, write_impact
    from spotflow.impacts.reductions import filter_incidents, rescale
    from spotflow.legacy.impact_files import read_one

    table, measure, minutes = read_one(impact, minutes)
    kept = (
        filter_incidents(table, measure, count=count, percent=percent, threshold=threshold)
        if rules
        else table
    )
    if not kept.incident_count:
        raise InputError(Fault("no incident passes the filter", impact, hint="Lower it, or use --num."))
    if not kept.weights.any():
        cause = "every incident that passes the filter weighs 0"
        raise InputError(Fault(cause, prob_path(impact), hint="Keep more incidents."))
    undetected, by_witness = table.undetected[measure], measure in MEASURES and MEASURES[measure].detected
    if kept.incident_count < table.incident_count and not by_witness and (undetected == undetected[0]).all():
        warn(f"{impact}: every incident has the same undetected impact, so the first ones were kept")
    written = write_impact(
        out, rescale(kept, rounded=rounded) if rescaled or rounded else kept, measure, minutes
    )
    click.echo(f"Kept {kept.incident_count} of {table.incident_count} incidents.")
    click.echo(f"Wrote {', '.join(map(str, written))}")
