"""The log and the YAML file that each subcommand writes."""

from __future__ import annotations

import contextlib
import datetime
import shlex
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import click
import yaml

from spotflow.errors import Fault, InputError
from spotflow.files import Batch, together, write_text
from spotflow.legacy.options import check_outputs
from spotflow.legacy.wst.config import read_config
from spotflow.terminal.command import one_line
from spotflow.version import __version__


class WstRun:
    """One run of a subcommand."""

    def __init__(self, name: str, path: Path, batch: Batch) -> None:
        self.name, self.batch = name, batch
        self.lines = [f"wst {name} (spotflow) {__version__}: {one_line(path)}"]
        self.aliases: dict[str, str] = {}
        """What warnings should say in place of a temporary file's name."""
        self.made: list[Path] = []
        self._start = time.monotonic()

    def read(self, path: Path) -> None:
        self.config = config = read_config(path)
        configure = config.block("configure")
        self.prefix = configure.output("output prefix", f"${{CWD}}/wst_{self.name}")
        self.verbose = configure.text("debug", "0").lower() not in ("0", "false")
        self.log, self.summary = (self.path(f"{self.name}_output.{end}") for end in ("log", "yml"))

    def path(self, ending: str) -> Path:
        return Path(f"{self.prefix}{ending}")

    def say(self, line: str) -> None:
        self.lines.append(line)
        click.echo(line)

    def prepare(self, blocks: Iterable[str], outputs: Iterable[Path], inputs: Iterable[Path | None]) -> None:
        """Make the outputs' folder and check them. `blocks` are those that were read."""
        if idle := self.config.idle("configure", *blocks):
            self.say(f"Not needed by spotflow: {one_line(', '.join(idle))}")
        self.made = [folder for folder in self.prefix.parents if not folder.exists()]
        self.prefix.parent.mkdir(parents=True, exist_ok=True)
        check_outputs([self.log, self.summary, *outputs], [self.config.source, *inputs])

    def remove_empty_folders(self) -> None:
        for folder in self.made:
            with contextlib.suppress(OSError):
                folder.rmdir()

    def call(self, command: click.Command, arguments: list[str]) -> None:
        """Run one of TEVA-SPOT's commands. Its files wait for the others."""
        line = self.aliased(one_line(shlex.join([str(command.name), *arguments])))
        (self.say if self.verbose else self.lines.append)(line)
        try:
            with command.make_context(command.name, arguments) as context:
                del context.params["debug"]
                click.Command.invoke(command, context)  # so that its errors end this command, and no sooner
        except click.UsageError as error:
            raise InputError(Fault(f"{command.name}: {error.format_message()}", self.config.source)) from None

    def aliased(self, text: str) -> str:
        for name, alias in self.aliases.items():
            text = text.replace(name, alias)
        return text

    def drafted(self, path: Path) -> str:
        """The text of a file that is written and not yet in its place."""
        return self.batch.drafts[path].read_text(encoding="utf-8")

    def finish(self, title: str, results: Mapping[str, Any]) -> None:
        general = {
            "version": f"spotflow {__version__}",
            "date": datetime.date.today().isoformat(),
            "cpu time": round(time.monotonic() - self._start, 3),
            "directory": self.prefix.parent.resolve().as_posix(),
            "log file": self.log.name,
        }
        write_yaml(self.summary, f"{self.name} output", {"general": general, title: dict(results)})
        write_text(self.log, "".join(f"{line}\n" for line in self.lines))


class _Dumper(yaml.SafeDumper):
    """Keys one to a line, and lists of plain values in brackets."""

    def represent_items(self, items: list[Any]) -> yaml.Node:
        plain = not any(isinstance(item, dict) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=plain)

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(list, _Dumper.represent_items)


def yaml_text(data: Mapping[str, Any]) -> str:
    return yaml.dump(dict(data), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110)


def write_yaml(path: Path, title: str, data: Mapping[str, Any]) -> None:
    write_text(path, f"# {title}\n{yaml_text(data)}")


@contextlib.contextmanager
def running(name: str, path: Path) -> Iterator[WstRun]:
    """All of the block's files are written or none is. Its warnings also go to the log."""
    show = warnings.showwarning

    def logged(message: Warning | str, *rest: Any, **named: Any) -> None:
        job.lines.append(f"WARNING: {job.aliased(str(message))}")
        show(job.aliased(str(message)), *rest, **named)

    with warnings.catch_warnings(), contextlib.ExitStack() as leaving, together() as batch:
        job, warnings.showwarning = WstRun(name, path, batch), logged
        leaving.callback(job.remove_empty_folders)
        job.read(path)
        yield job
    click.echo(f"Results file: {one_line(job.summary)}\nLog file: {one_line(job.log)}")
