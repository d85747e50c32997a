"""The steps of a trace. Planning uses no cache and does no work, so every refusal here is quick."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spotflow.data.readings import Readings
from spotflow.digest import digest
from spotflow.errors import Fault, InputError, listed
from spotflow.formats.readings import Row, read_readings
from spotflow.network.network import Network
from spotflow.reading.moments import spell_moment
from spotflow.reading.records import positions_of
from spotflow.reading.tables import TableSource
from spotflow.study.checked import CheckedStudy
from spotflow.study.guesses import Contaminant, contaminants_of, default_limit, kinds_of, limits_of
from spotflow.tracing.hypotheses import MOST_GUESSES, Guess, Model, Rates, check_size, starts_between
from spotflow.transport.traits import LINEAR
from spotflow.workflow.steps.hydraulics import HydraulicsStep, hydraulics_step
from spotflow.workflow.steps.step import Step
from spotflow.workflow.steps.trace import Routing, TraceStep
from spotflow.workflow.trace.cautions import cautions, table_warnings
from spotflow.workflow.trace.options import TraceOptions


@dataclass(frozen=True, eq=False)
class TracePlan:
    study: CheckedStudy
    options: TraceOptions
    rows: Sequence[Row]
    step: TraceStep
    limits: Mapping[str, float]
    """These are the default limits that are used, by contaminant."""
    harm_thresholds: Mapping[str, float]
    warnings: Sequence[str]

    @property
    def steps(self) -> list[Step[Any]]:
        return [*self.step.needs, self.step]


def plan_trace(study: CheckedStudy, source: TableSource, options: TraceOptions) -> TracePlan:
    contaminants = contaminants_of(study)
    networks = list(dict.fromkeys(each.network for each in contaminants))
    nodes = list(dict.fromkeys([*study.nodes, *(id for network in networks for id in network.nodes)]))
    duration = min(network.times.duration for network in networks)
    told: list[Fault] = []
    types = [each.name for each in study.sensor_types]
    rows = read_readings(replace(source, tell=told.append), nodes, duration, options.time_zero, types)
    readings = Readings(*(np.array(column) for column in list(zip(*rows, strict=True))[:3]))
    since = options.seconds("since", duration, 0)
    at = options.seconds("at", duration, int(readings.seconds.max()))
    if since >= readings.last_positive:
        last, first = (spell_moment(each, options.time_zero) for each in (readings.last_positive, since))
        cause = f"the last positive reading is at {last}, and no incident may start before {first}"
        hint = (
            "Give an earlier --since."
            if since
            else "The model starts clean. Let it start a day or more earlier."
        )
        raise InputError(Fault(cause, source.path, hint=hint))

    positions = positions_of(nodes)
    flows: dict[str, HydraulicsStep] = {}
    models: dict[Network, Model] = {}
    routings: dict[Model, Routing] = {}
    guesses: list[Guess] = []
    for contaminant in contaminants:
        network = contaminant.network
        if network not in models:
            own = np.array([positions[id] for id in network.nodes])
            model = Model(network.times, own, starts_between(network.times, since, readings.last_positive))
            _check_nodes(contaminant, model, rows, nodes, source.path)
            step = hydraulics_step(replace(contaminant.model, engine=LINEAR.name), contaminant.condition)
            models[network] = model
            routings[model] = Routing(network, flows.setdefault(step.key, replace(step, routed=network)))
        room = MOST_GUESSES - len(guesses)
        guesses += _guesses(contaminant, models[network], rows, options, room, source.path)
    check_size(
        guesses, len(rows), "Allow fewer starts with --since, or give the study fewer guesses or conditions."
    )

    trace = TraceStep(
        name=study.name,
        key=digest(list(flows), readings, options),
        nodes=nodes,
        routings=routings,
        guesses=sorted(guesses, key=lambda guess: list(routings).index(guess.model)),
        readings=readings,
        rates=Rates(options.false_positive, options.false_negative),
        no_incident=options.no_incident,
        at=at,
        samples=options.samples,
    )
    limits = {each.label: default_limit(each.ensemble, options.limit) for each in contaminants}
    return TracePlan(
        study,
        options,
        rows,
        trace,
        {label: limit for label, limit in limits.items() if limit is not None},
        {each.label: each.ensemble.yardstick.harm_threshold for each in contaminants},
        [*study.warnings, *table_warnings(told, source.path), *cautions(contaminants, trace, rows, options)],
    )


def _check_nodes(
    contaminant: Contaminant, model: Model, rows: Sequence[Row], nodes: Sequence[str], path: Path
) -> None:
    own = set(model.nodes.tolist())
    for row in (row for row in rows if row.node not in own):
        cause = f"the network of condition {contaminant.condition or 'base'} has no node '{nodes[row.node]}'"
        hint = "Give that condition 'weight: 0' if it is not today's network."
        raise InputError(Fault(cause, path, row.line, hint))


def _guesses(
    contaminant: Contaminant, model: Model, rows: Sequence[Row], options: TraceOptions, room: int, path: Path
) -> list[Guess]:
    ensemble = contaminant.ensemble
    default = default_limit(ensemble, options.limit)
    limits = limits_of(rows, ensemble, default)
    if default is None:
        known = listed([f"{limit:g}" if limit < np.inf else "none" for limit in ensemble.type_limits])
        why = f"the study's sensor types have no one limit for {contaminant.label} ({known})"
        for row in (row for row, limit in zip(rows, limits, strict=True) if np.isnan(limit)):
            hint = "Give each row a 'limit' or a 'type', or give --limit for the rows that have neither."
            raise InputError(Fault(f"this reading has no limit, and {why}", path, row.line, hint))
        if options.samples:
            hint = "Give their limit in mg/L with --limit, or ask for none with --samples 0."
            raise InputError(Fault(f"the next samples have no limit, as {why}", hint=hint))
    return [
        Guess(
            model=model,
            limits=limits,
            sample_limit=np.inf if default is None else default,
            harm_threshold=ensemble.yardstick.harm_threshold,
            ensemble=ensemble.name,
            condition=contaminant.condition,
            **kind._asdict(),
        )
        for kind in kinds_of(contaminant, room)
    ]
