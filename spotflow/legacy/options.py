"""What the commands' argument parsing has in common."""

from __future__ import annotations

import functools
import math
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from spotflow.errors import Fault, InputError, InputWarning, SpotflowError
from spotflow.terminal.command import Command, complain
from spotflow.version import __version__

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

FILE = click.Path(readable=False, path_type=Path)
"""Unchecked, because the readers say more about a file than click can."""


class Number(click.FloatRange):
    """Click's own ranges let NaN through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


class Interrupted(SpotflowError):
    exit_status = 130


class _LegacyCommand(Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Click would keep only the last value of a flag that comes twice, and say nothing."""
        for option, count in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if count > 1 and isinstance(option, click.Option) and not (option.multiple or option.is_flag):
                complain("warning", f"{option.opts[-1]} is given {count} times, and only the last counts")
        return super().parse_args(ctx, args)


def legacy_command(name: str) -> Callable[[Callable[..., Any]], click.Command]:
    def decorate(function: Callable[..., Any]) -> click.Command:
        @functools.wraps(function)
        def run(**options: Any) -> None:
            try:
                function(**options)
            except KeyboardInterrupt as error:
                raise Interrupted("interrupted; no unfinished file was left") from error

        versioned = click.version_option(__version__, message=f"{name} (spotflow) %(version)s")(run)
        settings = {"help_option_names": ["-h", "--help"]}
        return click.command(name, cls=_LegacyCommand, context_settings=settings)(versioned)

    return decorate


def refused(*names: str, why: str) -> Decorator:
    """A flag of the original that spotflow does not have. It is refused with or without a value."""

    def refuse(ctx: click.Context, _: click.Parameter, value: str | None) -> None:
        if value is not None:
            raise click.UsageError(f"{' / '.join(names)} is not supported. {why}", ctx)

    return click.option(
        *names, is_flag=False, flag_value="", hidden=True, is_eager=True, expose_value=False, callback=refuse
    )


def unneeded(name: str, *, why: str, is_flag: bool = False) -> Decorator:
    """A flag of the original that could not change a result."""

    def tell(_: click.Context, __: click.Parameter, value: object) -> None:
        if value:
            complain("warning", f"{name} has no effect: {why}")

    return click.option(name, is_flag=is_flag, hidden=True, expose_value=False, callback=tell)


def response_time_option(text: str, *older: str) -> Decorator:
    return click.option("-r", "--responseTime", *older, "minutes", type=Number(0), metavar="MIN", help=text)


gamma_option = click.option(
    "-g",
    "--gamma",
    type=Number(0, 1, min_open=True),
    default=0.05,
    show_default=True,
    help="The share of the incidents in the tail of VaR and TCE.",
)
weights_option = click.option(
    "--incident-weights", "weights", type=FILE, help="Lines of incident and weight, in place of a .prob file."
)
format_option = click.option(
    "--format",
    "layout",
    type=click.Choice(["cout", "xls"]),
    default="cout",
    show_default=True,
    help="The evaluation's layout: labelled lines, or tab-separated tables.",
)


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def both_or_neither(flags: dict[str, object]) -> None:
    if len({value is None for value in flags.values()}) > 1:
        raise click.UsageError(f"{' and '.join(flags)} must be given together.")


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
    """Refuse, before the work is done, files that cannot be written or that would replace an input."""
    taken = {os.path.realpath(path): "is also an input" for path in inputs if path}
    faults = []
    for path in outputs:
        if cause := taken.get(real := os.path.realpath(path)):
            faults.append(Fault(f"this output {cause}", path, hint="Give it another name."))
        elif path.is_dir():
            faults.append(Fault("this output is a folder", path, hint="Give the name of a file."))
        elif path.exists() and not path.is_file():  # renaming onto /dev/null would replace the device
            faults.append(Fault("this output is a device or a pipe", path, hint="Give the name of a file."))
        elif not path.parent.is_dir():
            faults.append(Fault("no such folder", path.parent, hint="Create it first."))
        elif not os.access(path.parent, os.W_OK):
            faults.append(Fault("this folder cannot be written to", path.parent))
        taken.setdefault(real, "is named twice")
    if faults:
        raise InputError(*dict.fromkeys(faults))
