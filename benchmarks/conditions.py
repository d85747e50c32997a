"""What conditions and the questions about each sensor cost on Net6. Run: python benchmarks/conditions.py"""

import json
import tempfile
from pathlib import Path

import yaml
from measure import STUDIES, spotflow, stage_seconds, verdict


def run(folder, study):
    """With an empty cache, on one core."""
    folder.mkdir()
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(study, sort_keys=False))
    return spotflow("run", path, "--jobs", 1, "--out", folder / "out"), folder / "out"


def without(study, *keys):
    return {key: value for key, value in study.items() if key not in keys}


def main(work):
    study = yaml.safe_load((STUDIES / "net6-robust.yaml").read_text())
    run(work / "compile", yaml.safe_load((STUDIES / "net3-robust.yaml").read_text()))

    one, _ = run(work / "one", without(study, "conditions", "placements"))
    six, _ = run(work / "six", without(study, "placements"))
    figure = f"{six.cpu / one.cpu:.2f} times ({six.cpu:.1f} s against {one.cpu:.1f} s of CPU)"
    verdict("six conditions against one", figure, "at most 1.7", six.cpu <= 1.7 * one.cpu)

    cost, out = run(work / "robust", study)
    seconds, (entry,) = stage_seconds(out), json.loads((out / "results.json").read_text())["placements"]
    simulation = seconds["hydraulics"] + seconds["simulate"]
    verdict("20 robust sensors: gap", f"{entry['gap']:.2%}", "at most 1%", entry["gap"] <= 0.01)
    figure = f"{seconds['place']:.1f} s against {simulation:.1f} s"
    verdict("  time, with each condition's best", figure, "the simulation's", seconds["place"] < simulation)
    verdict("  peak memory", f"{cost.peak:.2f} GB", "under 4 GB", cost.peak < 4)

    plain = yaml.safe_load((STUDIES / "net6.yaml").read_text())
    cost, out = run(work / "plain", plain | {"placements": without(plain["placements"], "budget")})
    scoring = stage_seconds(out)["evaluate"]
    share = scoring / (cost.wall - scoring)
    figure = f"{share:.1%} ({scoring:.2f} s of {cost.wall:.1f} s)"
    verdict("all scores of 20 sensors, with by_sensor", figure, "at most 10%", share <= 0.1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
