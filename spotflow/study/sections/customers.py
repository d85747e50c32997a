"""`impacts.customers`: named values on junctions, such as hospitals, each of which is a measure."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.data.measures import MEASURES
from spotflow.errors import listed
from spotflow.formats.node_values import VALUE
from spotflow.placement.problem import BUDGETS, GOAL_STATISTICS
from spotflow.reading.records import positions_of
from spotflow.study.checked import Archive, Ensemble, StudyNetwork
from spotflow.study.sections.node_values import read_mapping, read_placed, record_by_node
from spotflow.study.yaml.fields import Field

MOST_CUSTOMERS = 100
_LONGEST_NAME = 40
_GOALS = {*MEASURES, *BUDGETS}


def read_customers(
    impacts: Field, ensembles: Sequence[Ensemble], model: StudyNetwork | None
) -> dict[str, Floats]:
    """Give the values of each name, by node."""
    section = impacts["customers"]
    if section and impacts["files"]:
        cause = "customers need a simulation, and impact files do not say when each junction is reached"
        section.fault(cause, "Start from a network and ensembles, or remove impacts.customers.")
        return {}
    if (count := len(section.items())) > MOST_CUSTOMERS:
        cause = f"{section.name} has {count:,} names, and the limit is {MOST_CUSTOMERS}"
        section.fault(cause, "Put customers of one kind under one name.")
        return {}
    source = model.network if model else ensembles[0].source if ensembles else None
    network = source.reader.steps if isinstance(source, Archive) else source
    names = [name for name, _ in section.items()]
    customers = {}
    for name, field in section.items():
        with field.guard():
            _check_name(name, field, names)
            if network:
                customers[name] = _values(field, network.nodes, network.junction_count, model)
    return customers


def _at_key(field: Field) -> Field:
    assert field.node
    return replace(field, place=field.node.key_place or field.place)


def _check_name(name: str, field: Field, names: Sequence[str]) -> None:
    if not re.fullmatch(r"[^\W\d_][\w-]*", name) or len(name) > _LONGEST_NAME:
        hint = f"Start with a letter, and use at most {_LONGEST_NAME} letters, digits, _ and -."
        _at_key(field).fault(f"'{name}' cannot name customers, as it becomes a goal and a file name", hint)
    elif other := _mistaken_for(name, names):
        cause = f"'{name}' cannot name customers, as it could be read as {other}"
        _at_key(field).fault(cause, "Choose another name, such as hospitals.")


def _mistaken_for(name: str, names: Sequence[str]) -> str:
    folded = name.casefold()
    *head, last = folded.split("_")
    if folded in _GOALS:
        return f"the goal {folded}"
    if head and last in GOAL_STATISTICS:
        return f"the {last} of '{'_'.join(head)}'"
    # A goal starts with its measure, and the name of an impact file ends with it.
    if head and (measures := MEASURES.keys() & {head[0], last}):
        return f"a form of the measure {min(measures)}"
    for other in names:
        if folded == f"d{other.casefold()}":
            return f"the detected form of '{other}'"
    first = next(other for other in names if other.casefold() == folded)
    return "" if first == name else f"'{first}'"


def _values(field: Field, nodes: Sequence[str], junction_count: int, model: StudyNetwork | None) -> Floats:
    positions = positions_of(nodes)
    places: Mapping[str, Field] = {}
    if isinstance(field.value, list):
        ids = [nodes[node] for node in field.distinct(lambda item: item.position(positions))]
        named = dict.fromkeys(ids, 1.0)
        places = dict(zip(ids, field.each(), strict=True))
    elif isinstance(field.value, str) and (field.value in positions or field.value.isdecimal()):
        named = {nodes[field.position(positions)]: 1.0}
    elif field.is_table:
        named = read_placed(field, nodes, model, VALUE)
    else:
        named = read_mapping(field, positions)
        places = {id: _at_key(child) for id, child in field.items()}
    if stores := [id for id, value in named.items() if value and positions[id] >= junction_count]:
        cause = f"{field.name} names a tank or reservoir, where nobody draws water: {listed(stores)}"
        raise places.get(stores[0], field).fault(cause, "Name the junction that serves the customer.")
    if not any(named.values()):
        raise field.fault(f"every value of {field.name} is 0", "Give some junction a value above 0.")
    record_by_node(field, named)
    values = np.zeros(len(nodes))
    values[[positions[id] for id in named]] = list(named.values())
    values.flags.writeable = False
    return values
