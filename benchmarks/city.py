"""Simulation and placement at city scale, each beside its peer in the same run.

python benchmarks/city.py                             Net6
python benchmarks/city.py --bwsn2 BWSN_Network_2.inp  BWSN network 2
python benchmarks/city.py --only speed                just some parts
"""

import argparse
import json
import random
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from measure import STUDIES, bare_epanet, city_study, middle, profile, spotflow, stage_seconds, verdict

from spotflow.cli.options import load_studies

ROUNDS = 3
BWSN2 = {"duration": "48h", "quality_step": "5min", "report_step": "1h", "unbalanced": "continue"}
# As in the study that `spotflow init` writes.
RELEASE = "--set=network.epanet=2.3"
REAL_LIMITS = [
    f"ensembles.quarterly.{setting}"
    for setting in (
        "incidents.0.strength=1000",
        "detection_limit=0.01",
        "harm_threshold=0.01",
        "source_witness=measured",
    )
]


class Targets(NamedTuple):
    times: int
    """As fast as EPANET 2.0."""
    gigabytes: float
    sample: int
    """The incidents that EPANET is timed on."""


class Bench:
    def __init__(self, folder, network=None):
        folder.mkdir(exist_ok=True)
        self.study, self.out, self.cache = folder / "study.yaml", folder / "out", folder / "cache"
        city_study(self.study, network)
        self.profiles = {}

    def run(self, *arguments, fresh=True, jobs=1, watch=False):
        for path in (self.out, self.cache) if fresh else ():
            shutil.rmtree(path, ignore_errors=True)
        places = "--out", self.out, "--cache", self.cache, RELEASE
        cost = spotflow("run", self.study, *places, "--jobs", jobs, *arguments, cache=watch and self.cache)
        self.profiles[cost] = profile(self.out, cost.wall)
        return cost

    @property
    def results(self):
        return json.loads((self.out / "results.json").read_text())

    def describe(self, cost):
        stages = ", ".join(f"{name} {seconds:.1f} s" for name, seconds in stage_seconds(self.out).items())
        count, rows = self.results["incidents"], self.results["rows"]
        print(f"{count:,} incidents, {rows:,} rows: {cost.cpu:.1f} s CPU, {cost.peak:.2f} GB ({stages})")

    def show_profile(self, cost):
        for work, seconds in self.profiles[cost].items():
            print(f"  {work:<30} {seconds:5.1f} s")

    def place(self, solver, sensors, gap=None):
        """On the cached table. Returns the placement, the seconds of its solve, and the process's cost."""
        placement = {"objective": "ec", "bounds": {"ns": sensors}, "solvers": solver} | (
            {"gap": gap} if gap else {}
        )
        cost = self.run("--set", f"placements.base={json.dumps(placement)}", fresh=False)
        (entry,) = self.results["placements"]
        return entry, stage_seconds(self.out)["place"], cost


def speed(bench, targets, settings=()):
    changes = [f"--set={each}" for each in settings]
    rounds = [
        (bare_epanet(bench.study, targets.sample, settings), bench.run(*changes)) for _ in range(ROUNDS)
    ]
    bench.describe(rounds[-1][1])
    count = bench.results["incidents"]
    peer, cost, spread = middle(rounds, lambda peer, cost: peer * count / cost.cpu)
    each, peak = cost.cpu / count, max(cost.peak for _, cost in rounds)
    figure = f"{peer / each:.0f}x ({spread}; {each * 1e3:.2f} ms, {peer * 1e3:.0f} ms)"
    met = peer / each >= targets.times
    verdict("CPU an incident, against bare EPANET 2.0", figure, f">= {targets.times}x", met)
    verdict("peak memory", f"{peak:.2f} GB", f"<= {targets.gigabytes} GB", peak <= targets.gigabytes)
    bench.show_profile(cost)


def place_on_net6(bench):
    plain = bench.run()
    exact, seconds, _ = bench.place("mip", 20, 0.001)
    figure = f"{seconds / plain.wall:.2f}x ({seconds:.1f} s, gap {exact['gap']:.3%})"
    met = seconds < plain.wall and exact["gap"] <= 0.001
    verdict("mip to 0.1%, against the simulation", figure, "< 1x", met)
    found, seconds, _ = bench.place("grasp", 20)
    above = found["value"] / exact["lower_bound"] - 1
    figure = f"{seconds / plain.wall:.2f}x ({seconds:.1f} s, within {above:.3%})"
    verdict(
        "grasp to 0.1%, against the simulation",
        figure,
        "< 0.25x",
        seconds < plain.wall / 4 and above <= 0.001,
    )


def growth(bench):
    plain = bench.run(watch=True)
    tai = json.dumps({"tai": str(STUDIES / "generic.tai")})
    cost = bench.run("--set", f"ensembles.quarterly.health={tai}", "--set", "impacts.measures=[ec, mc, pe]")
    ratio = cost.cpu / plain.cpu
    verdict("with a health model and pe written", f"{ratio:.2f}x ({cost.cpu:.1f} s)", "<= 1.5x", ratio <= 1.5)

    cost = bench.run(
        "--set", "ensembles.quarterly.incidents.0.start={from: 0h, to: 19.5h, every: 30min}", watch=True
    )
    ratio = cost.cpu / plain.cpu
    verdict("ten times the incidents", f"{ratio:.1f}x ({cost.cpu:.1f} s)", "<= 11x", ratio <= 11)
    ratio = cost.peak_simulating / plain.peak_simulating
    figure = f"{ratio:.2f}x ({cost.peak_simulating:.2f} GB, {plain.peak_simulating:.2f} GB)"
    verdict("their memory while simulating", figure, "<= 1.1x", ratio <= 1.1)


