"""`wst` and its subcommands."""

from __future__ import annotations

import importlib
import os
from pathlib import Path

import click

from spotflow.errors import Fault, InputError
from spotflow.legacy.options import FILE, check_outputs, legacy_command
from spotflow.version import __version__

_SUBCOMMANDS = {
    "tevasim": "Simulate incidents, and keep their concentrations in an ERD database.",
    "sim2Impact": "Compute impact files from ERD databases or TSO files.",
    "sp": "Place sensors, from impact files.",
    "inversion": "Find the nodes at which a contaminant may have entered.",
    "grabsample": "Choose the samples that tell scenarios apart.",
}
_RESPONSE = "spotflow places sensors, and does not plan the response to an incident."
_REFUSED = {
    **dict.fromkeys(("flushing", "booster_msx", "booster_mip"), _RESPONSE),
    "uq": "'spotflow trace' gives each node's probability of being contaminated.",
    "visualization": "The report of a study has a map: see 'spotflow init'.",
}


class _Subcommands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if why := _REFUSED.get(name.lower()):
            raise click.UsageError(f"wst {name} is not supported. {why}", ctx)
        return next((each for known, each in self.commands.items() if known.lower() == name.lower()), None)


@click.group("wst", cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="wst (spotflow) %(version)s")
@click.option("-t", "--trace", "--debug", "debug", is_flag=True, help="Show the traceback of an error.")
@click.pass_context
def command(ctx: click.Context, debug: bool) -> None:
    """Run the Water Security Toolkit's YAML files."""
    if debug:
        ctx.find_root().params["debug"] = True


def _subcommand(name: str) -> click.Command:
    @click.option("--template", is_flag=True, help="Write a sample to CONFIG.yml, and run nothing.")
    @click.argument("path", metavar="CONFIG.yml", type=FILE)
    def run(template: bool, path: Path) -> None:
        if template:
            return _write_template(name, path)
        importlib.import_module(f"spotflow.legacy.wst.{name.lower()}").run(path)

    run.__doc__ = _SUBCOMMANDS[name]
    return legacy_command(name)(run)


def _write_template(name: str, path: Path) -> None:
    from spotflow.files import write_text

    if os.path.lexists(path):
        raise InputError(Fault("this file exists", path, hint="Give the sample another name."))
    check_outputs([path], [])
    write_text(
        path, (Path(__file__).parent / "templates" / f"{name.lower()}.yml").read_text(encoding="utf-8")
    )
    click.echo(f"Wrote {path}")


for _name in _SUBCOMMANDS:
    command.add_command(_subcommand(_name))
