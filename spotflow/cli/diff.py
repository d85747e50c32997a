"""`spotflow diff`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spotflow.cli.options import PATH, load_studies
from spotflow.errors import Fault, InputError, listed
from spotflow.terminal.command import Command, complain

if TYPE_CHECKING:
    from spotflow.report.diff import Difference
    from spotflow.results.model import StudyResults

_DIFFERENT = 4


@dataclass(frozen=True)
class _Side:
    """A study's results, and what the reader is told of where they are from."""

    label: str
    results: StudyResults
    variants: dict[str, _Side]


@click.command(cls=Command)
@click.argument("a", type=PATH)
@click.argument("b", type=PATH, required=False)
@click.option("--rev", metavar="REV", help="Compare this Git revision's results with those on disk.")
@click.option("--exit-code", is_flag=True, help="Exit with 4 if a design's sensors or statistics differ.")
@click.option(
    "--tolerance",
    type=float,
    metavar="SHARE",
    help="The share by which a statistic may differ: 0.01 is 1%. Default: 0.",
)
def diff(a: Path, b: Path | None, rev: str | None, exit_code: bool, tolerance: float | None) -> None:
    """Compare two result folders or results.json files.

    With --rev, give only A: a study, its result folder, or a results.json file.
    """
    from spotflow.terminal.printing import show

    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise click.UsageError("--tolerance must be a share of 0 or more, such as 0.01 for 1%.")
    if rev is not None and b is None:
        path = _results_of(a)
        after = _on_disk(path, path.is_dir())
        before = _in_revision(rev, path)
    elif rev is None and b is not None:
        # A study that is set against one of its own variants has not lost the others.
        whole = a.is_dir() and b.is_dir() and b.resolve().parent != a.resolve() / "variants"
        before = _on_disk(a, whole)
        after = _on_disk(b, whole)
    else:
        raise click.UsageError("Give two results to compare, or --rev and one study or result folder.")
    beyond = _compare(before, after, tolerance or 0.0)
    if exit_code or tolerance is not None:
        heading = f"Beyond the tolerance of {100 * (tolerance or 0):g}%:"
        show("", heading if beyond else f"{heading} nothing.", *(f"  {line}" for line in beyond))
    if exit_code and beyond:
        raise click.exceptions.Exit(_DIFFERENT)


def _results_of(path: Path) -> Path:
    """Give a study's result folder. Any other path stands for itself."""
    from spotflow.workflow.run import Request, out_of_date

    if path.is_dir() or path.suffix.lower() == ".json":
        return path
    request = Request(load_studies(path), path.parent)
    if not (request.root / "results.json").is_file():
        hint = "Run the study first. If it was run with --out, give that folder."
        raise InputError(Fault("there are no results here", request.root, hint=hint))
    for remark in out_of_date(request, ()):
        complain("warning", remark)
    return request.root


def _on_disk(path: Path, with_variants: bool) -> _Side:
    from spotflow.results.json import read_results
    from spotflow.terminal.printing import shown
    from spotflow.workflow.outputs.folder import variant_folders

    folders = variant_folders(path) if with_variants else {}
    return _Side(
        shown(path), read_results(path), {name: _on_disk(each, False) for name, each in folders.items()}
    )


def _in_revision(name: str, path: Path) -> _Side:
    from spotflow.results.git import Revision
    from spotflow.terminal.printing import shown

    def side(at: Path, results: StudyResults, variants: dict[str, _Side]) -> _Side:
        return _Side(f"{shown(at)} in {name}", results, variants)

    if not path.is_dir():
        return side(path, Revision(name, path.parent).results(path.name), {})
    revision = Revision(name, path)
    variants = {key: side(path / "variants" / key, each, {}) for key, each in revision.variants().items()}
    return side(path, revision.results(), variants)


def _compare(a: _Side, b: _Side, tolerance: float) -> list[str]:
    """Print the differences, and return a line for each design or variant that is beyond the tolerance."""
    from spotflow.report.diff import compare
    from spotflow.terminal.printing import show, title

    difference = compare(a.results, b.results, tolerance)
    _show(a, b, difference)
    beyond = [f"{design.name}: {listed(design.beyond, 3)}" for design in difference.designs if design.beyond]
    beyond += [f"{name}: only in A" for name in difference.only_before]
    beyond += [f"{name}: only in B" for name in difference.only_after]
    for name in a.variants | b.variants:
        if name in a.variants and name in b.variants:
            show("", title(f"Variant {name}"))
            lines = _compare(a.variants[name], b.variants[name], tolerance)
            beyond += [f"variant {name}, {line}" for line in lines]
        else:
            side = "A" if name in a.variants else "B"
            show("", f"Variant {name} is only in {side}.")
            beyond.append(f"variant {name}: only in {side}")
    return beyond


def _show(a: _Side, b: _Side, difference: Difference) -> None:
    from spotflow.report.diff import spell_setting
    from spotflow.report.entries import site_list
    from spotflow.terminal.printing import paragraph, show, table, title

    before, after = a.results, b.results
    if not difference:
        show("The settings and results are the same.")
        return
    show(f"A: {a.label}", f"B: {b.label}")
    if difference.settings:
        show("", title("Settings"))
        show(
            *(
                f"  {key}: {spell_setting(old)} -> {spell_setting(new)}"
                for key, old, new in difference.settings
            )
        )
    for side, names in (("A", difference.only_before), ("B", difference.only_after)):
        if names:
            show("", title(f"Only in {side}"), paragraph(", ".join(names)))
    for design in difference.designs:
        moved = {"removed": design.removed, "added": design.added}
        sensors = [f"sensors {how}: {site_list(list(ids), ids)}" for how, ids in moved.items() if ids]
        show("", title(design.name), *map(paragraph, sensors or ["the same sensors"]))
        rows = []
        for name, old, new in (*design.facts, *design.statistics):
            measure = name.partition(" ")[0]
            rows.append(_row(name, old, new, before.units.get(measure, ""), after.units.get(measure, "")))
        if rows:
            show(table(["", "unit", ">A", ">B", ">change", ">"], rows))
    if not difference.designs:
        show("", "No placement or evaluation that both have has changed.")


def _row(name: str, old: Any, new: Any, unit: str, new_unit: str) -> list[str]:
    from spotflow.terminal.printing import number

    values = [value if isinstance(value, str) else number(value) for value in (old, new)]
    if unit != new_unit:  # a difference of feet and metres would mean nothing
        return [name, f"{unit or '?'} -> {new_unit or '?'}", *values, "", ""]
    if not all(isinstance(value, int | float) for value in (old, new)):
        return [name, unit, *values, "", ""]
    share = f"{new / old - 1:+.1%}" if abs(new) < 1000 * old else ""
    return [name, unit, *values, ("+" if new > old else "") + number(new - old), share]
