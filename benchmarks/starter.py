"""The study that `spotflow init` writes for Net6: its first run, and a rerun with one more detection limit.

python benchmarks/starter.py [ROUNDS]
"""

import shutil
import sys
import tempfile
from pathlib import Path

from measure import middle, profile, spotflow, stage_seconds, verdict

from spotflow.network.load import builtin_networks

ONE_MORE_LIMIT = "--set=conditions.fair={ensembles.*.detection_limit: 0.03}"
MANY_STARTS = "--set=ensembles.quarterly.incidents.0.start={from: 0h, to: 24h, every: 15min}"


def run(study, *arguments):
    """Give the run's cost, the seconds of its stages, and its profile."""
    out = study.with_name("out")
    cost = spotflow("run", study, "--out", out, "--cache", study.with_name("cache"), "--jobs", 1, *arguments)
    return cost, stage_seconds(out), profile(out, cost.wall)


def main(count=3):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for network in ("Net3", "Net6"):
            study = folder / network / "study.yaml"
            spotflow("init", builtin_networks()[network], "--out", study)
        # This compiles the kernels. Only many incidents are worth ordering.
        run(folder / "Net3" / "study.yaml", MANY_STARTS)
        rounds = []
        for _ in range(count):
            for old in ("out", "cache"):
                shutil.rmtree(study.with_name(old), ignore_errors=True)
            rounds.append((run(study), run(study, ONE_MORE_LIMIT)))

    seconds = [(fresh[1]["place"], fresh[1]["simulate"]) for fresh, _ in rounds]
    place, simulate, spread = middle(seconds, lambda place, simulate: place / simulate)
    figure = f"{place / simulate:.2f}x ({spread}; {place:.1f} s, {simulate:.1f} s)"
    verdict("placing, against simulating", figure, "<= 0.75x", place <= 0.75 * simulate)

    (fresh, _, before), (edit, _, after), spread = middle(
        rounds, lambda fresh, edit: edit[0].cpu / fresh[0].cpu
    )
    figure = f"{edit.cpu / fresh.cpu:.2f}x ({spread}; {edit.cpu:.1f} s, {fresh.cpu:.1f} s)"
    verdict("one more limit, against a fresh run", figure, "<= 0.6x", edit.cpu <= 0.6 * fresh.cpu)
    print(f"  {'':<30} {'fresh':>7} {'edit':>7}")
    for work, spent in before.items():
        print(f"  {work:<30} {spent:5.1f} s {after.get(work, 0):5.1f} s")
    print(f"  {'peak memory':<30} {fresh.peak:4.2f} GB {edit.peak:4.2f} GB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
