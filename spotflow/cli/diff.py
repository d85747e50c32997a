"""`spotflow diff`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from spotflow.cli.options import PATH
from spotflow.terminal.command import Command


@click.command(cls=Command)
@click.argument("a", type=PATH)
@click.argument("b", type=PATH)
def diff(a: Path, b: Path) -> None:
    """Compare two result folders or results.json files."""
    from spotflow.terminal.printing import show, title
    from spotflow.workflow.outputs.folder import variant_folders

    _compare(a, b)
    old, new = (variant_folders(path) if a.is_dir() and b.is_dir() else {} for path in (a, b))
    for name in old | new:
        if name in old and name in new:
            show("", title(f"Variant {name}"))
            _compare(old[name], new[name])
        elif b.resolve() not in (folder.resolve() for folder in old.values()):
            show("", f"Variant {name} is only in {'A' if name in old else 'B'}.")


def _compare(a: Path, b: Path) -> None:
    from spotflow.report.diff import compare, spell_setting
    from spotflow.report.entries import site_list
    from spotflow.results.json import read_results
    from spotflow.terminal.printing import paragraph, show, table, title

    before, after = read_results(a), read_results(b)
    difference = compare(before, after)
    if not difference:
        show("The settings and results are the same.")
        return
    show(f"A: {a}", f"B: {b}")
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
