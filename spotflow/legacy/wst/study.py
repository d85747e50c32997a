"""A study that asks what some WST files ask."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from spotflow.data.measures import TOOLKIT_MEASURES
from spotflow.errors import Fault, InputError
from spotflow.formats.impact.rows import read_header
from spotflow.legacy.wst.config import YamlBlock, read_config
from spotflow.legacy.wst.output import yaml_text
from spotflow.legacy.wst.placement import WstPlacement, common_nodemap, read_sp
from spotflow.legacy.wst.sim2impact import WstImpact, read_impact
from spotflow.legacy.wst.tevasim import WstScenario, read_scenario
from spotflow.network.inp import read_inp
from spotflow.network.load import load_network
from spotflow.study.starter import check_target, relative_name, save_study
from spotflow.study.yaml.times import spell_time
from spotflow.terminal.command import one_line
from spotflow.transport.engines import choose_engine

Section = dict[str, Any]
_APART = "Make a study for each."


def write_study(path: Path, files: Sequence[Path], replace: bool) -> list[str]:
    """Nothing is written unless the study is valid. Returns remarks."""
    check_target(path, replace)
    configs = [read_config(file) for file in files]
    conversion = _Conversion(path)
    sections = conversion.study(configs)
    notes = [f"From {', '.join(file.name for file in files)}.", *conversion.remarks]
    head = "# yaml-language-server: $schema=./study.schema.json\n" + "".join(
        f"# {one_line(n)}\n" for n in notes
    )
    save_study(path, head + "\n".join(yaml_text({key: value}) for key, value in sections.items()))
    return conversion.remarks


def _set(**values: Any) -> Section:
    """Those that say anything, with whole numbers written as such."""
    return {key: _plain(value) for key, value in values.items() if value not in (None, "", [], {})}


def _plain(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def _names(files: Iterable[Path]) -> list[str]:
    stems = [re.sub(r"\W", "_", file.stem)[:40] or "_" for file in files]
    folded = [stem.lower() for stem in stems]
    return [stem if folded.count(stem.lower()) == 1 else f"{stem}_{at}" for at, stem in enumerate(stems, 1)]


def _first_stored(scenario: WstScenario) -> str | None:
    """What `sim2Impact` measures by default. An ERD has the species in the MSX file's order."""
    if not (scenario.msx and scenario.stored):
        return None
    from spotflow.transport.msx.load import with_chemistry

    chemistry = with_chemistry(load_network(read_inp(scenario.inp)), scenario.msx).chemistry
    assert chemistry
    stored = {name.upper() for name in scenario.stored}
    return next(
        (s.name for s in chemistry.species if s.name.upper() in stored and not s.wall), scenario.stored[0]
    )


