"""`spotflow run` and `spotflow validate`."""

from __future__ import annotations

from pathlib import Path

import click

from spotflow.cli.options import PATH, cache_option, jobs_option, load_studies, set_option, study_argument
from spotflow.names import as_text
from spotflow.terminal.command import INTERRUPTED, Command

_UNSOLVED = 3


@click.command(cls=Command)
@study_argument
@click.option(
    "--out", type=PATH, metavar="DIR", help="The output folder. Default: results/NAME beside the study."
)
@cache_option
@jobs_option
@set_option
@click.option("--dry-run", is_flag=True, help="List what would run and why, and write nothing.")
@click.option("--force", is_flag=True, help="Compute again what is cached.")
@click.option("--only", multiple=True, metavar="NAME", help="Run only this placement, evaluation or variant.")
@click.option("--scheduler", metavar="ADDRESS", help="Simulate on the Dask cluster at tcp://HOST:PORT.")
@click.option(
    "--memory", metavar="SIZE", help="Memory for the transport plan and the solvers' index. Default: 1GB."
)
@click.option("--verbose", "-v", is_flag=True, help="Also print what ran, and every design's tables.")
@click.option("--quiet", "-q", is_flag=True, help="Print only warnings and errors.")
def run(
    study: Path,
    out: Path | None,
    cache: Path | None,
    jobs: int | None,
    settings: tuple[str, ...],
    dry_run: bool,
    force: bool,
    only: tuple[str, ...],
    scheduler: str | None,
    memory: str | None,
    verbose: bool,
    quiet: bool,
) -> None:
    """Run a study, from its network to its sensors."""
    from spotflow.cli.answer import answer, troubles
    from spotflow.cli.summary import plan, summary
    from spotflow.terminal.printing import show, warning
    from spotflow.terminal.progress import TerminalProgress
    from spotflow.workflow import run as workflow
    from spotflow.workflow.resources import Resources, bytes_of

    if quiet and (verbose or dry_run):
        raise click.UsageError(f"--quiet cannot go with {'--verbose' if verbose else '--dry-run'}.")
    budget = bytes_of(memory)
    studies = load_studies(study, settings)
    request = workflow.Request(studies, study.parent, out, cache, force, tuple(map(as_text, only)), scheduler)
    if dry_run:
        show(*map(warning, dict.fromkeys(text for each in studies for text in each.warnings)))
        for index, forecast in enumerate(workflow.forecast(request)):
            show(*[""] * bool(index), *plan(forecast))
        return
    with TerminalProgress(quiet) as progress:
        resources = Resources(jobs, budget, progress)
        outcomes = workflow.run(request, resources)
    for index, outcome in enumerate(outcomes):
        if quiet:
            show(*troubles(outcome))
        else:
            show(*[""] * bool(index), *(summary if verbose else answer)(outcome))
    if resources.stop.is_set():
        raise click.exceptions.Exit(INTERRUPTED)
    if any(outcome.unsolved for outcome in outcomes):
        raise click.exceptions.Exit(_UNSOLVED)


@click.command(cls=Command)
@study_argument
@set_option
def validate(study: Path, settings: tuple[str, ...]) -> None:
    """Check a study and its files, and compute nothing."""
    from spotflow.cli.summary import engines, heading
    from spotflow.report.wording import count
    from spotflow.terminal.printing import paragraph, show, warning
    from spotflow.workflow.run import check_files

    studies = load_studies(study, settings)
    check_files(studies)
    for each in studies:
        solves, designs = count(len(each.placements), "solve"), count(len(each.evaluations), "evaluation")
        conditions = f" in {count(len(each.conditions), 'condition')}" if each.conditions else ""
        work = paragraph(f"{', '.join(each.measures)}; {solves}, {designs}{conditions}")
        show(heading(each), *engines(each), work, *map(warning, each.warnings))
    show(f"{study} is valid.")
