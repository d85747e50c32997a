"""What the commands that take a study share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spotflow.names import as_text

if TYPE_CHECKING:
    from spotflow.study.checked import CheckedStudy

PATH = click.Path(path_type=Path)
study_argument = click.argument("study", type=PATH)
cache_option = click.option(
    "--cache", type=PATH, metavar="DIR", help="The cache. Default: .spotflow beside the study."
)
jobs_option = click.option(
    "--jobs", "-j", type=click.IntRange(1, 1024), metavar="N", help="Cores to use. Default: all."
)
set_option = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Change a key of the study. Repeatable."
)


def load_studies(path: Path, settings: Sequence[str] = ()) -> list[CheckedStudy]:
    """The study, and then its variants."""
    from spotflow.study.load import Document, load
    from spotflow.study.yaml.parse import parse_setting

    return load(Document.read(path).with_settings([parse_setting(as_text(each)) for each in settings]))
