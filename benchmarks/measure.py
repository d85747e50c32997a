"""Timing whole processes, and the peers that they are compared with."""

import ctypes
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import yaml

from spotflow.cli.options import load_studies
from spotflow.network.binding import open_project
from spotflow.network.releases import for_legacy

STUDIES = Path(__file__).parents[1] / "studies"
_SOURCE_STRENGTH, _SOURCE_TYPE = 5, 7


class Cost(NamedTuple):
    cpu: float
    wall: float
    peak: float
    """Resident GB, mapped files included."""
    peak_simulating: float
    """The same, until the last chunk of incidents is stored."""
    output: str


def process(*command, cache=None, env=None):
    """Run a command to its end. With `cache`, also watch its memory while it simulates."""
    start, simulating, stored, highest = time.perf_counter(), 0, 0, 0
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=env
    ) as child:
        watched = psutil.Process(child.pid)
        while not (ended := os.wait4(child.pid, os.WNOHANG if cache else 0))[0]:
            highest = max(highest, watched.memory_info().rss)
            if (count := len(list(cache.glob("simulate/*/*")))) > stored:
                simulating, stored = highest, count
            time.sleep(0.05)
        wall, output = time.perf_counter() - start, child.stdout.read()
    if ended[1]:
        sys.exit(output)
    usage = ended[2]
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(usage.ru_utime + usage.ru_stime, wall, peak / 1e9, simulating / 1e9, output)


def spotflow(*arguments, **options):
    return process(sys.executable, "-m", "spotflow", *arguments, **options)


def stage_seconds(out):
    totals = {}
    for stage in json.loads((out / "run.json").read_text())["stages"]:
        totals[stage["stage"]] = totals.get(stage["stage"], 0) + stage["seconds"]
    return totals


def profile(out, wall):
    """Seconds on the clock, from `run.json`. The indented ones are summed over threads, and may overlap."""
    stages, timings = stage_seconds(out), json.loads((out / "run.json").read_text())["timings"]
    written = {work: timings.pop(work) for work in ("impact_files", "report")}
    rest = wall - sum(stages.values()) - sum(written.values())
    within = {f"  {work}": seconds for work, seconds in timings.items()}
    first = {stage: stages.pop(stage) for stage in ("hydraulics", "simulate")}
    return {"starting, reading and the rest": rest, **first, **within, **stages, **written, "all": wall}


def city_study(path, network=None, **changes):
    """The Net6 example's incidents, with no placement."""
    study = yaml.safe_load((STUDIES / "net6.yaml").read_text())
    del study["placements"]
    study["network"] = network or study["network"]
    path.write_text(yaml.safe_dump(study | changes, sort_keys=False))
    return study


def bare_epanet(study_path, sample, settings=()):
    """CPU seconds for one incident in EPANET 2.0: the quality run alone, with no value read back."""
    study = load_studies(study_path, settings)[0]
    incidents = study.incidents
    chosen = np.random.default_rng(1).choice(len(incidents), sample, replace=False)
    with open_project(for_legacy(study.model.network.inp).text(), "2.0") as project:
        project.call("solveH")
        project.call("openQ")
        start = time.process_time()
        for node, kind, strength, on, off in zip(*incidents.take(chosen).columns, strict=True):
            project.call("initQ", 0)
            project.call("setnodevalue", int(node) + 1, _SOURCE_TYPE, ctypes.c_float(kind))
            while True:
                now = project.get("runQ", ctypes.c_long)
                level = strength if on <= now < off else 0
                project.call("setnodevalue", int(node) + 1, _SOURCE_STRENGTH, ctypes.c_float(level))
                if project.get("nextQ", ctypes.c_long) == 0:
                    break
        seconds = time.process_time() - start
        project.call("closeQ")
    return seconds / sample


def middle(pairs, ratio):
    """A shared machine's speed drifts. So a peer runs next to each round, and the median round counts."""
    pairs = sorted(pairs, key=lambda pair: ratio(*pair))
    return *pairs[len(pairs) // 2], f"{ratio(*pairs[0]):.3g} to {ratio(*pairs[-1]):.3g}"


def verdict(what, figure, target, met):
    print(f"{what:<44} {figure:<50} {target:<16} {'met' if met else 'MISSED'}", flush=True)
