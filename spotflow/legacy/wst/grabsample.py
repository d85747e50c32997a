"""`wst grabsample`: the nodes whose samples tell the most pairs of scenarios apart."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from spotflow.data.incidents import Incidents
from spotflow.errors import InputError
from spotflow.legacy.wst.config import YamlBlock
from spotflow.legacy.wst.output import running
from spotflow.legacy.wst.tevasim import WstScenario, read_scenario
from spotflow.legacy.wst.tracing import (
    engine_for,
    feasible_nodes,
    list_files,
    listed_nodes,
    nearest_step,
    read_network,
)
from spotflow.network.network import Network
from spotflow.terminal.command import one_line
from spotflow.tracing.pairs import MOST_SCENARIOS, separate
from spotflow.transport.expand import expand, read_listed


def run(path: Path) -> None:
    with running("grabsample", path) as job:
        config = job.config
        config.need("grabsample")
        block = config.block("grabsample")
        _check_method(block)
        scenario = read_scenario(config)
        network = read_network(config)
        incidents = _scenarios(scenario, network)
        block.need("sample time", "num samples")
        minutes = block.number("sample time", most=network.times.duration / 60)
        threshold = block.number("threshold", 0.001)
        count = block.number("num samples", least=1, most=len(network.nodes))
        if not count.is_integer():
            raise block.error("num samples", f"'num samples' must be a whole number, not {count:g}")
        fixed = listed_nodes(config, block, "fixed sensors", network)
        allowed = np.setdiff1d(feasible_nodes(config, block, network), fixed)
        weighted = block.flag("with weights")
        greedy = block.flag("greedy selection")
        listing = scenario.incidents if isinstance(scenario.incidents, Path) else None
        inputs = [scenario.inp, listing, *list_files(block, "fixed sensors", "feasible nodes")]
        job.prepare(("network", "scenario", "grabsample"), (), inputs)

        report = -(-int(nearest_step(np.array(round(60 * minutes)), network)) // network.times.report_step)
        with engine_for(job, network) as engine:
            above = np.vstack([values > threshold for *_, values in engine.snapshots(incidents, [report])])
        found = separate(above, fixed, allowed, int(count), weighted=weighted, greedy=greedy)
        ids = [network.nodes[node] for node in found.nodes]
        if len(ids) < count:
            block.warn(
                "num samples", f"only {len(ids)} of the {count:g} samples can tell any more pairs apart"
            )
        job.say(f"Sample at: {one_line(', '.join(ids)) or 'no node'}")
        job.say(
            f"With the fixed sensors, that tells apart {'pairs of weight ' * weighted}"
            f"{found.objective:,} of {found.total:,}{' pairs' * (not weighted)}."
        )
        results = {
            "nodes": ids,
            "objective": float(found.objective),
            "threshold": threshold if "threshold" in block else None,
            "count": int(count),
            "time": float(minutes),
        }
        job.finish("grabsample", results)


def _check_method(block: YamlBlock) -> None:
    hint = "'spotflow trace' chooses samples by the probability of each source."
    if (criteria := block.text("sample criteria", "distinguish")).lower() != "distinguish":
        cause = f"the sample criteria '{criteria}' are not supported"
        raise block.error("sample criteria", cause, f"Use 'distinguish'. {hint}")
    if block.flag("filter scenarios"):
        raise block.error("filter scenarios", "'filter scenarios' is not supported", hint)


def _scenarios(scenario: WstScenario, network: Network) -> Incidents:
    block = scenario.block
    if scenario.msx:
        raise block.error("msx file", "grabsample follows one species, so it cannot take an 'msx file'")
    if "erd compression" in block:
        block.warn("erd compression", "'erd compression' has no effect: no ERD is written")
    if isinstance(scenario.incidents, Path):
        key = f"{scenario.kind} file"
        incidents = read_listed(scenario.incidents, network, rules=scenario.kind == "tsg")
    else:
        key = "location"
        rule = replace(scenario.incidents, line=block.where(key).line)
        incidents = expand([rule], network, str(block.source))
    if not 2 <= len(incidents) <= MOST_SCENARIOS:
        cause = f"there must be 2 to {MOST_SCENARIOS} scenarios to tell apart, not {len(incidents):,}"
        raise InputError(
            block.where(key).fault(cause, "'wst inversion' writes the likely ones to profile.tsg.")
        )
    return incidents
