"""The incidents that `outputs.incidents` names for the report to play."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spotflow.data.incidents import Incidents
from spotflow.errors import listed
from spotflow.study.yaml.fields import Abandon, Field
from spotflow.study.yaml.times import spell_time

_MOST_SHOWN = 100


def record_shown(field: Field) -> None:
    """Record the list as one setting, whether or not its incidents exist."""
    field.all(_spelled)


def _spelled(item: Field) -> int | str:
    if not isinstance(item.value, dict):
        return item.integer()
    text = f"{item['node'].text()} at {spell_time(item['start'].time())}"
    item.record_each({})
    return item.record(text)


def find_shown(field: Field, count: int, nodes: Sequence[str], incidents: Incidents | None) -> list[int]:
    """Give the incidents' positions. A node and a start stand for every incident that has such a source."""
    positions = {node: at for at, node in enumerate(nodes)}
    shown: list[int] = []
    for item in field.each():
        with item.guard():
            if isinstance(item.value, dict):
                found = _by_source(item, positions, incidents)
            elif (number := item.integer()) <= count:
                found = [number - 1]
            else:
                raise item.fault(f"there is no incident {number}", f"They are numbered from 1 to {count}.")
            if twice := sorted(set(found) & set(shown)):
                raise item.fault(f"{field.name} lists incident {twice[0] + 1} twice")
            shown += found
    if len(shown) > _MOST_SHOWN:
        cause = f"{field.name} names {len(shown):,} incidents, and the limit is {_MOST_SHOWN}"
        raise field.fault(cause, "Name fewer, or give their numbers.")
    return shown


def _by_source(item: Field, positions: dict[str, int], incidents: Incidents | None) -> list[int]:
    if incidents is None:
        hint = "Give the incident's number, or add impacts.scenariomap."
        raise item.fault("impact files do not say where an incident starts", hint)
    node = item["node"].attempt(lambda field: field.position(positions))
    start = item["start"].time()
    if node is None:
        raise Abandon
    here = incidents.node == node
    if not here.any():
        raise item["node"].fault(f"no incident starts at node '{item['node'].value}'")
    starts = np.unique(incidents.start[here]).tolist()
    if start not in starts:
        raise item["start"].fault(
            f"no incident starts at node '{item['node'].value}' at {spell_time(start)}",
            f"Those there start at {listed([spell_time(each) for each in starts], 10)}.",
        )
    found: list[int] = np.unique(incidents.owner[here & (incidents.start == start)]).tolist()
    return found
