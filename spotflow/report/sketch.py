"""A small, still map for a notebook, where no script can be relied on."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from spotflow.report.content import Drawing
from spotflow.report.page.map import map_data

_PIXELS = 420
_PIN = (
    '<g><title>{label}</title><circle cx="{x}" cy="{y}" r="9" fill="#12344d" stroke="#fff"/>'
    '<text x="{x}" y="{y}" dy="3.5" fill="#fff" font-size="10" text-anchor="middle">{number}</text></g>'
)


def sketch(drawing: Drawing | None, nodes: tuple[str, ...], sensors: Sequence[tuple[str, str]]) -> str:
    """An SVG of the pipes, with a numbered pin for each (id, label). Empty if there is nothing to draw."""
    if not (network := map_data(drawing, nodes)):
        return ""
    scale = _PIXELS / max(network["size"])

    def at(node: int) -> tuple[float, float]:
        return round(network["x"][node] * scale, 1), round(network["y"][node] * scale, 1)

    links = zip(network["from"], network["to"], strict=True)
    pipes = "".join("M{} {}L{} {}".format(*at(start), *at(end)) for start, end in links)
    parts = [f'<path d="{pipes}" fill="none" stroke="#97a5b0"/>']
    for number, (id, label) in enumerate(sensors, 1):
        if network["x"][node := nodes.index(id)] is not None:
            x, y = at(node)
            parts.append(_PIN.format(x=x, y=y, label=escape(label), number=number))
    width, height = (round(side * scale) + 24 for side in network["size"])
    frame = f'width="{width}" height="{height}" viewBox="-12 -12 {width} {height}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" role="img" {frame}>{"".join(parts)}</svg>'
