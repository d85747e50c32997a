"""How near `auto` comes to a proof for each kind of goal, and what that takes.

python benchmarks/proofs.py                             Net6, against its simulation in the same run
python benchmarks/proofs.py --p-center                  dense tables of shortest paths
python benchmarks/proofs.py --bwsn2 BWSN_Network_2.inp  57 million rows under --memory 1GB (Linux)
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import yaml
from measure import city_study, spotflow, stage_seconds, verdict

from spotflow import run
from spotflow.cli.options import load_studies
from spotflow.data.table import ImpactTable
from spotflow.placement.evaluate import goal_values
from spotflow.placement.problem import NS, Goal, Problem, SolveOptions
from spotflow.placement.solve import solve

SENSORS = 20
NO_FILES = {"impact_files": False}
P_CENTER = {500: (10, 50, 167), 600: (10, 60, 200), 700: (10, 25, 140), 800: (10, 20, 80), 900: (10, 30, 200)}


def problem(objective, *bounds, sensors=SENSORS, **settings):
    return Problem(Goal.parse(objective), ((NS, sensors), *bounds), **settings)


def timed(table, asked, solver="auto", **options):
    start = time.process_time()
    return solve(table, asked, solver, SolveOptions(**options)), time.process_time() - start


def shortest_paths(count):
    """Every node witnesses every incident, at its distance in a random graph of 4% of all possible edges."""
    rng, each = np.random.default_rng(count), np.arange(count)
    ends = np.hstack([rng.integers(count, size=(2, count**2 // 50)), [each[:-1], each[1:]]])
    distance = np.full((count, count), np.inf)
    distance[tuple(ends)] = rng.integers(1, 101, ends.shape[1])
    distance = np.minimum(distance, distance.T)
    distance[each, each] = 0
    for via in each:
        np.minimum(distance, distance[:, via, None] + distance[via], out=distance)
    return ImpactTable(
        nodes=tuple(map(str, each)),
        indptr=np.arange(count + 1) * count,
        witness=distance.argsort(axis=1, kind="stable").ravel(),
        seconds=np.tile(each, count),
        values={"ec": np.sort(distance, axis=1).ravel()},
        undetected={"ec": np.full(count, distance.max() + 1)},
        end=np.full(count, count),
        weights=np.ones(count),
    )


def compile_kernels():
    table = shortest_paths(40)
    for objective in ("ec", "ec_worst", "ec_cvar"):
        timed(table, problem(objective, sensors=3), gap=0.05)
    timed(table, problem("ec", sensors=3, detection=np.full(40, 0.5)), gap=0.05)


def p_center():
    for count, budgets in P_CENTER.items():
        table = shortest_paths(count)
        for sensors in budgets:
            found, seconds = timed(table, problem("ec_worst", sensors=sensors), "mip")
            _, peer = timed(table, problem("ec", sensors=sensors), "lagrangian")
            figure = f"{found.status} in {seconds:.1f} s ({seconds / peer:.1f}x lagrangian for the mean)"
            met = found.status == "optimal" and seconds <= 10
            verdict(f"{count} nodes, {sensors} sensors", figure, "proved, <= 10 s", met)


def goals(table):
    """Each with the gap to prove, and the multiple of the simulation's time that it may take."""
    nodes = len(table.nodes)
    for chance in (0.5, 0.7, 0.9):
        yield f"ec, probability {chance}", problem("ec", detection=np.full(nodes, chance)), 0.005, 1
    chances = np.random.default_rng(1).uniform(0.3, 0.95, nodes)
    yield "ec, probabilities from 0.3 to 0.95", problem("ec", detection=chances), 0.03, 2
    for name in ("ec_cvar", "ec_tce"):
        for gamma in (0.05, 0.1):
            yield f"{name}, gamma {gamma}", problem(name, gamma=gamma), 0.01, 2
    for name in ("ec_worst", "ec_var"):
        yield name, problem(name), 0.01, 1
    for name in ("nfd", "mc"):
        # Halfway between its least value and what it has at the least ec, so that the bound binds.
        ends = [timed(table, problem(each), "grasp")[0].sensors for each in ("ec", name)]
        goal = Goal.parse(name)
        bound = np.mean([goal_values(table, problem(name), sensors)[goal] for sensors in ends])
        yield f"ec with {name} <= {bound:.5g}", problem("ec", (goal, float(bound))), 0.01, 1