def people(bench):
    """`pr` is written as an impact file too, as `ec` and `mc` are."""
    settings = "ensembles.quarterly.health.population.demand=0.055", "impacts.measures=[ec, mc, pr]"
    rounds = [(bench.run(), bench.run(*(f"--set={each}" for each in settings))) for _ in range(ROUNDS)]
    plain, cost, spread = middle(rounds, lambda plain, cost: cost.cpu / plain.cpu)
    verdict("CPU with pr", f"{cost.cpu / plain.cpu:.2f}x ({spread})", "<= 1.1x", cost.cpu <= 1.1 * plain.cpu)
    verdict("peak memory with pr", f"{cost.peak / plain.peak:.2f}x", "<= 1.2x", cost.peak <= 1.2 * plain.peak)


def place_on_bwsn2(bench):
    one = bench.run()
    for sensors in (20, 100):
        entry, seconds, cost = bench.place("auto", sensors, 0.01)
        figure = f"{seconds / one.wall:.2f}x ({seconds:.1f} s, gap {entry['gap']:.2%}, {cost.peak:.2f} GB)"
        met = seconds < one.wall and entry["gap"] <= 0.01 and cost.peak < 4
        verdict(f"auto, {sensors} sensors, against the simulation", figure, "< 1x, < 4 GB", met)


def two_cores(bench):
    rounds = [(bench.run(), bench.run(jobs=2)) for _ in range(ROUNDS)]
    one, two, spread = middle(rounds, lambda one, two: one.wall / two.wall)
    ratio = one.wall / two.wall
    figure = f"{ratio:.2f}x ({spread}; {two.wall:.1f} s, {one.wall:.1f} s; {two.peak:.2f} GB)"
    verdict("speed of --jobs 2, against --jobs 1", figure, ">= 1.55x", ratio >= 1.55)
    verdict("its peak memory", f"{two.peak:.2f} GB", "<= 1.16 GB", two.peak <= 1.16)
    bench.show_profile(two)


def two_runs(bench, twin):
    """The most that the machine's two cores give."""
    with ThreadPoolExecutor(2) as pool:
        rounds = [
            (bench.run().wall, max(c.wall for c in pool.map(Bench.run, (bench, twin)))) for _ in range(ROUNDS)
        ]
    alone, together, spread = middle(rounds, lambda alone, together: 2 * alone / together)
    print(f"two separate runs at once do {2 * alone / together:.2f}x the work of one ({spread})")


def all_day(bench):
    """One node in 20 of the largest ensemble: every node, every 5 min for a day."""
    nodes = load_studies(bench.study)[0].nodes
    entry = {
        "nodes": random.Random(1).sample(nodes, len(nodes) // 20),
        "start": {"from": "0h", "to": "1435min", "every": "5min"},
    }
    changes = [
        f"--set=ensembles.quarterly.incidents.0.{key}={json.dumps(value)}" for key, value in entry.items()
    ]
    one = bench.run(*changes)
    bench.describe(one)
    sizes = {
        name: sum(path.stat().st_size for path in folder.rglob("*"))
        for name, folder in (
            ("traces", bench.cache / "simulate"),
            ("table", bench.cache / "impacts"),
            ("outputs", bench.out),
        )
    }
    print(", ".join(f"{name} {size / 1e9:.2f} GB" for name, size in sizes.items()))
    two = bench.run(*changes, jobs=2)
    print(f"--jobs 2: {one.wall / two.wall:.2f}x ({two.wall:.1f} s, {one.wall:.1f} s; {two.peak:.2f} GB)")


def parts(folder, inp):
    if not inp:
        bench = Bench(folder)
        return {
            "speed": lambda: speed(bench, Targets(105, 0.58, 40)),
            "limits": lambda: speed(bench, Targets(105, 0.58, 40), REAL_LIMITS),
            "place": lambda: place_on_net6(bench),
            "people": lambda: people(bench),
            "growth": lambda: growth(bench),
        }
    network = {"file": str(inp.resolve()), **BWSN2}
    bench = Bench(folder, network)
    return {
        "speed": lambda: speed(bench, Targets(850, 0.89, 20)),
        "limits": lambda: speed(bench, Targets(850, 0.89, 20), REAL_LIMITS),
        "place": lambda: place_on_bwsn2(bench),
        "cores": lambda: two_cores(bench),
        "machine": lambda: two_runs(bench, Bench(folder / "twin", network)),
        "growth": lambda: all_day(bench),
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--bwsn2", type=Path, metavar="INP", help="network 2 of the Battle of the Water Sensor Networks"
    )
    parser.add_argument(
        "--only",
        nargs="+",
        metavar="PART",
        help="speed, limits, place, people or growth; with --bwsn2, also cores or machine",
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        known = parts(folder, options.bwsn2)
        if unknown := set(options.only or ()) - set(known):
            parser.error(f"no part is named {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
        # Compiles every kernel that is timed below. Only many incidents are worth ordering.
        starts = "ensembles.quarterly.incidents.0.start={from: 0h, to: 24h, every: 15min}"
        changes = "placements.mass.solvers=[auto, lagrangian]", "network.report_step=1h", starts
        places = "--out", folder / "warm", "--cache", folder / "warm-cache"
        spotflow("run", STUDIES / "net3.yaml", *places, *(f"--set={change}" for change in changes))
        for part in options.only or known:
            print(f"{part}:")
            known[part]()


if __name__ == "__main__":
    main()
