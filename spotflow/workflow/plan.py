"""The steps of a study, with their keys. Planning uses no cache and does no work."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from spotflow.network.network import Network
from spotflow.study.checked import CheckedStudy, Ensemble, StudyNetwork
from spotflow.workflow.designs import DesignPlanner, EvaluationPlan, PlacementPlan, design_steps
from spotflow.workflow.steps.archive import archive_steps
from spotflow.workflow.steps.hydraulics import HydraulicsStep, hydraulics_step
from spotflow.workflow.steps.impacts import CachedTable, table_step, zone_tables
from spotflow.workflow.steps.simulate import SimulationPlanner
from spotflow.workflow.steps.solve import HarmCheck
from spotflow.workflow.steps.step import Step


@dataclass(frozen=True, eq=False)
class RunPlan:
    study: CheckedStudy
    steps: Sequence[Step[Any]]
    """Each stands after those that it needs."""
    table: CachedTable
    """The table of the study as it is written."""
    placements: Sequence[PlacementPlan]
    evaluations: Sequence[EvaluationPlan]

    def narrowed(self, designs: Collection[PlacementPlan | EvaluationPlan]) -> RunPlan:
        """Leave out every other design, unless one of these keeps its sensors."""
        keeps = {each.spec.key: each.spec.keep for each in self.placements}
        kept = set()
        for name in (each.spec.keep for each in designs if isinstance(each, PlacementPlan)):
            while name and name not in kept:
                kept.add(name)
                name = keeps[name]
        placements = [each for each in self.placements if each in designs or each.spec.key in kept]
        evaluations = [each for each in self.evaluations if each in designs]
        optional = set(_steps_of(self.placements, self.evaluations))
        needed = set(_steps_of(placements, evaluations))
        for step in reversed(self.steps):
            if step in needed:
                needed.update(step.needs)
        steps = [step for step in self.steps if step in needed or step not in optional]
        return RunPlan(self.study, steps, self.table, placements, evaluations)


def _steps_of(placements: Sequence[PlacementPlan], evaluations: Sequence[EvaluationPlan]) -> list[Step[Any]]:
    solves = [step for each in placements for step in each.answer.solves.steps]
    return design_steps(solves, [*placements, *evaluations])


def build_plan(study: CheckedStudy) -> RunPlan:
    studies = {"": study} | {each.name: each.study for each in study.conditions[1:]}
    flows, usual_flows = _hydraulics(studies)
    simulations = SimulationPlanner()
    tables = []
    for name, each in studies.items():
        steps = [
            simulations.step(
                e,
                each.nodes,
                flows.get(name),
                usual_flows.get(name) if _by_demand(e) else None,
                name,
                each.candidates.types,
            )
            for e in each.ensembles
        ]
        tables.append(table_step(each, steps, name, study.candidates.labels))
    zones = list(zone_tables(tables[0])) if any(spec.across == "zones" for spec in study.placements) else []
    designs = DesignPlanner(
        tables,
        study.measures,
        study.candidates,
        [each.name for each in study.conditions],
        {at: each.weight for at, each in enumerate(study.conditions) if not each.hold_out},
        [
            "sites",
            "sites.",
            "sensor_types.",
            "lifetime.",
            "zones.",
            *(key for ensemble in study.ensembles for key in ensemble.weight_settings),
        ],
        zones,
    )
    placements = designs.placements(study.placements)
    evaluations = [designs.evaluation(spec) for spec in study.evaluations]
    every: list[Step[Any]] = [
        *dict.fromkeys([*flows.values(), *usual_flows.values()]),
        *(step for table in tables for first in table.simulations for step in first.by_type),
        *(step for table in tables for step in table.people),
        *(step for table in tables for step in table.measures),
        *(zone.measure for zone in zones),
        *tables,
        *zones,
        HarmCheck(name="", key="", specs=study.placements, tables=tables),
        *design_steps(designs.solves, [*placements, *evaluations]),
        *archive_steps(study, tables[0].simulations),
    ]
    return RunPlan(study, every, tables[0], placements, evaluations)


def _by_demand(ensemble: Ensemble) -> bool:
    return ensemble.population is not None and not isinstance(ensemble.population, Mapping)


def _hydraulics(
    studies: Mapping[str, CheckedStudy],
) -> tuple[dict[str, HydraulicsStep], dict[str, HydraulicsStep]]:
    """Give each condition's hydraulics, and those of the unchanged model if they count people."""
    by_model: dict[tuple[Network, str], HydraulicsStep] = {}
    by_key: dict[str, HydraulicsStep] = {}

    def shared(model: StudyNetwork, condition: str, **more: Any) -> HydraulicsStep:
        if (model.network, model.release) not in by_model:  # a key takes a while to work out
            step = replace(hydraulics_step(model, condition), **more)
            by_model[model.network, model.release] = by_key.setdefault(step.key, step)
        return by_model[model.network, model.release]

    models = {
        name: study.model
        for name, study in studies.items()
        if study.model and any(isinstance(ensemble.source, Network) for ensemble in study.ensembles)
    }
    flows = {
        name: shared(model, name, routed=_routed(studies[name].ensembles)) for name, model in models.items()
    }
    usual_flows = {
        name: shared(replace(model, network=model.unchanged), name, warns=False)
        for name, model in models.items()
        if model.unchanged and any(map(_by_demand, studies[name].ensembles))
    }
    return flows, usual_flows


def _routed(ensembles: Iterable[Ensemble]) -> Network | None:
    return next((e.source for e in ensembles if e.traits.is_linear and isinstance(e.source, Network)), None)
