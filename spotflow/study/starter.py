"""A first study for a user's files."""

from __future__ import annotations

import functools
import json
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from spotflow.data.measures import MEASURES
from spotflow.data.steps import LITRES_A_SECOND
from spotflow.errors import Fault, InputError
from spotflow.files import write_text
from spotflow.formats.tai import read_tai
from spotflow.formats.tsg import read_tsg
from spotflow.formats.tsi import read_tsi
from spotflow.impacts.health import population
from spotflow.names import as_text, relative_path
from spotflow.network.hydraulics import Hydraulics, report_steps, solve_hydraulics
from spotflow.network.inp import read_inp
from spotflow.network.libraries import Release, find_library
from spotflow.network.load import load_network
from spotflow.reading.encodings import read_text
from spotflow.study.checked import CheckedStudy, StudyNetwork
from spotflow.study.load import Document, load
from spotflow.study.sections.impacts import USUAL_MEASURES, health_measures, measure_of
from spotflow.study.yaml.parse import parse_yaml
from spotflow.study.yaml.schema import schema, schema_path
from spotflow.study.yaml.times import spell_time

_KINDS = ("inp", "tsg", "tsi", "tso", "erd", "tai", "impact", "nodemap", "scenariomap")
_HOUR, _DAY = 3600, 86400
_LITRES_A_DAY = 300
"""What one person uses, as in the Battle of the Water Sensor Networks."""


def check_target(path: Path, replace: bool) -> None:
    if path.suffix.lower() not in (".yaml", ".yml") or path.is_dir():
        raise InputError(Fault("a study's name ends in .yaml", path, hint="--out names the file to write."))
    if os.path.lexists(path) and not replace:
        raise InputError(Fault("this file exists", path, hint="Name another with --out, or use --force."))


def relative_name(file: Path, study: Path) -> str:
    return relative_path(file.parent.resolve() / file.name, study.parent.resolve())


class Starter(NamedTuple):
    remarks: list[str]
    solved: tuple[StudyNetwork, Hydraulics] | None
    """The study's network and its hydraulics, if they had to be solved to write it."""


def write_starter(path: Path, files: Sequence[Path], replace: bool) -> Starter:
    check_target(path, replace)

    def relative(file: Path) -> str:
        name = relative_name(file, path)
        return name if re.fullmatch(r"[A-Za-z_./][\w./-]*", name) else json.dumps(name, ensure_ascii=False)

    environment = jinja2.Environment(
        trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"path": relative, "time": spell_time}
    template = environment.from_string(
        Path(__file__).with_name("starter.yaml.jinja").read_text(encoding="utf-8")
    )
    facts = _facts(_by_kind(files))
    model = save_study(path, template.render(facts)).model
    solved = None
    if model and facts["hydraulics"] and model.network.inp.text() == facts["solved"].text():
        solved = model, facts["hydraulics"]
    return Starter([facts["extended"]] if facts["extended"] else [], solved)


