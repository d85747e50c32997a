"""Small studies, and ways to run them."""

import copy
import functools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import jsonschema
import psutil
import yaml
from click.testing import CliRunner

from spotflow.cli.main import main
from spotflow.network.load import builtin_networks
from spotflow.results.json import read_results, to_json

ROOT = Path(__file__).parents[1]

SMALL = {
    "spotflow": 1,
    "network": {"builtin": "Net1", "duration": "24h", "quality_step": "5min", "report_step": "1h"},
    "ensembles": {
        "daily": {
            "incidents": [{"nodes": "NZD", "strength": 100, "start": ["0h", "6h"], "duration": "2h"}],
            "decay": {"bulk": 0},
        }
    },
    "impacts": {"measures": ["ec", "mc"]},
    "placements": {"base": {"objective": "ec", "bounds": {"ns": 2}, "solvers": ["mip"]}},
}
HEALTH = {
    "population": {"demand": 0.139},
    "ingestion_rate": 2,
    "response": {"probit": {"beta": 2, "ld50": 0.01}},
    "fatality_rate": 0.1,
    "dose_threshold": 0.001,
}


def edited(study, changes):
    """A copy with these dotted keys set; None removes one."""
    study = copy.deepcopy(study)
    for key, value in changes.items():
        *path, last = key.split(".")
        at = study
        for part in path:
            at = at[int(part)] if isinstance(at, list) else at.setdefault(part, {})
        if value is None:
            at.pop(last, None)
        else:
            at[last] = copy.deepcopy(value)
    return study


def write_study(folder, changes=None, base=SMALL, name="study.yaml"):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / name
    path.write_text(yaml.safe_dump(edited(base, changes or {}), sort_keys=False), encoding="utf-8")
    return path


def network_text(name="Net1"):
    return builtin_networks()[name].read_text()


def cli(*arguments, status=0):
    """Run the command in this process, and return all that it prints."""
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], env={"COLUMNS": "80"})
    assert result.exit_code == status, result.output
    return result.output


def out_of(study):
    return study.parent / "results" / study.stem


def run(study, *arguments, status=0):
    """Run a study, and return the stages that were not cached."""
    cli("run", study, "--jobs", "1", *arguments, status=status)
    return ran(out_of(study))


@functools.cache
def results_validator():
    """Stricter than the schema, which leaves room for later releases: no key may be unknown."""

    def closed(rules):
        return rules | {"additionalProperties": False} if "required" in rules else rules

    text = (ROOT / "schemas" / "results.schema.json").read_text(encoding="utf-8")
    return jsonschema.Draft7Validator(json.loads(text, object_hook=closed))


def read(folder, name="results.json"):
    """Every `results.json` that a test reads is checked against its schema, and must read back whole."""
    content = json.loads((folder / name).read_text(encoding="utf-8"))
    if name == "results.json":
        results_validator().validate(content)
        assert to_json(read_results(folder)) == content
    return content


def ran(folder):
    return {f"{s['stage']} {s['name']}" for s in read(folder, "run.json")["stages"] if not s["cached"]}


def outputs(folder):
    """The bytes of every output but those that hold the time a solve took."""
    timed = ("run.json", "report.html", "comparison.csv")
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and not path.name.startswith("."))
    return {str(path.relative_to(folder)): path.name in timed or path.read_bytes() for path in files}


def start(*arguments, before="", scratch=None, **options):
    """Start the command in a process group of its own, after the Python code `before`."""
    code = f"{before}\nfrom spotflow.cli.main import main\nmain()"
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        env=os.environ | ({"TMPDIR": str(scratch)} if scratch else {}),
        **options,
    )


def small_chunks(size):
    """Code that has the linear engine store its incidents this many at a time."""
    return (
        "import dataclasses\nfrom spotflow.transport.traits import LINEAR, TRAITS\n"
        f"TRAITS['linear'] = dataclasses.replace(LINEAR, chunk={size})\n"
    )


def finish(process, status=0):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == status, output
    assert "Traceback" not in output, output
    return output


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def litter(folder):
    names = ("runs/*", ".spotflow-staging", "*.spotflow-partial", "spotflow-*")
    return [path for name in names for path in folder.rglob(name)]


def survivors(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(alive, processes))
