"""TEVA-SPOT's commands. Importing this loads click alone: each command imports the rest when it runs."""

from __future__ import annotations

import click

from spotflow.cli.legacy import aggregate, evaluate, filtering, impacts, place, simulate

COMMANDS: dict[str, click.Command] = {
    "tevasim": simulate.command,
    "tso2Impact": impacts.command,
    "sp": place.command,
    "evalsensor": evaluate.command,
    "scenarioAggr": aggregate.command,
    "filter_impacts": filtering.command,
}


def tevasim() -> None:
    simulate.command.main(prog_name="tevasim")


def tso2impact() -> None:
    impacts.command.main(prog_name="tso2Impact")


def sp() -> None:
    place.command.main(prog_name="sp")


def evalsensor() -> None:
    evaluate.command.main(prog_name="evalsensor")


def scenarioaggr() -> None:
    aggregate.command.main(prog_name="scenarioAggr")


def filter_impacts() -> None:
    filtering.command.main(prog_name="filter_impacts")