def net6(folder):
    path, cache = folder / "study.yaml", folder / "cache"
    for warm, limit in ((True, 0), (False, 0.001), (False, 0)):
        study = city_study(path) | {"impacts": {"measures": ["ec", "mc", "nfd"]}, "outputs": NO_FILES}
        study["ensembles"]["quarterly"]["detection_limit"] = limit
        study["network"]["builtin"] = "Net3" if warm else "Net6"
        path.write_text(yaml.safe_dump(study))
        simulation = spotflow("run", path, "--out", folder / "out", "--cache", cache, "--jobs", 1, "--force")
        if warm:  # this compiled the kernels
            continue
        table = run(path, out=folder / "out", cache=cache, jobs=1).impacts._table
        print(f"detection limit {limit}: {table.row_count:,} rows, simulated in {simulation.cpu:.1f} s CPU")
        for name, asked, gap, times in goals(table):
            found, seconds = timed(table, asked)
            ratio, proved = seconds / simulation.cpu, np.inf if found.gap is None else found.gap
            figure = f"gap {proved:.2%} in {ratio:.2f}x ({seconds:.1f} s)"
            verdict(name, figure, f"{gap:.1%}, < {times}x", proved <= gap and ratio < times)
            if name == "ec_worst":
                above = timed(table, asked, "grasp")[0].value / found.lower_bound - 1
                verdict("ec_worst by grasp", f"{above:.2%} above the bound", "1%", above <= 0.01)


def private_peak(*arguments):
    """Run spotflow. Returns its greatest resident GB outside mapped files, which the system can take back."""
    peak, command = 0, [sys.executable, "-m", "spotflow", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        watched = psutil.Process(child.pid)
        while child.poll() is None:
            memory = watched.memory_info()
            peak = max(peak, memory.rss - memory.shared)
            time.sleep(0.02)
    if child.returncode:
        sys.exit(child.returncode)
    return peak / 1e9


def larger_than_memory(folder, inp):
    """One node in 20, every 5 min for a day. The memory is that of the whole run, with its simulation."""
    path, out = folder / "study.yaml", folder / "out"
    times = {"duration": "48h", "quality_step": "5min", "report_step": "1h"}
    network = {"file": str(inp.resolve()), **times, "unbalanced": "continue"}
    placements = {"base": {"objective": "ec", "bounds": {"ns": SENSORS}, "gap": 0.01}}
    study = city_study(path, network)
    nodes = load_studies(path)[0].nodes
    study["ensembles"]["quarterly"]["incidents"][0] |= {
        "nodes": random.Random(1).sample(nodes, len(nodes) // 20),
        "start": {"from": "0h", "to": "1435min", "every": "5min"},
    }
    path.write_text(yaml.safe_dump(study | {"placements": placements, "outputs": NO_FILES}))
    peak = private_peak(
        "run", path, "--out", out, "--cache", folder / "cache", "--jobs", 1, "--memory", "1GB"
    )
    results, seconds = json.loads((out / "results.json").read_text()), stage_seconds(out)
    gap, ratio = results["placements"][0]["gap"], seconds["place"] / seconds["simulate"]
    figure = f"gap {gap:.2%} in {peak:.2f} GB and {ratio:.2f}x the simulation"
    verdict(f"{results['rows']:,} rows", figure, "1%, <= 2 GB", gap <= 0.01 and peak <= 2)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--p-center", action="store_true")
    which.add_argument("--bwsn2", type=Path, metavar="INP")
    options = parser.parse_args()
    compile_kernels()
    with tempfile.TemporaryDirectory() as name:
        if options.p_center:
            p_center()
        elif options.bwsn2:
            larger_than_memory(Path(name), options.bwsn2)
        else:
            net6(Path(name))


if __name__ == "__main__":
    main()
