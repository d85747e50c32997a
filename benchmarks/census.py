"""The CPU time of reading a census and placing its points on Net6.

python benchmarks/census.py [--points 200000]
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import verdict

from spotflow.study.load import Document, load
from spotflow.study.yaml.tree import from_python


def timed_load(folder, population):
    incidents = {"nodes": "NZD", "strength": 100, "duration": "2h"}
    ensemble = {"incidents": incidents, "health": {"population": population}}
    study = {"spotflow": 1, "network": {"builtin": "Net6"}, "ensembles": {"day": ensemble}}
    start = time.process_time()
    (checked,) = load(Document(from_python(study), folder))
    return checked, time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=200_000)
    count = parser.parse_args().points
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timed_load(folder, {"demand": 0.139})  # The first load also pays for imports.
        study, without = timed_load(folder, {"demand": 0.139})
        drawn = study.model.geometry.coordinates
        random = np.random.default_rng(1)
        points = random.choice(drawn, count) + random.normal(size=(count, 2)) * np.ptp(drawn, axis=0) / 500
        people = random.integers(1, 7, count)
        rows = np.column_stack([points, people])
        np.savetxt(folder / "census.csv", rows, "%.4f,%.4f,%d", header="x,y,people", comments="")
        study, seconds = timed_load(folder, {"file": "census.csv"})
    assert sum(study.ensembles[0].population.values()) == people.sum()
    seconds -= without
    verdict(f"placing {count:,} points on Net6", f"{seconds:.1f} s", "<= 5 s", seconds <= 5)


if __name__ == "__main__":
    main()
