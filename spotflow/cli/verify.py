"""`spotflow verify`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from spotflow.cli.options import cache_option, jobs_option, load_studies, set_option, study_argument
from spotflow.errors import Fault, InputError, SpotflowError
from spotflow.terminal.command import Command

if TYPE_CHECKING:
    from spotflow.workflow.verify import Agreement


@click.command(cls=Command)
@study_argument
@click.option(
    "--sample",
    type=click.IntRange(1),
    default=20,
    metavar="N",
    help="Incidents of each ensemble. Default: 20.",
)
@click.option("--seed", type=click.IntRange(0), default=1, metavar="N", help="Of the sample. Default: 1.")
@cache_option
@jobs_option
@set_option
def verify(
    study: Path, sample: int, seed: int, cache: Path | None, jobs: int | None, settings: tuple[str, ...]
) -> None:
    """Check the linear engine against EPANET on a study."""
    from spotflow.terminal.printing import show
    from spotflow.terminal.progress import TerminalProgress
    from spotflow.workflow import verify as checks
    from spotflow.workflow.resources import Resources
    from spotflow.workflow.run import CACHE

    main = load_studies(study, settings)[0]
    with TerminalProgress() as progress:
        found = checks.verify(
            main, cache or study.parent / CACHE, sample, seed, Resources(jobs, progress=progress)
        )
    if not any(isinstance(agreement, checks.Agreement) for agreement in found.values()):
        reasons = (
            "; ".join(f"{name}: {reason}" for name, reason in found.items()) or "it starts from impact files"
        )
        raise InputError(Fault(f"there is nothing to verify ({reasons})", study))
    for name, agreement in found.items():
        if isinstance(agreement, str):
            show(f"{name}: not checked, as {agreement}")
        else:
            _show(name, agreement)
    if not all(isinstance(agreement, str) or agreement.holds for agreement in found.values()):
        raise SpotflowError("the engines disagree on this model.\n    Set 'engine: epanet' under 'network:'.")


def _show(name: str, found: Agreement) -> None:
    from spotflow.report.wording import count, percent
    from spotflow.terminal.printing import paragraph, show, table, title
    from spotflow.workflow.verify import CONCENTRATION_LIMIT, DETECTION_LIMIT

    error, share = (
        f"{found.concentration:.1e}",
        percent(found.equal / found.witnesses) if found.witnesses else "none",
    )
    rows = [
        ["concentrations", f"differ by at most {error} of the peak", f"limit {CONCENTRATION_LIMIT:.0e}"],
        [
            "detection steps",
            f"{found.equal:,} of {found.witnesses:,} equal ({share})",
            f"limit {DETECTION_LIMIT:.1%}",
        ],
        *(
            [f"mean {m}", f"differs by {e:.1e} of its value" if e else "equal", ""]
            for m, e in found.measures.items()
        ),
    ]
    verdict = "agrees" if found.holds else f"DISAGREES, most in its incident {found.worst + 1},"
    sample = count(found.incidents, "incident")
    if found.incidents:
        show(
            title(f"{name}: the linear engine {verdict} with EPANET 2.2 on {sample}"),
            table(["", "", ""], rows),
        )
    if found.apart:
        named = ", ".join(f"{incident + 1} (at '{node}')" for incident, node in found.apart.items())
        show(
            title(f"{name}: {count(len(found.apart), 'incident')} cannot be compared"),
            paragraph(
                "EPANET 2.2 gains or loses their mass in a flow cycle or a tank, where the linear engine "
                f"keeps it. They are {named}."
            ),
        )
