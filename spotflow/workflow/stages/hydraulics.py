"""The `hydraulics` stage. Networks that differ are solved side by side, and a lone one beside its plan."""

from __future__ import annotations

import contextlib
import queue
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from spotflow.digest import file_digest
from spotflow.errors import InputError
from spotflow.kernels.cache import load_compiler
from spotflow.network.hydraulics import Hydraulics, Period, solve_hydraulics
from spotflow.network.libraries import library
from spotflow.network.network import Network
from spotflow.network.prepare import hydraulic_part
from spotflow.study.checked import Archive, Ensemble, StudyNetwork
from spotflow.workflow.cache.entry import Entry
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.pools.dask import on_cluster
from spotflow.workflow.pools.local import Finished, in_processes
from spotflow.workflow.session import Session, Stage

if TYPE_CHECKING:
    from spotflow.transport.linear.plan import Plan

_Listener = Callable[[Period], None] | None
_WORTH_A_PROCESS = 30_000
"""Nodes times hours. Less is solved before a worker could start."""


@dataclass(eq=False)
class Flows:
    key: str
    entry: Entry | None
    """None in a dry run, if it is not cached."""
    plans: dict[Network | Archive, Plan] = field(default_factory=dict)
    """What was made beside the hydraulics for the simulation to take, by an ensemble's source."""

    @property
    def warnings(self) -> list[str]:
        return list(self.entry.facts) if self.entry else []

    def load(self) -> Hydraulics:
        assert self.entry
        return Hydraulics(**self.entry.arrays(), warnings=tuple(self.entry.facts))


def solve_flows(
    session: Session, models: Sequence[tuple[StudyNetwork, str]], ensembles: Sequence[Ensemble] = ()
) -> list[Flows]:
    """For each network, which comes with the name of its condition, or "" if it is the study's own.

    `ensembles` are to be simulated next, on the first network.
    """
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
        first, alone = known[due[0][0].key], [model for _, model in due] == [models[0][0]]
        with (
            session.running([stage for stage, _ in due]),
            _planning(session, first, ensembles if alone else ()) as listener,
            contextlib.closing(_solve_all(session, due, listener)) as solved,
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


@contextlib.contextmanager
def _planning(session: Session, flows: Flows, ensembles: Sequence[Ensemble]) -> Iterator[_Listener]:
    """EPANET takes one core, so another makes the linear engine's plan from each period as it comes."""
    source = next((each.source for each in ensembles if each.engine == "linear"), None)
    if not isinstance(source, Network) or session.jobs == 1 or session.client:
        yield None
        return
    periods: queue.SimpleQueue[Period | None] = queue.SimpleQueue()

    def make(network: Network) -> Plan:
        load_compiler()
        from spotflow.transport.linear.plan import Plan

        with session.timings.of("plan"):
            return Plan(network, iter(periods.get, None), session.options.memory)

    session.announce_compiling("simulate")
    with _sharing_finely(), ThreadPoolExecutor(1) as beside:
        try:
            made = beside.submit(make, source)
            yield periods.put
        finally:
            periods.put(None)
        flows.plans[source] = made.result()


@contextlib.contextmanager
def _sharing_finely() -> Iterator[None]:
    """Or each return from EPANET would wait 5 ms for a thread that is busy in Python."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, 5e-5))
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


def _solve_all(
    session: Session, due: Sequence[tuple[Stage, StudyNetwork]], listener: _Listener
) -> Finished[Hydraulics]:
    tasks = [(model.network, model.engine == "legacy", stage.condition) for stage, model in due]
    work = sum(len(network.nodes) * network.times.duration / 3600 for network, *_ in tasks[1:])
    if session.client and len(tasks) > 1:
        yield from on_cluster(_solve, tasks, session.client)
    elif session.jobs > 1 and work > _WORTH_A_PROCESS:
        yield from in_processes(_solve, tasks, min(session.jobs, len(tasks)), "the hydraulics")
    else:
        yield from enumerate(_solve(*task, listener) for task in tasks)


def _solve(network: Network, legacy: bool, condition: str, listener: _Listener = None) -> Hydraulics:
    try:
        return solve_hydraulics(network, legacy=legacy, listener=listener)
    except InputError as error:
        where = f" (in condition '{condition}')" if condition else ""
        raise InputError(*(replace(fault, cause=fault.cause + where) for fault in error.faults)) from None
