"""What `wst inversion` and `wst grabsample` share: the network, its engine, and lists of nodes."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spotflow.data.arrays import Ints
from spotflow.legacy.options import warn
from spotflow.legacy.wst.config import YamlBlock
from spotflow.legacy.wst.locations import listed_ids
from spotflow.legacy.wst.output import WstRun
from spotflow.network.hydraulics import solve_hydraulics
from spotflow.network.inp import read_inp
from spotflow.network.load import load_network
from spotflow.network.network import Network
from spotflow.reading.records import nearest_id, positions_of
from spotflow.study import limits
from spotflow.transport.engines import PLAN_MEMORY

if TYPE_CHECKING:
    from spotflow.transport.linear.probe import ProbeEngine


def read_network(config: YamlBlock) -> Network:
    """Load the network so that each report step is one quality step, which is how WST reads a node."""
    block = config.block("network")
    inp = read_inp(block.needed_file("epanet file"))
    network = load_network(inp, report_step=load_network(inp).times.quality_step)
    if why := network.reactions.nonlinear:
        hint = "Make its reactions first-order, or remove them."
        raise block.error("epanet file", f"the linear engine cannot run this model: {why}", hint)
    steps = network.times.duration // network.times.quality_step
    if steps > limits.REPORT_STEPS or steps * len(network.nodes) > limits.REPORT_STEPS_BY_NODES:
        cause = (
            f"there are {steps:,} quality steps at {len(network.nodes):,} nodes; the limits are "
            f"{limits.REPORT_STEPS:,} steps and {limits.REPORT_STEPS_BY_NODES:,} steps x nodes"
        )
        raise block.error("epanet file", cause, "Shorten its Duration, or lengthen its Quality Timestep.")
    if network.reactions.active:
        block.warn("epanet file", "the contaminant reacts as this file says, which often describes chlorine")
    return network


def nearest_step(seconds: Ints, network: Network) -> Ints:
    """Round each time to the nearest end of a quality step."""
    step = network.times.quality_step
    return np.minimum((seconds + step // 2) // step * step, network.times.duration)


def listed_nodes(config: YamlBlock, block: YamlBlock, key: str, network: Network) -> Ints:
    """Read a list of ids, a file of them, `NZD` or `ALL`."""
    ids = listed_ids(config, block, key)
    if ids == ["ALL"]:
        return np.arange(len(network.nodes))
    positions = positions_of(network.nodes)
    for id in (id for id in ids if id not in positions):
        lone = block.texts(key) == [id]
        raise block.error(key, f"there is no {'file or ' * lone}node '{id}'", nearest_id(id, positions))
    return np.unique(np.array([positions[id] for id in ids], np.int64))


def feasible_nodes(config: YamlBlock, block: YamlBlock, network: Network) -> Ints:
    """Read `feasible nodes`, which are all nodes by default."""
    if "feasible nodes" not in block:
        return np.arange(len(network.nodes))
    if not len(nodes := listed_nodes(config, block, "feasible nodes", network)):
        raise block.error("feasible nodes", "no node is feasible", "List some, or remove this key.")
    return nodes


def list_files(block: YamlBlock, *keys: str) -> list[Path]:
    """Give the paths that these keys would name, if they name files."""
    return [block.located(text) for key in keys for text in block.texts(key)[:1]]


@contextlib.contextmanager
def engine_for(job: WstRun, network: Network) -> Iterator[ProbeEngine]:
    from spotflow.transport.linear.plan import Plan
    from spotflow.transport.linear.probe import ProbeEngine

    if "solver" in job.config:
        job.say("Not needed by spotflow: the solver block")
    job.say("spotflow's own linear engine is used, whose numbers differ from Merlion's.")
    hydraulics = solve_hydraulics(network)
    for text in (*network.notes, *hydraulics.warnings):
        warn(text)
    plan = Plan(network, hydraulics.periods(), PLAN_MEMORY)
    with contextlib.closing(ProbeEngine(network, hydraulics, plan)) as engine:
        yield engine
