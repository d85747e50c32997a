"""`scenarioAggr`: merging incidents that reach the same nodes in the same order."""

from __future__ import annotations

from pathlib import Path

import click

from spotflow.errors import Fault, InputError
from spotflow.legacy.options import FILE, check_outputs, legacy_command, response_time_option


@legacy_command("scenarioAggr")
@click.option("--numEvents", "expected", type=int, help="The file's count of incidents, as a check.")
@click.option("--out", type=FILE, help="The file to write; by default aggrX.impact, beside X.impact.")
@response_time_option("Which of the file's response times to keep.")
@click.argument("impact", metavar="X.impact", type=FILE)
def command(expected: int | None, out: Path | None, minutes: float | None, impact: Path) -> None:
    """Merge incidents that reach the same nodes in the same order. Their weights go in a .prob file."""
    from spotflow.files import together
    from spotflow.formats.impact.file import impact_text, prob_path
    from spotflow.formats.weights import write_weights
    from spotflow.impacts.reductions import aggregate_incidents
    from spotflow.legacy.impact_files import read_one

    table, measure, minutes = read_one(impact, minutes)
    if expected not in (None, table.incident_count):
        cause = f"--numEvents is {expected}, but the file holds {table.incident_count} incidents"
        raise InputError(Fault(cause, impact, hint="Correct the count, or leave it out."))
    out = out or impact.with_name(f"aggr{impact.name}")
    check_outputs([out], [impact])
    merged = aggregate_incidents(table)
    with together() as batch:
        with batch.draft(out).open("xb") as file:
            file.writelines(impact_text(merged, measure, minutes))
        write_weights(batch.draft(prob_path(out)), merged.weights / merged.weights.sum())
    click.echo(f"Merged {table.incident_count} incidents into {merged.incident_count}.")
    click.echo(f"Wrote {out}, {prob_path(out)}")
