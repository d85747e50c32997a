"""The incidents that the page lists, and what `static/playback.js` needs to play them on the map."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from spotflow.data.arrays import Ints
from spotflow.report import wording
from spotflow.report.content import Content
from spotflow.report.entries import grouped
from spotflow.report.outcomes import IncidentOutcomes, worst_incidents

_WORST_LISTED = 12
_SOURCES_NAMED = 3
_MOST_ROWS = 1_000_000
"""About 5 MB of the page."""


def listed_incidents(content: Content, result: IncidentOutcomes, measure: str) -> list[dict[str, Any]]:
    """The worst from distinct sources, and then those that the study names."""
    worst = worst_incidents(result, _WORST_LISTED, lambda incident: _origin(content, incident)[0])
    chosen = dict.fromkeys([*worst, *content.shown])
    return [_incident(content, incident, result, measure) for incident in chosen]


def _origin(content: Content, incident: int) -> tuple[Ints, Ints]:
    """Its sources and their starts. Impact files tell only who sees it first."""
    table, incidents = content.table, content.incidents
    if incidents is None:
        start, stop = table.indptr[incident : incident + 2]
        return table.witness[start:stop][:1], table.seconds[start:stop][:1]
    start, stop = incidents.indptr[incident : incident + 2]
    return incidents.node[start:stop], incidents.start[start:stop]


def _incident(content: Content, incident: int, result: IncidentOutcomes, measure: str) -> dict[str, Any]:
    table, found, (nodes, seconds) = content.table, result.found, _origin(content, incident)
    names = [
        wording.site(content.candidates.nodes[node], content.sites.get(node))
        for node in nodes[:_SOURCES_NAMED]
    ]
    more = f" and {len(nodes) - len(names)} more" if len(nodes) > len(names) else ""
    caught = None
    if len(first := np.flatnonzero(found.incident == incident)[:1]):
        node, time, chance = (column[first].item() for column in (found.node, found.seconds, found.chance))
        caught = {
            "node": content.candidates.node(int(node)),
            "at": time,
            "stop": time + content.assumptions.response_time,
            "chance": chance,
        }
    return {
        "number": incident + 1,
        "measure": measure,
        "track": f"{incident} {content.exposure.source(measure)}",
        "named": incident in content.shown,
        "where": ", ".join(names) + more or wording.MISSING,
        "when": wording.clock(int(seconds.min())) if len(seconds) else wording.MISSING,
        "detected": float(result.detected[incident]),
        "impact": float(result.impact[incident]),
        "undetected": float(table.undetected[measure][incident]),
        "sources": nodes.tolist(),
        "start": int(seconds.min()) if len(seconds) else 0,
        "caught": caught,
    }


def tracks(content: Content, plays: Iterable[Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """For each incident that is played: the nodes in order of arrival, and how many by each time.

    Designs share them. They are taken in order, until the page would grow too large.
    """
    wanted = {play["track"]: play for play in plays}
    found: dict[str, tuple[Ints, Ints]] = {}
    for group in grouped(wanted.values(), lambda play: content.exposure.source(play["measure"])).values():
        keys = {play["number"] - 1: play["track"] for play in group}
        for arrivals, chosen, position, seconds in content.exposure.arrivals(group[0]["measure"]):
            for at in np.flatnonzero(np.isin(position, list(keys))).tolist():
                own = arrivals.take(chosen[at : at + 1])
                found[keys[position[at]]] = own.node, seconds[own.step]
    made = {}
    room = _MOST_ROWS
    for key, play in wanted.items():
        nodes, seconds = found[key]
        if (room := room - len(nodes)) < 0:
            break
        times, counts = np.unique(seconds, return_counts=True)
        made[key] = {
            "nodes": nodes.tolist(),
            "times": times.tolist(),
            "counts": counts.cumsum().tolist(),
            "end": int(content.table.end[play["number"] - 1]),
        }
    return made
