"""The CPU time of writing and reading an impact file, and of `pandas.read_csv` on the same file.

python benchmarks/read_impacts.py [--rows 1000000] [--repeats 5]
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from spotflow.data.table import ImpactTable
from spotflow.formats.impact.file import read_impacts, write_impact

NODES = 3000
WITNESSES = 200


def make_table(rows: int) -> ImpactTable:
    """Incidents whose impacts grow with time, and need all ten digits."""
    random = np.random.default_rng(1)
    shape = (max(1, rows // (WITNESSES + 1)), WITNESSES)
    witness = (random.integers(NODES, size=(shape[0], 1)) + 7 * np.arange(WITNESSES)) % NODES
    seconds = 300 * random.integers(1, 5, shape).cumsum(axis=1)
    values = random.exponential(500, shape).cumsum(axis=1)
    return ImpactTable(
        nodes=tuple(map(str, range(NODES))),
        indptr=np.arange(shape[0] + 1) * WITNESSES,
        witness=witness.astype(np.uint16).ravel(),
        seconds=seconds.astype(np.int32).ravel(),
        values={"mc": values.ravel()},
        undetected={"mc": 2 * values[:, -1]},
        end=np.full(shape[0], 4 * 86400),
        weights=np.ones(shape[0]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    table = make_table(options.rows)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "mc.impact"
        tasks: dict[str, Callable[[], object]] = {
            "write_impact": lambda: write_impact(path, table, "mc"),
            "read_impacts": lambda: read_impacts({"mc": path}),
            "pandas.read_csv": lambda: pd.read_csv(path, sep=" ", header=None, skiprows=2),
        }
        write_impact(path, make_table(1), "mc")  # loads the kernel
        best = dict.fromkeys(tasks, np.inf)
        for _ in range(options.repeats):  # in turns, so that other load falls on all alike
            for name, task in tasks.items():
                start = time.process_time()
                task()
                best[name] = min(best[name], time.process_time() - start)
        np.testing.assert_allclose(read_impacts({"mc": path}).values["mc"], table.values["mc"], rtol=1e-9)
        print(f"{table.row_count + table.incident_count:,} rows, {path.stat().st_size / 1e6:.0f} MB")
    for name, seconds in best.items():
        print(f"{name:16} {seconds:7.3f} s")
    print(f"read_impacts takes {best['read_impacts'] / best['pandas.read_csv']:.2f} times as long as pandas")


if __name__ == "__main__":
    main()
