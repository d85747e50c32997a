"""Choosing among sensor types on Net6, with and without rules, each beside the simulation in the same run.

python benchmarks/purchase.py
"""

import json
import tempfile
from pathlib import Path

import numpy as np
from measure import STUDIES, city_study, spotflow, verdict

from spotflow.cli.options import load_studies

TYPES = {"basic": {"cost": 5, "detection_limit": 0.1}, "precise": {"cost": 14, "detection_limit": 0.01}}
ASKED = {"objective": "ec", "bounds": {"cost": 203}, "gap": 0.01}


def ten_zones(study):
    """Strips from west to east, each with a tenth of the junctions."""
    east = np.argsort(study.model.geometry.coordinates[: study.junction_count, 0], kind="stable")
    return {
        f"z{at}": [study.nodes[node] for node in part] for at, part in enumerate(np.array_split(east, 10))
    }


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        study = folder / "study.yaml"

        def run(*settings):
            spotflow(
                "run", study, "--jobs", 1, "--out", folder / "out", *(f"--set={each}" for each in settings)
            )
            stages = json.loads((folder / "out" / "run.json").read_text())["stages"]
            return json.loads((folder / "out" / "results.json").read_text()), stages

        def place(**more):
            results, stages = run(f"placements.plan={json.dumps(ASKED | more)}")
            (seconds,) = (
                stage["seconds"]
                for stage in stages
                if stage["name"] == "plan.auto" and stage["stage"] == "place"
            )
            (entry,) = results["placements"]
            basic = list(entry["sensor_types"].values()).count("basic")
            reduction = 1 - entry["value"] / entry["baseline"]["ec"]["mean"]
            precise = len(entry["sensors"]) - basic
            print(f"{basic} basic and {precise} precise lower the mean ec by {reduction:.1%}")
            return (
                entry["gap"],
                seconds / simulating,
                f"{seconds / simulating:.2f}x ({seconds:.1f} s, gap {entry['gap']:.2%})",
            )

        # Compiles every kernel that is timed below.
        spotflow("run", STUDIES / "purchase.yaml", "--out", folder / "warm", "--cache", folder / "warm-cache")
        city_study(study)
        zones = ten_zones(load_studies(study)[0])
        city_study(study, sensor_types=TYPES, zones=zones, outputs={"impact_files": False})
        simulating = sum(stage["seconds"] for stage in run()[1])
        print(f"Hydraulics, simulation and impacts of both types: {simulating:.1f} s")
        gap, ratio, figure = place()
        verdict("two types to 1%, against the simulation", figure, "<= 1x", gap <= 0.01 and ratio <= 1)
        gap, ratio, figure = place(rules={"zone": "each", "at_least": 1})
        verdict("with a sensor in each of ten zones", figure, "<= 2x", gap <= 0.01 and ratio <= 2)
        print(
            "With two confirmations, in twice the simulation's time:",
            place(confirmations=2, time_limit=f"{2 * simulating:.0f}s")[2],
        )


if __name__ == "__main__":
    main()
