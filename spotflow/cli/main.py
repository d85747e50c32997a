"""The `spotflow` command. Each subcommand imports what it needs when it runs, so that `--help` is quick."""

from __future__ import annotations

import click

from spotflow.cli import cache, diff, init, run, trace, verify
from spotflow.legacy.commands import COMMANDS
from spotflow.version import __version__

_OWN = (run.run, run.validate, init.init, verify.verify, trace.trace, diff.diff, cache.cache)


class _Group(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        own = {str(command.name): command for command in _OWN}
        for title, commands in (("Commands", own), ("TEVA-SPOT's and WST's commands", COMMANDS)):
            with formatter.section(title):
                formatter.write_dl(
                    [(name, command.get_short_help_str(60)) for name, command in commands.items()]
                )


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="spotflow")
@click.option("--debug", is_flag=True, help="Show the traceback of an error.")
def main(debug: bool) -> None:
    """Place contaminant sensors in a water network."""


for _command in _OWN:
    main.add_command(_command)
for _name, _legacy in COMMANDS.items():
    main.add_command(_legacy, _name)
