"""The `location` steps of a placement, as the rules of a locations file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from spotflow.formats.locations import KEYWORDS, Locations
from spotflow.legacy.wst.config import YamlBlock
from spotflow.reading.encodings import read_lines
from spotflow.reading.records import nearest_id, positions_of


class LocationRule(NamedTuple):
    keyword: str
    ids: list[str]
    step: YamlBlock


def read_steps(config: YamlBlock, placement: YamlBlock) -> list[LocationRule]:
    rules: list[LocationRule] = []
    for step in placement.entries("location"):
        restricted = any(rule.keyword in ("infeasible", "fixed") for rule in rules)
        own = {keyword: listed_ids(config, step, f"{keyword} nodes") for keyword in KEYWORDS}
        if "feasible nodes" not in step.written:
            own["feasible"] = ["ALL"]
            if restricted:
                step.warn(
                    "",
                    "this step has no 'feasible nodes', so it makes all nodes feasible and undoes the "
                    "earlier steps; 'feasible nodes: NONE' would keep them",
                )
        elif own["feasible"] not in ([], ["ALL"]) and not restricted:
            step.warn(
                "feasible nodes",
                "this list excludes nothing, because all nodes start feasible; to allow only these, "
                "put a step with 'infeasible nodes: ALL' before it",
            )
        rules += [LocationRule(keyword, ids, step) for keyword, ids in own.items() if ids]
    return rules


def listed_ids(config: YamlBlock, step: YamlBlock, key: str) -> list[str]:
    words = step.texts(key)
    lone = len(words) == 1 and isinstance(step.written[key].value, str)
    if lone and words[0].upper() not in ("ALL", "NZD") and (path := step.located(words[0])).is_file():
        lines = (line for line in read_lines(path) if not re.match(r"\s*#(\s|$)", line))
        words = [id.strip('"') for line in lines for id in re.findall(r'"[^"]+"|[^\s,;"]+', line)]
        if not words:
            step.warn(key, f"{path} lists no nodes")
    ids = []
    for word in words:
        ids += _with_demand(config, step, key) if word.upper() == "NZD" else [word]
    return ["ALL"] if [id.upper() for id in ids] == ["ALL"] else ids


def _with_demand(config: YamlBlock, step: YamlBlock, key: str) -> list[str]:
    from spotflow.network.inp import read_inp
    from spotflow.network.load import load_network

    inp = config.block("network").file("epanet file")
    if not inp:
        hint = "Add a 'network' block with its 'epanet file', or list the ids."
        raise step.error(key, "impact files do not tell which nodes have a demand (NZD)", hint)
    network = load_network(read_inp(inp))
    return [id for id, draws in zip(network.nodes, network.has_demand, strict=False) if draws]


def locate(rules: Sequence[LocationRule], nodes: Sequence[str]) -> Locations:
    """The last rule that names a node decides."""
    positions, state = positions_of(nodes), dict.fromkeys(nodes, "feasible")
    for keyword, ids, step in rules:
        for id in ids:
            if id != "ALL" and id not in positions:
                lone = step.texts(f"{keyword} nodes") == [id]
                cause = f"there is no {'file or ' * lone}node '{id}'"
                raise step.error(f"{keyword} nodes", cause, nearest_id(id, positions))
            state |= dict.fromkeys(nodes if id == "ALL" else [id], keyword)
    return Locations(*(tuple(positions[id] for id in nodes if state[id] == key) for key in Locations._fields))
