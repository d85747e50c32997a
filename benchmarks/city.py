"""Simulation and placement at city scale, each beside its peer in the same run.

python benchmarks/city.py                             Net6
python benchmarks/city.py --bwsn2 BWSN_Network_2.inp  BWSN network 2
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

from measure import STUDIES, bare_epanet, city_study, spotflow, stage_seconds, verdict


class Bench:
    def __init__(self, folder, network=None):
        self.folder, self.network = folder, network
        self.study, self.out, self.cache = folder / "study.yaml", folder / "out", folder / "cache"
        self.settings = city_study(self.study, network)

    def run(self, *arguments, fresh=True, jobs=1):
        for path in (self.out, self.cache) if fresh else ():
            shutil.rmtree(path, ignore_errors=True)
        places = "--out", self.out, "--cache", self.cache
        return spotflow("run", self.study, *places, "--jobs", jobs, *arguments, cache=self.cache)

    def simulate(self, times, gigabytes, sample):
        peer, cost = bare_epanet(self.study, sample), self.run()
        results = json.loads((self.out / "results.json").read_text())
        each = cost.cpu / results["incidents"]
        stages = ", ".join(f"{name} {seconds:.1f} s" for name, seconds in stage_seconds(self.out).items())
        print(
            f"{results['incidents']:,} incidents, {results['rows']:,} rows: {cost.cpu:.1f} s CPU ({stages})"
        )
        figure = f"{peer / each:.0f}x ({each * 1e3:.2f} ms, {peer * 1e3:.0f} ms)"
        verdict("CPU an incident, against bare EPANET 2.0", figure, f">= {times}x", peer / each >= times)
        verdict("peak memory", f"{cost.peak:.2f} GB", f"< {gigabytes} GB", cost.peak < gigabytes)
        return cost

    def place(self, solver, sensors, gap=None):
        """On the cached table. Returns the placement, the seconds of its solve, and the process's cost."""
        placement = {"objective": "ec", "bounds": {"ns": sensors}, "solvers": solver} | (
            {"gap": gap} if gap else {}
        )
        cost = self.run("--set", f"placements.base={json.dumps(placement)}", fresh=False)
        (entry,) = json.loads((self.out / "results.json").read_text())["placements"]
        return entry, stage_seconds(self.out)["place"], cost


def net6(folder):
    bench = Bench(folder)
    plain = bench.simulate(50, 2, 40)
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

    tai = json.dumps({"tai": str(STUDIES / "generic.tai")})
    cost = bench.run("--set", f"ensembles.quarterly.health={tai}", "--set", "impacts.measures=[ec, mc, pe]")
    ratio = cost.cpu / plain.cpu
    verdict("with a health model and pe written", f"{ratio:.2f}x ({cost.cpu:.1f} s)", "<= 1.5x", ratio <= 1.5)

    cost = bench.run("--set", "ensembles.quarterly.incidents.0.start={from: 0h, to: 19.5h, every: 30min}")
    ratio = cost.cpu / plain.cpu
    verdict("ten times the incidents", f"{ratio:.1f}x ({cost.cpu:.1f} s)", "<= 11x", ratio <= 11)
    ratio = cost.peak_simulating / plain.peak_simulating
    figure = f"{ratio:.2f}x ({cost.peak_simulating:.2f} GB, {plain.peak_simulating:.2f} GB)"
    verdict("their memory while simulating", figure, "<= 1.1x", ratio <= 1.1)


def bwsn2(folder, inp):
    times = {"duration": "48h", "quality_step": "5min", "report_step": "1h"}
    bench = Bench(folder, {"file": str(inp.resolve()), **times, "unbalanced": "continue"})
    one = bench.simulate(100, 4, 20)
    two = bench.run(jobs=2)
    ratio = one.wall / two.wall
    figure = f"{ratio:.2f}x ({two.wall:.1f} s, {one.wall:.1f} s; {two.peak:.2f} GB)"
    verdict("speed of --jobs 2, against --jobs 1", figure, ">= 1.7x", ratio >= 1.7)
    for sensors in (20, 100):
        entry, seconds, cost = bench.place("auto", sensors, 0.01)
        figure = f"{seconds / one.wall:.2f}x ({seconds:.1f} s, gap {entry['gap']:.2%}, {cost.peak:.2f} GB)"
        met = seconds < one.wall and entry["gap"] <= 0.01 and cost.peak < 4
        verdict(f"auto, {sensors} sensors, against the simulation", figure, "< 1x, < 4 GB", met)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--bwsn2", type=Path, metavar="INP", help="network 2 of the Battle of the Water Sensor Networks"
    )
    inp = parser.parse_args().bwsn2
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Compiles every kernel that is timed below.
        spotflow("run", STUDIES / "net3.yaml", "--out", folder / "warm", "--cache", folder / "warm-cache",
                 "--set", "placements.mass.solvers=[auto, lagrangian]")  # fmt: skip
        bwsn2(folder, inp) if inp else net6(folder)


if __name__ == "__main__":
    main()
