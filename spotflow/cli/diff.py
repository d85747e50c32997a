"""`spotflow diff`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from spotflow.cli.guard import Command
from spotflow.cli.studies import PATH


@click.command(cls=Command)
@click.argument("a", type=PATH)
@click.argument("b", type=PATH)
def diff(a: Path, b: Path) -> None:
    """Compare two result folders or results.json files."""
    from spotflow.cli.terminal import number, paragraph, show, table, title
    from spotflow.formats.text import quote
    from spotflow.report.diff import compare, read_results, spell_setting

    def row(name: str, old: Any, new: Any) -> list[str]:
        if not isinstance(old, int | float) or not isinstance(new, int | float):
            return [
                name,
                "",
                *(value if isinstance(value, str) else number(value) for value in (old, new)),
                "",
                "",
            ]
        measure = name.partition(" ")[0]
        unit, other = before["units"].get(measure, ""), after["units"].get(measure, "")
        if unit != other:  # a difference of feet and metres would mean nothing
            return [name, f"{unit or '?'} -> {other or '?'}", number(old), number(new), "", ""]
        change = ("+" if new > old else "") + number(new - old)
        return [
            name,
            unit,
            number(old),
            number(new),
            change,
            f"{new / old - 1:+.1%}" if abs(new) < 1000 * old else "",
        ]

    before, after = read_results(a), read_results(b)
    difference = compare(before, after)
    if not difference:
        show("The settings and results are the same.")
        return
    show(f"A: {a}", f"B: {b}")
    if difference.settings:
        lines = (
            f"  {key}: {spell_setting(old)} -> {spell_setting(new)}" for key, old, new in difference.settings
        )
        show("", title("Settings"), *lines)
    for side, names in (("A", difference.only_before), ("B", difference.only_after)):
        if names:
            show("", title(f"Only in {side}"), paragraph(", ".join(names)))
    for design in difference.designs:
        moved = {"removed": design.removed, "added": design.added}
        sensors = [f"sensors {how}: {' '.join(map(quote, ids))}" for how, ids in moved.items() if ids]
        show("", title(design.name), *map(paragraph, sensors or ["the same sensors"]))
        if rows := [row(*change) for change in (*design.facts, *design.statistics)]:
            show(table(["", "unit", ">A", ">B", ">change", ">"], rows))
    if not difference.designs:
        show("", "No placement or evaluation that both have has changed.")
