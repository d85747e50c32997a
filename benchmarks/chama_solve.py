"""Time the mip solver and Chama, both on HiGHS, on the least mean impact of one impact file.

python benchmarks/chama_solve.py Net3_hourly_ec.impact [--sensors 5] [--repeats 5]

Each starts from its own table in memory and ends with a placement. Chama comes with `pip install ".[bench]"`.
"""

from __future__ import annotations

import argparse
import math
import sys
import time
from pathlib import Path

import chama
import numpy as np
import pandas as pd

from spotflow.data.table import ImpactTable
from spotflow.errors import SpotflowError
from spotflow.formats.impact.file import read_impacts
from spotflow.placement.problem import NS, Goal, Problem
from spotflow.placement.solve import solve

TARGET = 50


def time_mip(table: ImpactTable, sensors: int, repeats: int) -> tuple[float, float]:
    """The proved optimum, and the median CPU seconds."""
    problem = Problem(Goal.parse("ec"), ((NS, sensors),))
    solve(table, problem, "mip")  # loads the kernels
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        solution = solve(table, problem, "mip")
        seconds.append(time.process_time() - start)
    if solution.status != "optimal" or solution.value is None:
        sys.exit(f"mip ended as {solution.status}")
    return solution.value, float(np.median(seconds))


def time_chama(table: ImpactTable, sensors: int) -> tuple[float, float, float]:
    """Chama's optimum, and the CPU seconds to build its model and to solve it."""
    incidents = np.array([f"incident {a}" for a in range(table.incident_count)], dtype=object)
    impact = pd.DataFrame(
        {
            "Scenario": pd.Series(np.repeat(incidents, np.diff(table.indptr)), dtype=object),
            "Sensor": pd.Series(np.array(table.nodes, dtype=object)[table.witness], dtype=object),
            "Impact": table.values["ec"],
        }
    )
    scenario = pd.DataFrame(
        {
            "Scenario": pd.Series(incidents, dtype=object),
            "Undetected Impact": table.undetected["ec"],
            "Probability": table.weights / table.weights.sum(),
        }
    )
    formulation = chama.optimize.ImpactFormulation()
    start = time.process_time()
    formulation.create_pyomo_model(
        impact=impact, scenario=scenario, sensor_budget=sensors, use_scenario_probability=True
    )
    built = time.process_time()
    formulation.solve_pyomo_model(mip_solver_name="appsi_highs")
    solved = time.process_time()
    return formulation.create_solution_summary()["Objective"], built - start, solved - built


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("impact_file", type=Path)
    parser.add_argument("--sensors", type=int, default=5)
    parser.add_argument("--repeats", type=int, default=5, help="of mip; Chama runs once")
    options = parser.parse_args()
    try:
        table = read_impacts({"ec": options.impact_file})
        ours, seconds = time_mip(table, options.sensors, max(1, options.repeats))
    except SpotflowError as error:
        sys.exit(str(error))
    print(f"{table.incident_count:,} incidents, {table.row_count:,} witness rows, {options.sensors} sensors")
    print(f"mip    {ours:.4f} in {seconds:.3f} CPU s", flush=True)
    theirs, building, solving = time_chama(table, options.sensors)
    print(f"Chama  {theirs:.4f} in {solving:.3f} CPU s, after {building:.3f} s to build its model")
    # Chama's building is left out and ours is counted, so the ratio errs against spotflow.
    ratio = solving / seconds
    print(f"mip is {ratio:.0f} times as fast (target: {TARGET})")
    if not math.isclose(ours, theirs, rel_tol=1e-7):
        sys.exit("the optima differ")
    if ratio < TARGET:
        sys.exit("the target is missed")


if __name__ == "__main__":
    main()