def save_study(path: Path, text: str) -> CheckedStudy:
    """Nothing is written unless the study is valid. The schema goes beside it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    study = load(Document(parse_yaml(text, str(path))[0], path.parent, path.stem))[0]
    beside = path.with_name(schema_path().name)
    if not beside.exists() or f'"title": "{schema()["title"]}"' in read_text(beside):
        write_text(beside, schema_path().read_text(encoding="utf-8"))
    write_text(path, text)
    return study


def _by_kind(files: Sequence[Path]) -> dict[str, list[Path]]:
    kinds = {kind: [file for file in files if file.suffix.lower() == f".{kind}"] for kind in _KINDS}
    hint = f"The endings are {', '.join('.' + kind for kind in _KINDS)}."
    faults = [Fault("no such file", file) for file in files if not file.is_file()]
    faults += [
        Fault("cannot tell what this file is", f, hint=hint)
        for f in files
        if f.suffix.lower()[1:] not in kinds
    ]
    kinds["tso"] += kinds.pop("erd")
    for kind in ("inp", "tai", "nodemap", "scenariomap"):
        faults += [Fault(f"a second .{kind} file", file, hint="Give one.") for file in kinds[kind][1:]]
    if kinds["impact"]:
        unused, cause = (
            ("tsg", "tsi", "tso", "tai"),
            "a study that starts from impact files has no use for this",
        )
    else:
        unused, cause = ("nodemap", "scenariomap"), "this goes with .impact files"  # type: ignore[assignment]
    faults += [Fault(cause, file) for kind in unused for file in kinds[kind]]
    if not kinds["inp"] and not kinds["impact"]:
        lone = kinds["tsg"] + kinds["tsi"] + ([] if kinds["tso"] else kinds["tai"])
        faults += [Fault("this needs a network", file, hint="Give the .inp file too.") for file in lone]
    if faults:
        raise InputError(*faults)
    return kinds


def _facts(kinds: dict[str, list[Path]]) -> dict[str, Any]:
    facts: dict[str, Any] = {
        kind: next(iter(kinds[kind]), None) for kind in ("inp", "tai", "nodemap", "scenariomap")
    }
    listed = [(kind, file) for kind in ("tsg", "tsi", "tso") for file in kinds[kind]]
    stems = [re.sub(r"\W", "_", as_text(file.stem))[:40] for _, file in listed]
    names = [stem if stems.count(stem) == 1 else f"{stem}_{at}" for at, stem in enumerate(stems, 1)]
    facts["ensembles"] = dict(zip(names, listed, strict=True))
    facts["simulated"] = not kinds["impact"] and not (listed and len(listed) == len(kinds["tso"]))
    facts["impacts"] = _impact_files(kinds["impact"])
    facts["measures"] = list(facts["impacts"] or USUAL_MEASURES)
    if facts["tai"]:
        facts["measures"] += health_measures([read_tai(facts["tai"])])
    if facts["impacts"] and not facts["nodemap"]:
        first = kinds["impact"][0]
        beside = first.with_name(f"{first.stem.rpartition('_')[0]}.nodemap")
        facts["nodemap"] = beside if beside.is_file() else None
    facts |= {"duration": 2 * _DAY, "quality_step": 300, "report_step": 300, "halts": False, "nodes": "NZD"}
    facts |= {"extended": "", "reacts": False, "flow_units": "GPM", "has_people": True}
    facts |= {"epanet": _quickest_release(), "hydraulics": None}
    if facts["inp"] and not facts["impacts"]:
        facts["flow_units"] = load_network(read_inp(facts["inp"])).flow_units
    facts |= _network_facts(kinds) if facts["inp"] and facts["simulated"] else {}
    facts["one_person"] = np.format_float_positional(_one_person(facts["flow_units"]), 3, False, False, "-")
    if not facts["impacts"] and (facts["tai"] or facts["has_people"]):
        facts["measures"].insert(0, "pr")
    plain = [name for name in facts["measures"] if not MEASURES[name].detected]
    facts["objective"] = next((name for name in ("pr", "ec", *plain) if name in plain), None)
    step = facts["report_step"]  # a response counts in whole steps
    return facts | {"prompt": math.ceil(2 * _HOUR / step) * step, "slow": math.ceil(8 * _HOUR / step) * step}


def _quickest_release() -> Release | None:
    return "2.3" if find_library("2.3") else None


def _one_person(flow_units: str) -> float:
    return _LITRES_A_DAY / _DAY / LITRES_A_SECOND[flow_units]


def _impact_files(files: Sequence[Path]) -> dict[str, Path]:
    by_measure: dict[str, Path] = {}
    for file in files:
        measure = measure_of(file)
        if by_measure.setdefault(measure, file) != file:
            raise InputError(
                Fault(f"a second file of {measure} impacts", file, hint="Give one for each measure.")
            )
    return by_measure


def _network_facts(kinds: dict[str, list[Path]]) -> dict[str, Any]:
    """The file's own times where they make a useful study, and whether its hydraulics halt."""
    inp = read_inp(kinds["inp"][0])
    own = load_network(inp)
    starts = [rule.start for file in kinds["tsg"] for rule in read_tsg(file)]
    starts += [int(read_tsi(file, own.nodes).start.max()) for file in kinds["tsi"]]
    duration = own.times.duration if own.times.duration >= _DAY else 2 * _DAY
    if max(starts, default=0) >= duration:
        duration = (max(starts) // _DAY + 2) * _DAY
    report_step = min(own.times.report_step, _HOUR)
    loaded = functools.partial(
        load_network, inp, duration=duration, report_step=report_step, release=_quickest_release()
    )
    network = loaded(quality_step=min(own.times.quality_step or 300, 300))
    halts = False
    try:
        hydraulics = solve_hydraulics(network)
    except InputError:
        halts = True
        network = loaded(quality_step=network.times.quality_step, unbalanced="continue")
        hydraulics = solve_hydraulics(network)
    nodes = "NZD" if network.has_demand.any() else "ALL"
    extended = ""
    if duration != own.times.duration:
        was = f"runs for {spell_time(own.times.duration)}" if own.times.duration else "is steady-state"
        extended = (
            f"The model {was}, and the study extends it to {spell_time(duration)}. "
            "Check that its patterns, controls and tanks hold for that long."
        )
    facts = {"halts": halts, "nodes": nodes, "extended": extended, "reacts": own.reactions.active}
    facts |= {"solved": network.inp, "hydraulics": hydraulics}
    people = population(_one_person(network.flow_units), report_steps(network, hydraulics))
    return vars(network.times) | facts | {"has_people": bool(people.any())}
