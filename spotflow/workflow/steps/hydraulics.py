"""Run EPANET once for each distinct network, in parallel.

With only one network, a second thread builds the routing plan meanwhile.
"""

from __future__ import annotations

import contextlib
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import TYPE_CHECKING

from spotflow.digest import file_digest
from spotflow.errors import InputError
from spotflow.kernels.cache import load_compiler
from spotflow.network.hydraulics import Hydraulics, Period, solve_hydraulics
from spotflow.network.libraries import library
from spotflow.network.network import Network
from spotflow.network.prepare import hydraulic_part
from spotflow.study.checked import Archive, StudyNetwork
from spotflow.transport.traits import LINEAR
from spotflow.workflow.cache.entry import Entry
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.cache.store import Store
from spotflow.workflow.pools.dask import on_cluster
from spotflow.workflow.pools.local import Finished, in_processes
from spotflow.workflow.progress import Task
from spotflow.workflow.resources import Resources
from spotflow.workflow.steps.step import Context, Step

if TYPE_CHECKING:
    from spotflow.transport.linear.plan import Plan

_Plans = dict[Network | Archive, "Future[Plan]"]
_Listener = Callable[[Period], None] | None
_WORTH_A_PROCESS = 30_000
"""Nodes times hours. Less is solved before a worker could start."""


@dataclass(frozen=True, eq=False)
class Flows:
    entry: Entry
    plans: _Plans = field(default_factory=dict)
    """The routing plan that was begun meanwhile, by its network. The simulation takes it out."""

    def load(self) -> Hydraulics:
        return Hydraulics(**self.entry.arrays(), warnings=tuple(self.entry.facts))


@dataclass(frozen=True, eq=False, kw_only=True)
class HydraulicsStep(Step[Flows]):
    kind = "hydraulics"
    is_batched = True

    model: StudyNetwork
    routed: Network | None = None
    """The network, with its reactions, that the linear engine will run on these flows first."""
    warns: bool = True
    """False if it is solved only to count people in the model as it was written."""

    def load(self, context: Context) -> Flows | None:
        entry = context.store.get(self.id)
        return Flows(entry) if entry else None

    def put(self, store: Store, hydraulics: Hydraulics) -> Entry:
        arrays = vars(hydraulics).copy()
        return store.put(self.id, arrays.pop("warnings"), arrays)

    def warnings(self, context: Context) -> Iterable[str]:
        return (f"hydraulics: {text}" for text in context[self].entry.facts if self.warns)

    @classmethod
    def run_together(cls, steps: Sequence[HydraulicsStep], context: Context, task: Task) -> list[Flows]:
        plans: _Plans = {}
        flows = {}
        with (
            _planning(context, steps[0].routed if len(steps) == 1 else None, plans) as listener,
            contextlib.closing(_solve_all(context.resources, steps, listener)) as solved,
        ):
            for number, hydraulics in solved:
                flows[number] = Flows(steps[number].put(context.store, hydraulics), plans)
        return [flows[number] for number in range(len(steps))]


def hydraulics_step(model: StudyNetwork, condition: str = "") -> HydraulicsStep:
    used = library(model.release)
    inp = hydraulic_part(model.network.inp)
    ids = inp.originals  # which the warnings give
    network = model.network
    demands = (network.demand_change, network.cut_off) if network.cut_off else network.demand_change
    return HydraulicsStep(
        name="network",
        key=key_of("hydraulics", inp.text(), ids, demands, used.version, file_digest(used.path)),
        condition=condition,
        section="network",
        reads=("network.",),
        ignores=("network.crs", "network.quality_step"),
        model=model,
    )


@contextlib.contextmanager
def _planning(context: Context, network: Network | None, plans: _Plans) -> Iterator[_Listener]:
    """EPANET takes one core, so another builds the routing plan from each period as it comes."""
    resources = context.resources
    if network is None or resources.jobs == 1 or resources.cluster:
        yield None
        return
    periods: queue.SimpleQueue[Period | None] = queue.SimpleQueue()

    resources.announce_compiling(LINEAR.kernels)
    with _sharing_finely():
        try:
            plans[network] = begin_plan(context, network, iter(periods.get, None))
            yield periods.put
        finally:
            periods.put(None)
    load_compiler()


def begin_plan(context: Context, network: Network, periods: Iterable[Period]) -> Future[Plan]:
    """Build a routing plan in another thread, which gives up if the run ends first."""
    ended = threading.Event()
    files = context.cleanup.enter_context(contextlib.ExitStack())

    def build() -> Plan:
        load_compiler()
        from spotflow.transport.linear.plan import Plan

        with context.timings.of("plan"):
            plan = Plan(network, takewhile(lambda _: not ended.is_set(), periods), context.resources.memory)
        files.enter_context(plan.files)  # in case no engine takes the plan over
        return plan

    beside = context.cleanup.enter_context(ThreadPoolExecutor(1))
    context.cleanup.callback(ended.set)
    return beside.submit(build)


@contextlib.contextmanager
def _sharing_finely() -> Iterator[None]:
    """Switch threads often, or each return from EPANET would wait 5 ms for one that is busy in Python."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, 5e-5))
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


def _solve_all(
    resources: Resources, steps: Sequence[HydraulicsStep], listener: _Listener
) -> Finished[Hydraulics]:
    tasks = [(step.model.network, step.model.is_legacy, step.condition) for step in steps]
    work = sum(len(network.nodes) * network.times.duration / 3600 for network, *_ in tasks[1:])
    if resources.cluster and len(tasks) > 1:
        yield from on_cluster(_solve, tasks, resources.cluster)
    elif resources.jobs > 1 and work > _WORTH_A_PROCESS:
        yield from in_processes(_solve, tasks, min(resources.jobs, len(tasks)), "the hydraulics")
    else:
        yield from enumerate(_solve(*task, listener) for task in tasks)


def _solve(network: Network, legacy: bool, condition: str, listener: _Listener = None) -> Hydraulics:
    try:
        return solve_hydraulics(network, legacy=legacy, listener=listener)
    except InputError as error:
        where = f" (in condition '{condition}')" if condition else ""
        raise InputError(*(replace(fault, cause=fault.cause + where) for fault in error.faults)) from None
