"""The `hydraulics` stage. Networks that differ are solved side by side."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from spotflow.digest import file_digest
from spotflow.errors import InputError
from spotflow.kernels.cache import load_compiler
from spotflow.network.hydraulics import Hydraulics, solve_hydraulics
from spotflow.network.libraries import library
from spotflow.network.network import Network
from spotflow.network.prepare import hydraulic_part
from spotflow.study.checked import StudyNetwork
from spotflow.workflow.cache.entry import Entry
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.pools.dask import on_cluster
from spotflow.workflow.pools.local import Finished, in_processes
from spotflow.workflow.session import Session, Stage

_WORTH_A_PROCESS = 30_000
"""Nodes times hours. Less is solved before a worker could start."""


@dataclass(eq=False)
class Flows:
    key: str
    entry: Entry | None
    """None in a dry run, if it is not cached."""

    @property
    def warnings(self) -> list[str]:
        return list(self.entry.facts) if self.entry else []

    def load(self) -> Hydraulics:
        assert self.entry
        return Hydraulics(**self.entry.arrays(), warnings=tuple(self.entry.facts))


def solve_flows(session: Session, models: Sequence[tuple[StudyNetwork, str]]) -> list[Flows]:
    """For each network, which comes with the name of its condition, or "" if it is the study's own."""
    known: dict[str, Flows] = {}
    keys: dict[tuple[Network, str], str] = {}
    due: list[tuple[Stage, StudyNetwork]] = []
    for model, condition in models:
        if (model.network, model.release) not in keys:
            key = keys[model.network, model.release] = _key(model)
            if key not in known:
                stage, entry = session.look_up("hydraulics", "network", key, "network", condition)
                known[key] = Flows(key, entry)
                due += [(stage, model)] * (entry is None and not session.options.dry_run)
    if due:
        with (
            session.running([stage for stage, _ in due]),
            contextlib.closing(_solve_all(session, due)) as solved,
        ):
            for number, hydraulics in solved:
                stage, arrays = due[number][0], vars(hydraulics).copy()
                known[stage.key].entry = session.store.put(stage.entry_name, arrays.pop("warnings"), arrays)
    return [known[keys[model.network, model.release]] for model, _ in models]


def _key(model: StudyNetwork) -> str:
    used, inp = library(model.release), hydraulic_part(model.network.inp)
    ids = inp.originals  # which the warnings give
    return key_of(
        "hydraulics", inp.text(), ids, model.network.demand_change, used.version, file_digest(used.path)
    )


def _solve_all(session: Session, due: Sequence[tuple[Stage, StudyNetwork]]) -> Finished[Hydraulics]:
    tasks = [(model.network, model.engine == "legacy", stage.condition) for stage, model in due]
    work = sum(len(network.nodes) * network.times.duration / 3600 for network, *_ in tasks[1:])
    if session.client and len(tasks) > 1:
        yield from on_cluster(_solve, tasks, session.client)
    elif session.jobs > 1 and work > _WORTH_A_PROCESS:
        yield from in_processes(_solve, tasks, min(session.jobs, len(tasks)), "the hydraulics")
    else:
        with ThreadPoolExecutor(1) as beside:
            if session.jobs > 1 and not tasks[0][1]:
                beside.submit(load_compiler)  # EPANET takes one core, and the simulation comes next
            yield from enumerate(_solve(*task) for task in tasks)


def _solve(network: Network, legacy: bool, condition: str) -> Hydraulics:
    try:
        return solve_hydraulics(network, legacy=legacy)
    except InputError as error:
        where = f" (in condition '{condition}')" if condition else ""
        raise InputError(*(replace(fault, cause=fault.cause + where) for fault in error.faults)) from None