class _Conversion:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.remarks: list[str] = []

    def _name(self, file: Path | None) -> str | None:
        return relative_name(file, self._path) if file else None

    def study(self, configs: Sequence[YamlBlock]) -> Section:
        for config in configs:
            if not any(title in config for title in ("scenario", "impact", "sensor placement")):
                hint = "It needs a 'scenario', an 'impact' or a 'sensor placement' block."
                raise InputError(Fault("this file asks nothing that a study can", config.source, hint=hint))
            for title in (title for title in ("measurements", "inversion", "grabsample") if title in config):
                config.warn(title, f"'{title}' has no effect in a study: see 'spotflow trace'")
        scenarios = [(config, read_scenario(config)) for config in configs if "scenario" in config]
        impacts = [read_impact(config) for config in configs if "impact" in config]
        impact = next(iter(impacts), None)
        for other in impacts[1:]:
            raise InputError(other.block.place.fault("a second 'impact' block", _APART))
        placements = [read_sp(config) for config in configs if "sensor placement" in config]
        ensembles = self._ensembles(scenarios, impact)
        names = _names(each.block.source for each in placements)
        return _set(
            spotflow=1,
            network=self._network(configs, [scenario for _, scenario in scenarios]),
            ensembles=ensembles,
            impacts=self._computed(impact, placements) if ensembles else self._files(placements),
            placements={name: self._placement(each) for name, each in zip(names, placements, strict=True)},
        )

    def _network(self, configs: Sequence[YamlBlock], scenarios: Sequence[WstScenario]) -> Section:
        blocks = [block for config in configs if "epanet file" in (block := config.block("network"))]
        if not blocks:
            return {}
        inp = blocks[0].needed_file("epanet file")
        for block in blocks[1:]:
            if block.needed_file("epanet file").read_bytes() != inp.read_bytes():
                raise block.error("epanet file", f"this network is not {inp}", _APART)
        plain = [each for each in scenarios if not each.msx]
        for each in (each for each in plain if each.linear != plain[0].linear):
            raise each.block.error("merlion", "a study has one engine, and these scenarios have two", _APART)
        if 0 < len(plain) < len(scenarios):
            self.remarks.append("Beside an MSX file the engine is auto, whose numbers differ from WST's.")
        named = plain and len(plain) == len(scenarios)
        return _set(file=self._name(inp), engine=self._engine(plain[0]) if named else None)

    def _engine(self, scenario: WstScenario) -> str:
        if scenario.linear:
            self.remarks.append("In place of Merlion the study has the linear engine, whose numbers differ.")
            return "linear"
        network = load_network(read_inp(scenario.inp))
        try:
            choose_engine("legacy", network)
        except InputError as error:
            self.remarks.append(f"The numbers will differ from WST's: {error.faults[0].cause}.")
            return "auto"
        self.remarks.append("The legacy engine gives WST's numbers. 'engine: auto' is much faster.")
        return "legacy"

    def _ensembles(
        self, scenarios: Sequence[tuple[YamlBlock, WstScenario]], impact: WstImpact | None
    ) -> Section:
        if not impact:
            names = _names(config.source for config, _ in scenarios)
            return {name: self._simulated(each, "") for name, (_, each) in zip(names, scenarios, strict=True)}
        made = {}
        for config, scenario in scenarios:
            prefix = config.block("configure").output("output prefix", "${CWD}/wst_tevasim")
            made[scenario.block.source] = Path(f"{prefix}.erd").resolve(), scenario
        ensembles, used = {}, set()
        for at, (name, archive) in enumerate(zip(_names(impact.archives), impact.archives, strict=True)):
            writers = [source for source, (erd, _) in made.items() if erd == archive.resolve()]
            if not writers and len(made) == len(impact.archives) == 1:
                writers = list(made)
                self.remarks.append(
                    f"The incidents of {writers[0].name} are simulated in place of {archive.name}."
                )
            if writers:
                used.add(writers[0])
                ensemble = self._simulated(made[writers[0]][1], impact.species)
            elif archive.is_file():
                ensemble = _set(tso=self._name(archive), species=impact.species)
            else:
                hint = "Give init the file for wst tevasim that makes it, too."
                raise impact.block.error("erd file", f"there is no file {archive}", hint)
            ensembles[name] = ensemble | _set(
                detection_limit=impact.limits[at],
                detection_confidence=impact.confidence if impact.confidence > 1 else None,
                health=_set(tai=self._name(impact.tais[at])) if impact.tais else None,
            )
        for source in (source for source in made if source not in used):
            cause = f"its ERD is none of those that {impact.block.source} reads"
            raise InputError(Fault(cause, source, hint="Leave this file out, or add its ERD to 'erd file'."))
        return ensembles

    def _simulated(self, scenario: WstScenario, measured: str) -> Section:
        rule = scenario.incidents
        reactions = _set(msx=self._name(scenario.msx), species=measured or _first_stored(scenario))
        if isinstance(rule, Path):
            return {scenario.kind: self._name(rule)} | (reactions if scenario.msx else {})
        ids = [id for (id,) in rule.sources]
        entry = _set(
            nodes=ids[0] if len(ids) == 1 else None,
            together=ids if len(ids) > 1 else None,
            type=rule.type.name,
            species=scenario.injected,
            strength=rule.strength,
            start=spell_time(rule.start),
            duration=spell_time(rule.stop - rule.start),
        )
        return {"incidents": [entry]} | (reactions if scenario.msx else {})

    def _computed(self, impact: WstImpact | None, placements: Sequence[WstPlacement]) -> Section:
        files = self._impact_files(placements)
        if files:
            names = ", ".join(file.name for file in files.values())
            self.remarks.append(f"The study computes its own impacts, in place of {names}.")
        if not placements:
            self.remarks.append("To place sensors, give init the file for wst sp too, or add 'placements'.")
        held = [read_header(file).response_times[0] for file in files.values() if file.is_file()]
        minutes = impact.minutes if impact else next(iter(held), 0)
        measures = list(dict.fromkeys([*(impact.measures if impact else ()), *files]))
        return _set(measures=measures, response_time=spell_time(round(60 * minutes)))

    def _impact_files(self, placements: Sequence[WstPlacement]) -> dict[str, Path]:
        files: dict[str, Path] = {}
        for measure, (block, file, *_) in (item for each in placements for item in each.impacts.items()):
            if measure not in TOOLKIT_MEASURES:
                hint = "A study has one file for each measure, named like town_ec.impact."
                raise block.error(
                    "impact file", "cannot tell this file's measure, or another has it too", hint
                )
            if files.setdefault(measure, file).resolve() != file.resolve():
                raise block.error(
                    "impact file", f"a second file of {measure} impacts, after {files[measure]}", _APART
                )
        return files

    def _files(self, placements: Sequence[WstPlacement]) -> Section:
        for each in placements:
            each.check_files()
        nodemap = common_nodemap(entry for each in placements for entry in each.impacts.values())
        files = {measure: self._name(file) for measure, file in self._impact_files(placements).items()}
        return _set(files=files, nodemap=self._name(nodemap))

    def _placement(self, asked: WstPlacement) -> Section:
        problem, (classes, junctions) = asked.problem, asked.imperfect or (None, None)
        rules = [{keyword: "ALL" if ids == ["ALL"] else ids} for keyword, ids, _ in asked.locations]
        return _set(
            objective=problem.objective.name,
            bounds=_set(**{goal.name: bound for goal, bound in problem.bounds}),
            solvers=[asked.solver],
            starts=asked.options.starts,
            bound_only=asked.options.bound_only or None,
            gamma=None if problem.gamma == 0.05 else problem.gamma,
            locations=rules[1:] if rules[:1] == [{"feasible": "ALL"}] else rules,
            costs=self._name(asked.costs),
            weights=self._name(asked.weights),
            imperfect=_set(classes=self._name(classes), junctions=self._name(junctions)),
            aggregation={measure: _set(**asdict(rule)) for measure, rule in problem.aggregation.items()},
        )
