"""`report.html`: one file, with its scripts and styles inside it."""

from __future__ import annotations

import base64
import functools
import hashlib
import json
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from spotflow.data.measures import MEASURES
from spotflow.errors import Fault, InputError
from spotflow.placement.problem import Goal
from spotflow.report import brief, compare, conditions, entries, headline, wording
from spotflow.report.content import Content
from spotflow.report.design import Design
from spotflow.report.page import curves
from spotflow.report.page.map import map_data
from spotflow.report.page.panels import panels
from spotflow.report.page.playback import tracks
from spotflow.results.model import (
    DesignResult,
    PlacementResult,
)

_HERE = Path(__file__).parent
_SCRIPTS = ("viewport.js", "shading.js", "map.js", "finder.js", "playback.js", "charts.js", "page.js")
_STYLES = ("report.css", "map.css", "print.css")
_GRAVE = ("which is impossible", "cannot be real")
"""A warning with these words says that the figures are wrong, and stands above them."""


def render_page(content: Content) -> str:
    results, units = content.results, content.results.units
    placements = results.placements
    designs = content.designs or content.exposure.designs
    listed = [design.entry for design in content.designs]
    rivalries = _rivalries(listed)
    opening, why = _opening(content)
    network = map_data(content.drawing, content.candidates.nodes)
    shown, sources = panels(content, designs, mapped=network is not None)
    basis = compare.bases(designs, content.table)
    sweeps, fronts = curves.sweeps(placements, units), curves.fronts(placements, units)
    played = (play for panel in (shown[opening], *shown) for play in panel.data["plays"])
    data: dict[str, Any] = {
        "opening": opening,
        "network": network and network | {"sources": sources, "names": dict(content.sites)},
        "tracks": tracks(content, played),
        "designs": [panel.data for panel in shown],
        "curves": sweeps + fronts,
    }
    grave = [text for text in results.warnings if is_grave(text)]
    scripts = [_static(_SCRIPTS), _plotly()]
    template = environment().get_template("report.html")
    return template.render(
        content=content,
        results=results,
        units=units,
        measures=content.table.measures,
        designs=designs,
        panels=shown,
        opening=opening,
        why=why,
        choices=_choices(designs, opening),
        playable=data["tracks"],
        names={content.candidates.nodes[node]: name for node, name in content.sites.items()},
        varied=results.conditions if len(results.conditions) > 1 and content.designs else {},
        purchases=any(each.rules for each in placements)
        or any(wording.costs(each) or each.sensor_types for each in listed),
        zoned=any(zone.people is not None for each in listed for zone in each.zones.values()),
        basis=basis,
        network=network,
        sources=sources,
        sweeps=sweeps,
        fronts=fronts,
        problems=entries.grouped(
            range(len(placements)), lambda i: entries.problem_key(placements[i])
        ).values(),
        rivalries=rivalries,
        first_warnings=grave,
        other_warnings=len(results.warnings) - len(grave),
        scores={
            (name, rivalry): compare.scores(listed, basis, name, peers=rivalry == "peers")
            for name in wording.STATISTIC_HEADINGS
            for rivalry in rivalries
        },
        data=_script_json(data),
        policy=_policy(scripts),
        scripts=scripts,
        style=_static(_STYLES),
    )


def is_grave(warning: str) -> bool:
    return any(mark in warning for mark in _GRAVE)


def _opening(content: Content) -> tuple[int, str]:
    if content.results.placements:
        return entries.featured(content.results.placements, content.results.units)
    if content.designs:
        return 0, "Shown first because it is the first evaluated design. The study asks for no placement."
    return 0, "The study has no placement or evaluation, so this shows what the incidents do unchecked."


def _choices(designs: Sequence[Design], opening: int) -> list[str]:
    """What the picker calls each design. The best answer to a problem needs no solver's name."""
    placements = [design.entry for design in designs if isinstance(design.entry, PlacementResult)]
    groups = entries.grouped(placements, lambda entry: entry.name).values()
    first = designs[opening].entry
    plain = [first if any(each is first for each in group) else entries.best_of(group) for group in groups]
    return [
        design.entry.name if any(design.entry is each for each in plain) else wording.label(design.entry)
        for design in designs
    ]


def _rivalries(listed: list[DesignResult]) -> dict[str, str]:
    """The choices of whom a design's regret is measured against, the default first."""
    placed = [entry for entry in listed if entry.is_placed]
    if len(placed) < 2:
        return {}
    everyone, peers = {"all": "of all"}, {"peers": "with no more sensors"}
    if len({len(entry.sensors) for entry in placed}) == 1:
        return everyone
    # A sweep's largest point would beat the other designs in every column, which says little.
    mixed = len({isinstance(entry, PlacementResult) and bool(entry.sweep) for entry in placed}) > 1
    return peers | everyone if mixed else everyone | peers


@functools.cache
def environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        optimized=False,  # a template is seldom rendered twice, so folding its constants only costs time
    )
    environment.globals.update(
        say=wording,
        ask=entries,
        headline=headline,
        brief=brief,
        compare=compare,
        conditions=conditions,
        Goal=Goal,
        MEASURES=MEASURES,
        setting=_setting,
    )
    return environment


def _setting(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _static(names: tuple[str, ...]) -> str:
    return "\n".join((_HERE / "static" / name).read_text(encoding="utf-8") for name in names)


def _plotly() -> str:
    """Found without importing plotly, which is slow."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise InputError(Fault("the report needs the plotly package", hint="Run: pip install plotly"))
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def _script_json(data: Any) -> str:
    """With no `<`, nothing in it can end its script element."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _policy(scripts: list[str]) -> str:
    """The browser loads nothing, and runs these scripts alone."""
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    return (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data:; "
        "base-uri 'none'; form-action 'none'"
    )
