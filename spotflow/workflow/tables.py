"""From a study to its impact table in each condition: the first three stages, and their warnings."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from spotflow.data.health import HealthModel
from spotflow.formats.impact.file import unlike_witnesses
from spotflow.network.network import DemandChange, Network
from spotflow.study.checked import CheckedStudy, StudyNetwork
from spotflow.workflow.session import Session
from spotflow.workflow.stages.hydraulics import Flows, solve_flows
from spotflow.workflow.stages.impacts import CachedImpacts, compute_impacts
from spotflow.workflow.stages.simulate import Simulation, Wanted, simulate
from spotflow.workflow.warnings import simulation_warnings


def compute_tables(session: Session, study: CheckedStudy) -> tuple[Flows | None, list[CachedImpacts]]:
    """The study's own hydraulics, and the impacts of each condition, the study's own first."""
    studies = {"": study} | {each.name: each.study for each in study.conditions[1:]}
    warn = _Warner(session)
    flows, usual = _flows(session, studies)
    for name, each in flows.items():
        warn(name, (f"hydraulics: {text}" for text in each.warnings))
    wanted = [
        Wanted(
            ensemble,
            each.nodes,
            flows.get(name),
            usual.get(name) if _by_demand(ensemble.health) else None,
            name,
        )
        for name, each in studies.items()
        for ensemble in each.ensembles
    ]
    simulations = list(zip(wanted, simulate(session, wanted), strict=True))
    distinct: dict[str, tuple[Wanted, Simulation]] = {}
    for asked, simulation in simulations:
        distinct.setdefault(simulation.key, (asked, simulation))
    for asked, simulation in () if session.options.dry_run else distinct.values():
        where = f"ensembles.{asked.ensemble.name}"
        warn(asked.condition, simulation_warnings(where, simulation, asked.flows, asked.nodes))
    tables = [
        compute_impacts(
            session, each, [found for asked, found in simulations if asked.condition == name], name
        )
        for name, each in studies.items()
    ]
    for name, impacts in zip(studies, tables, strict=True):
        if (files := impacts.study.files) and not session.options.dry_run:
            warn(name, filter(None, [unlike_witnesses(impacts.table, files.paths)]))
    return flows.get(""), [
        t if t.study.nodes == study.nodes else replace(t, onto=study.nodes) for t in tables
    ]


def _by_demand(health: HealthModel | None) -> bool:
    return health is not None and not isinstance(health.population, Mapping)


def _flows(
    session: Session, studies: Mapping[str, CheckedStudy]
) -> tuple[dict[str, Flows], dict[str, Flows]]:
    """By condition: its hydraulics, and those with the file's own demands where they count the people."""
    models: dict[str, StudyNetwork] = {}
    usual: dict[str, StudyNetwork] = {}
    for name, study in studies.items():
        if study.model and any(isinstance(ensemble.source, Network) for ensemble in study.ensembles):
            models[name], network = study.model, study.model.network
            if network.demand_change != DemandChange() and any(_by_demand(e.health) for e in study.ensembles):
                usual[name] = replace(study.model, network=replace(network, demand_change=DemandChange()))
    named = [(model, name) for name, model in (*models.items(), *usual.items())]
    solved = iter(solve_flows(session, named, studies[""].ensembles))
    return {name: next(solved) for name in models}, {name: next(solved) for name in usual}


class _Warner:
    """A condition's warning is left out if an earlier one differs from it only in its numbers."""

    def __init__(self, session: Session) -> None:
        self._session, self._seen = session, set[str]()

    def __call__(self, condition: str, warnings: Iterable[str]) -> None:
        for text in warnings:
            kind = re.sub(r"[\d,.:]+", "", text)
            if not condition or kind not in self._seen:
                self._session.warn(f"in condition {condition}, {text}" if condition else text)
            self._seen.add(kind)
