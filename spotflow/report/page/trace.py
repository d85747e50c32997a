"""`trace.html`: one file, with the report's map and styles inside it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spotflow.data.readings import Readings
from spotflow.report.content import Drawing
from spotflow.report.page.map import map_data
from spotflow.report.page.render import _STYLES, _policy, _script_json, _static, environment
from spotflow.report.trace import LIKELY, POSSIBLE, TraceWording, chance
from spotflow.results.trace import Trace

PAGE_MARK = '<meta name="generator" content="spotflow trace">'
_SCRIPTS = ("viewport.js", "shading.js", "map.js", "playback.js", "trace.js")
_MOST_ROWS = 500


def render_trace(
    trace: Trace,
    drawing: Drawing | None,
    nodes: tuple[str, ...],
    names: Mapping[str, str],
    readings: Readings,
) -> str:
    """Draw the study's own `nodes`. Those that only a condition has are listed, and not drawn."""
    positions = {id: at for at, id in enumerate(nodes)}
    network = map_data(drawing, nodes)
    source = {each.node: each.probability for each in trace.sources}
    contaminated = [trace.contaminated[id] for id in nodes]
    taken = np.bincount(readings.node, minlength=len(nodes))[: len(nodes)]
    positive = np.bincount(readings.node[readings.positive], minlength=len(nodes))[: len(nodes)]
    wording = TraceWording(trace, names)
    data = {
        "network": network and network | {"sources": [], "names": {positions[id]: names[id] for id in names}},
        "at": wording.time(trace.at),
        "source": [source.get(id) for id in nodes],
        "likely": [positions[id] for id in trace.likely if id in positions],
        "contaminated": contaminated,
        "levels": [POSSIBLE, LIKELY],
        "samples": [positions[each.node] for each in trace.next_samples if each.node in positions],
        "readings": taken.tolist(),
        "positives": positive.tolist(),
    }
    exposed = sorted(
        (item for item in trace.contaminated.items() if item[1] >= POSSIBLE), key=lambda item: -item[1]
    )
    script = _static(_SCRIPTS)
    template = environment().get_template("trace.html")
    return template.render(
        mark=PAGE_MARK,
        trace=trace,
        words=wording,
        chance=chance,
        exposed=exposed,
        most_rows=_MOST_ROWS,
        positions=positions,
        network=network,
        data=_script_json(data),
        policy=_policy([script]),
        script=script,
        style=_static(_STYLES),
    )
