"""How often a trace is right on Net3, and what it costs on Net6.

python benchmarks/trace.py                       every part
python benchmarks/trace.py --only exact speed    just some
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from measure import STUDIES, city_study, spotflow, verdict

from spotflow.cli.options import load_studies
from spotflow.data.incidents import Incidents, SourceType
from spotflow.data.readings import Readings
from spotflow.network.hydraulics import solve_hydraulics
from spotflow.network.network import DemandChange
from spotflow.reading.tables import TableSource
from spotflow.tracing.evidence import gather_evidence, predictions
from spotflow.tracing.fit import fits
from spotflow.tracing.hypotheses import starts_between
from spotflow.tracing.posterior import best_hypothesis, count_likely, rank_sources, weigh
from spotflow.transport.engines import PLAN_MEMORY, open_engine
from spotflow.transport.linear.plan import Plan
from spotflow.transport.linear.probe import ProbeEngine
from spotflow.workflow.trace.options import TraceOptions
from spotflow.workflow.trace.plan import plan_trace

HOUR = 3600
STEP = 900
LIMIT = 0.001
FLIPPED = 0.05
SENSORS = ["113", "121", "163", "207", "237"]
"""These are the best five of `studies/net3.yaml`."""
ENTRY = {"nodes": "ALL", "strength": 100, "duration": "24h"}
NET3 = {
    "spotflow": 1,
    "network": {"builtin": "Net3", "duration": "48h", "quality_step": "5min", "report_step": "15min"},
    "ensembles": {"any": {"incidents": [ENTRY], "detection_limit": LIMIT}},
}
OPTIONS = TraceOptions(
    origin=None,
    since=None,
    at=None,
    limit=None,
    false_positive=0.05,
    false_negative=0.05,
    no_incident=0.5,
    samples=3,
)


class Tracer:
    """It takes the step that the command would run, and keeps its engines open from one trace to the next."""

    def __init__(self, folder, conditions=None):
        (folder / "net3.yaml").write_text(
            yaml.safe_dump(NET3 | ({"conditions": conditions} if conditions else {}))
        )
        (folder / "first.csv").write_text(f"node,time,result\n{SENSORS[0]},1:00,yes\n")
        self.study = load_studies(folder / "net3.yaml")[0]
        self.first = plan_trace(self.study, TableSource(folder / "first.csv"), OPTIONS).step
        self.engines = {}
        for model, (network, _) in self.first.routings.items():
            flows = solve_hydraulics(network)
            self.engines[id(model.nodes)] = ProbeEngine(
                network, flows, Plan(network, flows.periods(), PLAN_MEMORY)
            )

    def engine(self, model):
        return self.engines[id(model.nodes)]

    def step(self, readings, at=0, until=None):
        starts = starts_between(self.study.model.network.times, 0, until or readings.last_positive)
        models = {model: replace(model, starts=starts) for model in self.first.routings}
        limits = np.full(len(readings), LIMIT)
        guesses = [replace(guess, model=models[guess.model], limits=limits) for guess in self.first.guesses]
        return replace(self.first, guesses=guesses, readings=readings, at=at)

    def score(self, readings, node, until=None):
        """Tell whether the set holds `node`, its size, whether `node` is first, and whether it fits."""
        step = self.step(readings, until=until)
        evidence = gather_evidence(step.guesses, readings, self.engine)
        posterior = weigh(step.guesses, evidence, step.rates, step.no_incident)
        ranked = rank_sources(posterior)
        size = count_likely(ranked.probability)
        guess, best = best_hypothesis(posterior)
        (predicted,) = predictions(guess, np.array([best]), readings, self.engine(guess.model))
        return node in ranked.node[:size], size, ranked.node[0] == node, fits(predicted, readings, step.rates)

    def suggest(self, readings, at):
        return [choice.node for choice in self.step(readings, at).find(self.engine).samples]


def alarms(network, count, rng, vary):
    """Give random incidents that raise an alarm by 40:00: their node, what is wet, and the alarm's step."""
    sensors = [network.nodes.index(id) for id in SENSORS]
    engine = None
    while count:
        if engine is None or vary:
            real = replace(network, demand_change=vary(rng)) if vary else network
            engine = open_engine("epanet", real, solve_hydraulics(real))
        node = int(rng.integers(network.junction_count))
        start = int(rng.integers(24 * 60)) * 60
        ((reached, values),) = engine.series(
            Incidents.of([[(node, SourceType.MASS, 100, start, start + 24 * HOUR)]])
        )
        wet = np.zeros((len(network.nodes), values.shape[1]), bool)
        wet[reached] = values > LIMIT
        seen = np.flatnonzero(wet[sensors, : 40 * HOUR // STEP].any(axis=0))
        if len(seen):
            count -= 1
            yield node, wet, int(seen[0])


def read(wet, nodes, steps, rng, before=None):
    node, step = (each.ravel().astype(int) for each in np.meshgrid(nodes, steps))
    columns = [node, step * STEP, wet[node, step] ^ (rng.random(len(node)) < FLIPPED)]
    if before:
        columns = [np.append(*pair) for pair in zip(vars(before).values(), columns, strict=True)]
    return Readings(*columns)


def trials(tracer, count, vary, sampling):
    """Read the sensors until 2 h after the alarm. Then sample 1 h and 2 h later, in three ways."""
    network = tracer.study.model.network
    sensors = [network.nodes.index(id) for id in SENSORS]
    scores = {}
    for number, (node, wet, alarm) in enumerate(alarms(network, count, np.random.default_rng(1), vary)):
        rng = np.random.default_rng([2, number])
        last = alarm + 2 * HOUR // STEP
        while not (first := read(wet, sensors, np.arange(1, last + 1), rng)).positive.any():
            pass
        found = {"sensors alone": tracer.score(first, node)}
        if not vary:
            until = int(first.seconds[first.positive].min())
            found["starts only to the first positive"] = tracer.score(first, node, until)
        if sampling:
            suggested = at_random = first
            for step in (last + HOUR // STEP, last + 2 * HOUR // STEP):
                suggested = read(wet, tracer.suggest(suggested, step * STEP), [step], rng, suggested)
                at_random = read(
                    wet, rng.choice(network.junction_count, 3, replace=False), [step], rng, at_random
                )
            found["with 2 x 3 suggested samples"] = tracer.score(suggested, node)
            found["with 2 x 3 random samples"] = tracer.score(at_random, node)
        for name, score in found.items():
            scores.setdefault(name, []).append(score)
    for name, rows in scores.items():
        held, size, right, fit = np.array(rows, float).T
        print(
            f"  {name:<36} set holds it in {held.sum():.0f} of {count} ({held.mean():.1%}); median size "
            f"{np.median(size):g}; first in {right.mean():.0%}; called a misfit in {count - fit.sum():.0f}",
            flush=True,
        )
    return np.array(scores["sensors alone"], float).T


def noisy(rng):
    return DemandChange(noise=0.2, seed=int(rng.integers(1000, 1 << 30)))


def exact(folder, count):
    print("The model's own demands")
    held, size, *_ = trials(Tracer(folder), count, None, True)
    verdict("the 95% set holds the source", f"{held.mean():.1%}", ">= 93%", held.mean() >= 0.93)
    verdict("its median size", f"{np.median(size):g} nodes", "<= 15", np.median(size) <= 15)


def noise(folder, count):
    print("Each demand off by 20% in each hour")
    trials(Tracer(folder), count, noisy, True)


def scaled(folder, count):
    print("All demands 20% high or low")
    trials(Tracer(folder), count, lambda rng: DemandChange(multiplier=float(rng.choice([0.8, 1.2]))), False)


def conditions(folder, count):
    print("Each demand off by 20% in each hour, traced with four other such samples as conditions")
    trials(Tracer(folder, {"unsure": {"network.demand.noise": 0.2, "samples": 4}}), count, noisy, False)


def city_readings(path, study, alarmed):
    """Read 20 sensors hourly for a day. With `alarmed`, they see an incident; otherwise only errors."""
    network = study.model.network
    rng = np.random.default_rng(1)
    sensors = rng.choice(np.flatnonzero(network.has_demand), 20, replace=False)
    engine = open_engine("linear", network, solve_hydraulics(network))
    sources = rng.choice(network.junction_count, 64, replace=False)
    incidents = Incidents.of([[(node, SourceType.MASS, 100, 6 * HOUR, 30 * HOUR)] for node in sources])
    wet = np.zeros((64, len(network.nodes), 25), bool)
    for own, (reached, values) in zip(wet, engine.series(incidents), strict=True):
        own[reached] = (values[:, :25] > LIMIT) & alarmed
    results = wet[wet[:, sensors].sum(axis=(1, 2)).argmax()][sensors] ^ (rng.random((20, 25)) < FLIPPED)
    results[0, 24] = True  # so that every start of the day is a hypothesis
    rows = (
        f"{network.nodes[node]},{hour}:00,{results[at, hour]:d}\n"
        for at, node in enumerate(sensors)
        for hour in range(1, 25)
    )
    path.write_text("node,time,result\n" + "".join(rows))


def speed(folder, _):
    peer = folder / "peer.yaml"
    study = folder / "city.yaml"
    readings = folder / "readings.csv"
    city_study(peer)
    city_study(study, ensembles={"any": {"incidents": [ENTRY], "detection_limit": LIMIT}})
    spotflow(
        "run", STUDIES / "net3.yaml", "--out", folder / "warm", "--cache", folder / "warm", "--only", "base"
    )
    for name, alarmed in (("an incident", True), ("errors alone", False)):
        city_readings(readings, load_studies(study)[0], alarmed)
        places = "--jobs", 1, "--out", folder / "out", "--cache"
        spotflow("trace", study, readings, *places, folder / "warm")  # so that the kernels are compiled
        run = spotflow("run", peer, *places, folder / f"run {name}")
        cold = spotflow("trace", study, readings, *places, folder / f"trace {name}")
        warm = spotflow("trace", study, readings, *places, folder / f"run {name}")
        ratio = cold.cpu / run.cpu
        figure = f"{ratio:.2f}x ({cold.cpu:.1f} s, {run.cpu:.1f} s; {warm.cpu:.1f} s after a run)"
        verdict(f"{name}: CPU against the simulation", figure, "<= 2x", ratio <= 2)
        verdict(f"{name}: peak memory", f"{cold.peak:.2f} GB", "< 2 GB", cold.peak < 2)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = {part.__name__: part for part in (exact, noise, scaled, conditions, speed)}
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--incidents", type=int, default=400)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        for part in arguments.only:
            parts[part](Path(name), arguments.incidents)


if __name__ == "__main__":
    main()
