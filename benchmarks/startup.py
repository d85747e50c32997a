"""Waits in the daily loop, each against `python -c "import wntr"` in the same run."""

import os
import sys
import tempfile
from pathlib import Path

from measure import STUDIES, process, spotflow, verdict


def fastest(measure):
    return min(measure().wall for _ in range(5))


def main():
    peer = fastest(lambda: process(sys.executable, "-c", "import wntr"))
    print(f"import wntr: {peer:.2f} s")

    def compare(what, seconds, most):
        verdict(what, f"{seconds / peer:.2f}x ({seconds:.2f} s)", f"< {most}x", seconds < most * peer)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(study, *arguments, **options):
            return spotflow(
                "run",
                STUDIES / f"{study}.yaml",
                "--out",
                folder / study,
                "--cache",
                folder / "cache",
                *arguments,
                **options,
            )

        compare("spotflow --help", fastest(lambda: spotflow("--help")), 1)
        first = run("net3", "--jobs=2", env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")})
        assert "Compiling" in first.output
        compare("first run of net3.yaml, on two cores", first.wall, 6)
        run("net6")
        compare("unchanged rerun of net6.yaml", fastest(lambda: run("net6")), 1)


if __name__ == "__main__":
    main()
