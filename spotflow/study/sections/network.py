"""The `network` section."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import cast

from spotflow.errors import did_you_mean, listed
from spotflow.network import demand
from spotflow.network.crs import crs_warning
from spotflow.network.geometry import read_geometry
from spotflow.network.inp import Inp, heading_warnings, read_inp
from spotflow.network.libraries import HOW_TO_GET_2_3, VARIABLE, Release, find_library
from spotflow.network.links import with_closed, with_roughness
from spotflow.network.load import builtin_networks, load_network
from spotflow.network.network import DemandChange, Network
from spotflow.network.prepare import prepare
from spotflow.reading.records import nearest_id, positions_of
from spotflow.study import limits
from spotflow.study.checked import StudyNetwork
from spotflow.study.yaml.fields import Field
from spotflow.study.yaml.times import spell_time
from spotflow.transport.traits import LEGACY

_TIMES = ("duration", "quality_step", "report_step")
_OF_A_SIMULATION = (*_TIMES, "unbalanced", "engine", "epanet", "demand", "roughness", "closed")


def read_model(section: Field, simulated: bool) -> StudyNetwork:
    """A network that is not `simulated` only gives node ids, units and the map."""
    times = {key: section[key].attempt(Field.span) for key in _TIMES}
    unbalanced, engine = section["unbalanced"].attempt(Field.text), section["engine"].get(Field.text, "auto")
    crs = section["crs"].attempt(Field.text)
    # The legacy engine is EPANET 2.0, whichever release the study names for the others.
    release = section["epanet"].attempt(_release) if engine != LEGACY.name else None
    inp = _source(section, release)
    network = section.reading.once(
        (inp, unbalanced, release, *times.values()),
        lambda: load_network(inp, unbalanced=unbalanced, release=release, **times),
    )
    if inp.guessed and (id := next((id for id in network.nodes if not id.isascii()), None)):
        cause = f"the network file is not Unicode, so ids such as '{id}' were read as Windows-1252"
        section.reading.warnings.append(f"{cause}. If that looks wrong, set network.encoding.")
    unchanged = None
    if simulated:
        with section.guard():
            _check_times(section, network, times)
        if not network.times.duration or (section["duration"] and not times["duration"]):
            # That fault is noted, and no start is to be blamed for it.
            network = replace(network, times=replace(network.times, duration=limits.SECONDS))
        written = network
        network = section["roughness"].attempt(lambda field: _with_roughness(field, network)) or network
        network = section["closed"].attempt(lambda field: _with_closed(field, network)) or network
        network = section["demand"].attempt(lambda field: _with_demand(field, network)) or network
        if network.inp is not written.inp or network.demand_change != DemandChange():
            unchanged = written
        if any(line.starts("HYDR", "USE") for line in inp.section("OPTIONS")):
            section.reading.warnings.append(
                "the model's saved hydraulics file is not used: they are solved anew"
            )
    else:
        section.reading.warnings += heading_warnings(inp)
        for key in (key for key in _OF_A_SIMULATION if section[key]):
            section[key].fault(f"network.{key} has no effect, as nothing is simulated", "Remove it.")
    geometry = section.reading.once(("geometry", inp), lambda: read_geometry(inp, network))
    section.reading.warnings += geometry.warnings
    if crs and (doubt := section.reading.once((crs, inp), lambda: crs_warning(crs, geometry.coordinates))):
        section.reading.warnings.append(doubt)
    return StudyNetwork(network, geometry, engine, crs, unchanged)


def _release(field: Field) -> Release:
    release = cast(Release, field.record(str(float(str(field.value)))))  # with or without quotes
    if find_library(release) is None:
        hint = HOW_TO_GET_2_3 if release == "2.3" else f"Name an EPANET 2.2 library in {VARIABLE}."
        raise field.fault(f"EPANET {release} is not installed", hint)
    return release


def _factors(field: Field) -> tuple[float, float, int]:
    """Read a multiplier, a noise and its seed."""
    multiplier = field["multiplier"].get(Field.number, 1)
    noise = field["noise"].get(Field.number, 0)
    seed = field["seed"].get(Field.integer, 1)
    return float(multiplier), float(noise), seed if noise else 1


def _with_roughness(field: Field, network: Network) -> Network:
    if (factors := _factors(field)) == (1, 0, 1):
        return network
    return field.reading.once(("roughness", network, factors), lambda: with_roughness(network, *factors))


def _with_closed(field: Field, network: Network) -> Network:
    positions = positions_of(network.links)

    def link(item: Field) -> str:
        if (id := item.text()) not in positions:
            hint = item.reading.hint(nearest_id, id, positions) or "Give the id of a pipe, pump or valve."
            raise item.fault(f"the network has no link '{id}'", hint)
        return id

    if not (links := tuple(sorted(field.distinct(link)))):
        field.record_each({})
        return network
    changed = field.reading.once(("closed", network, links), lambda: with_closed(network, links))
    if ids := [network.nodes[node] for node in changed.cut_off]:
        field.reading.warnings.append(
            f"{field.name} cuts {len(ids):,} of the junctions with demand off from every source, "
            f"so their consumers draw no water: {listed(ids, 20)}"
        )
    return changed


def _with_demand(field: Field, network: Network) -> Network:
    change = DemandChange(*_factors(field))
    changed = field.reading.once((network, change), lambda: replace(network, demand_change=change))
    if (needed := demand.values_needed(changed)) > (most := demand.MOST_VALUES):
        cause = f"{field.name} needs {needed:,} junctions x pattern steps; the limit is {most:,}"
        raise field.fault(cause, "Shorten the duration, or lengthen the model's pattern step.")
    return changed


def _source(section: Field, release: Release | None) -> Inp:
    reading, encoding = section.reading, section["encoding"].attempt(Field.text)
    path = None
    if section["builtin"]:
        typed, shipped = str(section["builtin"].value), builtin_networks()
        name = next((name for name in shipped if name.lower() == typed.lower().removesuffix(".inp")), "")
        if not name:
            hint = (
                did_you_mean(typed, shipped) or f"They are {', '.join(shipped)}. Name your own with 'file:'."
            )
            raise section["builtin"].fault(f"there is no builtin network '{typed}'", hint)
        path, name = shipped[section["builtin"].record(name)], f"{name}.inp"
        reading.uses(name, path)
    elif ("model", name := str(section["file"].value)) in reading.memo:
        reading.inputs[name] = hashlib.sha256(reading.memo["model", name].encode()).hexdigest()
    else:
        path = section["file"].file()
        name = str(path)

    def parse() -> Inp:
        return read_inp(path, encoding) if path else Inp.parse(reading.memo["model", name], name)

    inp = reading.once(("inp", name, encoding), parse)
    if section["file"]:
        prepared = reading.once(("prepared", inp, release), lambda: prepare(inp, release))
        section["file"].record_content(prepared.text(), prepared.originals)
    return inp


def _check_times(section: Field, network: Network, asked: dict[str, int | None]) -> None:
    times = network.times
    if any(section[key] and asked[key] is None for key in _TIMES):
        return  # the fault is noted, and the file's value says nothing about it
    if times.duration == 0:
        hint = "Set 'duration:' under 'network:', such as 'duration: 48h'."
        raise section.fault("the model's duration is 0, so no water moves", hint)
    section.reading.warnings += network.notes
    for key in _TIMES:
        section[key].record(spell_time(getattr(times, key)))
    if asked["report_step"] not in (None, times.report_step):
        section.reading.warnings.append(f"EPANET makes the report step {spell_time(times.report_step)}")
    for key, most, most_by_nodes in (
        ("report_step", limits.REPORT_STEPS, limits.REPORT_STEPS_BY_NODES),
        ("quality_step", limits.QUALITY_STEPS, limits.QUALITY_STEPS_BY_NODES),
    ):
        steps, nodes = -(-times.duration // max(getattr(times, key), 1)), len(network.nodes)
        if steps > most or steps * nodes > most_by_nodes:
            cause = (
                f"there are {steps:,} {key.replace('_', ' ')}s at {nodes:,} nodes; "
                f"the limits are {most:,} steps and {most_by_nodes:,} steps x nodes"
            )
            raise (section[key] or section["duration"]).fault(cause, f"Shorten duration or lengthen {key}.")
