"""`wst inversion`: where a contaminant may have entered, scored as by WST's Bayesian method."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import SourceType
from spotflow.data.readings import Readings
from spotflow.files import write_text
from spotflow.formats.measurements import read_measurements
from spotflow.legacy.options import warn
from spotflow.legacy.wst.config import YamlBlock
from spotflow.legacy.wst.output import WstRun, running
from spotflow.legacy.wst.tracing import engine_for, feasible_nodes, list_files, nearest_step, read_network
from spotflow.network.network import Network
from spotflow.reading.encodings import quote
from spotflow.results.json import write_json
from spotflow.study import limits
from spotflow.terminal.command import one_line
from spotflow.tracing.evidence import Evidence, gather_evidence, predictions
from spotflow.tracing.fit import fits
from spotflow.tracing.hypotheses import Guess, Model, Rates, check_size, starts_between
from spotflow.tracing.posterior import best_first, count_likely

_STRENGTH = 1000.0
"""WST weighs each hypothesis at this many mg a minute."""
_PROFILE_STRENGTH = 10000
"""It writes this many into `profile.tsg`."""
_TRACE = "'spotflow trace' finds the source from a study and its readings."


class _Scores(NamedTuple):
    """The nodes that reach a positive measurement, the best first."""

    hypothesis: Ints
    """This is each node's best."""
    score: Floats


def run(path: Path) -> None:
    with running("inversion", path) as job:
        config = job.config
        config.need("network", "measurements", "inversion")
        block = config.block("inversion")
        _check_method(config, block)
        failure = block.number("measurement failure", 0.05)
        if not 0 < failure < 0.5:
            raise block.error("measurement failure", "'measurement failure' must be above 0 and under 0.5")
        rates = Rates(failure, failure)
        confidence = block.number("confidence", 0.95, most=1)
        network = read_network(config)
        measured = config.block("measurements").needed_file("grab samples")
        rows = read_measurements(measured, network.nodes, network.times.duration)
        node, seconds, positive = (np.array(column) for column in list(zip(*rows, strict=True))[:3])
        readings = Readings(node, nearest_step(seconds, network), positive)
        guess = _guess(config, block, network, readings)
        # With limits of 0, its hits are the positive measurements that it reaches at all.
        guesses = [guess, replace(guess, limits=np.zeros(len(readings)))]
        check_size(guesses[:1], len(readings), "Give a shorter 'horizon', or fewer 'feasible nodes'.")

        names = ("inversion.json", "profile.tsg", "Likely_Nodes.dat")
        inputs = [config.block("network").file("epanet file"), measured, *list_files(block, "feasible nodes")]
        job.prepare(("network", "measurements", "inversion"), map(job.path, names), inputs)
        with engine_for(job, network) as engine:
            evidence, reach = gather_evidence(guesses, readings, lambda _: engine)
            if not reach.hits.any():
                cause = "no feasible node reaches a positive measurement in time"
                raise block.error("feasible nodes", cause, "Allow more nodes, or a longer 'horizon'.")
            scores = _scores(evidence, reach, rates)
            (predicted,) = predictions(guess, scores.hypothesis[:1], readings, engine)
        if not (evidence.hits.any() and fits(predicted, readings, rates)):
            warn(
                f"no hypothesis fits: the best gets {np.sum(predicted != readings.positive):,} of the "
                f"{len(readings):,} measurements wrong. There may be several sources, or a wrong model."
            )
        count = count_likely(scores.score, confidence)
        _write(job, network, guess, _Scores(scores.hypothesis[:count], scores.score[:count]))


def _check_method(config: YamlBlock, block: YamlBlock) -> None:
    algorithm = block.choice("algorithm", ("bayesian", "optimization", "csa"), "optimization")
    if algorithm != "bayesian":
        cause = f"the algorithm '{algorithm}' is not supported" + ", and is WST's default" * (
            "algorithm" not in block
        )
        raise block.error("algorithm", cause, f"Use 'algorithm: bayesian'. {_TRACE}")
    if block.number("num injections", 1) != 1:
        raise block.error(
            "num injections", "the Bayesian method allows only one injection", "Remove this key."
        )
    if "merlion water quality model" in block and not block.flag("merlion water quality model"):
        block.warn("merlion water quality model", "'merlion water quality model: false' has no effect")
    network = config.block("network")
    for key in (key for key in ("water quality timestep", "simulation duration") if key in network):
        network.warn(key, f"'{key}' has no effect: the times are those of the network's file")


def _guess(config: YamlBlock, block: YamlBlock, network: Network, readings: Readings) -> Guess:
    """Each hypothesis injects from its start to the end of the run."""
    horizon = round(60 * block.number("horizon", limits.SECONDS / 60, most=limits.SECONDS / 60))
    since = int(nearest_step(np.maximum(readings.seconds.max() - horizon, 0), network))
    if since >= readings.last_positive:
        cause = f"no injection from {since:,} s on can cause a positive measurement"
        raise block.error("horizon", cause, "Give a longer 'horizon', or start the model earlier.")
    if early := int(np.sum(readings.positive & (readings.seconds <= since))):
        block.warn(
            "horizon", f"positive measurements from before the earliest start count as false: {early:,}"
        )
    starts = starts_between(network.times, since, readings.last_positive, network.times.quality_step)
    nodes = feasible_nodes(config, block, network)
    return Guess(
        model=Model(network.times, np.arange(len(network.nodes)), starts),
        type=SourceType.MASS,
        strength=_STRENGTH,
        duration=network.times.duration,
        nodes=nodes,
        weights=np.ones(len(nodes)),
        limits=np.full(len(readings), block.number("negative threshold", 0.1)),
    )


def _scores(evidence: Evidence, reach: Evidence, rates: Rates) -> _Scores:
    """Score each node by its best start, where a trace would sum over the starts."""
    logs = np.where(reach.hits > 0, rates.log_ratio(*evidence), -np.inf)
    sources = np.flatnonzero(reach.hits.any(axis=1))
    best = logs[sources].max(axis=1)
    start = np.isclose(logs[sources], best[:, None], rtol=0, atol=1e-9).argmax(axis=1)
    score = np.exp(best - best.max())
    order = best_first(score)
    return _Scores((sources * logs.shape[1] + start)[order], score[order] / score.sum())


def _write(job: WstRun, network: Network, guess: Guess, likely: _Scores) -> None:
    incidents = guess.incidents(likely.hypothesis)
    ids = [network.nodes[node] for node in incidents.node]
    scores = [float(f"{score:.6g}") for score in likely.score]
    listing = [{"Objective": score, "Nodes": [{"Name": id}]} for id, score in zip(ids, scores, strict=True)]
    write_json(job.path("inversion.json"), listing)
    profile = job.path("profile.tsg")
    lines = (
        f"{quote(id)} MASS {_PROFILE_STRENGTH} {start} {network.times.duration}\n"
        for id, start in zip(ids, incidents.start, strict=True)
    )
    write_text(profile, "".join(lines))
    nodes_file = job.path("Likely_Nodes.dat")
    write_text(nodes_file, "".join(f"{quote(id)}\n" for id in ids))
    for id, score in zip(ids, scores, strict=True):
        job.say(f"Node {one_line(id)} scores {score:g}")
    results = {
        "tsg file": profile.name,
        "likely nodes file": nodes_file.name,
        "candidate nodes": ids,
        "node likeliness": scores,
    }
    job.finish("inversion", results)
